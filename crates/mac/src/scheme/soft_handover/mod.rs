//! Soft handover, after a 3GPP text on HARQ for the enhanced uplink: two or three relays schedule
//! and decode one mobile, each on its own, and the MR-BS keeps the first copy of each packet.
//!
//! # Slots and grants
//!
//! - A member that is nobody's anchor leaves all but one subchannel of its share to those that are.
//!   That makes room at FFT 512, where not every set fits.
//! - The mobile has slots of its own in the anchor's share. Members grant them whenever their
//!   queues have room. Mobiles that would have under three subchannels each, or four with two control
//!   words, take turns with all of them instead.
//! - The mobile sends as long as any member grants. So where the members' own hop is the limit, the
//!   one that hears it best fills its queue and ignores bursts. A run warns if that adds to the
//!   loss.
//! - Unless `max_transmissions` exceeds the number of members, each decodes what it granted whatever
//!   the bit says. They could otherwise pass over all of a packet's transmissions in turn.
//! - Under `scheduled`, members grant different slots if a burst fits as many times, and else the
//!   same. A mobile with several grants stays with a member that has heard the packet, or else
//!   takes the one that it hears best.
//! - The control word goes two frames before its burst at the least lead, so that each member can
//!   choose a soft buffer.
//! - A roaming mobile has such slots in every cell that it may enter, and sends in its anchor's. It
//!   asks for its members by their levels, and the MR-BS tells them. A new anchor is a handover, after
//!   which the mobile asks for its members again.

mod grant;
mod member;
mod mobile;

use hoplab_wire::{Direction, Duty, Side, StationId};

use self::grant::SoftHandoverGrant;
use self::member::member_extension;
use self::mobile::handover_uplink;
use super::{Relays, Scheme, SchemeFeatures};
use crate::entry::MAX_MEMBERS;
use crate::{Flow, HarqSettings, Listening, Network, SchedulingMode};

#[derive(Debug)]
pub(crate) struct SoftHandover;

impl Scheme for SoftHandover {
    fn name(&self) -> &'static str {
        "soft-handover"
    }

    fn relays(&self) -> &'static [Relays] {
        &[Relays::ActiveSet, Relays::NonTransparent]
    }

    fn scheduling_modes(&self, _: Relays) -> &'static [SchedulingMode] {
        &[SchedulingMode::Distributed]
    }

    fn features(&self, _: &HarqSettings) -> SchemeFeatures {
        SchemeFeatures {
            extension: member_extension,
            mobile_uplink: handover_uplink,
            has_active_sets: true,
            ..SchemeFeatures::PLAIN
        }
    }

    fn bursts_on_hop(&self, network: &Network, flow: &Flow, client: StationId) -> Option<f64> {
        let grant = SoftHandoverGrant::new(network, flow).filter(|_| client == flow.mobile)?;
        Some(match grant.places.len() {
            // A size that is left open should leave the members' grants room to differ.
            1 if network.harq.listening == Listening::Scheduled => 0.5,
            places => places.min(1) as f64,
        })
    }

    fn standing_packets(&self, network: &Network, flow: &Flow) -> Option<f64> {
        Some(SoftHandoverGrant::new(network, flow)?.bursts_per_frame())
    }
}

impl Network {
    /// Whether a mobile is in soft handover.
    pub fn has_active_set(&self, mobile: StationId) -> bool {
        let has_uplink = || self.flow(Self::basic_cid(mobile), Direction::Uplink).is_some();
        let chooses = self.features.has_active_sets
            && self.is_distributed()
            && self.is_roaming(mobile)
            && has_uplink();
        chooses || self.sites[mobile.0].parents.len() > 1 && !self.is_transparent()
    }

    /// The most servers in a mobile's active set, the anchor included.
    fn most_members(&self, mobile: StationId) -> usize {
        if self.is_roaming(mobile) { 1 + MAX_MEMBERS } else { self.sites[mobile.0].parents.len() }
    }

    /// From a mobile's control word to its burst. Each member must have read the word before it
    /// chooses a soft buffer.
    pub(crate) fn control_lead(&self) -> u32 {
        self.delays.reaction
    }

    /// A mobile reads the MAPs of its whole active set, and all members hear the anchor's uplink.
    pub(crate) fn monitor_duties(&self, station: StationId) -> Vec<Duty> {
        if self.is_roaming(station) {
            // Its members come and go, so it has places for them.
            let duty = Duty {
                cell: self.cell_of(station).clone(),
                side: Side::Monitor,
                direction: Direction::Downlink,
            };
            return vec![duty; if self.has_active_set(station) { MAX_MEMBERS } else { 0 }];
        }
        let mut cells = Vec::new();
        let uplinks = self.flows.iter().filter(|flow| flow.direction == Direction::Uplink);
        for &Flow { mobile, .. } in uplinks.filter(|flow| self.has_active_set(flow.mobile)) {
            let others = &self.sites[mobile.0].parents[1..];
            let is_theirs = |&index: &usize| {
                self.cells[index].is_access() && others.contains(&self.cells[index].server)
            };
            if self.is_roaming(mobile) {
                let servers = self.sites[mobile.0].servers();
                let anchors =
                    servers.iter().filter(|&&it| it != station && servers.contains(&station));
                cells.extend(anchors.map(|&anchor| (self.access_cell(anchor), Direction::Uplink)));
            } else if mobile == station {
                cells.extend(
                    (0..self.cells.len()).filter(is_theirs).map(|it| (it, Direction::Downlink)),
                );
            } else if others.contains(&station) {
                cells.extend(self.parent_cell(mobile).map(|cell| (cell, Direction::Uplink)));
            }
        }
        cells.sort();
        cells.dedup();
        let duty = |(index, direction): (usize, _)| Duty {
            cell: self.cells[index].clone(),
            side: Side::Monitor,
            direction,
        };
        cells.into_iter().map(duty).collect()
    }
}
