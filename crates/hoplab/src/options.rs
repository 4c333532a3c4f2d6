//! The options that several commands share.

use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, value_parser};
use hoplab_flowgraph::{Draft, Flowgraph};

use crate::failure::Result;

/// Two months of air time.
const MAX_FRAMES: u64 = 1_000_000_000;

/// What a run does, beyond its flowgraph.
#[derive(Args, Clone)]
pub(crate) struct Run {
    /// Run for this many 5 ms frames. Without it, a run of files ends when they are through.
    #[arg(long, value_name = "N", value_parser = value_parser!(u64).range(1..=MAX_FRAMES))]
    pub(crate) frames: Option<u64>,
    /// Fixes the noise, the start times and the generated traffic.
    #[arg(long, value_name = "S", default_value_t = 1)]
    pub(crate) seed: u64,
    /// Follow the wall clock, instead of running as fast as possible.
    #[arg(long)]
    pub(crate) realtime: bool,
    /// Record each station's samples to NAME.h5 (90 MB for a second at FFT 1024).
    #[arg(long)]
    pub(crate) record: bool,
}

/// Changes to a flowgraph.
#[derive(Args)]
pub(crate) struct Changes {
    /// Change a key, such as harq.scheme=end-to-end or link.*.snr_db=12.
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Carry this file on the first flow.
    #[arg(long, value_name = "FILE")]
    send: Option<PathBuf>,
    /// What passes between stations.
    #[arg(long, value_parser = ["iq"], default_value = "iq")]
    fidelity: String,
}

impl Changes {
    pub(crate) fn load(&self, path: &Path) -> Result<Flowgraph> {
        let mut draft = Draft::open(path)?;
        self.set.iter().try_for_each(|assignment| draft.set(assignment))?;
        self.send.iter().try_for_each(|file| draft.send(file))?;
        Ok(draft.resolve()?)
    }
}

/// Where results go.
#[derive(Args)]
pub(crate) struct Output {
    /// The folder for the results [default: a new one under runs/].
    #[arg(long, value_name = "DIR")]
    pub(crate) out: Option<PathBuf>,
    /// Replace earlier results in that folder.
    #[arg(long)]
    pub(crate) force: bool,
    /// Print the summary as JSON.
    #[arg(long)]
    pub(crate) json: bool,
}

/// Parses one of some named values. The argument must have `ignore_case`.
pub(crate) fn one_of<T: Copy + Send + Sync + 'static, const N: usize>(
    values: [T; N],
    name: fn(T) -> &'static str,
) -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(values.map(name)).try_map(move |written| {
        values
            .into_iter()
            .find(|&value| name(value).eq_ignore_ascii_case(&written))
            .ok_or("not a known value")
    })
}
