//! How a scheme with state of its own takes part in a station's work.

use std::sync::Arc;

use dyn_clone::{DynClone, clone_trait_object};
use hoplab_wire::{
    Allocation, DecodedMap, FrameNumber, StationId, UplinkPlan, UplinkSchedule, ZoneReport,
};

use crate::Network;
use crate::entry::NetworkEntry;
use crate::flow::{Sources, UplinkQueue};
use crate::harq::Payload;
use crate::output::Output;
use crate::schedule::{CellMap, CentralScheduler, Feedback, FeedbackChannel, Hop};

/// A scheme's own logic at the MR-BS or a relay. Each method does nothing unless it is overridden.
#[expect(unused_variables, reason = "the names say what an implementation is given")]
pub(crate) trait Extension: DynClone + Send {
    /// At the MR-BS, follows the setting up of a mobile's flows.
    fn handle_entry(&mut self, mobile: StationId) {}

    /// Takes in a `network` in which a mobile has another server.
    fn handle_move(&mut self, network: &Arc<Network>) {}

    /// Takes in the members that a roaming mobile's active set has beside its anchor.
    fn handle_members(&mut self, mobile: StationId, members: &[StationId]) {}

    /// At the MR-BS, books in the wave in hand before anything else is.
    fn plan_wave(&mut self, scheduler: &mut CentralScheduler, out: &mut Output) {}

    /// Sends the bursts that answer the hop below. A transparent relay has no `map`.
    fn acknowledge(&mut self, hop: &Hop, map: Option<&mut CellMap>, out: &mut Output) {}

    /// Under distributed scheduling, adds to a MAP before the scheduling loop does.
    fn schedule(&mut self, hop: &Hop, map: &mut CellMap, out: &mut Output) {}

    /// Takes in the UL-MAP that was sent in `frame`, for one of the station's cells by its index.
    fn handle_map(&mut self, cell: usize, uplink: &UplinkSchedule, frame: FrameNumber) {}

    /// Adds what no ordinary grant names to the plan of a cell's uplink.
    fn listen(&mut self, uplink: Option<&UplinkSchedule>, plan: &mut UplinkPlan, out: &Output) {}

    /// Takes its own bursts out of a cell's uplink zone.
    fn handle_uplink(&mut self, hop: &mut Hop, report: &mut ZoneReport, out: &mut Output) {}

    /// Takes in a word or a field from below.
    fn handle_feedback(&mut self, feedback: Feedback, frame: FrameNumber) {}

    /// At a relay, a burst of the parent's downlink that no MAP lists.
    fn downlink_channel(&self, frame: FrameNumber) -> Option<Allocation> {
        None
    }

    /// At a relay, takes in the parent's downlink zone, with or without its MAP.
    fn handle_downlink(&mut self, zone: &ZoneReport, entry: &mut NetworkEntry, out: &mut Output) {}

    /// At a relay, the word for a feedback channel, if that is the scheme's to answer.
    fn answer(&self, asked: FeedbackChannel, frame: FrameNumber) -> Option<u8> {
        None
    }

    /// At a relay, a header that answers a poll in place of a bandwidth request.
    fn request(&mut self, queue: &UplinkQueue, frame: FrameNumber) -> Option<Vec<u8>> {
        None
    }

    /// At a relay, adds to its uplink zone, whose MAP it may have missed.
    fn fill_uplink(&mut self, hop: &mut Hop, uplink: Option<&UplinkSchedule>, out: &mut Output) {}

    /// The uplink packets that it holds.
    fn payloads(&self) -> Vec<&Payload> {
        Vec::new()
    }
}

clone_trait_object!(Extension);

/// The extension of a scheme that needs none.
impl Extension for () {}

/// How a mobile sends its uplink flows.
pub(crate) trait MobileUplink: DynClone + Send {
    /// Takes in the MAP of one of its servers.
    fn handle_map(&mut self, map: &DecodedMap, out: &mut Output);

    /// Adds its HARQ bursts to an uplink zone, which has these ordinary HARQ grants.
    fn fill(&mut self, grants: &[Allocation], source: &mut Sources, out: &mut Output);

    /// At a roaming mobile, takes in what it has learned, and its active set with the anchor first.
    fn handle_network(&mut self, network: &Arc<Network>, active_set: &[StationId]);

    /// Follows a change of cell, after which no grant of the old one holds.
    fn handle_new_cell(&mut self);

    /// Follows a new entry into the network.
    fn restart(&mut self) {}

    /// The packets that it has yet to close itself.
    fn held_packets(&self) -> usize {
        0
    }

    /// Those of them that need a new grant, so that its bandwidth request must count them.
    fn waiting_packets(&self) -> usize {
        self.held_packets()
    }
}

clone_trait_object!(MobileUplink);
