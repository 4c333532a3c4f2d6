//! `hoplab run`: runs every station of a flowgraph, shows their progress, and sums up.

use std::path::PathBuf;

use clap::Args;
use hoplab_experiment::results::stem;
use hoplab_experiment::{Experiment, Result};
use hoplab_flowgraph::BUILT_IN;

use super::{options, own_program};
use crate::ui::{Progress, show_conclusion, stop_flag};

#[derive(Args)]
pub(crate) struct Options {
    #[arg(default_value = BUILT_IN[0].0, help = format!("A TOML file, or one of: {}", BUILT_IN.map(|(name, _)| name).join(", ")))]
    flowgraph: PathBuf,
    #[command(flatten)]
    run: options::Run,
    #[command(flatten)]
    changes: options::Changes,
    #[command(flatten)]
    output: options::Output,
}

pub(crate) fn run(options: &Options) -> Result {
    let experiment = Experiment {
        title: stem(&options.flowgraph),
        flowgraph: options.changes.load(&options.flowgraph)?.resolve()?,
        fidelity: options.changes.fidelity.into(),
        settings: options.run.settings(),
        output: options.output.destination(),
        program: own_program(),
    };
    let conclusion = experiment.run(&mut Progress::new(&experiment.flowgraph), &*stop_flag()?)?;
    show_conclusion(conclusion, options.output.json)
}
