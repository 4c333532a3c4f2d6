//! ARQ (IEEE 802.16e, 6.3.4): sends again the blocks of SDUs that HARQ has lost.
//!
//! Its messages cross the air outside HARQ: upward in the answers to the MR-BS's polls, and downward
//! after a MAP. The receiver gives feedback in each poll period whether it has news or not, so the
//! transmitter needs no retry timer.
//!
//! A station cannot know whether the other end has just been started. So each connection opens with
//! a Reset, and keeps its state when the mobile leaves the network and enters again.
//!
//! # Our choices
//!
//! - A connection opens with a Reset, and has another when either end was restarted. A sink that
//!   was restarted may deliver again what its last run had not yet acknowledged.
//! - Feedback, Discard and Reset cross the air outside HARQ, and can be lost. They go up in the
//!   answers to the MR-BS's polls, and down after a MAP, once in each round of polls. That is every
//!   4 frames, or one frame for each station if there are more.
//! - A block is a third of a packet, and the window is 512 blocks. So at most 170 packets are under
//!   way in one round trip, which limits a fast flow in a large network.
//! - Goodput counts each SDU once. The figures of HARQ packets still show what HARQ lost.
//!
//! The receiver gives feedback whether it has news or not, so there is no retry timer. The block
//! size and the window follow from the flowgraph, and are not in the DSA-REQ.

mod receiver;
mod repeater;
mod transmitter;
mod window;

use hoplab_wire::{ArqFeedback, ArqPdu, Direction, StationId};

pub(crate) use self::receiver::ArqReceiver;
pub(crate) use self::repeater::Repeaters;
pub(crate) use self::transmitter::{ArqTransmitter, BlockRun};
use crate::config::FRAME_US;
use crate::{Arq, Flow, FlowId, Network};

/// The blocks that may be under way. With half of the standard's most, a receiver can tell a block
/// that HARQ has held up for a whole round of the BSNs from a new one.
pub(crate) const WINDOW: usize = 512;

/// What the stations of an ARQ connection agree on.
#[derive(Clone, Copy)]
pub(crate) struct ArqSettings {
    pub(crate) block_bytes: usize,
    /// The frames for which relays can hold a message up. A Reset that comes so soon after the connection
    /// has opened is a late one of that opening.
    pub(crate) stale_frames: u32,
    /// The frames after its first sending for which a block is sent again.
    pub(crate) lifetime: Option<u32>,
    /// The frames by which HARQ may hold up one packet against the others.
    pub(crate) lateness: u32,
    /// The frames from a packet to the feedback on it, until that has been measured.
    pub(crate) round_trip: u32,
    /// The hops of its path, if each repairs its own losses, and else 1.
    pub(crate) repairing_hops: u32,
}

impl Network {
    pub(crate) fn arq(&self, id: FlowId) -> Option<ArqSettings> {
        let flow = Some(&self.flows[id.0]).filter(|flow| flow.service.arq != Arq::None)?;
        let (hops, next) =
            (self.most_hops(flow.mobile), self.next_arq_station(flow, flow.ends(self)[0]));
        Some(ArqSettings {
            block_bytes: self.block_bytes(id),
            stale_frames: (hops - 1) * self.message_lifetime() + self.exchange_frames(),
            lifetime: flow.service.block_lifetime_us.map(|us| us.div_ceil(FRAME_US)),
            lateness: self.packet_lifetime(flow.direction, hops) / 2,
            round_trip: 2 * self.exchange_frames() + self.poll_period(),
            repairing_hops: next.map_or(1, |_| hops),
        })
    }

    /// Under hop-by-hop ARQ, the station whose feedback has `sender` repair the hop to it. The hop
    /// from a mobile to its active set has no one such, and is left to the sink's feedback.
    pub(crate) fn next_arq_station(&self, flow: &Flow, sender: StationId) -> Option<StationId> {
        let is_hopwise = flow.service.arq == Arq::HopByHop && self.depth(flow.mobile) > 1;
        match flow.direction {
            _ if !is_hopwise || !self.carriers(flow).contains(&sender) => None,
            Direction::Downlink => self.next_toward(sender, Self::basic_cid(flow.mobile)),
            Direction::Uplink => {
                self.sites[sender.0].parent().filter(|_| !self.has_active_set(sender))
            }
        }
    }

    /// The room in a station's poll for one ARQ message, if it sends any.
    pub(crate) fn arq_poll_bytes(&self, station: StationId) -> usize {
        let flows = self.flows.iter().filter(|flow| flow.service.arq != Arq::None);
        let bytes = flows.map(|flow| match flow.direction {
            Direction::Uplink if flow.mobile == station => ArqPdu::DISCARD_BYTES,
            Direction::Downlink
                if flow.mobile == station || self.next_arq_station(flow, station).is_some() =>
            {
                ArqPdu::FEEDBACK_BYTES
            }
            _ => 0,
        });
        bytes.max().unwrap_or(0)
    }
}

/// How far a BSN is ahead of the block with this count.
fn blocks_ahead(bsn: u16, of: u64) -> usize {
    (bsn.wrapping_sub(of as u16) % ArqFeedback::BSN_MODULUS).into()
}

/// The BSN of the block with this count.
fn block_sequence_number(count: u64) -> u16 {
    count as u16 % ArqFeedback::BSN_MODULUS
}
