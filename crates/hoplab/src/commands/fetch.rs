//! `hoplab fetch`: copies what a run has left on its hosts.

use std::path::PathBuf;

use clap::Args;
use hoplab_experiment::{Result, fetch};
use indicatif::DecimalBytes;

use crate::ui::{print, stop_flag};

#[derive(Args)]
pub(crate) struct Options {
    /// The folder of a run whose stations had hosts.
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

pub(crate) fn run(options: &Options) -> Result {
    let (files, failure) = fetch(&options.folder, &*stop_flag()?)?;
    for (path, bytes) in &files {
        print(format!("{} ({})", path.display(), DecimalBytes(*bytes)))?;
    }
    if files.is_empty() && failure.is_none() {
        print("The hosts have nothing that is not here.")?;
    }
    if files.iter().any(|(path, _)| path.extension().is_some_and(|it| it == "jsonl")) {
        tracing::info!("the summary lacks those events; `hoplab report` sums the run up with them");
    }
    failure.map_or(Ok(()), Err)
}
