//! A cell's recent MAPs, from which both its sides know what an uplink zone holds.

use std::collections::BTreeMap;
use std::sync::Arc;

use hoplab_wire::{
    BurstRequest, Cell, ChannelId, Cid, Codebook, Direction, Duty, FrameNumber, Schedule,
    StationId, UplinkPlan, UplinkSchedule, WordRequest, WordResult,
};

use crate::role::Output;
use crate::{Kind, Lane, Network};

#[derive(Clone)]
pub(crate) struct Maps {
    network: Arc<Network>,
    /// The cell's index in the network.
    pub(crate) index: usize,
    recent: BTreeMap<FrameNumber, Arc<Schedule>>,
}

impl Maps {
    pub(crate) fn new(network: &Arc<Network>, index: usize) -> Self {
        Self { network: network.clone(), index, recent: BTreeMap::new() }
    }

    pub(crate) fn cell(&self) -> &Cell {
        &self.network.cells[self.index]
    }

    /// Notes the MAP that was sent, or received, in `frame`.
    pub(crate) fn insert(&mut self, frame: FrameNumber, schedule: Arc<Schedule>) {
        // A server has sent a lead's worth of MAPs more by the time that a zone is reported.
        let oldest = frame - (2 * self.network.delays.ack + self.network.delays.reaction + 2);
        self.recent.retain(|&at, _| (oldest..frame).contains(&at));
        self.recent.insert(frame, schedule);
    }

    /// What is allocated in the uplink zone of `frame`, unless its MAP was lost.
    pub(crate) fn uplink(&self, frame: FrameNumber) -> Option<&UplinkSchedule> {
        self.recent.get(&(frame - self.network.delays.uplink_advance)).map(|map| &map.uplink)
    }

    /// The ACK channels of `frame`, and the HARQ channel that each answers for.
    pub(crate) fn ack_channels(&self, frame: FrameNumber) -> Vec<(u8, ChannelId)> {
        let Some(uplink) = self.uplink(frame) else { return Vec::new() };
        let answered = if self.cell().is_access() {
            let bursts = self
                .recent
                .get(&(frame - self.network.delays.ack))
                .map_or(&[][..], |map| &map.downlink);
            bursts.iter().filter_map(|burst| burst.channel()).collect()
        } else {
            uplink.answers.clone()
        };
        (0..uplink.quality_channel())
            .zip(answered)
            .filter(|(_, channel)| channel.cid != Cid::PADDING)
            .collect()
    }

    /// What the server listens for in `frame`.
    pub(crate) fn uplink_plan(
        &self,
        frame: FrameNumber,
        keep_frames: impl Fn(Cid) -> u32,
    ) -> UplinkPlan {
        let Some(uplink) = self.uplink(frame) else { return UplinkPlan::default() };
        let server = self.cell().server;
        // Faults hit only HARQ bursts, so it does not matter who answers an invitation.
        let sender = |cid| {
            self.network
                .next_toward(server, cid)
                .or((cid == Cid::INITIAL_RANGING).then_some(server))
        };
        // Nor do they hit a CQICH word, which is no HARQ feedback.
        let quality = uplink.reporter.map(|_| WordRequest {
            channel: uplink.quality_channel(),
            codebook: Codebook::SixBit,
            from: server,
        });
        let codebook = self.network.codebook(self.cell());
        let words = (self.ack_channels(frame).into_iter()).filter_map(|(channel, of)| {
            Some(WordRequest { channel, codebook, from: sender(of.cid)? })
        });
        let bursts = uplink.grants.iter().filter_map(|&allocation| {
            Some(BurstRequest {
                allocation,
                from: sender(allocation.cid)?,
                keep_frames: keep_frames(allocation.cid),
                gate: None,
            })
        });
        UplinkPlan {
            region_slots: uplink.region_slots(self.cell()),
            ranging: uplink.has_ranging.then(|| uplink.ranging_subchannel()),
            report_codes: Vec::new(),
            words: words.chain(quality).collect(),
            bursts: bursts.collect(),
        }
    }

    /// What the server heard for each HARQ channel, which is logged.
    pub(crate) fn heard(
        &self,
        words: &[WordResult],
        out: &mut Output,
    ) -> Vec<(ChannelId, Option<u8>)> {
        let mut heard = Vec::new();
        for (number, channel) in self.ack_channels(out.frame) {
            let word = words.iter().find(|word| word.channel == number).and_then(|word| word.value);
            out.log(Kind::Hear {
                lane: Lane::new(Direction::Downlink, channel),
                hop: self.cell().hop,
                word,
            });
            heard.push((channel, word));
        }
        heard
    }
}

/// The cells that one station serves.
#[derive(Clone)]
pub(crate) struct Served(Vec<Maps>);

impl Served {
    pub(crate) fn new(network: &Arc<Network>, server: StationId) -> Self {
        let own = (0..network.cells.len()).filter(|&index| network.cells[index].server == server);
        Self(own.map(|index| Maps::new(network, index)).collect())
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &Maps> {
        self.0.iter()
    }

    /// The one in which a duty lies.
    pub(crate) fn of(&mut self, duty: &Duty) -> &mut Maps {
        let found = self.0.iter_mut().find(|maps| maps.cell().downlink == duty.cell.downlink);
        found.expect("a server's duties lie in its own cells")
    }
}
