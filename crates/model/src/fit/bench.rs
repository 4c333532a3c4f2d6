//! A real modulator and real receivers, with one clock, and noise between them.

use hoplab_channel::{Link, Noise, Oscillator, Path, Profile as Paths, Propagation};
use hoplab_fec::{Code, Decoder, Encoder, Mcs, Observation, POINTS_PER_SLOT, Profile};
use hoplab_phy::{
    DownlinkReceiver, FrameClock, Modulator, NoFaults, SUBCARRIER_POWER, Samples, UplinkReceiver,
};
use hoplab_wire::{
    Acid, Allocation, Burst, BurstOutcome, BurstRequest, Cell, Cid, Codebook, Direction,
    DownlinkPlan, DownlinkZone, FeedbackWord, FeedbackWordRequest, Fft, FrameNumber, FramePrefix,
    HARQ_CRC_BYTES, HarqInfo, RangingCode, Schedule, Slots, StationId, UplinkPlan, UplinkZone,
    ZoneReport,
};
use num_complex::Complex32;
use rand::{Rng, RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::search::Count;
use crate::band::Band;
use crate::curve::{bisect, ratio};
use crate::information::Information;

const FFT: Fft = Fft::N1024;
const FREQUENCY_HZ: f64 = 2.45e9;
const CLIENT: StationId = StationId(1);
/// The FCH and the largest MAP fit before this slot.
const FIRST_DOWNLINK_SLOT: u16 = 150;
/// One HARQ region's limit.
const DOWNLINK_BURSTS: u16 = 15;
/// Longer than any packet's transmissions take.
const KEEP_FRAMES: u32 = 4;
/// On a link that fades, few bursts share a draw, so that there are many draws.
const FADED_BURSTS: u16 = 15;

pub(super) struct Bench {
    direction: Direction,
    cell: Cell,
    frame: FrameNumber,
    modulator: Modulator,
    downlink: DownlinkReceiver,
    uplink: UplinkReceiver,
    /// `None` is one steady path.
    link: Option<Link>,
    noise: Noise,
    random: Xoshiro256PlusPlus,
    samples: Vec<Complex32>,
}

impl Bench {
    /// A cell with the whole band, whose MAP is in six copies so that it outlasts the bursts.
    pub(super) fn new(direction: Direction, code: Code, seed: u64) -> Self {
        let cell = Cell::standalone(
            FFT,
            Profile::new(code, Mcs::Qpsk12, 6).expect("QPSK may be repeated"),
        );
        Self {
            direction,
            frame: FrameNumber(0),
            modulator: Modulator::new(&cell),
            downlink: DownlinkReceiver::new(&cell),
            uplink: UplinkReceiver::new(&cell),
            link: None,
            noise: Noise::new(seed),
            random: Xoshiro256PlusPlus::seed_from_u64(!seed),
            samples: Vec::new(),
            cell,
        }
    }

    /// Sends a zone full of packets, each as all of `transmissions` in turn.
    pub(super) fn bursts(&mut self, transmissions: &[Allocation], snr_db: f32) -> Count {
        let slots = transmissions[0].slots.count;
        let (first, count) = match self.direction {
            Direction::Downlink => {
                let room = self.cell.downlink_slots() - FIRST_DOWNLINK_SLOT;
                (FIRST_DOWNLINK_SLOT, DOWNLINK_BURSTS.min(room / slots))
            }
            Direction::Uplink if self.link.is_some() => (0, FADED_BURSTS),
            Direction::Uplink => (0, self.cell.uplink_slots() / slots),
        };
        let mut packets = vec![vec![0; transmissions[0].bytes() - HARQ_CRC_BYTES]; count.into()];
        packets.iter_mut().for_each(|packet| self.random.fill_bytes(packet));
        let mut arrived = vec![false; packets.len()];
        self.frame = self.frame + KEEP_FRAMES + 1;
        for shape in transmissions {
            let burst = |(index, data): (u16, &Vec<u8>)| {
                let allocation = Allocation {
                    cid: Cid(1 + index / 16),
                    slots: Slots { first: first + index * slots, count: slots },
                    harq: shape.harq.map(|harq| HarqInfo { acid: Acid(index as u8 % 16), ..harq }),
                    ..*shape
                };
                Burst { allocation, data: data.clone() }
            };
            let report = self.carry_bursts((0..).zip(&packets).map(burst).collect(), snr_db);
            if report.bursts.len() != packets.len() {
                return Count::default();
            }
            for ((arrived, result), packet) in arrived.iter_mut().zip(report.bursts).zip(&packets) {
                *arrived |=
                    matches!(result.outcome, BurstOutcome::Decoded(data) if data == *packet);
            }
        }
        Count { trials: packets.len(), errors: arrived.iter().filter(|&&it| !it).count() }
    }

    /// The same over a new draw of Pedestrian B, scaled to an effective SNR over the whole band.
    pub(super) fn faded_bursts(
        &mut self,
        transmissions: &[Allocation],
        effective_db: f32,
    ) -> Count {
        let propagation = Propagation { profile: Paths::PedestrianB, ..Propagation::default() };
        let (seed, mut powers) = (self.random.random(), Vec::new());
        let response = Band::new(FFT).response(propagation, FREQUENCY_HZ, FFT.sample_rate(), seed);
        response.expect("Pedestrian B fades").sample(0.0, &mut powers);
        let information = Information::of(transmissions[0].profile.mcs());
        let snr_db = bisect([-30.0, 70.0], |snr_db| {
            let snrs: Vec<_> = powers.iter().map(|power| power * ratio(snr_db)).collect();
            information.effective_snr(&snrs) > ratio(effective_db)
        });
        let clock = Oscillator { start_s: 0.0, error_ppm: 0.0 };
        let path = Path { sample_rate: FFT.sample_rate(), frequency_hz: FREQUENCY_HZ, gain: 1.0 };
        self.link = Some(Link::new(clock, path, clock).through(propagation, seed));
        self.bursts(transmissions, snr_db)
    }

    /// Sends a zone full of words. Also gives how many of the errors are wrong words.
    pub(super) fn words(&mut self, codebook: Codebook, snr_db: f32) -> (Count, usize) {
        let region_slots = self.cell.subchannels.end;
        let channels = (0..2 * region_slots).step_by(codebook.tiles() / 3);
        let word = |channel| FeedbackWord {
            channel,
            codebook,
            value: self.random.random_range(0..codebook.words()),
        };
        let zone = UplinkZone {
            region_slots,
            words: channels.map(word).collect(),
            ..UplinkZone::default()
        };
        let request =
            |it: &FeedbackWord| FeedbackWordRequest { channel: it.channel, codebook, from: CLIENT };
        let words = zone.words.iter().map(request).collect();
        let plan = UplinkPlan { region_slots, words, ..UplinkPlan::default() };
        let heard = self.carry_uplink(&zone, &plan, snr_db).words;
        let errors =
            || heard.iter().zip(&zone.words).filter(|(it, sent)| it.value != Some(sent.value));
        let count = Count { trials: heard.len(), errors: errors().count() };
        (count, errors().filter(|(it, _)| it.value.is_some()).count())
    }

    /// Sends one code: a relay's own, or one for initial ranging.
    pub(super) fn code(&mut self, is_report: bool, snr_db: f32) -> Count {
        let others = self.cell.periodic_code() + 1..u8::MAX;
        let code =
            self.random.random_range(if is_report { others } else { self.cell.initial_codes() });
        let ranging = vec![RangingCode { subchannel: 0, code }];
        let plan =
            UplinkPlan { ranging: Some(0), report_codes: vec![code], ..UplinkPlan::default() };
        let report =
            self.carry_uplink(&UplinkZone { ranging, ..UplinkZone::default() }, &plan, snr_db);
        Count { trials: 1, errors: usize::from(report.codes.iter().all(|it| it.code != code)) }
    }

    /// Decodes FCHs whose four copies add up to an SNR. A receiver does not report the FCH apart
    /// from the MAP, so this is the code alone.
    pub(super) fn prefixes(&mut self, snr_db: f32) -> Count {
        const TRIALS: usize = 200;
        let (mut encoder, mut decoder) = (Encoder::default(), Decoder::default());
        let snr = ratio(snr_db) / f32::from(FramePrefix::SLOTS);
        let mut points = vec![Complex32::ZERO; usize::from(FramePrefix::SLOTS) * POINTS_PER_SLOT];
        let fails = |_: &usize| {
            let prefix = self.random.random();
            encoder.encode_fch(prefix, &mut points);
            self.noise.add(&mut points, 1.0 / snr);
            let heard: Vec<_> =
                points.iter().map(|y| Observation { matched: y * snr, snr }).collect();
            decoder.decode_fch(&heard).or_else(|| decoder.guess_fch(&heard)) != Some(prefix)
        };
        Count { trials: TRIALS, errors: (0..TRIALS).filter(fails).count() }
    }

    fn carry_bursts(&mut self, bursts: Vec<Burst>, snr_db: f32) -> ZoneReport {
        let allocations = bursts.iter().map(|burst| burst.allocation);
        if self.direction == Direction::Uplink {
            let request = |allocation| BurstRequest {
                allocation,
                from: CLIENT,
                keep_frames: KEEP_FRAMES,
                may_be_new: false,
                gate: None,
            };
            let plan =
                UplinkPlan { bursts: allocations.map(request).collect(), ..UplinkPlan::default() };
            return self.carry_uplink(
                &UplinkZone { bursts, ..UplinkZone::default() },
                &plan,
                snr_db,
            );
        }
        self.frame = self.frame + 1;
        let schedule = Schedule { downlink: allocations.collect(), ..Schedule::default() };
        let control = schedule.to_map(&self.cell, self.frame).emit();
        let zone = DownlinkZone { map_burst: control, bursts, ..DownlinkZone::default() };
        let start = self.modulator.downlink(&zone, &clock(), self.frame, &mut self.samples);
        self.cross(snr_db);
        let plan = DownlinkPlan {
            cids: vec![Cid(1)],
            keep_frames: KEEP_FRAMES,
            ..DownlinkPlan::default()
        };
        let samples = Samples { start, data: &self.samples };
        self.downlink.receive(samples, &clock(), self.frame, &plan, &mut NoFaults).1
    }

    fn carry_uplink(&mut self, zone: &UplinkZone, plan: &UplinkPlan, snr_db: f32) -> ZoneReport {
        self.frame = self.frame + 1;
        let start = self.modulator.uplink(zone, &clock(), self.frame, &mut self.samples);
        if plan.ranging.is_some() {
            // The receiver measures the noise in the rest of the zone.
            self.samples.resize(self.cell.uplink.air_symbols() * FFT.symbol(), Complex32::ZERO);
        }
        self.cross(snr_db);
        let samples = Samples { start, data: &self.samples };
        self.uplink.receive(samples, &clock(), self.frame, plan, &mut NoFaults)
    }

    /// The noise stays the same, since a receiver follows it only slowly.
    fn cross(&mut self, snr_db: f32) {
        let gain = ratio(snr_db).sqrt();
        self.samples.iter_mut().for_each(|sample| *sample *= gain);
        if let Some(link) = &self.link {
            let length = (self.samples.len() + FFT.cyclic_prefix()).next_multiple_of(Link::BLOCK);
            let sent = std::mem::replace(&mut self.samples, vec![Complex32::ZERO; length]);
            let sample = |time| sent.get(usize::try_from(time).ok()?).copied();
            for (at, block) in (0..).step_by(Link::BLOCK).zip(self.samples.as_chunks_mut().0) {
                let source = link.source_span(at).map(|time| sample(time).unwrap_or_default());
                link.add(at, &source.collect::<Vec<_>>(), block);
            }
        }
        self.noise.add(&mut self.samples, SUBCARRIER_POWER);
    }
}

fn clock() -> FrameClock {
    FrameClock::master(FFT, 0)
}
