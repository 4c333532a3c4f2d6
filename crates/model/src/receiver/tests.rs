//! The rules of the soft buffers, at SNRs that leave nothing to chance.

use hoplab_fec::{Code, EncoderPacket, Mcs, Profile};
use hoplab_flowgraph::Draft;
use hoplab_phy::NoFaults;
use hoplab_wire::{Acid, Allocation, AmplifiedBurst, Cell, DownlinkZone, HarqInfo, Schedule};
use hoplab_wire::{StationId, UplinkZone};

use super::*;
use crate::Links;
use crate::table::Grade;

const KEEP_FRAMES: u32 = 5;
/// 16-QAM 1/2 needs 6 dB on the downlink, so here one copy never decodes and two always do.
const HALF_ENOUGH_DB: f32 = 4.4;
const CLIENT: StationId = StationId(1);

/// One hop, whose client is the receiver.
struct Hop {
    cell: Cell,
    links: Links,
    buffers: Buffers,
    echoes: Echoes,
    frame: FrameNumber,
}

fn grade() -> Grade {
    let profile = Profile::new(Code::Ctc, Mcs::Qam16_12, 1).unwrap();
    Grade { direction: Direction::Downlink, profile }
}

fn placed(burst: Allocation) -> Allocation {
    Allocation { slots: Slots { first: 120, ..burst.slots }, ..burst }
}

fn packet(byte: u8, ai_sn: bool) -> Burst {
    let harq = Some(HarqInfo::chase(Acid(0), ai_sn));
    Burst { allocation: Allocation { harq, ..placed(grade().burst(5)) }, data: vec![byte; 58] }
}

impl Hop {
    fn new(snr_db: f32) -> Self {
        let mut draft = Draft::open("single-hop".as_ref()).unwrap();
        draft.set(&format!("link.*.snr_db={snr_db}")).unwrap();
        let flowgraph = draft.resolve().unwrap();
        Self {
            cell: flowgraph.network.cells[0].clone(),
            links: Links::new(&flowgraph, 1),
            buffers: Buffers::default(),
            echoes: Echoes::default(),
            frame: FrameNumber(0),
        }
    }

    /// Receives a zone whose MAP names one burst. What it amplifies comes from `echoes`.
    fn hear(&mut self, named: Allocation, zone: DownlinkZone, echoes: &Echoes) -> BurstResult {
        self.frame = self.frame + 1;
        let (cell, frame, direction) = (&self.cell, self.frame, Direction::Downlink);
        let schedule = Schedule { downlink: vec![named], ..Schedule::default() };
        let control = schedule.to_map(cell, frame).emit();
        let sent = Broadcast::new(DownlinkZone { map_burst: control, ..zone }, cell, echoes);
        let way = Way { from: cell.server, to: CLIENT, cell, direction, frame, gain_db: 0.0 };
        let (medium, buffers) = (&mut self.links, &mut self.buffers);
        let plan = DownlinkPlan {
            cids: vec![named.cid],
            keep_frames: KEEP_FRAMES,
            wants_symbols: true,
            ..DownlinkPlan::default()
        };
        let mut receiver = Receiver { medium, faults: &mut NoFaults, buffers, way };
        receiver.downlink(&plan, Some(&sent), &mut self.echoes).bursts.remove(0)
    }

    /// Whether a burst decodes, and from how many copies.
    fn send(&mut self, burst: &Burst) -> (bool, u8) {
        let zone = DownlinkZone { bursts: vec![burst.clone()], ..DownlinkZone::default() };
        let result = self.hear(burst.allocation, zone, &Echoes::default());
        (result.outcome == BurstOutcome::Decoded(burst.data.clone()), result.copies)
    }
}

#[test]
fn copies_add_until_the_packet_decodes_and_an_empty_burst_spoils_nothing() {
    let (mut hop, burst) = (Hop::new(HALF_ENOUGH_DB), packet(1, false));
    assert_eq!(hop.send(&burst), (false, 1));
    let empty = hop.hear(burst.allocation, DownlinkZone::default(), &Echoes::default());
    assert_eq!((empty.outcome, empty.snr_db.map(f32::round)), (BurstOutcome::Empty, Some(4.0)));
    assert_eq!([hop.send(&burst), hop.send(&burst)], [(true, 2), (false, 1)]);
}

#[test]
fn a_buffer_is_freed_by_a_new_ai_sn_and_by_time() {
    let mut hop = Hop::new(HALF_ENOUGH_DB);
    assert_eq!([false, true].map(|ai_sn| hop.send(&packet(1, ai_sn))), [(false, 1); 2]);
    hop.frame = hop.frame + KEEP_FRAMES;
    assert_eq!(hop.send(&packet(1, true)), (false, 1));
}

#[test]
fn another_packet_under_the_same_ai_sn_does_not_add_but_may_decode_alone() {
    let mut hop = Hop::new(HALF_ENOUGH_DB);
    assert_eq!([1, 2].map(|byte| hop.send(&packet(byte, false))), [(false, 1), (false, 2)]);
    hop.links = Hop::new(8.0).links;
    assert_eq!(hop.send(&packet(3, false)), (true, 1));
}

#[test]
fn a_subpacket_without_systematic_bits_needs_another() {
    let size = EncoderPacket::all().find(|it| it.bytes() == 60).unwrap();
    let first = placed(grade().packet(size).unwrap());
    let subpacket = |spid| Burst { allocation: first.with_spid(spid), data: vec![7; 58] };
    let mut hop = Hop::new(25.0);
    assert_eq!(
        [2, 3, 1].map(|spid| hop.send(&subpacket(spid))),
        [(false, 1), (true, 2), (true, 1)]
    );
}

#[test]
fn an_amplified_burst_brings_the_noise_of_its_first_hop() {
    let (mut relay, mut mobile, burst) =
        (Hop::new(HALF_ENOUGH_DB), Hop::new(30.0), packet(1, false));
    assert_eq!(relay.send(&burst), (false, 1));
    let allocation = burst.allocation;
    let amplified = vec![AmplifiedBurst { allocation, symbols: ReceivedSymbols::default() }];
    let zone = DownlinkZone { amplified, ..DownlinkZone::default() };
    let [noise, first, second] = [&Echoes::default(), &relay.echoes, &relay.echoes]
        .map(|echoes| mobile.hear(allocation, zone.clone(), echoes));
    assert_eq!([noise.outcome, first.outcome], [BurstOutcome::Failed, BurstOutcome::Failed]);
    assert!((first.snr_db.unwrap() - HALF_ENOUGH_DB).abs() < 0.1);
    assert!(first.symbols.is_some() && second.symbols.is_none());
}

#[test]
fn a_dummy_is_empty_but_measured_at_its_senders_level() {
    let Hop { cell, mut links, mut buffers, frame, .. } = Hop::new(30.0);
    let (server, direction) = (cell.server, Direction::Uplink);
    let way = Way { from: server, to: server, cell: &cell, direction, frame, gain_db: 0.0 };
    let allocations =
        [0, 5].map(|first| Allocation { slots: Slots { first, count: 5 }, ..grade().burst(5) });
    let request = |allocation| BurstRequest {
        allocation,
        from: CLIENT,
        keep_frames: 0,
        may_be_new: false,
        gate: None,
    };
    let plan = UplinkPlan { bursts: allocations.map(request).into(), ..UplinkPlan::default() };
    let zone = UplinkZone { dummies: vec![allocations[0].slots], ..UplinkZone::default() };
    let mut receiver =
        Receiver { medium: &mut links, faults: &mut NoFaults, buffers: &mut buffers, way };
    let mut echoes = Echoes::default();
    let sent = Contribution::new(CLIENT, -10.0, zone, &echoes);
    let report = receiver.uplink(&plan, &[sent], &mut echoes);
    let seen = report.bursts.into_iter().map(|it| (it.outcome, it.snr_db.map(f32::round)));
    assert!(seen.eq([(BurstOutcome::Empty, Some(20.0)), (BurstOutcome::Empty, None)]));
}
