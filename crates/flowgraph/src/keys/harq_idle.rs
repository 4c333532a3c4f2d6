//! Why a key of `[harq]` has no effect. Each reason continues the words "has no effect".

use hoplab_mac::{AssistedFeedback, DchRetransmissionMode, Flow, Listening};
use hoplab_wire::{Direction, StationId};

use super::Entry;

fn is_relayed(entry: Entry, direction: Direction) -> bool {
    entry.flows(direction).any(|flow| entry.network.most_hops(flow.mobile) > 1)
}

pub(super) fn needs_relayed_flow(entry: Entry) -> Option<&'static str> {
    let has_any = is_relayed(entry, Direction::Downlink) || is_relayed(entry, Direction::Uplink);
    (!has_any).then_some("while no flow passes a relay")
}

pub(super) fn needs_relayed_downlink(entry: Entry) -> Option<&'static str> {
    (!is_relayed(entry, Direction::Downlink)).then_some("while no downlink flow passes a relay")
}

pub(super) fn needs_relayed_uplink(entry: Entry) -> Option<&'static str> {
    (!is_relayed(entry, Direction::Uplink)).then_some("while no uplink flow passes a relay")
}

pub(super) fn needs_dch(entry: Entry) -> Option<&'static str> {
    (!is_relayed(entry, Direction::Uplink))
        .then_some("while no uplink flow passes a relay, since only those have dedicated channels")
}

pub(super) fn needs_soft_handover(entry: Entry) -> Option<&'static str> {
    let mut flows = entry.flows(Direction::Uplink);
    (!flows.any(|flow| entry.network.has_active_set(flow.mobile)))
        .then_some("while no mobile with several parents has an uplink flow")
}

pub(super) fn idle_scheme(entry: Entry) -> Option<&'static str> {
    (!entry.has_relays() && entry.network.is_distributed())
        .then_some("on one hop with a `timing` or with scheduler = \"distributed\"")
}

pub(super) fn idle_budget(entry: Entry) -> Option<&'static str> {
    let restarts = entry.has_scheme(&["end-to-end"]);
    needs_relayed_flow(entry)
        .or(restarts.then_some("under \"end-to-end\", whose every round starts at the source"))
}

pub(super) fn idle_bursts_per_mobile(Entry { network, harq, .. }: Entry) -> Option<&'static str> {
    if network.flows.iter().all(|flow| network.timing(flow).is_some()) {
        return Some("while a `timing` gives every flow one burst a frame at most");
    }
    (harq.bursts_per_mobile >= Some(harq.channels)).then_some("unless it is less than `channels`")
}

// A resolved flowgraph spells out the least delays, which are no choice of the user's.

pub(super) fn idle_ack_delay(entry: Entry) -> Option<&'static str> {
    let is_raised = entry.network.delays.ack > entry.flowgraph.least_delays.ack;
    let is_unused = entry.flows(Direction::Downlink).next().is_none() && !entry.has_relays();
    (is_raised && is_unused).then_some("without a downlink flow or a relay")
}

pub(super) fn idle_uplink_ack_delay(entry: Entry) -> Option<&'static str> {
    let is_raised = entry.network.delays.uplink_ack > entry.flowgraph.least_delays.uplink_ack;
    let is_plain = entry.has_scheme(&["end-to-end"]) && !entry.network.is_distributed();
    match entry.flows(Direction::Uplink).next() {
        None => Some("without an uplink flow"),
        Some(_) => is_plain.then_some("under \"end-to-end\", which sends no ACK bitmap"),
    }
    .filter(|_| is_raised)
}

pub(super) fn idle_retransmission_delay(
    Entry { flowgraph, network, .. }: Entry,
) -> Option<&'static str> {
    let is_raised = network.delays.retransmission > flowgraph.least_delays.retransmission;
    let is_timed =
        |flow: &Flow| network.timing(flow).is_some() && network.most_hops(flow.mobile) == 1;
    (is_raised && network.flows.iter().all(is_timed))
        .then_some("while a `timing` decides when every flow sends again")
}

pub(super) fn idle_forward_delay(entry: Entry) -> Option<&'static str> {
    let is_raised = entry.network.delays.forward > entry.flowgraph.least_delays.forward;
    (is_raised && !entry.has_relays()).then_some("without relays")
}

pub(super) fn idle_queue_packets(entry: Entry) -> Option<&'static str> {
    match entry.network.has_per_hop_harq() {
        // There the limit also lengthens the time for which a sink waits behind a gap.
        _ if entry.has_scheme(&["hop-code"]) => None,
        true => needs_relayed_flow(entry),
        false => Some("while the MR-BS schedules every hop"),
    }
}

pub(super) fn idle_report_bits(entry: Entry) -> Option<&'static str> {
    let has_words = entry.has_scheme(&["compact-report"])
        || entry.network.has_feedback(AssistedFeedback::Compact);
    needs_relayed_flow(entry)
        .or((!has_words).then_some("under \"rs-assisted\" unless feedback = \"compact\""))
}

pub(super) fn idle_feedback(entry @ Entry { network, .. }: Entry) -> Option<&'static str> {
    let mut relayed = network.flows.iter().filter(|flow| network.most_hops(flow.mobile) > 1);
    let is_overruled = relayed.all(|flow| flow.service.feedback.is_some());
    needs_relayed_flow(entry)
        .or(is_overruled.then_some("while every flow that passes a relay has its own"))
}

pub(super) fn idle_designated(Entry { network, harq, .. }: Entry) -> Option<&'static str> {
    let mut groups = network.flows.iter().flat_map(|flow| network.groups(flow.mobile));
    let picks = |group: &Vec<StationId>| {
        group.len() > 1 && group.iter().any(|relay| harq.designated.contains(relay))
    };
    (!groups.any(picks))
        .then_some("unless it names a member of a group of relays that a flow passes")
}

pub(super) fn idle_timing(entry: Entry) -> Option<&'static str> {
    if entry.flows(Direction::Uplink).next().is_none() {
        return Some("on any flow, since it is for the uplink");
    }
    (!entry.network.is_distributed())
        .then_some("while the MR-BS schedules every hop; it needs scheduler = \"distributed\"")
}

pub(super) fn idle_retry_grant(entry: Entry) -> Option<&'static str> {
    let is_synchronous = entry.harq.dch.retransmission == DchRetransmissionMode::Synchronous;
    needs_dch(entry).or(is_synchronous.then_some("unless retransmission = \"asynchronous\""))
}

pub(super) fn idle_downlink_period(entry: Entry) -> Option<&'static str> {
    needs_dch(entry).or((!entry.network.has_periodic_downlink()).then_some(
        "while a NAK may be due in any frame; it needs retransmission = \"synchronous\", and a `dedicated_period` that it divides",
    ))
}

pub(super) fn idle_sequence_bits(entry: Entry) -> Option<&'static str> {
    let is_scheduled = entry.harq.listening == Listening::Scheduled;
    needs_soft_handover(entry)
        .or(is_scheduled.then_some("with listen = \"scheduled\", which sends one bit"))
}

pub(super) fn needs_roaming(entry: Entry) -> Option<&'static str> {
    (!entry.network.has_roaming).then_some("while no mobile has roaming = true")
}
