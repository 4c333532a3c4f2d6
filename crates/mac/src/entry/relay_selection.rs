//! Under transparent relays, the MR-BS's choice of each roaming mobile's relay, or of none.
//!
//! Every server measures the mobile's answers to its polls, and the relays report that. The mobile
//! takes no part.

use std::collections::BTreeMap;

use hoplab_wire::{FrameNumber, StationId};

use super::StationRegistry;
use super::levels::{Levels, UNHEARD_DB};
use crate::Network;

const REVIEW_FRAMES: i64 = 4;
/// No MCS needs more than this, so a stronger link is no better.
const AMPLE_DB: f32 = 25.0;
/// What each relay after the first counts against a path.
const HOP_DB: f32 = 2.0;

/// A change of relay that waits for the rounds on the old path to end.
#[derive(Clone, Copy)]
pub(crate) struct Switch {
    pub(crate) mobile: StationId,
    pub(crate) server: StationId,
    /// The frame in which the mobile's last new packet could start.
    pub(crate) since: FrameNumber,
}

#[derive(Clone, Default)]
pub(crate) struct RelaySelection {
    levels: BTreeMap<StationId, Levels<StationId>>,
    switches: Vec<Switch>,
}

impl RelaySelection {
    /// Gives the switches to make now. `heard_db` is the last SNR that a server had from a mobile.
    pub(crate) fn review(
        &mut self,
        network: &Network,
        registry: &mut StationRegistry,
        heard_db: impl Fn(StationId, StationId) -> Option<f32>,
        now: FrameNumber,
    ) -> Vec<Switch> {
        let (trigger, drain_frames) = (network.harq.handover, network.exchange_frames());
        for mobile in
            network.roaming_mobiles().filter(|id| (now.0 + id.0 as i64) % REVIEW_FRAMES == 0)
        {
            if !registry.has_entered(mobile) {
                self.levels.remove(&mobile);
                continue;
            } else if registry.is_paused(mobile, now) {
                continue;
            }
            let (levels, own) =
                (self.levels.entry(mobile).or_default(), network.cell_of(mobile).server);
            let is_there = |server| server == network.base() || registry.is_answering(server, now);
            for &server in network.sites[mobile.0].servers() {
                // Each relay takes slots, and the mobile should come back from it to a link as good.
                let cost_db = match network.depth(server) {
                    0 => 0.0,
                    depth => f32::from(trigger.hysteresis_db) + 1.0 + HOP_DB * (depth - 1) as f32,
                };
                let snr_db =
                    heard_db(mobile, server).filter(|_| is_there(server)).unwrap_or(UNHEARD_DB);
                levels.add(server, snr_db.min(AMPLE_DB) - cost_db, now);
            }
            let is_heard =
                |server| is_there(server) && heard_db(mobile, server).is_some_and(|db| db > 0.0);
            let refuge = || {
                levels.ranked().into_iter().map(|(it, _)| it).find(|&it| it != own && is_heard(it))
            };
            let refuge = registry.is_silent(mobile, now).then(refuge).flatten();
            if let Some(server) = refuge.or_else(|| levels.better_than(own, trigger, now, is_there))
            {
                self.switches.push(Switch { mobile, server, since: now });
                registry.pause(mobile, now + drain_frames + 1);
            }
        }
        self.switches.extract_if(.., |switch| switch.since + drain_frames <= now).collect()
    }
}
