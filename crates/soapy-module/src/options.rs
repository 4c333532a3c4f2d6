//! The device arguments.

use std::path::PathBuf;

use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_radio::Arguments;

use crate::faults::{self, Fault};
use crate::personality::Personality;

/// Arguments of SoapySDR, SoapyRemote and the real drivers, which may come along.
const IGNORED: [&str; 13] = [
    "driver",
    "label",
    "serial",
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

/// UHD's types of USRP with a fixed master clock, and its default.
const NETWORK_USRPS: [(&str, f64); 3] = [("x300", 200e6), ("usrp2", 100e6), ("n3xx", 125e6)];
const NETWORK_TX_DELAY: i64 = 45;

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

/// Whether a search with these arguments finds the radio. One for another's serial must not.
pub(crate) fn finds_radio(text: &str) -> bool {
    let mut args = Arguments::parse(text);
    let is_open_search = args.keys().all(|key| key == REMOTE_MARK || key == "remote");
    (is_open_search || args.take("driver").is_some())
        && args.take("defect").as_deref() != Some("absent")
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
        let echo_db = args.take_number("echo_db", -200.0..=60.0)?;
        let echo_db = echo_db.unwrap_or(if place.is_some() { LEAK_DB } else { CABLE_DB });
        let network_clock_hz = args.take("type").and_then(|kind| {
            NETWORK_USRPS.iter().find(|(name, _)| *name == kind).map(|&(_, clock_hz)| clock_hz)
        });
        let options = Self {
            personality: args
                .take_choice("personality", &personalities)?
                .unwrap_or(Personality::B2xx),
            place,
            seed: args.take_number("seed", 0..=u64::MAX)?.unwrap_or(1),
            speed: parse_speed(&mut args)?,
            // Lockstep leaves room for these, and no more.
            tx_delay: args
                .take_number("tx_delay", -256..=2048)?
                .or(network_clock_hz.map(|_| NETWORK_TX_DELAY)),
            echo: 10f32.powf(echo_db / 20.0),
            write_limit: args.take_number("write_limit", 1..=usize::MAX)?.unwrap_or(usize::MAX),
            master_clock_hz: args
                .take_number("master_clock_rate", 220e3..=250e6)?
                .or(network_clock_hz),
            num_recv_frames: args.take_number("num_recv_frames", 1..=100_000)?,
            defect: args.take_choice("defect", &defects)?,
            faults: faults::parse(&mut args)?,
        };
        match args.keys().find(|key| !IGNORED.contains(key)) {
            Some(key) => Err(format!("the virtual radio has no argument `{key}`")),
            None => Ok(options),
        }
    }
}

fn parse_speed(args: &mut Arguments) -> Result<Option<f64>, String> {
    let switch = [("true", true), ("1", true), ("false", false), ("0", false)];
    let lockstep = args.take_choice("lockstep", &switch)?.unwrap_or(false);
    let speed = args.take_number("speed", 0.01..=1.0)?;
    match (lockstep, speed) {
        (false, speed) => Ok(Some(speed.unwrap_or(1.0))),
        (true, Some(_)) => Err("`lockstep` has no wall clock for `speed` to slow".into()),
        (true, None) if args.keys().any(|key| key == REMOTE_MARK) => {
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
        let station = flowgraph.station(&name).ok_or(format!("{path} has no station `{name}`"))?;
        Ok(Some(Self { flowgraph, station: station.0, directory: directory.into() }))
    }
}
