//! A relay that amplifies and forwards what it could not decode.

use hoplab_fec::{Code, Mcs};
use hoplab_phy::{DownlinkReceiver, Measurement};
use hoplab_wire::{
    Allocation, AmplifiedBurst, Burst, BurstOutcome, BurstResult, Cell, DownlinkPlan, DownlinkZone,
    Fft, FrameNumber, ReceivedSymbols, Slots, SubchannelGroups, ZoneKind,
};
use num_complex::Complex32;

use crate::air::{CID, Chance, Eraser, Signal, cell, downlink_zone, master, profile};
use crate::increments::subpacket;

const FFT: Fft = Fft::N1024;
const SLOTS: u16 = 10;

/// One hop's cell and its client.
struct Leg {
    cell: Cell,
    receiver: DownlinkReceiver,
    plan: DownlinkPlan,
    faults: Eraser,
    echoes: Vec<(i64, Complex32)>,
    cfo_hz: f64,
    frame: FrameNumber,
    chance: Chance,
}

impl Leg {
    fn new(cell: Cell, keep_frames: u32) -> Self {
        Self {
            receiver: DownlinkReceiver::new(&cell),
            plan: DownlinkPlan {
                cids: vec![CID],
                keep_frames,
                wants_symbols: true,
                ..DownlinkPlan::default()
            },
            faults: Eraser::default(),
            echoes: Vec::new(),
            cfo_hz: 0.0,
            frame: FrameNumber(0),
            chance: Chance::new(cell.preamble.index().into()),
            cell,
        }
    }

    /// To the relay, over some of the six groups.
    fn first(groups: u8) -> Self {
        Self::new(
            Cell {
                groups: SubchannelGroups::new(FFT, 0..groups),
                ..cell(FFT, ZoneKind::OddHops, 1)
            },
            0,
        )
    }

    /// From the relay.
    fn second(tier: ZoneKind, groups: u8, keep_frames: u32) -> Self {
        let groups = SubchannelGroups::new(FFT, 0..groups);
        Self::new(Cell { groups, may_amplify: true, ..cell(FFT, tier, 2) }, keep_frames)
    }

    /// Bursts in a pair of symbols each, at the end of the zone. One with symbols is amplified.
    fn zone(&self, sent: &[(&Burst, Option<ReceivedSymbols>)]) -> DownlinkZone {
        let pairs = self.cell.downlink.columns() - sent.len() as u16..;
        let placed = sent.iter().zip(pairs).map(|((burst, _), pair)| {
            let slots =
                Slots { first: pair * self.cell.downlink_height(), ..burst.allocation.slots };
            Burst { allocation: Allocation { slots, ..burst.allocation }, data: burst.data.clone() }
        });
        let mut zone = downlink_zone(&self.cell, self.frame, placed.collect());
        for (burst, (_, symbols)) in std::mem::take(&mut zone.bursts).into_iter().zip(sent) {
            match symbols.clone() {
                Some(symbols) => {
                    zone.amplified.push(AmplifiedBurst { allocation: burst.allocation, symbols })
                }
                None => zone.bursts.push(burst),
            }
        }
        zone
    }

    fn hear(&mut self, zone: &DownlinkZone, snr_db: f32) -> (Measurement, Vec<BurstResult>) {
        let (cell, frame) = (&self.cell, self.frame);
        let sent = Signal::downlink(cell, frame, zone).with_echoes(&self.echoes);
        let heard = self.chance.noisy(sent.with_offset(FFT, self.cfo_hz), snr_db);
        let (measured, report) = self.receiver.receive(
            heard.samples(),
            &master(cell),
            frame,
            &self.plan,
            &mut self.faults,
        );
        assert!(report.map.is_some(), "the MAP decodes");
        self.frame = frame + 1;
        (measured, report.bursts)
    }

    fn carry(
        &mut self,
        burst: &Burst,
        symbols: Option<ReceivedSymbols>,
        snr_db: f32,
    ) -> BurstResult {
        self.hear(&self.zone(&[(burst, symbols)]), snr_db).1.remove(0)
    }

    /// A new packet, whose AI_SN is `index`'s parity.
    fn packet(&mut self, mcs: Mcs, acid: u8, index: usize) -> Burst {
        let slots = Slots { first: 0, count: SLOTS };
        let mut burst = self.chance.burst(profile(Code::Ctc, mcs), slots, acid);
        burst.allocation.harq.as_mut().unwrap().ai_sn = index % 2 == 1;
        burst
    }

    /// What a relay holds of a burst that a fault erased.
    fn erased(&mut self, burst: &Burst) -> Option<ReceivedSymbols> {
        self.faults.erases = true;
        Some(self.carry(burst, None, 30.0).symbols.expect("an erased burst fails"))
    }
}

fn arrived(result: &BurstResult, burst: &Burst) -> bool {
    result.outcome == BurstOutcome::Decoded(burst.data.clone())
}

#[test]
fn the_snr_after_two_hops_is_the_closed_form() {
    // From half the band to all of it, the forwarded pilots fill exactly one symbol.
    for (first, second) in [(6, 6), (3, 6), (2, 6), (6, 2)] {
        let (mut first, mut second) = (Leg::first(first), Leg::second(ZoneKind::Access, second, 0));
        for snrs_db in [[2.0, 25.0], [4.0, 4.0], [12.0, 3.0], [10.0, 14.0_f32]] {
            let found = (0..40).map(|index| {
                let burst = first.packet(Mcs::Qam64_56, 0, index);
                let symbols = first.carry(&burst, None, snrs_db[0]).symbols;
                second.carry(&burst, symbols, snrs_db[1]).snr_db.unwrap()
            });
            let [g1, g2] = snrs_db.map(|db| 10_f32.powf(db / 10.0));
            let error = found.sum::<f32>() / 40.0 - 10.0 * (g1 * g2 / (g1 + g2 + 1.0)).log10();
            assert!(error.abs() < 0.3, "{snrs_db:?}: {error} dB");
        }
    }
}

#[test]
fn only_a_failed_burst_has_symbols_and_they_have_unit_power() {
    let mut relay = Leg::first(6);
    let burst = relay.packet(Mcs::Qam16_12, 0, 0);
    assert!(relay.carry(&burst, None, 20.0).symbols.is_none());
    let mean = |values: &[Complex32]| values.iter().sum::<Complex32>() / values.len() as f32;
    let power =
        |all: &[Complex32]| all.iter().map(|it| it.norm_sqr() / all.len() as f32).sum::<f32>();
    let noisy = relay.carry(&burst, None, 0.0).symbols.unwrap();
    let erased = relay.erased(&burst).unwrap();
    for (symbols, signal) in [(&noisy, 0.5_f32), (&erased, 0.0)] {
        assert_eq!((symbols.points.len(), symbols.pilots.len()), (480, 240));
        assert!((power(&symbols.points) - 1.0).abs() < 0.1);
        assert!((mean(&symbols.pilots) - signal.sqrt()).norm() < 0.12);
    }

    let mut twin = Leg { frame: FrameNumber(2), chance: Chance::new(99), ..Leg::first(6) };
    assert!(twin.erased(&burst).unwrap().points == erased.points, "the air plays no part");
    assert!(twin.erased(&burst).unwrap().points != erased.points, "each frame has its own");
    relay.plan.wants_symbols = false;
    assert!(relay.carry(&burst, None, 0.0).symbols.is_none());
}

/// 16-QAM 1/2 needs 7 dB. The second hop is so loud that, weighed by that hop's noise alone, the
/// amplified copy would drown the clean one.
#[test]
fn an_amplified_copy_and_a_weak_clean_one_decode_together() {
    for (echo, snr_db) in [(0.0, 4.7), (0.6, 5.8)] {
        let (mut first, mut second) = (Leg::first(3), Leg::second(ZoneKind::EvenHops, 6, 4));
        let mut direct = Leg::second(ZoneKind::EvenHops, 6, 0);
        first.echoes = vec![(9, Complex32::new(0.0, echo))];
        second.echoes = vec![(14, Complex32::new(echo, 0.0))];
        direct.echoes = second.echoes.clone();
        let mut arrivals = [0; 3];
        for index in 0..50 {
            let burst = first.packet(Mcs::Qam16_12, 0, index);
            let symbols = first.carry(&burst, None, snr_db).symbols;
            let results = [
                second.carry(&burst, Some(symbols.unwrap()), 25.0),
                direct.carry(&burst, None, snr_db),
                second.carry(&burst, None, snr_db),
            ];
            for (count, result) in arrivals.iter_mut().zip(&results) {
                *count += usize::from(arrived(result, &burst));
            }
        }
        assert!(arrivals[0] == 0 && arrivals[1] == 0 && arrivals[2] >= 48, "{echo}: {arrivals:?}");
    }
}

#[test]
fn amplified_noise_spoils_neither_the_map_nor_other_bursts_nor_a_later_copy() {
    for (tier, is_incremental) in [(ZoneKind::Access, false), (ZoneKind::EvenHops, true)] {
        let (mut first, mut second) = (Leg::first(6), Leg::second(tier, 6, 4));
        second.cell.downlink.symbols = 10;
        second.receiver = DownlinkReceiver::new(&second.cell);
        for index in 0..30 {
            let rates = [(Mcs::Qam64_12, 0), (Mcs::Qpsk12, 1), (Mcs::Qam64_12, 2)];
            let [before, lost, after] = rates.map(|(mcs, acid)| {
                let burst =
                    first.packet(if is_incremental { Mcs::Qpsk12 } else { mcs }, acid, index);
                let slots = Slots { first: 0, count: if acid == 1 { SLOTS } else { 3 } };
                if is_incremental { subpacket(&burst, slots, false, 0) } else { burst }
            });
            let noise = first.erased(&lost);
            let parity = Burst { allocation: lost.allocation.with_spid(1), ..lost.clone() };
            let zone = second.zone(&[(&before, None), (&parity, noise), (&after, None)]);
            let (_, results) = second.hear(&zone, 15.0);
            assert!(arrived(&results[0], &before) && arrived(&results[2], &after));
            assert!(
                results[1].outcome == BurstOutcome::Failed && results[1].snr_db.unwrap() < -10.0
            );
            let later = second.carry(&lost, None, 2.5);
            assert!(arrived(&later, &lost) && later.copies == 2, "{tier:?}: {later:?}");
        }
    }
}

#[test]
fn a_zone_full_of_amplified_noise_does_not_upset_tracking() {
    for (tier, groups) in [(ZoneKind::Access, 6), (ZoneKind::EvenHops, 6), (ZoneKind::OddHops, 3)] {
        let (mut first, mut second) = (Leg::first(6), Leg::second(tier, groups, 0));
        second.cfo_hz = 400.0;
        let count = second.cell.downlink.columns().min(8) - if groups == 6 { 1 } else { 3 };
        for index in 0..30 {
            let bursts: Vec<_> =
                (0..count as u8).map(|at| first.packet(Mcs::Qpsk12, at, index)).collect();
            let sent: Vec<_> = bursts.iter().map(|burst| (burst, first.erased(burst))).collect();
            let (measured, _) = second.hear(&second.zone(&sent), 15.0);
            let is_near = (measured.cfo_hz - 400.0).abs() < 60.0
                && measured.delay.unwrap().abs() < 0.5
                && (measured.snr_db - 15.0).abs() < 1.5;
            assert!(is_near, "{tier:?}: {measured:?}");
        }
    }
}

#[test]
fn idle_slots_under_dedicated_pilots_are_empty() {
    let mut leg = Leg::second(ZoneKind::Access, 2, 0);
    for index in 0..40 {
        let burst = leg.packet(Mcs::Qpsk12, 0, index);
        let zone = DownlinkZone { bursts: Vec::new(), ..leg.zone(&[(&burst, None)]) };
        let result = leg.hear(&zone, 6.0).1.remove(0);
        assert!(result.outcome == BurstOutcome::Empty && result.symbols.is_none(), "{result:?}");
        assert!((result.snr_db.unwrap() - 6.0).abs() < 2.5, "{result:?}");
    }
}

#[test]
fn broken_samples_cause_no_panic_and_are_never_forwarded() {
    let mut leg = Leg::second(ZoneKind::Access, 6, 4);
    let burst = leg.packet(Mcs::Qpsk12, 0, 0);
    let clean = Signal::downlink(&leg.cell, leg.frame, &leg.zone(&[(&burst, None)]));
    let starts = [0, clean.data.len() - 2 * FFT.symbol(), clean.data.len() - FFT.symbol()];
    for value in [0.0, 1e-30, 1e3, 1e18, f32::MAX, f32::INFINITY, f32::NAN] {
        for start in starts {
            let mut heard = clean.clone();
            heard.data[start..].iter_mut().for_each(|sample| *sample *= value);
            let (clock, mut receiver) = (master(&leg.cell), DownlinkReceiver::new(&leg.cell));
            let (_, report) =
                receiver.receive(heard.samples(), &clock, leg.frame, &leg.plan, &mut leg.faults);
            for symbols in report.bursts.into_iter().filter_map(|it| it.symbols) {
                assert!(symbols.points.iter().chain(&symbols.pilots).all(|it| it.is_finite()));
            }
        }
    }
}
