//! Flows that belong together: those of one mobile in one direction, and the halves of a TCP connection.

use hoplab_fec::{Mcs, Profile};
use hoplab_mac::{Adaptation, Arq, Combining, Flow, Service};
use hoplab_wire::Direction;

use crate::error::Result;
use crate::flows::{FlowEntry, MAX_FLOWS};
use crate::topology::Topology;
use crate::{Application, Traffic};

const MAX_FLOWS_EACH_WAY: usize = 8;

/// Checks that each flow can be told from the others. Those that are beside each other need names.
pub(crate) fn check_names(entries: &[FlowEntry], topology: &Topology) -> Result<()> {
    let name = |entry: &FlowEntry| entry.application.name.as_ref().map(|name| name.to_lowercase());
    for (index, entry) in entries.iter().enumerate() {
        let beside: Vec<_> =
            entries[..index].iter().filter(|it| it.flow.is_beside(&entry.flow)).collect();
        let way = if entry.flow.direction == Direction::Downlink { "to" } else { "from" };
        let mobile = topology.name(entry.flow.mobile);
        if beside.len() >= MAX_FLOWS_EACH_WAY || index >= MAX_FLOWS {
            return entry.origin.refuse(format!(
                "there can be at most {MAX_FLOWS_EACH_WAY} flows {way} {mobile:?} and {MAX_FLOWS} in all, with those for TCP's ACKs"));
        }
        if name(entry).is_none() && beside.iter().any(|other| name(other).is_none()) {
            return entry
                .origin
                .refuse(format!("there is already a flow {way} {mobile:?}; give each a `name`"));
        }
        if let Some(own) = name(entry)
            .filter(|own| entries[..index].iter().any(|it| name(it).as_ref() == Some(own)))
        {
            return entry.origin.refuse(format!("two flows are named {own:?}"));
        }
    }
    Ok(())
}

/// Pairs each TCP flow with one for its ACKs, which is added if the flowgraph has none.
pub(crate) fn pair_tcp(entries: &mut Vec<FlowEntry>) -> Result<()> {
    for index in 0..entries.len() {
        let Flow { mobile, direction, .. } = entries[index].flow;
        if entries[index].traffic != Traffic::Tcp {
            continue;
        }
        let is_free = |it: &FlowEntry| {
            it.traffic == Traffic::TcpAck
                && it.application.peer.is_none()
                && it.flow.mobile == mobile
                && it.flow.direction != direction
        };
        let acks = entries.iter().position(is_free).unwrap_or(entries.len());
        if acks == entries.len() {
            entries.push(ack_flow(&entries[index], index));
        }
        (entries[index].application.peer, entries[acks].application.peer) =
            (Some(acks), Some(index));
    }
    match entries.iter().find(|it| it.traffic == Traffic::TcpAck && it.application.peer.is_none()) {
        Some(entry) => entry
            .origin
            .refuse("traffic = \"tcp-ack\" needs a flow the other way with traffic = \"tcp\""),
        None => Ok(()),
    }
}

fn ack_flow(data: &FlowEntry, index: usize) -> FlowEntry {
    let Flow { direction, profile, combining, adaptation, service, .. } = data.flow;
    let direction =
        if direction == Direction::Downlink { Direction::Uplink } else { Direction::Downlink };
    // CTC-IR has no 64-QAM on the uplink.
    let fastest = if combining == Combining::CtcIr { Mcs::Qam16_34 } else { Mcs::Qam64_56 };
    let profile = Profile::new(profile.code(), profile.mcs().min(fastest), 1).unwrap_or(profile);
    let adaptation =
        if adaptation == Adaptation::None { adaptation } else { Adaptation::LargerPackets };
    let service = Service { deadline_us: None, feedback: None, ..service };
    FlowEntry {
        flow: Flow { direction, profile, slots: 0, adaptation, service, ..data.flow },
        traffic: Traffic::TcpAck,
        application: Application { name: Some(format!("acks-{index}")), ..Application::default() },
        gives_coding: [false; 2],
        ..data.clone()
    }
}

/// Gives the flows that are beside each other one coding, since they share HARQ channels. It is the
/// most robust MCS and the largest size that any of them gives. Returns a warning where that overrules one.
pub(crate) fn share_codings(entries: &mut [FlowEntry]) -> Vec<String> {
    let (written, mut warnings) = (entries.to_vec(), Vec::new());
    for entry in entries {
        let own = entry.flow;
        let beside = written.iter().filter(|it| it.flow.is_beside(&own));
        let coded =
            beside.clone().min_by_key(|it| (!it.gives_coding[0], it.flow.profile.bytes_in(12)));
        let sized =
            beside.filter(|it| it.gives_coding[1]).map(|it| it.flow).max_by_key(Flow::packet_bytes);
        let Flow { profile, adaptation, .. } = coded.map_or(own, |it| it.flow);
        entry.flow.profile = profile;
        entry.flow.slots = sized.map_or(0, |it| {
            if it.profile == profile {
                it.slots
            } else {
                own.combining.slots_for(profile, it.packet_bytes())
            }
        });
        entry.flow.adaptation = match sized {
            Some(it)
                if adaptation != Adaptation::None && it.adaptation != Adaptation::LargerPackets =>
            {
                Adaptation::ShorterBursts
            }
            _ => adaptation,
        };
        let is_fixed = |flow: Flow| flow.adaptation == Adaptation::None;
        let has_other_mcs = entry.gives_coding[0]
            && (own.profile != profile || is_fixed(own) != is_fixed(entry.flow));
        if has_other_mcs
            || entry.gives_coding[1]
                && sized.is_some_and(|it| it.packet_bytes() != own.packet_bytes())
        {
            let text = "a mobile's flows in one direction share one coding, so this one takes the most robust `mcs` and the largest `burst_bytes` among them";
            warnings.push(
                if has_other_mcs { &entry.mcs_origin } else { &entry.size_origin }
                    .error(text)
                    .to_string(),
            );
        }
    }
    warnings
}

/// Gives the flows that are beside each other the `feedback` that any of them names.
pub(crate) fn share_feedback(entries: &mut [FlowEntry]) -> Result<()> {
    for index in 0..entries.len() {
        let own = entries[index].flow;
        let mut beside = entries.iter().filter(|it| it.flow.is_beside(&own));
        let first = beside.find_map(|it| it.flow.service.feedback);
        if own.service.feedback.is_some_and(|feedback| Some(feedback) != first) {
            return entries[index].origin.refuse(
                "a mobile's flows in one direction share their HARQ channels, so they need the same `feedback`",
            );
        }
        entries[index].flow.service.feedback = first;
    }
    Ok(())
}

/// For each mobile and direction, one flow that needs what all of its own need together. Bursts are
/// sized for these.
pub(crate) fn merged(entries: &[FlowEntry]) -> Vec<FlowEntry> {
    let mut merged: Vec<FlowEntry> = Vec::new();
    for entry in entries {
        let arq = entry.flow.service.arq;
        match merged.iter_mut().find(|first| first.flow.is_beside(&entry.flow)) {
            Some(FlowEntry { flow, .. }) => {
                flow.rate = flow.rate.zip(entry.flow.rate).map(|(sum, rate)| sum + rate);
                flow.service.arq = if arq == Arq::None || flow.service.arq == Arq::HopByHop {
                    flow.service.arq
                } else {
                    arq
                };
            }
            None => {
                let service =
                    Service { arq, feedback: entry.flow.service.feedback, ..Service::default() };
                let flow = Flow { service, ..entry.flow };
                merged.push(FlowEntry { flow, ..entry.clone() });
            }
        }
    }
    merged
}
