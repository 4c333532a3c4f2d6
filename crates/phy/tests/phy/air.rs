//! Cells, zones and impairments that the tests share.

use std::f64::consts::TAU;

use hoplab_channel::Noise;
use hoplab_fec::{Code, Mcs, Profile};
use hoplab_phy::{Faults, FrameClock, Modulator, SUBCARRIER_POWER, Samples};
use hoplab_wire::{
    Acid, Allocation, Burst, Cell, Cid, Direction, DownlinkZone, Fft, FrameLayout, FrameNumber,
    HARQ_CRC_BYTES, HarqInfo, Preamble, Schedule, Slots, StationId, SubchannelGroups, UplinkZone,
    ZoneKind,
};
use num_complex::Complex32;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) const CID: Cid = Cid(7);
pub(crate) const STATION: StationId = StationId(0);
pub(crate) const TIERS: [ZoneKind; 3] = [ZoneKind::Access, ZoneKind::OddHops, ZoneKind::EvenHops];

/// Every code and MCS, each with an SNR 4 to 5 dB over the turbo code's 1 % point.
pub(crate) fn easy_profiles() -> impl Iterator<Item = (Profile, f32)> {
    let rates = Mcs::ALL.into_iter().zip([6.0, 9.0, 12.0, 15.5, 17.0, 20.0, 21.5, 22.5]);
    rates.flat_map(|(mcs, snr_db)| {
        Code::ALL.into_iter().filter_map(move |code| Some((Profile::new(code, mcs, 1)?, snr_db)))
    })
}

pub(crate) fn profile(code: Code, mcs: Mcs) -> Profile {
    Profile::new(code, mcs, 1).unwrap()
}

/// A cell that has the whole band in one tier's zones.
pub(crate) fn cell(fft: Fft, tier: ZoneKind, preamble: u8) -> Cell {
    let relays = match tier {
        ZoneKind::Access => 0,
        ZoneKind::OddHops | ZoneKind::Transparent => 1,
        ZoneKind::EvenHops => 2,
    };
    let zone = |direction| FrameLayout::new(relays).zone(direction, tier).unwrap();
    Cell {
        server: STATION,
        hop: relays.max(1),
        fft,
        preamble: Preamble::new(preamble).unwrap(),
        downlink: zone(Direction::Downlink),
        uplink: zone(Direction::Uplink),
        groups: SubchannelGroups::new(fft, 0..6),
        subchannels: 0..fft.uplink_subchannels(),
        map_profile: Profile::new(Code::Ctc, Mcs::Qpsk12, 2).unwrap(),
        uplink_advance: 1,
        may_amplify: false,
        transparent: None,
        reserve: Default::default(),
    }
}

pub(crate) fn master(cell: &Cell) -> FrameClock {
    FrameClock::master(cell.fft, 0)
}

/// A zone whose MAP announces `bursts`, under dedicated pilots if the cell may amplify.
pub(crate) fn downlink_zone(cell: &Cell, frame: FrameNumber, bursts: Vec<Burst>) -> DownlinkZone {
    let downlink = bursts.iter().map(|burst| burst.allocation).collect();
    let schedule =
        Schedule { downlink, has_dedicated_pilots: cell.may_amplify, ..Schedule::default() };
    let control = schedule.to_map(cell, frame).emit();
    assert!(schedule.is_expressible(cell) && schedule.leaves_room_for(control.len(), cell));
    DownlinkZone { map_burst: control, bursts, ..DownlinkZone::default() }
}

/// Samples, and the time of the first.
#[derive(Clone)]
pub(crate) struct Signal {
    pub(crate) start: i64,
    pub(crate) data: Vec<Complex32>,
}

impl Signal {
    pub(crate) fn downlink(cell: &Cell, frame: FrameNumber, zone: &DownlinkZone) -> Self {
        let mut data = Vec::new();
        let start = Modulator::new(cell).downlink(zone, &master(cell), frame, &mut data);
        Self { start, data }
    }

    pub(crate) fn uplink(cell: &Cell, frame: FrameNumber, zone: &UplinkZone) -> Self {
        let mut data = Vec::new();
        let start = Modulator::new(cell).uplink(zone, &master(cell), frame, &mut data);
        Self { start, data }
    }

    pub(crate) fn samples(&self) -> Samples<'_> {
        Samples { start: self.start, data: &self.data }
    }

    /// The same signal during `times`, cut or padded with silence.
    pub(crate) fn during(&self, times: std::ops::Range<i64>) -> Self {
        let sample = |time: i64| self.data.get(usize::try_from(time - self.start).ok()?).copied();
        Self { start: times.start, data: times.map(|at| sample(at).unwrap_or_default()).collect() }
    }

    pub(crate) fn plus(mut self, other: &Self, gain: Complex32) -> Self {
        let other = other.during(self.start..self.start + self.data.len() as i64);
        self.data.iter_mut().zip(other.data).for_each(|(sum, term)| *sum += term * gain);
        self
    }

    /// Adds late copies, each with a delay in samples and a gain. The mean power stays the same.
    pub(crate) fn with_echoes(self, echoes: &[(i64, Complex32)]) -> Self {
        let power: f32 = echoes.iter().map(|(_, gain)| gain.norm_sqr()).sum();
        let mut sum = echoes.iter().fold(self.clone(), |sum, &(delay, gain)| {
            sum.plus(&Self { start: self.start + delay, ..self.clone() }, gain)
        });
        sum.data.iter_mut().for_each(|sample| *sample /= (1.0 + power).sqrt());
        sum
    }

    pub(crate) fn with_offset(mut self, fft: Fft, cfo_hz: f64) -> Self {
        for (time, sample) in (self.start..).zip(&mut self.data) {
            let turns = time as f64 * cfo_hz / fft.sample_rate();
            *sample *= Complex32::cis((TAU * turns.fract()) as f32);
        }
        self
    }
}

/// Erases every burst or none, and counts those that it is asked about.
#[derive(Default)]
pub(crate) struct Eraser {
    pub(crate) erases: bool,
    pub(crate) asked: usize,
}

impl Faults for Eraser {
    fn loses_preamble(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn loses_map(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn erases_burst(&mut self, _: StationId, _: FrameNumber, _: &Allocation) -> bool {
        self.asked += 1;
        self.erases
    }

    fn hears(&mut self, _: StationId, _: FrameNumber, word: Option<u8>) -> Option<u8> {
        word
    }
}

/// Seeded data and noise.
pub(crate) struct Chance {
    pub(crate) rng: Xoshiro256PlusPlus,
    noise: Noise,
}

impl Chance {
    pub(crate) fn new(seed: u64) -> Self {
        Self { rng: Xoshiro256PlusPlus::seed_from_u64(seed), noise: Noise::new(seed) }
    }

    pub(crate) fn noisy(&mut self, mut signal: Signal, snr_db: f32) -> Signal {
        self.noise.add(&mut signal.data, SUBCARRIER_POWER / 10_f32.powf(snr_db / 10.0));
        signal
    }

    /// A full HARQ packet of random bytes.
    pub(crate) fn burst(&mut self, profile: Profile, slots: Slots, acid: u8) -> Burst {
        let harq = Some(HarqInfo::chase(Acid(acid), false));
        let allocation = Allocation { cid: CID, slots, profile, harq };
        let data = (HARQ_CRC_BYTES..allocation.bytes()).map(|_| self.rng.random()).collect();
        Burst { allocation, data }
    }
}
