//! Incremental redundancy through the modulator and both receivers.

use hoplab_fec::{Code, EncoderPacket, Increment, Mcs, Profile};
use hoplab_phy::{DownlinkReceiver, UplinkReceiver};
use hoplab_wire::{
    Allocation, Burst, BurstOutcome, Cell, Fft, FrameNumber, HarqInfo, Slots, ZoneKind,
};
use num_complex::Complex32;

use crate::air::{Chance, Signal, cell, profile};
use crate::{downlink, uplink};

/// The same packet in other slots, as a subpacket of the turbo code.
pub(crate) fn subpacket(burst: &Burst, slots: Slots, is_uplink: bool, spid: u8) -> Burst {
    let packet = EncoderPacket::all().find(|it| it.bytes() == burst.allocation.bytes()).unwrap();
    let increment = Increment::Ctc { packet, spid };
    let allocation = Allocation {
        slots,
        profile: profile(Code::Ctc, packet.mcs(slots.count, is_uplink)),
        harq: burst.allocation.harq.map(|harq| HarqInfo { increment, ..harq }),
        ..burst.allocation
    };
    Burst { allocation, data: burst.data.clone() }
}

fn packet(chance: &mut Chance, bytes: usize) -> Burst {
    chance.burst(profile(Code::Ctc, Mcs::Qpsk12), Slots { first: 0, count: bytes as u16 / 6 }, 0)
}

/// Both receivers of one cell.
struct Ends {
    cell: Cell,
    downlink: DownlinkReceiver,
    uplink: UplinkReceiver,
    frame: FrameNumber,
    chance: Chance,
}

impl Ends {
    fn new(code: Code) -> Self {
        let cell = cell(Fft::N1024, ZoneKind::Access, 9);
        let cell = Cell { map_profile: Profile::new(code, Mcs::Qpsk12, 2).unwrap(), ..cell };
        let (downlink, uplink) = (DownlinkReceiver::new(&cell), UplinkReceiver::new(&cell));
        Self { cell, downlink, uplink, frame: FrameNumber(0), chance: Chance::new(1) }
    }

    /// Whether the burst arrived, and from how many copies. Each frame has a channel of its own,
    /// as if from another sender.
    fn carry(&mut self, burst: &Burst, is_uplink: bool, snr_db: f32) -> (bool, u8) {
        self.frame = self.frame + 1;
        let (cell, frame, bursts) = (&self.cell, self.frame, std::slice::from_ref(burst));
        let zone = uplink::zone(&[], bursts);
        let sent = match is_uplink {
            true => Signal::uplink(cell, frame, &zone),
            false => downlink::send(cell, frame, bursts),
        };
        let turn = Complex32::cis(2.0 * frame.0 as f32);
        let turned = Signal { data: sent.data.iter().map(|it| it * turn).collect(), ..sent };
        let echoed = turned.with_echoes(&[(3 + 5 * (frame.0 % 4), 0.2 * turn)]);
        let heard = self.chance.noisy(echoed, snr_db);
        let results = match is_uplink {
            true => uplink::receive(&mut self.uplink, cell, frame, &zone, &heard).bursts,
            false => downlink::receive(&mut self.downlink, cell, frame, &heard, 8),
        };
        (results[0].outcome == BurstOutcome::Decoded(burst.data.clone()), results[0].copies)
    }
}

#[test]
fn every_packet_size_crosses_both_ways() {
    let mut ends = Ends::new(Code::Ctc);
    for (size, is_uplink) in EncoderPacket::all().flat_map(|it| [(it, false), (it, true)]) {
        let burst = packet(&mut ends.chance, size.bytes());
        for count in size.lengths(is_uplink).filter(|&count| count <= 170).step_by(3) {
            let burst = subpacket(&burst, Slots { first: 30, count }, is_uplink, 0);
            assert_eq!(ends.carry(&burst, is_uplink, 26.0), (true, 1), "{:?}", burst.allocation);
        }
    }
}

#[test]
fn turbo_subpackets_of_different_lengths_combine_across_channels() {
    let mut ends = Ends::new(Code::Ctc);
    for (is_uplink, [short, long], snr_db) in [(false, [8, 15], 8.5), (true, [12, 15], 8.0)] {
        for _ in 0..10 {
            let burst = packet(&mut ends.chance, 240);
            let results = [(short, 0), (long, 1)].map(|(count, spid)| {
                let copy = subpacket(&burst, Slots { first: 30, count }, is_uplink, spid);
                ends.carry(&copy, is_uplink, snr_db)
            });
            assert_eq!(results, [(false, 1), (true, 2)], "uplink: {is_uplink}");
        }
    }
}

#[test]
fn convolutional_subpackets_combine_across_channels() {
    let mut ends = Ends::new(Code::Cc);
    for (is_uplink, snr_db) in [(false, 8.5), (true, 9.5)] {
        let slots = Slots { first: 30, count: 20 };
        let mut burst = ends.chance.burst(profile(Code::Cc, Mcs::Qam16_34), slots, 0);
        let results = [0, 1].map(|spid| {
            burst.allocation.harq.as_mut().unwrap().increment = Increment::Cc { spid };
            ends.carry(&burst, is_uplink, snr_db)
        });
        assert_eq!(results, [(false, 1), (true, 2)], "uplink: {is_uplink}");
    }
}

#[test]
fn a_kept_buffer_of_another_size_or_mode_is_cleared() {
    let mut ends = Ends::new(Code::Ctc);
    let slots = |count| Slots { first: 30, count };
    let chase = ends.chance.burst(profile(Code::Ctc, Mcs::Qam64_56), slots(4), 0);
    let same_size = subpacket(&chase, slots(4), false, 0);
    let larger = subpacket(&packet(&mut ends.chance, 240), slots(8), false, 0);
    let copies = [&chase, &same_size, &larger, &larger].map(|it| ends.carry(it, false, 5.0));
    assert_eq!(copies, [(false, 1), (false, 1), (false, 1), (false, 2)]);
}

#[test]
fn parity_waits_for_the_first_subpacket_and_stale_bits_spoil_nothing() {
    let mut ends = Ends::new(Code::Ctc);
    let copy = |burst: &Burst, spid| subpacket(burst, Slots { first: 30, count: 4 }, false, spid);
    let [old, new] = [(); 2].map(|()| packet(&mut ends.chance, 120));
    assert_eq!(ends.carry(&copy(&old, 1), false, 25.0), (false, 1));
    assert_eq!(ends.carry(&copy(&old, 0), false, 8.0), (true, 2));
    assert_eq!(ends.carry(&copy(&old, 1), false, 25.0), (false, 1));
    assert_eq!(ends.carry(&copy(&new, 0), false, 25.0), (true, 1));
}
