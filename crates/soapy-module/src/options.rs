//! The device arguments.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;

use hoplab_flowgraph::{Draft, Flowgraph};

use crate::faults::{self, Fault};
use crate::personality::Personality;

/// Arguments of SoapySDR, SoapyRemote and the real drivers, which may come along.
const IGNORED: [&str; 14] = [
    "driver",
    "label",
    "serial",
    "type",
    "latency",
    "num_send_frames",
    "remote",
    "prot",
    "mtu",
    "window",
    "priority",
    "timeout",
    "ipver",
    REMOTE_MARK,
];

/// SoapyRemote adds this to what it forwards.
const REMOTE_MARK: &str = "soapy_remote_no_deeper";

/// A radio beside its own antenna clips, and a cable loop has its attenuator.
const LEAK_DB: f32 = 15.0;
const CABLE_DB: f32 = -10.0;

pub(crate) struct Options {
    pub(crate) personality: Personality,
    /// Absent for a lone radio.
    pub(crate) place: Option<Place>,
    pub(crate) seed: u64,
    /// The radio's seconds in one of the host's, or `None` in lockstep.
    pub(crate) speed: Option<f64>,
    pub(crate) tx_delay: Option<i64>,
    /// The amplitude at which it hears its own bursts.
    pub(crate) echo: f32,
    pub(crate) write_limit: usize,
    pub(crate) master_clock_hz: Option<f64>,
    pub(crate) num_recv_frames: Option<u64>,
    pub(crate) defect: Option<Defect>,
    pub(crate) faults: Vec<(u64, Fault)>,
}

/// A station of a flowgraph, on an air.
pub(crate) struct Place {
    pub(crate) flowgraph: Flowgraph,
    pub(crate) station: usize,
    pub(crate) directory: PathBuf,
}

/// What is wrong with the radio from the start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Defect {
    Absent,
    Busy,
    NoTime,
    NoReference,
    Rate,
}

/// The arguments that are yet to be understood.
pub(crate) struct Arguments<'a>(BTreeMap<&'a str, &'a str>);

impl<'a> Arguments<'a> {
    pub(crate) fn parse(text: &'a str) -> Self {
        let pairs = text.split(',').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
        let pairs = pairs.map(|(key, value)| (key.trim(), value.trim()));
        Self(pairs.filter(|(key, _)| !key.is_empty()).collect())
    }

    /// Whether a search with these arguments finds the radio. One for another's serial must not.
    pub(crate) fn finds_radio(mut self) -> bool {
        let is_open_search = self.0.keys().all(|&key| key == REMOTE_MARK || key == "remote");
        (is_open_search || self.take("driver").is_some()) && self.take("defect") != Some("absent")
    }

    pub(crate) fn take(&mut self, key: &str) -> Option<&'a str> {
        self.0.remove(key)
    }

    pub(crate) fn number<T>(
        &mut self,
        key: &str,
        range: RangeInclusive<T>,
    ) -> Result<Option<T>, String>
    where
        T: FromStr + PartialOrd + std::fmt::Display,
    {
        let Some(text) = self.take(key) else { return Ok(None) };
        let (low, high) = (range.start(), range.end());
        let complaint = format!("`{key}` must be a number from {low} to {high}, not `{text}`");
        text.parse().ok().filter(|value| range.contains(value)).map(Some).ok_or(complaint)
    }

    fn choice<T: Copy>(&mut self, key: &str, choices: &[(&str, T)]) -> Result<Option<T>, String> {
        let Some(text) = self.take(key) else { return Ok(None) };
        let chosen = choices.iter().find(|(name, _)| *name == text);
        chosen.map(|&(_, value)| Some(value)).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|&(name, _)| name).collect();
            format!("`{key}` must be one of {}, not `{text}`", names.join(", "))
        })
    }
}

impl Options {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let mut args = Arguments::parse(text);
        let personalities = [("b2xx", Personality::B2xx), ("lime", Personality::Lime)];
        let defects = [
            ("absent", Defect::Absent),
            ("busy", Defect::Busy),
            ("no-time", Defect::NoTime),
            ("no-reference", Defect::NoReference),
            ("rate", Defect::Rate),
        ];
        let place = Place::parse(&mut args)?;
        let echo_db = args.number("echo_db", -200.0..=60.0)?;
        let echo_db = echo_db.unwrap_or(if place.is_some() { LEAK_DB } else { CABLE_DB });
        let options = Self {
            personality: args.choice("personality", &personalities)?.unwrap_or(Personality::B2xx),
            place,
            seed: args.number("seed", 0..=u64::MAX)?.unwrap_or(1),
            speed: parse_speed(&mut args)?,
            // Lockstep leaves room for these, and no more.
            tx_delay: args.number("tx_delay", -256..=2048)?,
            echo: 10f32.powf(echo_db / 20.0),
            write_limit: args.number("write_limit", 1..=usize::MAX)?.unwrap_or(usize::MAX),
            master_clock_hz: args.number("master_clock_rate", 220e3..=61.44e6)?,
            num_recv_frames: args.number("num_recv_frames", 1..=100_000)?,
            defect: args.choice("defect", &defects)?,
            faults: faults::parse(&mut args)?,
        };
        match args.0.keys().find(|key| !IGNORED.contains(key)) {
            Some(key) => Err(format!("the virtual radio has no argument `{key}`")),
            None => Ok(options),
        }
    }
}

fn parse_speed(args: &mut Arguments) -> Result<Option<f64>, String> {
    let switch = [("true", true), ("1", true), ("false", false), ("0", false)];
    let lockstep = args.choice("lockstep", &switch)?.unwrap_or(false);
    let speed = args.number("speed", 0.01..=1.0)?;
    match (lockstep, speed) {
        (false, speed) => Ok(Some(speed.unwrap_or(1.0))),
        (true, Some(_)) => Err("`lockstep` has no wall clock for `speed` to slow".into()),
        (true, None) if args.0.contains_key(REMOTE_MARK) => {
            Err("SoapyRemote's server reads ahead, so `lockstep` cannot work; use `speed`".into())
        }
        (true, None) => Ok(None),
    }
}

impl Place {
    fn parse(args: &mut Arguments) -> Result<Option<Self>, String> {
        let (path, name, directory) =
            match ["flowgraph", "station", "air"].map(|key| args.take(key)) {
                [None, None, None] => return Ok(None),
                [Some(path), Some(name), Some(directory)] => (path, name, directory),
                _ => return Err("`flowgraph`, `station` and `air` must be given together".into()),
            };
        let resolved = Draft::open(path.as_ref()).and_then(|draft| draft.resolve());
        let flowgraph = resolved.map_err(|error| error.to_string())?;
        let station = flowgraph.station(name).ok_or(format!("{path} has no station `{name}`"))?;
        Ok(Some(Self { flowgraph, station: station.0, directory: directory.into() }))
    }
}
