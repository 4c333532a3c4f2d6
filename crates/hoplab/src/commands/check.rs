//! `hoplab check`: says what a flowgraph comes to, and starts no station.

use std::path::PathBuf;

use clap::Args;
use hoplab_experiment::manifest::to_json;
use hoplab_experiment::{Result, capacities};
use hoplab_flowgraph::Draft;
use hoplab_report::Plan;

use crate::ui::print;

#[derive(Args)]
pub(crate) struct Options {
    /// A TOML file, or the name of a built-in flowgraph.
    flowgraph: PathBuf,
    /// Change a key, such as phy.zones=auto.
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

pub(crate) fn print_schema() -> Result {
    print(to_json(&hoplab_flowgraph::json_schema())?)
}

pub(crate) fn run(options: &Options) -> Result {
    let mut draft = Draft::open(&options.flowgraph)?;
    options.set.iter().try_for_each(|assignment| draft.set(assignment))?;
    let flowgraph = draft.resolve()?;
    flowgraph.check_files(None)?;
    let plan = Plan::new(&flowgraph, &capacities(&flowgraph)?);
    let shown = print(if options.json { to_json(&plan)? } else { plan.to_string() });
    plan.warnings().iter().for_each(|warning| tracing::warn!("{warning}"));
    shown
}
