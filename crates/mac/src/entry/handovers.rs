//! Handover at the MR-BS: it allows or refuses one, opens the target's cell, and tells the relays.

use std::collections::BTreeMap;

use hoplab_wire::{Cid, Direction, FrameNumber, Management, Mobility, Preamble, StationId};

use super::neighbours::MAX_MEMBERS;
use super::{Broadcast, REQUEST_BYTES, StationRegistry};
use crate::Network;
use crate::schedule::MapBuilder;

/// The target's cell has a ranging region in each of the first frames after the mobile is due, and
/// then in every so many.
const EAGER_FRAMES: u32 = 3;
/// It has those for so many round trips, and the mobile's data waits for half as long.
const WINDOW_EXCHANGES: u32 = 6;
/// An active set is told to the relays again every so many frames, since they do not answer.
const REPEAT_FRAMES: i64 = 32;

/// A mobile that has been allowed to leave.
#[derive(Clone, Copy)]
struct Expected {
    cell: usize,
    /// The wave of the first MAP of that cell which the mobile will read.
    due: FrameNumber,
}

#[derive(Clone, Default)]
pub(crate) struct Handovers {
    /// The messages that have come since the last wave, each with its sender.
    requests: Vec<(StationId, Mobility)>,
    expected: BTreeMap<StationId, Expected>,
    /// By mobile, the members of its active set beside the anchor.
    sets: BTreeMap<StationId, Vec<StationId>>,
    /// The mobiles of which the relays must hear, each with the cells whose MAPs are to say so.
    news: Vec<(StationId, Vec<usize>)>,
}

fn pdu(message: Mobility, cid: Cid) -> Vec<u8> {
    Management::Mobility(message).to_pdu(cid, Direction::Downlink)
}

impl Network {
    /// The PDU that tells relays where a mobile is, and who else is in its active set.
    pub(crate) fn context_pdu(&self, mobile: StationId, members: &[StationId]) -> Vec<u8> {
        let (server, members) =
            (self.cell_of(mobile).server, members.iter().copied().map(Self::basic_cid).collect());
        let [mobile, server] = [mobile, server].map(Self::basic_cid);
        pdu(Mobility::MsContext { mobile, server, members }, Cid::BROADCAST)
    }

    /// The room that a station's poll needs for a MOB_MSHO-REQ, if it ever sends one.
    pub(crate) fn handover_request_bytes(&self, station: StationId) -> usize {
        if !self.is_roaming(station) || self.is_transparent() {
            return 0;
        }
        let target = (self.cells[0].preamble, 0);
        let message = match self.has_active_set(station) {
            true => Mobility::SetReq { members: vec![target; MAX_MEMBERS] },
            false => Mobility::MshoReq { target },
        };
        pdu(message, Cid::PADDING).len()
    }

    fn relay_cells(&self) -> Vec<usize> {
        (0..self.cells.len()).filter(|&index| !self.cells[index].is_access()).collect()
    }
}

impl Handovers {
    pub(crate) fn handle_message(&mut self, mobile: StationId, message: Mobility) {
        self.requests.push((mobile, message));
    }

    /// Takes in that a mobile has come to a cell. `old` has it where it was.
    pub(crate) fn handle_arrival(&mut self, old: &Network, mobile: StationId) {
        self.expected.remove(&mobile);
        self.requests.retain(|(sender, _)| *sender != mobile);
        let cells = match old.has_active_set(mobile) {
            true => old.relay_cells(),
            false if old.is_transparent() => vec![0],
            // The relays on the new path read it from the MAPs that they pass on.
            false => old.route(old.cell_of(mobile).server).to_vec(),
        };
        self.sets.extend(old.has_active_set(mobile).then_some((mobile, Vec::new())));
        self.news.push((mobile, cells));
    }

    /// The members of each active set beside its anchor.
    pub(crate) fn sets(&self) -> impl Iterator<Item = (StationId, &[StationId])> {
        self.sets.iter().map(|(&mobile, members)| (mobile, &members[..]))
    }

    /// Reserves what is to be said in the wave in hand.
    pub(crate) fn plan(
        &mut self,
        network: &Network,
        builder: &mut MapBuilder,
        registry: &mut StationRegistry,
        now: FrameNumber,
    ) {
        for (mobile, message) in std::mem::take(&mut self.requests) {
            let usable = |(preamble, _): (Preamble, i8)| {
                let server = network.server_of(preamble).filter(|&it| registry.can_reach(it))?;
                let site = &network.sites[mobile.0];
                (site.servers().contains(&server) && site.parents != [server]).then_some(server)
            };
            let answer = match message {
                _ if !registry.has_entered(mobile) || registry.is_paused(mobile, now) => continue,
                Mobility::MshoReq { target } => match usable(target) {
                    Some(server) => {
                        self.allow(network, builder, registry, [mobile, server], now);
                        continue;
                    }
                    None => Mobility::Refusal,
                },
                Mobility::SetReq { members } if network.has_active_set(mobile) => {
                    let servers: Vec<_> =
                        members.iter().take(MAX_MEMBERS).filter_map(|&it| usable(it)).collect();
                    let members = servers
                        .iter()
                        .map(|&it| network.cells[network.access_cell(it)].preamble)
                        .collect();
                    if self.sets.insert(mobile, servers.clone()) != Some(servers) {
                        self.news.push((mobile, network.relay_cells()));
                    }
                    Mobility::SetRsp { members }
                }
                _ => continue,
            };
            builder.post(
                network.parent_index(mobile),
                &pdu(answer, Network::basic_cid(mobile)),
                now,
            );
        }
        let repeated =
            self.sets.keys().filter(|mobile| (now.0 + mobile.0 as i64) % REPEAT_FRAMES == 0);
        self.news.extend(repeated.map(|&mobile| (mobile, network.relay_cells())));
        for (mobile, cells) in self.news.drain(..) {
            let pdu =
                network.context_pdu(mobile, self.sets.get(&mobile).map_or(&[], Vec::as_slice));
            cells.into_iter().for_each(|cell| builder.post(cell, &pdu, now));
        }
        let window = WINDOW_EXCHANGES * network.exchange_frames();
        self.expected.retain(|_, expected| now < expected.due + window);
        for &Expected { cell, due } in self.expected.values().filter(|it| it.due <= now) {
            if now < due + EAGER_FRAMES || (now.0 - due.0) % i64::from(EAGER_FRAMES) == 0 {
                builder.first_that_fits(now, |it, wave| Broadcast::Region.reserve(it, wave, cell));
            }
        }
    }

    /// Sends the MOB_BSHO-RSP with room for the MOB_HO-IND, and holds the mobile's data back.
    fn allow(
        &mut self,
        network: &Network,
        builder: &mut MapBuilder,
        registry: &mut StationRegistry,
        [mobile, server]: [StationId; 2],
        now: FrameNumber,
    ) {
        let (cell, delays, relays) =
            (network.access_cell(server), network.delays, network.depth(mobile) - 1);
        // A packet that waits in relays' queues is slower than a MAP, and should get there first.
        let action_time = if network.is_distributed() { 2 * relays * delays.forward } else { 0 }
            .min(u8::MAX.into());
        let (bs_id, target) = (network.bs_id(&network.cells[cell]), network.cells[cell].preamble);
        let answer = pdu(
            Mobility::BshoRsp { bs_id, target, action_time: action_time as u8 },
            Network::basic_cid(mobile),
        );
        let reserve =
            |it: &mut MapBuilder, wave| it.reserve_exchange(wave, mobile, &answer, REQUEST_BYTES);
        let Some(wave) = builder.first_that_fits(now, reserve) else { return };
        let arrives = wave + delays.notice(relays) + delays.uplink_advance + action_time + 1;
        let due = now.max(arrives - delays.notice(network.depth(server)));
        self.expected.insert(mobile, Expected { cell, due });
        registry.pause(mobile, due + WINDOW_EXCHANGES / 2 * network.exchange_frames());
    }
}
