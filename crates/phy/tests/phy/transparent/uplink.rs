//! The uplink under an overlay.

use hoplab_fec::{Code, Mcs};
use hoplab_phy::{Modulator, UplinkReceiver};
use hoplab_wire::{
    AmplifiedBurst, Burst, BurstOutcome, BurstRequest, Cell, Codebook, Direction, FeedbackWord,
    FeedbackWordRequest, Fft, FrameLayout, FrameNumber, Slots, UplinkPlan, UplinkZone, ZoneKind,
    ZoneReport,
};

use super::scene::{Route, SLOTS, arrived, overlaid, two_hops_db};
use super::threshold_db;
use crate::air::{Chance, Eraser, STATION, Signal, master, profile};
use crate::uplink::zone;

const FFT: Fft = Fft::N1024;
const CODEBOOK: Codebook = Codebook::HopCyclic;
/// Each carries its own number.
const WORDS: u8 = 6;

/// A server in one uplink zone.
struct Server {
    cell: Cell,
    receiver: UplinkReceiver,
    chance: Chance,
    faults: Eraser,
    frame: FrameNumber,
    keep_frames: u32,
}

impl Server {
    fn new(tier: ZoneKind) -> Self {
        let uplink = FrameLayout::new(1).zone(Direction::Uplink, tier).unwrap();
        let cell = Cell { uplink, ..overlaid(FFT, 1, 0, 0) };
        Self {
            receiver: UplinkReceiver::new(&cell),
            chance: Chance::new(uplink.start.into()),
            cell,
            faults: Eraser::default(),
            frame: FrameNumber(0),
            keep_frames: 0,
        }
    }

    fn packet(&mut self, mcs: Mcs) -> Burst {
        self.chance.burst(profile(Code::Ctc, mcs), Slots { first: 4, count: SLOTS }, 0)
    }

    fn hear(&mut self, burst: &Burst, group: &[(UplinkZone, Route)]) -> ZoneReport {
        self.frame = self.frame + 1;
        let (clock, frame, from) = (master(&self.cell), self.frame, STATION);
        let [start, end] =
            [self.cell.uplink.start, self.cell.uplink.end()].map(|it| clock.time(frame, it) as i64);
        let mut heard = Signal { start, data: Vec::new() }.during(start - 256..end + 256);
        for (member, (zone, route)) in (0..).zip(group) {
            let mut modulator = Modulator::new(&self.cell).with_uplink_delay(3 * member);
            let mut data = Vec::new();
            let start = modulator.uplink(zone, &clock, frame, &mut data);
            heard = route.add(FFT, Signal { start, data }, heard);
        }
        let (allocation, keep_frames) = (burst.allocation, self.keep_frames);
        let plan = UplinkPlan {
            region_slots: zone(&[], &[]).region_slots,
            words: (0..WORDS)
                .map(|channel| FeedbackWordRequest { channel, codebook: CODEBOOK, from })
                .collect(),
            bursts: vec![BurstRequest {
                allocation,
                from,
                keep_frames,
                may_be_new: false,
                gate: None,
            }],
            wants_symbols: true,
            ..UplinkPlan::default()
        };
        let heard = self.chance.noisy(heard, 0.0);
        self.receiver.receive(heard.samples(), &clock, frame, &plan, &mut self.faults)
    }

    /// What it sends on of a burst that fails at this SNR.
    fn amplify(&mut self, burst: &Burst, snr_db: f32) -> UplinkZone {
        let failed = self.hear(burst, &[(sending(burst), Route::at(snr_db))]).bursts.remove(0);
        let amplified =
            AmplifiedBurst { allocation: burst.allocation, symbols: failed.symbols.unwrap() };
        UplinkZone { amplified: vec![amplified], ..zone(&[], &[]) }
    }
}

fn sending(burst: &Burst) -> UplinkZone {
    let word = |channel| FeedbackWord { channel, codebook: CODEBOOK, value: channel };
    zone(&(0..WORDS).map(word).collect::<Vec<_>>(), std::slice::from_ref(burst))
}

/// A word has only three tiles, and at some phase all of them may lie near nulls of the sum.
#[test]
fn bursts_and_words_of_two_relays_add_at_any_phase() {
    let mut base = Server::new(ZoneKind::OddHops);
    for (snr_db, most_unheard) in [(6.0, 18), (10.0, 2)] {
        let mut unheard = 0;
        for step in 0..100 {
            let burst = base.packet(Mcs::Qpsk12);
            let first = Route { cfo_hz: 60.0, ..Route::at(snr_db) };
            let second = Route { cfo_hz: -60.0, turns: step as f32 / 100.0, ..first };
            // The frequency errors would turn the phase from frame to frame as well.
            base.frame = FrameNumber(0);
            let report = base.hear(&burst, &[first, second].map(|route| (sending(&burst), route)));
            assert!(arrived(&report.bursts[0], &burst), "{step}");
            assert!(report.words.iter().all(|it| it.value.is_none_or(|value| value == it.channel)));
            unheard += report.words.iter().filter(|word| word.value.is_none()).count();
        }
        println!("two relays at {snr_db} dB: {unheard} of 600 words unheard");
        assert!(unheard <= most_unheard, "{snr_db}: {unheard}");
    }
}

#[test]
fn a_mobile_that_is_40_samples_early_loses_nothing() {
    let mut base = Server::new(ZoneKind::Access);
    let [timely, early] = [0, -40].map(|delay| {
        threshold_db(17.0, |snr_db| {
            let (burst, route) = (base.packet(Mcs::Qam64_34), Route { delay, ..Route::at(snr_db) });
            arrived(&base.hear(&burst, &[(sending(&burst), route)]).bursts[0], &burst)
        })
    });
    println!("uplink: {timely:.2} dB on time, {early:.2} dB early");
    assert!(early - timely < 0.3, "{timely} and {early}");
}

#[test]
fn copies_from_two_zones_combine_if_the_buffers_are_shared() {
    for is_shared in [false, true] {
        let [mut access, mut relay] = [ZoneKind::Access, ZoneKind::OddHops]
            .map(|it| Server { keep_frames: 4, ..Server::new(it) });
        if is_shared {
            relay.receiver = relay.receiver.sharing_buffers_with(&access.receiver);
        }
        let burst = access.packet(Mcs::Qam16_12);
        let [first, second] = [&mut access, &mut relay]
            .map(|it| it.hear(&burst, &[(sending(&burst), Route::at(4.7))]).bursts.remove(0));
        assert_eq!(first.outcome, BurstOutcome::Failed);
        assert_eq!((arrived(&second, &burst), second.copies == 2), (is_shared, is_shared));
    }
}

#[test]
fn an_amplified_burst_alone_roughly_follows_the_closed_form() {
    let [mut relay, mut base] = [ZoneKind::Access, ZoneKind::OddHops].map(Server::new);
    for [first_db, second_db] in [[2.0, 25.0], [6.0, 6.0], [12.0, 3.0], [10.0, 14.0_f32]] {
        let found = (0..20).map(|_| {
            let burst = relay.packet(Mcs::Qam64_56);
            let sent = (relay.amplify(&burst, first_db), Route::at(second_db));
            base.hear(&burst, &[sent]).bursts[0].snr_db.unwrap()
        });
        let error = found.sum::<f32>() / 20.0 - two_hops_db(first_db, second_db);
        println!("uplink, {first_db} and {second_db} dB: {error:.2} dB from the closed form");
        assert!(error.abs() < 2.0, "{first_db} and {second_db}: {error}");
    }
}

#[test]
fn a_clean_burst_decodes_beside_an_amplified_or_an_erased_one() {
    let [mut relay, mut base] = [ZoneKind::Access, ZoneKind::OddHops].map(Server::new);
    for (mcs, input_db, erases, least) in [
        (Mcs::Qam16_12, 4.0, true, 100),
        (Mcs::Qpsk12, -0.5, false, 95),
        (Mcs::Qam16_12, 4.0, false, 65),
    ] {
        let arrivals = (0..100).filter(|step| {
            let burst = relay.packet(mcs);
            relay.faults.erases = erases;
            let route = Route { turns: *step as f32 / 100.0, ..Route::at(20.0) };
            let group =
                [(sending(&burst), Route::at(20.0)), (relay.amplify(&burst, input_db), route)];
            arrived(&base.hear(&burst, &group).bursts[0], &burst)
        });
        let count = arrivals.count();
        println!("uplink {mcs}, erased {erases}: {count} of 100 beside an amplified one");
        assert!(count >= least, "{mcs}: {count}");
    }
}
