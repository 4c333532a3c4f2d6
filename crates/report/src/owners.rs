//! Which flow an event of a HARQ channel is about, where a mobile's flows share their channels.

use std::collections::BTreeMap;

use hoplab_mac::{Event, HarqProcessId, Kind, Network};
use hoplab_wire::StationId;

#[derive(Default)]
struct Channel {
    /// The flow of the last packet that was made for it.
    owner: Option<usize>,
    /// A grant does not say which flow will use it, so it waits for its burst.
    grants: Vec<(StationId, Event)>,
}

#[derive(Default)]
pub(crate) struct Owners(BTreeMap<HarqProcessId, Channel>);

impl Owners {
    /// Gives each event to `count` with its flow, as soon as that is known. An offer also goes to the
    /// flow that had the channel before.
    pub(crate) fn add(
        &mut self,
        network: &Network,
        lane: HarqProcessId,
        station: StationId,
        event: &Event,
        mut count: impl FnMut(usize, StationId, &Event),
    ) {
        let named = |flow| network.named_flow(lane.cid, lane.direction, flow).map(|id| id.0);
        let (channel, Some(first)) = (self.0.entry(lane).or_default(), named(None)) else { return };
        let flow = match &event.kind {
            Kind::Allocate { .. } => return channel.grants.push((station, event.clone())),
            Kind::Offer { flow, .. } => {
                let before = std::mem::replace(&mut channel.owner, named(*flow));
                before
                    .filter(|_| before != channel.owner)
                    .into_iter()
                    .for_each(|flow| count(flow, station, event));
                channel.owner
            }
            Kind::Send { carries, .. } => {
                carries.first().and_then(|label| named(label.flow)).or(channel.owner)
            }
            _ => channel.owner,
        };
        let flow = flow.unwrap_or(first);
        if matches!(event.kind, Kind::Send { .. } | Kind::Close { .. }) {
            channel.grants.drain(..).for_each(|(station, grant)| count(flow, station, &grant));
        }
        count(flow, station, event);
    }

    /// Counts the grants that no burst has followed.
    pub(crate) fn flush(
        &mut self,
        network: &Network,
        mut count: impl FnMut(usize, StationId, &Event),
    ) {
        for (lane, Channel { owner, grants }) in &mut self.0 {
            let Some(flow) = owner.or(network.flow(lane.cid, lane.direction).map(|id| id.0)) else {
                continue;
            };
            grants.drain(..).for_each(|(station, grant)| count(flow, station, &grant));
        }
    }
}
