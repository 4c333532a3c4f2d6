//! Link adaptation under distributed scheduling, where each server codes its own hop.
//!
//! A relay passes packets on whole, so their size must suit every hop. On the downlink the MR-BS
//! sees the reports of all of them. On the uplink a relay grants bursts that divide its own.

use std::sync::Arc;

use hoplab_fec::{Mcs, Profile};
use hoplab_wire::{
    Allocation, BurstOutcome, BurstResult, Direction, FrameNumber, MacUnit, StationId, mac_units,
};

use super::client::Connection;
use crate::config::BurstFormat;
use crate::schedule::adaptation::{Coding, Expectation, LinkAdapter};
use crate::schedule::capacity::hop_capacity;
use crate::{Adaptation, Flow, FlowId, Network};

/// A relay goes by the smallest of its grants in about so many frames.
const GRANT_MEMORY_FRAMES: u32 = 24;

/// What a server keeps with a packet on its own hop.
#[derive(Clone, Copy)]
pub(super) struct Coded {
    /// The index of its route or its stream.
    pub(super) owner: usize,
    pub(super) format: BurstFormat,
    /// What link adaptation expected of it, until its first answer.
    expectation: Option<Expectation>,
}

impl Coded {
    pub(super) fn new(owner: usize, coding: &Coding) -> Self {
        Self { owner, format: coding.formats[0], expectation: coding.expectation }
    }

    pub(super) fn note_start(&self, adapter: &mut Option<LinkAdapter>) {
        if let Some((adapter, expectation)) = adapter.as_mut().zip(self.expectation) {
            adapter.outer_loop.note_start(expectation);
        }
    }

    /// Tells its adapter of a transmission, after which so much of its `budget` is left.
    pub(super) fn note_answer(
        &mut self,
        adapter: &mut Option<LinkAdapter>,
        has_failed: bool,
        budget: u32,
    ) {
        let Some(adapter) = adapter else { return };
        if let Some(expectation) = self.expectation.take() {
            adapter.outer_loop.handle_answer(expectation, has_failed);
        }
        if !has_failed || budget == 0 {
            adapter.outer_loop.handle_end(has_failed);
        }
    }
}

/// The adapter of a flow whose packets must cross the hops to some `clients`, if the flow adapts.
pub(super) fn hop_adapter(
    network: &Arc<Network>,
    flow: &Flow,
    clients: &[StationId],
) -> Option<LinkAdapter> {
    let dry_run = |fixed: &Flow| {
        let alone = Arc::new(network.with_only(*fixed));
        clients
            .iter()
            .map(|&client| hop_capacity(&alone, fixed, client))
            .fold(f32::INFINITY, f32::min)
    };
    let for_relay = !clients.contains(&flow.mobile);
    (flow.adaptation != Adaptation::None)
        .then(|| LinkAdapter::new(network, flow, for_relay, dry_run))
}

/// The same for an uplink connection of a client, whose bursts are as long as any of its flows'.
pub(super) fn connection_adapter(
    network: &Arc<Network>,
    connection: &Connection,
    client: StationId,
) -> Option<LinkAdapter> {
    let flows = || connection.flows.iter().map(|id| network.flows[id.0]);
    let growing = flows().find(|flow| flow.adaptation == Adaptation::LargerPackets);
    let slots = flows().map(|flow| flow.slots).max()?;
    hop_adapter(network, &Flow { slots, ..growing.or(flows().next())? }, &[client])
}

/// A burst much like `format` for a connection that adapts, which its relay cannot take for one of
/// the `fixed` connections'. It is the next larger of at most `most_slots`, or else the next smaller
/// if packets `may_shrink`, or else one with a faster MCS.
pub(super) fn distinct_format(
    flow: &Flow,
    format: BurstFormat,
    (most_slots, may_shrink): (u16, bool),
    fixed: impl Iterator<Item = BurstFormat> + Clone,
) -> BurstFormat {
    let is_distinct = |own: &BurstFormat| fixed.clone().all(|other| other.form() != own.form());
    if is_distinct(&format) {
        return format;
    }
    let (profile, room) = (format.profile, format.room());
    let holding = |profile, bytes| flow.format(profile, flow.packet_holding(bytes));
    let larger = Some(holding(profile, room + 1)).filter(|it| it.slots <= most_slots);
    let smaller = [room.saturating_sub(profile.bytes_in(1)), room / 2]
        .map(|bytes| may_shrink.then(|| holding(profile, bytes)));
    let faster = Mcs::ALL.into_iter().filter(|&mcs| mcs > profile.mcs());
    let faster = faster.map(|mcs| Some(holding(Profile::new(profile.code(), mcs, 1)?, room)));
    [larger].into_iter().chain(smaller).chain(faster).flatten().find(is_distinct).unwrap_or(format)
}

/// The size of the bursts that a relay's parent wants to grant.
#[derive(Clone, Copy, Default)]
pub(crate) struct GrantedSize {
    smallest: Option<(usize, FrameNumber)>,
}

impl GrantedSize {
    pub(super) fn note(&mut self, grant: Allocation, now: FrameNumber) {
        self.smallest.take_if(|&mut (bytes, since)| {
            grant.bytes() <= bytes || since + GRANT_MEMORY_FRAMES < now
        });
        self.smallest.get_or_insert((grant.bytes(), now));
    }

    pub(super) fn bytes(self) -> usize {
        self.smallest.map_or(0, |(bytes, _)| bytes)
    }
}

/// Packets in a relay's queue that were made for larger grants than it now gets. It answers such a
/// grant with a request for the size that it needs, and gets that for a queue's worth of grants.
#[derive(Clone, Copy, Default)]
pub(super) struct Oversize {
    bytes: usize,
    grants: usize,
}

impl Oversize {
    pub(super) fn handle_burst(&mut self, result: &BurstResult, queue_length: usize) {
        if let BurstOutcome::Decoded(data) = &result.outcome
            && let Some((_, Ok(MacUnit::BandwidthRequest(request)))) =
                mac_units(data, Direction::Uplink).next()
            && request.bytes as usize > data.len()
            && FlowId::of_transport_cid(request.cid).is_some()
        {
            *self = Self { bytes: request.bytes as usize, grants: queue_length };
        }
    }

    pub(super) fn bytes(self) -> Option<usize> {
        (self.grants > 0).then_some(self.bytes)
    }

    pub(super) fn note_grant(&mut self) {
        self.grants = self.grants.saturating_sub(1);
    }
}
