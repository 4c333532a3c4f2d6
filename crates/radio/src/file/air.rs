//! The settings that all stations of a run share, and what follows from them.

use std::path::PathBuf;

use hoplab_channel::{Analogue, Course, Impairments, Link, Oscillator, Path, Propagation};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::wall_clock::{self, BACKLOG_S};
use crate::Error;

/// The station that is furthest behind must find a block and a filter's length below every mark.
pub(super) const MIN_LEAD: u64 = 2 * Link::BLOCK as u64;

/// A ring of 2 GiB.
const MAX_RING_SAMPLES: f64 = (1 << 28) as f64;

const MAX_PPM: f64 = 1000.0;
const MAX_SNR_DB: f64 = 200.0;

/// The most that a station sends, and that a receiver hears when all its neighbours send at once.
/// The ADC clips 9 standard deviations above it, and adds under 0.1 dB to noise 60 dB below it.
pub(super) const FULL_RMS: f64 = 0.15;

/// The most SNR that a receiver's fixed gain leaves room for on links that change: 40 dB. With more
/// room, their weak spells would sink among its converter's steps.
const CHANGING_ROOM: f64 = 1e4;

/// The settings of the file device. Apart from the directory's spelling, every station of a run
/// must have the same.
#[derive(Clone, Debug, PartialEq)]
pub struct Air {
    /// Where the stations meet. It is created if absent.
    pub directory: PathBuf,
    /// Every station of the run.
    pub stations: Vec<AirStation>,
    /// Stations with no link do not hear each other.
    pub links: Vec<AirLink>,
    /// The nominal sample rate, in hertz.
    pub sample_rate: f64,
    /// How long a frame lasts.
    pub frame_s: f64,
    /// The nominal carrier.
    pub frequency_hz: f64,
    /// How far each station's mark stays ahead of what it has read. Marks start here.
    pub lead_samples: u64,
    /// Decides the noise and, unpaced, when each station starts.
    pub seed: u64,
    /// Whether samples follow the wall clock.
    pub realtime: bool,
    /// The power of a signal that fills every subcarrier at the level of data.
    pub subcarrier_power: f32,
}

/// A station on the air.
#[derive(Clone, Debug, PartialEq)]
pub struct AirStation {
    /// Also names its files.
    pub name: String,
    /// The error of its oscillator, which shifts both carrier and sample rate.
    pub clock_ppm: f64,
    /// The station that can end this one's stream.
    pub parent: Option<usize>,
    /// The faults of its radio.
    pub impairments: Impairments,
}

/// Two stations that hear each other.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct AirLink {
    /// Indices into [`Air::stations`].
    pub between: [usize; 2],
    /// [`Air::subcarrier_power`], as received, over the noise power in a sample.
    pub snr_db: f64,
    /// What is added to the SNR from the second station to the first.
    pub reverse_offset_db: f64,
    /// Delay and fading, which are the same both ways.
    pub propagation: Propagation,
    /// How the link changes after time 0.
    pub course: Course,
}

impl Air {
    pub(super) fn check(&self, station: usize) -> Result<(), Error> {
        let count = self.stations.len();
        require(station < count, format!("there is no station {station} among {count}"))?;
        for (name, value) in [
            ("sample rate", self.sample_rate),
            ("frame length", self.frame_s),
            ("carrier frequency", self.frequency_hz),
            ("subcarrier power", self.subcarrier_power.into()),
        ] {
            let positive = value.is_finite() && value > 0.0;
            require(positive, format!("the {name} must be positive, not {value}"))?;
        }
        let (lead, rate) = (self.lead_samples, self.sample_rate);
        require(lead >= MIN_LEAD, format!("a lead of {lead} samples is below {MIN_LEAD}"))?;
        require(
            self.ring_samples() <= MAX_RING_SAMPLES,
            format!("a lead of {lead} samples at {rate} Hz needs a ring of more than 2 GiB"),
        )?;
        (0..count).try_for_each(|index| self.check_station(index))?;
        (0..self.links.len()).try_for_each(|index| self.check_link(index))
    }

    fn check_station(&self, index: usize) -> Result<(), Error> {
        let AirStation { name, clock_ppm, parent, impairments } = &self.stations[index];
        let is_file_name = !name.is_empty() && !name.contains(['/', '\\', '\0']);
        require(is_file_name, format!("the station name {name:?} cannot name a file"))?;
        let is_first = self.stations[..index].iter().all(|other| other.name != *name);
        require(is_first, format!("two stations are named `{name}`"))?;
        require(
            clock_ppm.abs() <= MAX_PPM,
            format!("the clock of `{name}` is off by {clock_ppm} ppm, beyond ±{MAX_PPM}"),
        )?;
        require(
            impairments.is_valid(),
            format!("`{name}` has a fault out of range: {impairments:?}"),
        )?;
        require(
            parent.is_none_or(|parent| parent != index && parent < self.stations.len()),
            format!("the parent of `{name}` is not another station"),
        )
    }

    fn check_link(&self, index: usize) -> Result<(), Error> {
        let AirLink { between: [a, b], snr_db, reverse_offset_db, propagation, .. } =
            self.links[index];
        let joins_two = a != b && a.max(b) < self.stations.len();
        require(joins_two, format!("link {index} does not join two stations"))?;
        let link = format!("the link between `{}` and `{}`", self.name(a), self.name(b));
        let is_first = self.links[..index].iter().all(|other| other.far_end(a) != Some(b));
        require(is_first, format!("{link} is given twice"))?;
        require(propagation.is_valid(), format!("{link} is out of range: {propagation:?}"))?;
        require(
            [snr_db, snr_db + reverse_offset_db].iter().all(|it| it.abs() <= MAX_SNR_DB),
            format!("{link} has an SNR of {snr_db} dB, beyond ±{MAX_SNR_DB}"),
        )
    }

    pub(super) fn name(&self, station: usize) -> &str {
        &self.stations[station].name
    }

    pub(super) fn others(&self, station: usize) -> impl Iterator<Item = usize> + use<> {
        (0..self.stations.len()).filter(move |&other| other != station)
    }

    /// Equal for stations that may share a directory.
    pub(super) fn fingerprint(&self) -> u64 {
        xxh3_64(format!("{:?}", Self { directory: PathBuf::new(), ..self.clone() }).as_bytes())
    }

    /// Stations run at most a lead and three frames ahead of a neighbour, which leaves a margin.
    pub(super) fn ring_samples(&self) -> f64 {
        let frame = self.frame_s * self.sample_rate;
        let backlog = if self.realtime { BACKLOG_S * self.sample_rate } else { 0.0 };
        (16.0 * frame).max(4.0 * self.lead_samples as f64 + 8.0 * frame) + backlog
    }

    /// The oscillator of a station that is switched on now, with real time running at `speed`.
    pub(super) fn start_oscillator(&self, station: usize, speed: f64) -> Oscillator {
        let start_s =
            if self.realtime { wall_clock::now_s() * speed } else { self.unpaced_start_s(station) };
        Oscillator { start_s, error_ppm: self.stations[station].clock_ppm }
    }

    /// The true time of a station's first sample, unless the air follows the wall clock.
    pub fn unpaced_start_s(&self, station: usize) -> f64 {
        2.0 * self.frame_s * self.draw("start", station) as f64 / u64::MAX as f64
    }

    /// The true time of frame 0, which starts a lead and a frame after the MR-BS's first sample.
    pub fn epoch_s(&self, base_start_s: f64) -> f64 {
        let first_sample = self.lead_samples as f64 + (self.frame_s * self.sample_rate).round();
        base_start_s + first_sample / self.sample_rate
    }

    /// What fixes the fading between two stations. It is the same from either end.
    pub fn fading_seed(&self, [a, b]: [usize; 2]) -> u64 {
        self.draw("fading", a).wrapping_add(self.draw("fading", b))
    }

    /// Random bits that depend on the station's name, and so not on which others exist.
    pub(super) fn draw(&self, purpose: &str, station: usize) -> u64 {
        xxh3_64_with_seed(format!("{purpose}/{}", self.name(station)).as_bytes(), self.seed)
    }

    /// Stands in for gain control: the noise is as strong as the receiver's links leave room for.
    pub(super) fn noise_power(&self, receiver: usize) -> f64 {
        let full_power = FULL_RMS * FULL_RMS;
        let links = self.links.iter().filter(|link| link.far_end(receiver).is_some());
        let (steady, changing): (Vec<_>, Vec<_>) = links.partition(|link| link.course.is_steady());
        let peak = |link: &AirLink| link.snr(receiver) * ratio(link.course.gains_db(0.0)[1]);
        let snr = steady.into_iter().map(peak).sum::<f64>()
            + changing.into_iter().map(peak).sum::<f64>().min(CHANGING_ROOM);
        full_power / (1.0 + snr * full_power / f64::from(self.subcarrier_power))
    }

    pub(super) fn analogue(&self, station: usize) -> Analogue {
        let impairments = &self.stations[station].impairments;
        Analogue::new(impairments, self.sample_rate, FULL_RMS, self.draw("analogue", station))
    }

    /// Gives a plain link between two stations their drift, delay, fading and course.
    pub(super) fn roughen(&self, plain: Link, sender: usize, receiver: usize) -> Link {
        let Some(link) = self.link(sender, receiver) else { return plain };
        let drift = |station: usize| self.stations[station].impairments.clock_drift_ppm_per_s;
        let seed = self.fading_seed([sender, receiver]);
        let rough = plain.through(link.propagation, seed).following(link.course.draw(self.seed));
        rough.drifting(drift(sender), drift(receiver))
    }

    fn link(&self, sender: usize, receiver: usize) -> Option<&AirLink> {
        self.links.iter().find(|link| link.far_end(receiver) == Some(sender))
    }

    pub(super) fn path(&self, sender: usize, receiver: usize) -> Option<Path> {
        let link = self.link(sender, receiver)?;
        let power =
            link.snr(receiver) * self.noise_power(receiver) / f64::from(self.subcarrier_power);
        let gain = power.sqrt() as f32;
        Some(Path { sample_rate: self.sample_rate, frequency_hz: self.frequency_hz, gain })
    }
}

impl AirLink {
    fn far_end(&self, station: usize) -> Option<usize> {
        let near = self.between.iter().position(|&end| end == station)?;
        Some(self.between[1 - near])
    }

    /// The SNR at one of its ends, at time 0.
    pub fn snr_db_at(&self, receiver: usize) -> f64 {
        self.snr_db + if receiver == self.between[0] { self.reverse_offset_db } else { 0.0 }
    }

    fn snr(&self, receiver: usize) -> f64 {
        ratio(self.snr_db_at(receiver))
    }
}

fn ratio(decibels: f64) -> f64 {
    10f64.powf(decibels / 10.0)
}

fn require(holds: bool, complaint: String) -> Result<(), Error> {
    if holds { Ok(()) } else { Err(Error::InvalidAir(complaint)) }
}
