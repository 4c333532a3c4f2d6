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
    #[arg(help = format!("A TOML file, or one of: {} [default: demo, or with --live classroom]", BUILT_IN.map(|(name, _)| name).join(", ")))]
    flowgraph: Option<PathBuf>,
    #[command(flatten)]
    run: options::Run,
    #[command(flatten)]
    changes: options::Changes,
    #[command(flatten)]
    output: options::Output,
}

pub(crate) fn run(options: &Options) -> Result {
    let usual = PathBuf::from(if options.run.live.is_some() { "classroom" } else { "demo" });
    let path = options.flowgraph.as_ref().unwrap_or(&usual);
    let experiment = Experiment {
        title: stem(path),
        flowgraph: options.changes.load(path)?.resolve()?,
        fidelity: options.changes.fidelity.into(),
        settings: options.run.settings(),
        output: options.output.destination(),
        program: own_program(),
        policy: None,
    };
    let (flowgraph, stop) = (&experiment.flowgraph, stop_flag()?);
    let page = options.run.live_page(&experiment.title, flowgraph, None)?;
    let conclusion = experiment.run(&mut (Progress::new(flowgraph), page), &stop)?;
    show_conclusion(conclusion, options.output.json)
}
