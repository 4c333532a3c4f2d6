//! What a relay sends in the slots of a packet that it lacks ("HARQ in Multi-hop Relay System",
//! IEEE 802.16j, 2007-05-04, 6.3.17.5.2.1 and 6.3.17.5.3.2).

use hoplab_wire::{Allocation, AmplifiedBurst, FrameNumber};

use super::RelayBuffer;
use crate::output::Output;
use crate::schedule::map_builder::CellMap;
use crate::{Dummy, HarqProcessId, Kind};

impl RelayBuffer {
    /// Finds a packet or a dummy for each downlink burst of a MAP, and makes the MAP say what is sent.
    pub(crate) fn fill_map(&mut self, map: &mut CellMap, out: &mut Output) {
        let (mut sent, mut lacking) = (map.schedule().downlink.clone(), Vec::new());
        for (index, allocation) in sent.iter_mut().enumerate() {
            if let Some(burst) = self.fill(*allocation, out) {
                *allocation = burst;
            } else if self.network.features.dummy.is_some() {
                lacking.push((index, *allocation));
            } else {
                // The IE names nobody, so that the station below stays silent.
                *allocation = allocation.unaddressed();
            }
        }
        if sent != map.schedule().downlink {
            map.add(|schedule| schedule.downlink = sent);
        }
        // From the back, so that skipping one does not move the others.
        for (index, offered) in lacking.into_iter().rev() {
            let mut pattern = Dummy::Pilots;
            if self.network.features.dummy == Some(Dummy::Skip) {
                if map.add(|schedule| schedule.skipped.insert(0, schedule.downlink.remove(index))) {
                    pattern = Dummy::Skip;
                }
            } else if let Some(burst) = self.amplify(offered, out.frame)
                && map.add(|it| {
                    (it.downlink[index], it.has_dedicated_pilots) = (burst.allocation, true)
                })
            {
                pattern = Dummy::Amplify;
                out.zone.amplified.push(burst);
            }
            self.note_dummy(offered, pattern, out);
        }
    }

    /// Sends a packet or a dummy where no MAP can be changed: in a transparent zone, and on every
    /// uplink.
    pub(crate) fn fill_or_stand_in(&mut self, offered: Allocation, out: &mut Output) {
        let is_sent = self.fill(offered, out).is_some();
        let Some(dummy) = self.network.features.dummy.filter(|_| !is_sent) else { return };
        let amplifies = dummy == Dummy::Amplify && self.network.is_transparent();
        // Beside another relay's burst, bare pilots would show a channel that the data lack.
        let is_alone = offered.cid.tunnel().is_none_or(|tunnel| tunnel.senders.iter().count() < 2);
        if let Some(burst) = amplifies.then(|| self.amplify(offered, out.frame)).flatten() {
            self.note_dummy(offered, Dummy::Amplify, out);
            out.zone.amplified.push(burst);
        } else if is_alone && self.note_dummy(offered, Dummy::Pilots, out) {
            out.zone.dummies.push(offered.slots);
        }
    }

    /// The symbols to send in place of a packet, if they came just now and in a burst like this.
    fn amplify(&mut self, mut allocation: Allocation, now: FrameNumber) -> Option<AmplifiedBurst> {
        let (came, failed) = *self.observed(allocation.channel()?)?.failed.take()?;
        // Only a relay that writes the IE can make it name the subpacket that came.
        if !self.network.is_transparent() {
            allocation =
                allocation.with_spid(failed.allocation.coding().increment.spid().unwrap_or(0));
        }
        let form = |burst: Allocation| (burst.harq, burst.profile, burst.slots.count);
        let suits = came + self.network.delays.forward == now
            && form(allocation) == form(failed.allocation);
        suits.then_some(AmplifiedBurst { allocation, ..failed })
    }

    /// Notes what was sent in place of a packet. False if that is not this relay's to send.
    fn note_dummy(&mut self, offered: Allocation, pattern: Dummy, out: &mut Output) -> bool {
        let Some(id) = offered.channel() else { return false };
        let Some(observed) = self.observed(id) else { return false };
        observed.dummy = Some((out.frame, pattern));
        out.log(Kind::Dummy {
            lane: HarqProcessId::new(self.direction, id),
            hop: out.hop,
            pattern,
        });
        true
    }
}
