//! A transparent relay's downlink: it reads the MR-BS's MAP, and sends the bursts that it is ordered to.
//!
//! # The frame
//!
//! The uplink is as under other relays. On the downlink only the MR-BS sends a preamble, FCH and
//! MAP, and two idle symbols go before each transparent zone. With relays at several depths, those
//! at even depths have the first of two such zones, and those at odd depths the second.
//!
//! That one DL-MAP lists the bursts of every hop, with an STC Zone IE for dedicated pilots before
//! each transparent zone. There each burst has whole pairs of symbols to itself, so a zone of 12
//! symbols holds at most 6 bursts. A receiver estimates such a burst's channel and delay from its
//! own pilots, for delays from 40 samples early to 160 late at FFT 1024. That costs nothing in
//! white noise, and up to 0.5 dB on Pedestrian B.
//!
//! A relay sends down when the MR-BS's signal passes it, and listens to the uplink as early as it
//! sends its own. Both paths then end within a prefix of each other, unless the detour is over 3
//! km. Relays at one depth rotate their symbols by different cyclic delays, so that their sum
//! cannot cancel on the whole band, though it can on the three tiles of a word. Nothing tells a
//! relay its radio's own TX-to-RX delay, so calibrate the relays of a group.
//!
//! All cells share each uplink zone and its ranging region, which is for one server at a time. A
//! relay enters in its parent's relay zone, and passes on its clients' codes, messages and answers.

use hoplab_wire::{Action, Allocation, DecodedMap, Direction, PacketId};

use super::{Relay, RelayDownlink};
use crate::calendar::Calendar;
use crate::output::Output;

/// The bursts that it is to send in the coming frames.
#[derive(Clone, Default)]
pub(super) struct TransparentDownlink(Calendar<Allocation>);

impl RelayDownlink for TransparentDownlink {
    fn handle_map(&mut self, relay: &mut Relay, map: &DecodedMap, out: &mut Output) {
        if !relay.entry.is_configured() {
            return;
        }
        relay.server.handle_map(0, &map.schedule, out.frame);
        for &packet in &map.schedule.finished_packets {
            relay.handle_finished(packet, out);
            // The channel is idle now, so a copy with the other AI_SN is older still.
            relay.buffer(packet.direction).free(PacketId { ai_sn: !packet.ai_sn, ..packet }, out);
        }
        let forwarded = map.schedule.r_map.iter().flat_map(|r_map| &r_map.forwarded_bursts);
        for &burst in
            forwarded.filter(|&&burst| relay.is_sender(burst, relay.parent.cell().hop + 1))
        {
            self.0.add(out.frame, out.frame + relay.network.delays.forward, burst);
        }
    }

    fn send(&mut self, relay: &mut Relay, out: &mut Output) -> Action {
        relay.server.extension.acknowledge(&relay.server.hop, None, out);
        for &offered in self.0.at(out.frame) {
            relay.buffer(Direction::Downlink).fill_or_stand_in(offered, out);
        }
        if out.zone.is_empty() { Action::Silence } else { out.close_downlink(Vec::new()) }
    }
}
