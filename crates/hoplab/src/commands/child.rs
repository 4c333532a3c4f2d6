//! `hoplab child`: a station that `hoplab run` has started, here or through `ssh`.

use std::path::PathBuf;

use clap::Args;
use hoplab_experiment::{LocalFolders, Result, serve};

use crate::ui::stop_flag;

/// On another host there are none.
#[derive(Args)]
pub(crate) struct Options {
    #[arg(long, requires = "out")]
    air: Option<PathBuf>,
    #[arg(long, requires = "air")]
    out: Option<PathBuf>,
}

pub(crate) fn run(options: &Options) -> Result {
    let folders = options.air.clone().zip(options.out.clone());
    serve(folders.map(|(air, out)| LocalFolders { air, out }), stop_flag()?)
}
