//! The codes by which relays ask for a grant, in a region that every frame has.

use hoplab_fec::{Code, Mcs};
use hoplab_phy::{Modulator, NoFaults, UplinkReceiver};
use hoplab_wire::{
    Burst, BurstOutcome, BurstRequest, Cell, Codebook, FeedbackWord, FeedbackWordRequest, Fft,
    FrameNumber, RangingCode, Slots, UplinkPlan, UplinkZone, ZoneKind, ZoneReport,
};
use num_complex::Complex32;
use rand::RngExt;

use crate::air::{Chance, STATION, Signal, cell, master, profile};

const WORD_SLOTS: u8 = 2;
const REPORT_CODES: [u8; 5] = [0, 1, 130, 254, 255];

/// The codes of one station, and their amplitude.
type Sender<'a> = (&'a [u8], f32);

/// A narrow relay cell whose zone is full: words, the ranging region, and a burst.
struct Busy {
    cell: Cell,
    modulator: Modulator,
    receiver: UplinkReceiver,
    plan: UplinkPlan,
    traffic: UplinkZone,
    frame: FrameNumber,
    chance: Chance,
}

impl Busy {
    fn new(fft: Fft) -> Self {
        let cell = Cell { subchannels: 5..16, ..cell(fft, ZoneKind::EvenHops, 9) };
        let (mut chance, from, codebook) = (Chance::new(1), STATION, Codebook::HopCyclic);
        let region_slots = WORD_SLOTS + cell.ranging_subchannels();
        let slots = Slots { first: 0, count: cell.uplink_slots() - u16::from(region_slots) };
        let burst @ Burst { allocation, .. } =
            chance.burst(profile(Code::Ctc, Mcs::Qpsk12), slots, 0);
        let channels = 0..2 * WORD_SLOTS;
        let words =
            channels.clone().map(|channel| FeedbackWord { channel, codebook, value: channel });
        Self {
            modulator: Modulator::new(&cell),
            receiver: UplinkReceiver::new(&cell),
            plan: UplinkPlan {
                wants_symbols: false,
                region_slots,
                ranging: Some(WORD_SLOTS),
                report_codes: REPORT_CODES.to_vec(),
                words: channels
                    .map(|channel| FeedbackWordRequest { channel, codebook, from })
                    .collect(),
                bursts: vec![BurstRequest {
                    allocation,
                    from,
                    keep_frames: 0,
                    may_be_new: false,
                    gate: None,
                }],
            },
            traffic: UplinkZone {
                region_slots,
                words: words.collect(),
                bursts: vec![burst],
                ..UplinkZone::default()
            },
            frame: FrameNumber(0),
            cell,
            chance,
        }
    }

    /// Each station has its own phase, delay and echo.
    fn hear(&mut self, stations: &[Sender], snr_db: f32) -> ZoneReport {
        self.frame = self.frame + 1;
        let (clock, frame) = (master(&self.cell), self.frame);
        let mut send = |zone: &UplinkZone| {
            let mut data = Vec::new();
            Signal { start: self.modulator.uplink(zone, &clock, frame, &mut data), data }
        };
        let mut sum = send(&self.traffic);
        for &(codes, amplitude) in stations {
            let ranging = codes.iter().map(|&code| RangingCode { subchannel: WORD_SLOTS, code });
            let sent = send(&UplinkZone { ranging: ranging.collect(), ..UplinkZone::default() });
            let rng = &mut self.chance.rng;
            let [gain, echo] =
                [amplitude, 0.4].map(|it| Complex32::from_polar(it, rng.random_range(0.0..6.3)));
            let mut sent = sent.with_echoes(&[(rng.random_range(5..15), echo)]);
            sent.start += rng.random_range(-4..=4);
            sum = sum.plus(&sent, gain);
        }
        let heard = self.chance.noisy(sum, snr_db);
        self.receiver.receive(heard.samples(), &clock, frame, &self.plan, &mut NoFaults)
    }

    fn codes(&mut self, stations: &[Sender], snr_db: f32) -> Vec<u8> {
        let mut codes: Vec<_> =
            self.hear(stations, snr_db).codes.iter().map(|it| it.code).collect();
        codes.sort_unstable();
        codes
    }
}

#[test]
fn up_to_four_codes_are_heard_at_once_however_unequal() {
    for fft in Fft::ALL {
        let mut busy = Busy::new(fft);
        let (initial, periodic) = (busy.cell.initial_codes().start, busy.cell.periodic_code());
        let cases: [(&[Sender], f32); 5] = [
            (&[(&[255], 1.0)], -2.0),
            (&[(&[0], 1.0), (&[1], 1.0), (&[254], 1.0)], 3.0),
            (&[(&[0], 1.0), (&[130], 3.0), (&[255], 9.0)], 3.0),
            (&[(&[1, periodic], 1.0), (&[130], 1.0), (&[254], 1.0)], 6.0),
            (&[(&[1], 1.0), (&[initial], 1.0)], 3.0),
        ];
        for (stations, snr_db) in cases {
            let mut sent: Vec<_> = stations.iter().flat_map(|it| it.0).copied().collect();
            sent.sort_unstable();
            let wrong = (0..300).filter(|_| busy.codes(stations, snr_db) != sent).count();
            assert!(wrong <= 1, "{fft:?}, {stations:?}: {wrong}");
        }
    }
}

#[test]
fn only_codes_that_were_sent_and_asked_for_are_heard() {
    let mut busy = Busy::new(Fft::N512);
    for snr_db in (0..4000).map(|step| (step % 50) as f32 - 10.0) {
        assert_eq!(busy.codes(&[], snr_db), [0_u8; 0]);
    }
    assert_eq!(busy.codes(&[(&[17], 1.0)], 20.0), [0_u8; 0]);
    busy.plan.report_codes = (0..=u8::MAX).collect();
    for code in (0..=u8::MAX).filter(|code| code / 8 != 9).step_by(3) {
        assert_eq!(busy.codes(&[(&[code], 1.0)], 30.0), [code]);
    }
}

/// Both runs of a pair have the same noise, at SNRs where some words and bursts are lost.
#[test]
fn words_bursts_and_the_noise_estimate_do_not_suffer_from_the_region() {
    for snr_db in [-2.0, 1.2] {
        let [without, with] = [0.0, 3.0].map(|amplitude| {
            let mut busy = Busy::new(Fft::N1024);
            busy.plan.ranging = busy.plan.ranging.filter(|_| amplitude > 0.0);
            let (mut words, mut bursts, mut mean_db) = (0_u32, 0_u32, 0.0);
            for _ in 0..500 {
                let report = busy.hear(&[(&[0], amplitude), (&[130], amplitude)], snr_db);
                words +=
                    report.words.iter().filter(|it| it.value != Some(it.channel)).count() as u32;
                bursts += u32::from(!matches!(report.bursts[0].outcome, BurstOutcome::Decoded(_)));
                mean_db += report.bursts[0].snr_db.unwrap() / 500.0;
            }
            (words, bursts, mean_db)
        });
        let is_alike = with.0.abs_diff(without.0) <= 12 && with.1.abs_diff(without.1) <= 12;
        assert!(is_alike && (with.2 - without.2).abs() < 0.1, "{without:?} and {with:?}");
        assert!(without.0 > 20 || (10..490).contains(&without.1), "{without:?}");
    }
}
