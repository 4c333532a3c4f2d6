//! The options that several commands share.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum};
use hoplab_capture::{IqReader, RawFormat};
use hoplab_experiment::{Failure, Keep, Result, RunSettings};
use hoplab_flowgraph::{Draft, Flowgraph, role_name};
use hoplab_live::LivePage;
use hoplab_mac::Role;
use hoplab_wire::StationId;

/// Two months of air time.
pub(crate) const MAX_FRAMES: u64 = 1_000_000_000;

/// What a run does, beyond its flowgraph.
#[derive(Args)]
pub(crate) struct Run {
    /// Run for this many frames of 5 ms, times phy.clock_divider. Without it, a run of files ends when they are through.
    #[arg(long, value_name = "N", value_parser = count(1..=MAX_FRAMES))]
    pub(crate) frames: Option<u64>,
    /// Fixes the noise, the start times and the generated traffic.
    #[arg(long, value_name = "S", default_value_t = 1, value_parser = seed)]
    pub(crate) seed: u64,
    /// Follow the wall clock, instead of running as fast as possible.
    #[arg(long)]
    pub(crate) realtime: bool,
    /// Record each station's samples to NAME.h5 (90 MB for a second at FFT 1024).
    #[arg(long)]
    pub(crate) record: bool,
    /// Leave what arrives in the first so many frames out of every figure.
    #[arg(long, value_name = "FRAMES", default_value_t = 0, value_parser = count(0..=MAX_FRAMES))]
    warmup: u64,
    /// The files to write, from events, pcap, sdus and bursts, or none [default: events,pcap].
    #[arg(long, value_name = "LIST")]
    keep: Option<Keep>,
    /// Serve a page on which to watch and change the run, on this machine only [default port: a free one].
    #[arg(long, value_name = "PORT", num_args = 0..=1, default_missing_value = "0", value_parser = port)]
    pub(crate) live: Option<u16>,
}

impl Run {
    pub(crate) fn settings(&self) -> RunSettings {
        let Self { frames, seed, realtime, record, warmup, keep, live } = *self;
        let (is_watched, is_unattended) = (live.is_some(), false);
        RunSettings { frames, seed, realtime, record, warmup, keep, is_watched, is_unattended }
    }

    /// Starts to serve the live page if it was asked for, and prints its address.
    pub(crate) fn live_page(
        &self,
        title: &str,
        flowgraph: &Flowgraph,
        only: Option<StationId>,
    ) -> Result<Option<LivePage>> {
        let page =
            self.live.map(|port| LivePage::serve(title, flowgraph, only, port)).transpose()?;
        Ok(page.inspect(|page| tracing::info!("watch it at {}", page.address())))
    }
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
    #[arg(long, value_enum, ignore_case = true, default_value_t = Fidelity::Iq)]
    pub(crate) fidelity: Fidelity,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Fidelity {
    /// Samples, between one process for each station.
    Iq,
    /// Bursts, over a model of the links in one process. Only for `run` and `sweep`.
    Burst,
}

impl From<Fidelity> for hoplab_experiment::Fidelity {
    fn from(fidelity: Fidelity) -> Self {
        match fidelity {
            Fidelity::Iq => Self::Iq,
            Fidelity::Burst => Self::Burst,
        }
    }
}

impl Fidelity {
    pub(crate) fn name(self) -> &'static str {
        hoplab_experiment::Fidelity::from(self).name()
    }
}

impl Changes {
    pub(crate) fn load(&self, path: &Path) -> Result<Draft> {
        let mut draft = Draft::open(path)?;
        self.set.iter().try_for_each(|assignment| draft.set(assignment))?;
        self.send.iter().try_for_each(|file| draft.send(file))?;
        Ok(draft)
    }
}

/// Which station, and on which radio.
#[derive(Args)]
pub(crate) struct Choice {
    /// Which station, if the flowgraph has several of this role.
    #[arg(long)]
    name: Option<String>,
    /// SoapySDR device arguments, such as driver=uhd, instead of the station's `radio`.
    #[arg(long, value_name = "ARGS")]
    pub(crate) radio: Option<String>,
}

impl Choice {
    /// Resolves a flowgraph for one station of a role. Without a role, the MR-BS is the default.
    pub(crate) fn resolve(
        &self,
        mut draft: Draft,
        path: &Path,
        role: Option<Role>,
    ) -> Result<(Flowgraph, StationId)> {
        let flowgraph = draft.resolve()?;
        let id = choose(&flowgraph, path, self.name.as_deref(), role, Role::Base)?;
        let Some(args) = &self.radio else { return Ok((flowgraph, id)) };
        if args.trim().is_empty() {
            return Err(Failure::bad_input("--radio is empty; name a driver, such as driver=uhd"));
        }
        draft.use_radio(flowgraph.name(id), args)?;
        Ok((draft.resolve()?, id))
    }
}

/// The station of a `name`, which must have any `role`. With neither, it is the `usual` role's.
pub(crate) fn choose(
    flowgraph: &Flowgraph,
    path: &Path,
    name: Option<&str>,
    role: Option<Role>,
    usual: Role,
) -> Result<StationId> {
    let role = role.or(name.is_none().then_some(usual));
    let sites = flowgraph.network.sites.iter().enumerate();
    let own = sites.filter(|(_, site)| role.is_none_or(|role| role == site.role));
    let own: Vec<_> = own.map(|(index, _)| StationId(index)).collect();
    let names = own.iter().map(|&id| flowgraph.name(id)).collect::<Vec<_>>().join(", ");
    let role = role.map(|role| format!(" role = {:?}", role_name(role))).unwrap_or_default();
    let cause = match (name, &own[..]) {
        (_, []) => format!("no station has{role}"),
        (None, &[only]) => return Ok(only),
        (None, _) => format!("several stations have{role}; choose with --name from: {names}"),
        (Some(name), _) => match flowgraph.station(name).filter(|id| own.contains(id)) {
            Some(id) => return Ok(id),
            None if role.is_empty() => {
                format!("no station is named {name:?}; choose from: {names}")
            }
            None => format!("no station with{role} is named {name:?}; choose from: {names}"),
        },
    };
    Err(Failure::bad_input(format!("{}: {cause}", path.display())))
}

/// What an IQ file cannot say of itself.
#[derive(Args)]
pub(crate) struct Raw {
    /// Samples a second, such as 11.2e6 or 11.2M.
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    pub(crate) rate: Option<f64>,
    /// How a raw file holds a sample: cf32, ci16, ci8, cu8, ci32, cf64, or as UHD or SigMF names it [default: by its extension].
    #[arg(long)]
    format: Option<RawFormat>,
    /// How far the cell's centre lies above the file's.
    #[arg(long, value_name = "HZ", value_parser = hertz, allow_hyphen_values = true)]
    pub(crate) offset: Option<f64>,
    /// Which of the file's channels, from 0.
    #[arg(long, value_name = "N")]
    channel: Option<u64>,
}

impl Raw {
    pub(crate) fn open(&self, path: &Path) -> Result<IqReader> {
        Ok(IqReader::open_channel(path, self.format, self.channel)?)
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

impl Output {
    pub(crate) fn destination(&self) -> hoplab_experiment::Output {
        hoplab_experiment::Output { folder: self.out.clone(), force: self.force, is_scratch: false }
    }
}

/// Parses a whole number, which may be written like `1e6` or `1_000_000`.
pub(crate) fn count(
    range: RangeInclusive<u64>,
) -> impl Fn(&str) -> std::result::Result<u64, String> + Clone {
    // Beyond this, a number with an exponent may not be the one that was written.
    const EXACT: f64 = (1u64 << 53) as f64;
    move |written| {
        let written = written.trim().replace('_', "");
        let is_whole = |real: &f64| real.fract() == 0.0 && (0.0..EXACT).contains(real);
        // `2.000` may mean two thousand.
        let is_clear = written.contains(['e', 'E']) || written.ends_with(".0");
        let real = written.parse().ok().filter(|real| is_clear && is_whole(real));
        let number = written.parse().ok().or(real.map(|real| real as u64));
        number.filter(|number| range.contains(number)).ok_or_else(|| {
            format!("expected a whole number from {} to {}", range.start(), range.end())
        })
    }
}

/// Parses a frequency or a rate, which may be written like `11.2M`, `-250 kHz` or `20Msps`.
pub(crate) fn hertz(written: &str) -> std::result::Result<f64, String> {
    let lower = written.trim().to_lowercase().replace('_', "");
    let bare =
        ["hz", "sps", "s/s"].iter().find_map(|unit| lower.strip_suffix(unit)).unwrap_or(&lower);
    let prefixed = [("k", 3), ("m", 6), ("g", 9)].iter().find_map(|(prefix, power)| {
        // As an exponent, the prefix adds no error of rounding.
        Some(format!("{}e{power}", bare.strip_suffix(prefix)?.trim_end()))
    });
    let number = prefixed.as_deref().unwrap_or(bare).trim_end().parse().ok();
    number
        .filter(|it: &f64| it.is_finite())
        .ok_or_else(|| "expected hertz, such as 11.2e6 or 11.2M".into())
}

fn port(written: &str) -> std::result::Result<u16, String> {
    written
        .trim()
        .parse()
        .map_err(|_| "expected a port up to 65535; a flowgraph goes before --live".into())
}

/// Parses a seed.
pub(crate) fn seed(written: &str) -> std::result::Result<u64, String> {
    count(0..=u64::MAX)(written)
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
