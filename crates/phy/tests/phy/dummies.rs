//! Uplink slots with pilots and no data, and bursts that a report says to ignore.

use hoplab_fec::{Code, Mcs};
use hoplab_phy::UplinkReceiver;
use hoplab_wire::{
    Burst, BurstOutcome, BurstRequest, BurstResult, Cell, Codebook, FeedbackWord,
    FeedbackWordRequest, Fft, FieldMask, FrameNumber, ReportGate, Slots, UplinkPlan, UplinkZone,
    ZoneKind,
};

use crate::air::{Chance, Eraser, STATION, Signal, cell, master, profile};
use crate::uplink::zone;

const GATE: ReportGate = ReportGate { channel: 2, mask: FieldMask(0b011) };

/// A server that expects one burst in every frame, and a report beside it.
struct Server {
    cell: Cell,
    receiver: UplinkReceiver,
    burst: Burst,
    frame: FrameNumber,
    chance: Chance,
    faults: Eraser,
}

impl Server {
    fn new(count: u16) -> Self {
        let (cell, mut chance) = (cell(Fft::N512, ZoneKind::OddHops, 3), Chance::new(1));
        let burst = chance.burst(profile(Code::Ctc, Mcs::Qam16_12), Slots { first: 1, count }, 0);
        let (receiver, faults) = (UplinkReceiver::new(&cell), Eraser::default());
        Self { cell, receiver, burst, frame: FrameNumber(0), chance, faults }
    }

    fn dummy(&self) -> UplinkZone {
        UplinkZone { dummies: vec![self.burst.allocation.slots], ..zone(&[], &[]) }
    }

    fn data(&self, report: Option<u8>) -> UplinkZone {
        let word =
            |value| FeedbackWord { channel: GATE.channel, codebook: Codebook::ThreeBit, value };
        zone(report.map(word).as_slice(), std::slice::from_ref(&self.burst))
    }

    fn hear(&mut self, zone: &UplinkZone, snr_db: f32, cfo_hz: f64) -> BurstResult {
        self.frame = self.frame + 1;
        let Self { cell, frame, .. } = &*self;
        let sent = Signal::uplink(cell, *frame, zone).with_offset(cell.fft, cfo_hz);
        let length = (cell.uplink.air_symbols() * cell.fft.symbol()) as i64;
        let heard = self.chance.noisy(sent.during(sent.start..sent.start + length), snr_db);
        let (from, allocation) = (STATION, self.burst.allocation);
        let plan = UplinkPlan {
            region_slots: zone.region_slots,
            words: vec![FeedbackWordRequest {
                channel: GATE.channel,
                codebook: Codebook::ThreeBit,
                from,
            }],
            bursts: vec![BurstRequest {
                allocation,
                from,
                keep_frames: 20,
                may_be_new: false,
                gate: Some(GATE),
            }],
            ..UplinkPlan::default()
        };
        let (clock, faults) = (master(&self.cell), &mut self.faults);
        self.receiver.receive(heard.samples(), &clock, self.frame, &plan, faults).bursts.remove(0)
    }
}

#[test]
fn a_dummy_is_empty_and_measures_the_link() {
    for (count, snr_db) in [1, 4, 40].into_iter().flat_map(|it| [(it, 4.0), (it, 12.0), (it, 25.0)])
    {
        let mut server = Server::new(count);
        let results: Vec<_> = (0..200).map(|_| server.hear(&server.dummy(), snr_db, 0.0)).collect();
        let empty = results.iter().filter(|it| it.outcome == BurstOutcome::Empty).count();
        let mean_db = results.iter().map(|it| it.snr_db.unwrap()).sum::<f32>() / 200.0;
        assert!(empty >= 198 && (mean_db - snr_db).abs() < 0.5, "{count}: {empty}, {mean_db} dB");
    }
}

#[test]
fn loud_pilots_that_leak_are_not_taken_for_data() {
    let mut server = Server::new(10);
    for _ in 0..20 {
        assert_eq!(server.hear(&server.dummy(), 45.0, 300.0).outcome, BurstOutcome::Empty);
    }
}

#[test]
fn silence_has_no_snr() {
    for count in [1, 40] {
        let mut server = Server::new(count);
        let results = (0..500).map(|_| server.hear(&zone(&[], &[]), 10.0, 0.0));
        let (empty, other): (Vec<_>, _) = results.partition(|it| it.outcome == BurstOutcome::Empty);
        let measured = empty.iter().filter(|it| it.snr_db.is_some()).count();
        assert!(measured == 0 && other.len() < 25, "{count}: {measured}, {}", other.len());
    }
}

/// One copy at 6.5 dB is hopeless, and two are enough.
#[test]
fn neither_a_dummy_nor_an_ignored_burst_touches_the_kept_copy() {
    let mut server = Server::new(20);
    let mut stranger = server.data(Some(0b010));
    stranger.bursts[0].data.fill(0);
    let steps = [
        (server.data(None), 6.5, BurstOutcome::Failed, 1, 1),
        (server.dummy(), 20.0, BurstOutcome::Empty, 1, 1),
        (stranger, 20.0, BurstOutcome::Ignored, 1, 1),
        // The bit that is set belongs to another packet's field.
        (server.data(Some(0b100)), 6.5, BurstOutcome::Decoded(server.burst.data.clone()), 2, 2),
    ];
    for (zone, snr_db, outcome, copies, faults_asked) in steps {
        let result = server.hear(&zone, snr_db, 0.0);
        assert!((result.snr_db.unwrap() - snr_db).abs() < 2.0, "{result:?}");
        let found = (result.outcome, result.copies, server.faults.asked);
        assert_eq!(found, (outcome, copies, faults_asked));
    }
}
