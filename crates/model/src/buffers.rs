//! One receiver's soft buffers, under the same rules as the modem's.

use hoplab_fec::Increment;
use hoplab_wire::{Allocation, BurstRequest, FrameNumber, HarqChannelId};
use xxhash_rust::xxh3::xxh3_64;

use crate::{Arrival, Medium, Way};

/// What has come of a packet that has not decoded yet.
#[derive(Clone)]
struct Kept {
    channel: HarqChannelId,
    ai_sn: bool,
    expires: FrameNumber,
    arrivals: Vec<Arrival>,
    /// A hash of what each arrival carried. The receiver cannot tell, but the air knows.
    packets: Vec<u64>,
}

/// At most one buffer for each HARQ channel, and each expires.
#[derive(Clone, Default)]
pub(crate) struct Buffers(Vec<Kept>);

impl Buffers {
    pub(crate) fn expire(&mut self, frame: FrameNumber) {
        self.0.retain(|kept| frame <= kept.expires);
    }

    /// Frees a buffer whose AI_SN is not this burst's, and counts the copies in one whose is.
    pub(crate) fn prepare(&mut self, allocation: &Allocation) -> u8 {
        let Some(index) = self.find(allocation) else { return 0 };
        if allocation.harq.is_some_and(|harq| harq.ai_sn == self.0[index].ai_sn) {
            return count(&self.0[index].arrivals);
        }
        self.0.swap_remove(index);
        0
    }

    /// Tries a burst with what is kept, and then alone. Gives the verdict and the copies used.
    pub(crate) fn attempt(
        &mut self,
        medium: &impl Medium,
        way: &Way,
        request: &BurstRequest,
        fresh: Arrival,
        data: &[u8],
    ) -> (bool, u8) {
        let allocation = request.allocation;
        let kept = self.find(&allocation).map(|index| self.0.swap_remove(index));
        let kept = kept.filter(|kept| can_combine(&kept.arrivals[0].allocation, &allocation));
        let decodes_alone = medium.decodes_packet(way, std::slice::from_ref(&fresh), data);
        let mut kept = match (kept, allocation.channel().zip(allocation.harq)) {
            (Some(kept), _) => kept,
            (None, Some((channel, harq))) if !decodes_alone && request.keep_frames > 0 => Kept {
                channel,
                ai_sn: harq.ai_sn,
                expires: way.frame + request.keep_frames,
                arrivals: Vec::new(),
                packets: Vec::new(),
            },
            (None, _) => return (decodes_alone, 1),
        };
        let packet = xxh3_64(data);
        kept.arrivals.push(fresh);
        kept.packets.push(packet);
        for (arrival, &carried) in kept.arrivals.iter_mut().zip(&kept.packets) {
            arrival.is_stale = carried != packet;
        }
        let copies = count(&kept.arrivals);
        if copies > 1 && medium.decodes_packet(way, &kept.arrivals, data) {
            return (true, copies);
        }
        if decodes_alone {
            return (true, 1);
        }
        if request.keep_frames > 0 {
            self.0.push(kept);
        }
        (false, copies)
    }

    fn find(&self, allocation: &Allocation) -> Option<usize> {
        let channel = allocation.channel()?;
        self.0.iter().position(|kept| kept.channel == channel)
    }
}

fn count(arrivals: &[Arrival]) -> u8 {
    arrivals.len().try_into().unwrap_or(u8::MAX)
}

/// Subpackets of one turbo codeword combine whatever their lengths. Other bursts must be alike.
fn can_combine(kept: &Allocation, fresh: &Allocation) -> bool {
    let [old, new] = [kept, fresh].map(|it| it.coding().increment.with_spid(0));
    let are_alike = kept.profile == fresh.profile && kept.bytes() == fresh.bytes();
    old == new && (are_alike || matches!(new, Increment::Ctc { .. }))
}
