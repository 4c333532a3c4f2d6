//! A radio that is on the air: from its first activation until it is closed.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, Mutex, mpsc};

use hoplab_flowgraph::Draft;
use hoplab_radio::{Air, Error, FrontEnd, LinkOffsets, WallClock};

use crate::controls::Chain;
use crate::options::Options;
use crate::personality::Personality;
use crate::receive::Receive;
use crate::reports::Reports;
use crate::transmit::Transmit;

/// The rates of hoplab's stations. A radio at any other is resampled to that of the flowgraph.
const STATION_RATES: [f64; 4] = [11.2e6, 5.6e6, 2.8e6, 1.4e6];

/// The packets of its own that a radio remembers for a reader that is slow.
const ECHOES: usize = 8192;

/// A lone radio is one of these, without the link.
const LONE: &str = r#"
station = [{ name = "radio", role = "bs" }, { name = "ms", role = "ms", parent = "radio" }]
link = [{ between = ["radio", "ms"], snr_db = 20 }]
flow = [{ from = "radio", to = "ms" }]
"#;

pub(crate) struct Session {
    pub(crate) common: Common,
    pub(crate) receive: Mutex<Receive>,
    pub(crate) transmit: Mutex<Transmit>,
}

/// What both directions use.
pub(crate) struct Common {
    pub(crate) options: Arc<Options>,
    pub(crate) sample_rate: f64,
    pub(crate) offsets: LinkOffsets,
    /// Absent in lockstep.
    pub(crate) clock: Option<WallClock>,
    /// In lockstep, how far the mark must be past a sample before that is read.
    pub(crate) air_lead: u64,
    /// By direction.
    pub(crate) reports: [Reports; 2],
    pub(crate) unplugged: AtomicBool,
    /// The end of the last packet that was received.
    pub(crate) received_ns: AtomicI64,
    /// The radio's ticks minus the air's samples.
    tick_offset: AtomicI64,
}

impl Session {
    /// In lockstep, this waits for every station of the flowgraph, or for `stop`.
    pub(crate) fn open(
        options: Arc<Options>,
        rx: Chain,
        stop: Arc<AtomicBool>,
    ) -> Result<Self, String> {
        let (seed, realtime) = (options.seed, options.speed.is_some());
        // A lone radio's files are needed only until they are mapped.
        let mut scratch = None;
        let (air, station) = match &options.place {
            Some(place) => {
                (place.flowgraph.air(place.directory.clone(), seed, realtime), place.station)
            }
            None => {
                let folder = tempfile::tempdir().map_err(|error| error.to_string())?;
                let flowgraph = Draft::parse("lone radio", LONE).and_then(|draft| draft.resolve());
                let flowgraph = flowgraph.map_err(|error| error.to_string())?;
                let mut air = flowgraph.air(scratch.insert(folder).path().into(), seed, realtime);
                air.stations.truncate(1);
                air.links.clear();
                (air, 0)
            }
        };
        let sample_rate = rx.sample_rate;
        let is_resampled = options.place.is_some() && !STATION_RATES.contains(&sample_rate);
        let air_rate = if is_resampled { air.sample_rate } else { sample_rate };
        let air = Air { sample_rate: air_rate, frequency_hz: rx.carrier_hz(), ..air };
        let opened = FrontEnd::open(&air, station, sample_rate, options.speed.unwrap_or(1.0), stop);
        let FrontEnd { receiver, transmitter, offsets, clock, lead_samples } =
            opened.map_err(|error| match error {
                Error::NameTaken { .. } => format!("the radio is busy: {error}"),
                _ => error.to_string(),
            })?;

        let personality = options.personality;
        let common = Common {
            options,
            sample_rate,
            offsets,
            clock,
            air_lead: lead_samples,
            reports: [personality; 2].map(Reports::new),
            unplugged: AtomicBool::new(false),
            received_ns: AtomicI64::new(0),
            tick_offset: personality.first_tick().into(),
        };
        let (echo_sender, echoes) = mpsc::sync_channel(ECHOES);
        Ok(Self {
            receive: Mutex::new(Receive::new(&common, receiver, echoes)),
            transmit: Mutex::new(Transmit::new(&common, transmitter, echo_sender)),
            common,
        })
    }
}

impl Common {
    pub(crate) fn personality(&self) -> Personality {
        self.options.personality
    }

    pub(crate) fn time_ns(&self, sample: i64) -> i64 {
        let tick = sample + self.tick_offset.load(Ordering::Relaxed);
        (tick as f64 * 1e9 / self.personality().true_rate(self.sample_rate)).round() as i64
    }

    pub(crate) fn sample(&self, time_ns: i64) -> i64 {
        let tick = time_ns as f64 * self.personality().true_rate(self.sample_rate) / 1e9;
        tick.round() as i64 - self.tick_offset.load(Ordering::Relaxed)
    }

    pub(crate) fn step_clock(&self, samples: i64) {
        self.tick_offset.fetch_add(samples, Ordering::Relaxed);
    }
}
