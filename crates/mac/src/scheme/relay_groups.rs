//! What the MR-BS knows of the groups of transparent relays that one packet passes.

use hoplab_wire::{RelaySet, StationId};

use crate::{MAX_HOPS, Network};

/// One group.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Group {
    /// Those that are in the network.
    pub(crate) present: RelaySet,
    /// Those that forward, given the choice.
    designated: RelaySet,
    /// Those that were last heard to hold the packet.
    pub(crate) holders: RelaySet,
    /// Whether any has failed to decode it in the round under way, and so keeps its soft bits.
    pub(crate) has_failed: bool,
    /// Those that send in that round.
    pub(crate) senders: RelaySet,
}

/// The groups, by depth. The two ends of the path have empty ones.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RelayGroups(pub(crate) [Group; MAX_HOPS as usize + 1]);

impl RelayGroups {
    pub(crate) fn at(&self, depth: u32) -> Group {
        self.0[depth as usize]
    }

    /// Whether the path has transparent relays. That is known once their senders have been named.
    pub(crate) fn are_transparent(&self) -> bool {
        self.at(1).present != RelaySet::default()
    }

    /// Names the senders of a round that starts at depth `holder`.
    pub(crate) fn select_senders(
        &mut self,
        network: &Network,
        mobile: StationId,
        holder: u32,
        has_entered: impl Fn(StationId) -> bool,
    ) {
        for depth in (1..network.depth(mobile)).filter(|_| network.is_transparent()) {
            let relays = &network.groups(mobile)[depth as usize];
            let those = |wanted: &dyn Fn(StationId) -> bool| -> RelaySet {
                (0..).zip(relays).filter(|&(_, &id)| wanted(id)).map(|(member, _)| member).collect()
            };
            let group = &mut self.0[depth as usize];
            group.present = those(&has_entered).or(those(&|_| true));
            group.designated = those(&|id| network.harq.designated.contains(&id));
            let able =
                if depth == holder { group.holders.or(group.present) } else { group.present };
            group.senders = RelaySet(able.0 & group.designated.0).or(able);
            group.has_failed = false;
        }
    }

    /// Notes a relay's receipt. Until one comes, a relay that was asked counts as lacking the packet.
    pub(crate) fn note(&mut self, depth: u8, member: u8, holds: Option<bool>) {
        let group = &mut self.0[usize::from(depth)];
        group.holders.0 =
            group.holders.0 & !(1 << member) | u8::from(holds == Some(true)) << member;
        group.has_failed |= holds == Some(false);
    }
}
