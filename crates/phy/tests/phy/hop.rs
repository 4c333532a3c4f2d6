//! A server and its client, with a rough channel and imperfect radios between them.

use hoplab_channel::{Analogue, Impairments, Link, Oscillator, Path, Propagation};
use hoplab_fec::{Code, Mcs};
use hoplab_phy::{
    DownlinkReceiver, FrameClock, Modulator, NoFaults, SUBCARRIER_POWER, Search, Tracker,
    UplinkReceiver,
};
use hoplab_wire::{
    Burst, BurstOutcome, BurstRequest, Cell, Codebook, DownlinkPlan, FeedbackWord,
    FeedbackWordRequest, Fft, FrameNumber, Slots, UplinkPlan, UplinkZone, ZoneKind,
};
use num_complex::Complex32;

use crate::air::{CID, Chance, STATION, Signal, cell, downlink_zone, profile};

const FFT: Fft = Fft::N1024;
pub(crate) const FREQUENCY_HZ: f64 = 2.45e9;
const BURSTS: u8 = 8;
const SLOTS: u16 = 6;

#[derive(Clone, Copy)]
pub(crate) struct Conditions {
    pub(crate) propagation: Propagation,
    /// Of both radios.
    pub(crate) impairments: Impairments,
    pub(crate) snr_db: f32,
    pub(crate) mcs: Mcs,
}

/// How many things were sent, and how many of them did not arrive.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Tally {
    sent: usize,
    lost: usize,
}

impl Tally {
    fn count(&mut self, arrived: bool) {
        self.sent += 1;
        self.lost += usize::from(!arrived);
    }

    pub(crate) fn loss(self) -> f64 {
        self.lost as f64 / self.sent as f64
    }
}

#[derive(Debug, Default)]
pub(crate) struct Tallies {
    pub(crate) searches: Tally,
    pub(crate) downlink: Tally,
    pub(crate) uplink: Tally,
    pub(crate) words: Tally,
    pub(crate) snrs_db: Vec<f32>,
}

pub(crate) struct Hop {
    conditions: Conditions,
    cell: Cell,
    /// From the server, and from the client.
    links: [Link; 2],
    radios: [Analogue; 2],
    modulator: Modulator,
    downlink: DownlinkReceiver,
    uplink: UplinkReceiver,
    tracker: Option<Tracker>,
    chance: Chance,
    /// The client's samples in one of the server's.
    ratio: f64,
}

impl Hop {
    /// Both oscillators start at once, with the server's and the client's error.
    pub(crate) fn new(conditions: Conditions, errors_ppm: [f64; 2], seed: u64) -> Self {
        let Conditions { propagation, impairments, .. } = conditions;
        let mut cell = cell(FFT, ZoneKind::Access, 77);
        (cell.downlink.symbols, cell.uplink.symbols) = (8, 6);
        let ends = errors_ppm.map(|error_ppm| Oscillator { start_s: 0.0, error_ppm });
        let path = Path { sample_rate: FFT.sample_rate(), frequency_hz: FREQUENCY_HZ, gain: 1.0 };
        let full_rms = SUBCARRIER_POWER.sqrt().into();
        Self {
            conditions,
            links: [0, 1]
                .map(|at| Link::new(ends[at], path, ends[1 - at]).through(propagation, seed)),
            radios: [0, 1]
                .map(|at| Analogue::new(&impairments, path.sample_rate, full_rms, 2 * seed + at)),
            modulator: Modulator::new(&cell),
            downlink: DownlinkReceiver::new(&cell),
            uplink: UplinkReceiver::new(&cell),
            tracker: None,
            chance: Chance::new(seed),
            ratio: ends[1].speed() / ends[0].speed(),
            cell,
        }
    }

    /// The client's clock, once it has found the server.
    pub(crate) fn clock(&self) -> Option<FrameClock> {
        self.tracker.as_ref().map(Tracker::clock)
    }

    /// Makes the client read each burst by its own pilots, as it does behind a relay that amplifies.
    pub(crate) fn with_dedicated_pilots(mut self) -> Self {
        self.cell.may_amplify = true;
        Self { downlink: DownlinkReceiver::new(&self.cell), ..self }
    }

    fn carry(&mut self, sender: usize, mut sent: Signal) -> Signal {
        let radio = &self.radios[sender];
        sent.data = radio.send(sent.start as u64, &sent.data, &mut Vec::new()).to_vec();
        let start = (sent.start as f64 * [self.ratio, 1.0 / self.ratio][sender]) as i64 - 1000;
        let mut data =
            vec![Complex32::ZERO; (sent.data.len() + 2000).next_multiple_of(Link::BLOCK)];
        let link = &self.links[sender];
        for (at, block) in (start as u64..).step_by(Link::BLOCK).zip(data.as_chunks_mut().0) {
            link.add(at, &sent.during(link.source_span(at)).data, block);
        }
        self.radios[1 - sender].receive(start as u64, &mut data);
        self.chance.noisy(Signal { start, data }, self.conditions.snr_db)
    }

    fn bursts(&mut self, first: u16) -> Vec<Burst> {
        let profile = profile(Code::Ctc, self.conditions.mcs);
        let slots = |acid| Slots { first: first + SLOTS * u16::from(acid), count: SLOTS };
        (0..BURSTS).map(|acid| self.chance.burst(profile, slots(acid), acid)).collect()
    }

    pub(crate) fn send_down(
        &mut self,
        server: &FrameClock,
        frame: FrameNumber,
        tallies: &mut Tallies,
    ) {
        let bursts = self.bursts(34);
        let (zone, mut data) = (downlink_zone(&self.cell, frame, bursts), Vec::new());
        let start = self.modulator.downlink(&zone, server, frame, &mut data);
        let heard = self.carry(0, Signal { start, data });
        let Some(tracker) = &mut self.tracker else {
            let span = heard.start..heard.start + heard.data.len() as i64;
            let found = Search::new(FFT).find(heard.samples(), span);
            let found = found.iter().find(|found| found.preamble == self.cell.preamble);
            tallies.searches.count(found.is_some());
            self.tracker = found.map(|found| Tracker::new(FFT, found));
            self.tracker.iter_mut().for_each(|it| it.renumber(FrameNumber(0), frame));
            return;
        };
        let plan = DownlinkPlan { cids: vec![CID], keep_frames: 0, ..DownlinkPlan::default() };
        let (measured, report) =
            self.downlink.receive(heard.samples(), &tracker.clock(), frame, &plan, &mut NoFaults);
        tracker.update(frame, &measured);
        tallies.snrs_db.push(measured.snr_db);
        for (index, burst) in zone.bursts.into_iter().enumerate() {
            let outcome = report.bursts.get(index).map(|it| &it.outcome);
            tallies.downlink.count(outcome == Some(&BurstOutcome::Decoded(burst.data)));
        }
    }

    pub(crate) fn send_up(
        &mut self,
        server: &FrameClock,
        frame: FrameNumber,
        tallies: &mut Tallies,
    ) {
        let Some(clock) = self.clock() else { return };
        let (codebook, from) = (Codebook::HopCyclic, STATION);
        let words = (0..6).map(|channel| FeedbackWord { channel, codebook, value: channel });
        let zone = UplinkZone {
            amplified: Vec::new(),
            region_slots: 3,
            ranging: Vec::new(),
            dummies: Vec::new(),
            words: words.collect(),
            bursts: self.bursts(0),
        };
        let mut data = Vec::new();
        let start = self.modulator.uplink(&zone, &clock, frame, &mut data);
        let heard = self.carry(1, Signal { start, data });
        let requests = zone.bursts.iter().map(|it| it.allocation);
        let plan = UplinkPlan {
            wants_symbols: false,
            region_slots: zone.region_slots,
            ranging: None,
            report_codes: Vec::new(),
            words: (0..6).map(|channel| FeedbackWordRequest { channel, codebook, from }).collect(),
            bursts: requests
                .map(|allocation| BurstRequest {
                    allocation,
                    from,
                    keep_frames: 0,
                    may_be_new: false,
                    gate: None,
                })
                .collect(),
        };
        let report = self.uplink.receive(heard.samples(), server, frame, &plan, &mut NoFaults);
        report.words.iter().for_each(|word| tallies.words.count(word.value == Some(word.channel)));
        for (burst, result) in zone.bursts.into_iter().zip(report.bursts) {
            tallies.uplink.count(result.outcome == BurstOutcome::Decoded(burst.data));
        }
    }
}
