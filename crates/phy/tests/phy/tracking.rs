//! A mobile that finds a base station whose clock differs from its own, and follows it.

use hoplab_channel::{Link, Oscillator, Path};
use hoplab_fec::{Code, Mcs};
use hoplab_phy::{DownlinkReceiver, NoFaults, Search, Tracker};
use hoplab_wire::{BurstOutcome, Cell, DownlinkPlan, Fft, FrameNumber, Slots, ZoneKind};
use num_complex::Complex32;

use crate::air::{CID, Chance, Signal, cell, downlink_zone, master, profile};

const FREQUENCY_HZ: f64 = 2.45e9;
const BASE: Oscillator = Oscillator { start_s: 0.0, error_ppm: 0.0 };

struct Mobile {
    cell: Cell,
    oscillator: Oscillator,
    link: Link,
    receiver: DownlinkReceiver,
    tracker: Option<Tracker>,
    chance: Chance,
    snr_db: f32,
}

impl Mobile {
    fn new(fft: Fft, error_ppm: f64, snr_db: f32) -> Self {
        let mut cell = cell(fft, ZoneKind::Access, 77);
        cell.downlink.symbols = 8;
        let oscillator = Oscillator { start_s: -0.765_432e-3, error_ppm };
        let path = Path { sample_rate: fft.sample_rate(), frequency_hz: FREQUENCY_HZ, gain: 1.0 };
        let (link, receiver) = (Link::new(BASE, path, oscillator), DownlinkReceiver::new(&cell));
        Self { cell, oscillator, link, receiver, tracker: None, chance: Chance::new(1), snr_db }
    }

    /// When a frame really starts, on the mobile's clock.
    fn true_start(&self, frame: FrameNumber) -> f64 {
        let lead = -self.oscillator.start_s * self.cell.fft.sample_rate();
        (master(&self.cell).time(frame, 0) + lead) * self.oscillator.speed()
    }

    fn hear(&mut self, frame: FrameNumber, sent: &Signal) -> Signal {
        let start = self.true_start(frame) as i64 - 1000;
        let mut data =
            vec![Complex32::ZERO; (sent.data.len() + 2000).next_multiple_of(Link::BLOCK)];
        for (at, block) in (start as u64..).step_by(Link::BLOCK).zip(data.as_chunks_mut().0) {
            self.link.add(at, &sent.during(self.link.source_span(at)).data, block);
        }
        self.chance.noisy(Signal { start, data }, self.snr_db)
    }

    /// Whether a burst arrives, after `damage` is done to its frame.
    fn delivers(&mut self, frame: i64, mcs: Mcs, damage: impl Fn(&mut [Complex32])) -> bool {
        let frame = FrameNumber(frame);
        let burst = self.chance.burst(profile(Code::Ctc, mcs), Slots { first: 30, count: 20 }, 0);
        let zone = downlink_zone(&self.cell, frame, vec![burst.clone()]);
        let mut sent = Signal::downlink(&self.cell, frame, &zone);
        damage(&mut sent.data);
        let heard = self.hear(frame, &sent);
        let tracker = self.tracker.get_or_insert_with(|| {
            let span = heard.start..heard.start + heard.data.len() as i64;
            Tracker::new(self.cell.fft, &Search::new(self.cell.fft).find(heard.samples(), span)[0])
        });
        let plan = DownlinkPlan { cids: vec![CID], keep_frames: 0, ..DownlinkPlan::default() };
        let (measured, report) =
            self.receiver.receive(heard.samples(), &tracker.clock(), frame, &plan, &mut NoFaults);
        tracker.update(frame, &measured);
        report.bursts.first().is_some_and(|it| it.outcome == BurstOutcome::Decoded(burst.data))
    }

    #[track_caller]
    fn assert_in_step(&self, frame: i64, samples: f64, hertz: f64) {
        let (clock, frame) = (self.tracker.as_ref().unwrap().clock(), FrameNumber(frame));
        let late = clock.time(frame, 0) - self.true_start(frame);
        let off = clock.cfo_hz() - (1.0 / self.oscillator.speed() - 1.0) * FREQUENCY_HZ;
        assert!(late.abs() < samples && off.abs() < hertz, "{late} samples, {off} Hz");
    }
}

#[test]
fn a_clock_error_of_20_ppm_is_followed_from_the_first_frame() {
    for (fft, error_ppm) in [(Fft::N1024, 20.0), (Fft::N512, -20.0)] {
        for (mcs, snr_db) in [(Mcs::Qpsk12, 3.5), (Mcs::Qam64_56, 24.0)] {
            let mut mobile = Mobile::new(fft, error_ppm, snr_db);
            for frame in 0..100 {
                assert!(mobile.delivers(frame, mcs, |_| ()), "{fft:?} {mcs}, frame {frame}");
            }
            mobile.assert_in_step(100, 0.3, 30.0);
        }
    }
}

#[test]
fn frames_without_their_preamble_still_decode() {
    let mut mobile = Mobile::new(Fft::N1024, 10.0, 12.0);
    let blank = |samples: &mut [Complex32]| samples[..Fft::N1024.symbol()].fill(Complex32::ZERO);
    assert!((0..20).all(|frame| mobile.delivers(frame, Mcs::Qam16_12, |_| ())));
    assert!((20..60).all(|frame| mobile.delivers(frame, Mcs::Qam16_12, blank)));
    mobile.assert_in_step(60, 1.0, 30.0);
}

#[test]
fn the_clock_coasts_through_half_a_second_of_silence() {
    let mut mobile = Mobile::new(Fft::N512, -15.0, 12.0);
    let silence = |samples: &mut [Complex32]| samples.fill(Complex32::ZERO);
    assert!((0..30).all(|frame| mobile.delivers(frame, Mcs::Qam16_12, |_| ())));
    assert!(!(30..130).any(|frame| mobile.delivers(frame, Mcs::Qam16_12, silence)));
    mobile.assert_in_step(130, 1.0, 30.0);
    assert!(mobile.delivers(130, Mcs::Qam16_12, |_| ()));
}
