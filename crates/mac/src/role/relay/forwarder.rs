//! A relay's uplink in ordinary HARQ grants. It acts as a mobile would, with its queue for a source.

use std::collections::BTreeMap;

use hoplab_wire::{Acid, Allocation, Burst, Duty, FrameNumber, HARQ_CRC_BYTES, PacketId};

use crate::flow::{Load, QueuedPacket, UplinkQueue};
use crate::output::Output;

#[derive(Clone)]
struct Sent {
    ai_sn: bool,
    load: Load,
    data: Vec<u8>,
    frame: FrameNumber,
}

#[derive(Clone, Default)]
pub(crate) struct Forwarder(BTreeMap<Acid, Sent>);

impl Forwarder {
    pub(crate) fn parcels(&self) -> impl Iterator<Item = &QueuedPacket> {
        self.0.values().flat_map(|sent| &sent.load.0)
    }

    fn free(&mut self, acid: Acid, is_meant: impl Fn(&Sent) -> bool, out: &mut Output) {
        if self.0.get(&acid).is_some_and(is_meant) {
            self.0.remove(&acid).into_iter().for_each(|sent| sent.load.discard(out));
        }
    }

    pub(crate) fn handle_ack(&mut self, packet: PacketId, out: &mut Output) {
        self.free(packet.channel.acid, |sent| sent.ai_sn == packet.ai_sn, out);
    }

    /// Frees what was last sent before `oldest`. Its ACK was lost, or the parent gave it up.
    pub(crate) fn expire(&mut self, oldest: FrameNumber, out: &mut Output) {
        while let Some((&acid, _)) = self.0.iter().find(|(_, sent)| sent.frame < oldest) {
            self.free(acid, |_| true, out);
        }
    }

    /// With nothing queued it sends the `filler`, since silence would be granted again.
    pub(crate) fn fill(
        &mut self,
        grant: Allocation,
        queue: &mut UplinkQueue,
        filler: Vec<u8>,
        duty: &Duty,
        out: &mut Output,
    ) -> Option<Burst> {
        let (harq, room) = (grant.harq?, grant.bytes().checked_sub(HARQ_CRC_BYTES)?);
        self.free(harq.acid, |sent| sent.ai_sn != harq.ai_sn, out);
        let sent = self.0.entry(harq.acid).or_insert_with(|| {
            let load = queue.load(room);
            let data = if load.0.is_empty() { filler } else { load.data() };
            Sent { ai_sn: harq.ai_sn, load, data, frame: out.frame }
        });
        sent.frame = out.frame;
        (sent.data.len() <= room)
            .then(|| out.send_labelled(duty, grant, sent.data.clone(), sent.load.labels()))
    }
}
