//! The checksum that the BS ID held up to revision 3.

use hoplab_fec::crc32;
use hoplab_wire::FramePrefix;

use crate::{Adaptation, Delays, Network};

impl Network {
    /// The checksum of a released revision, which covered only some of the flowgraph's keys.
    pub(crate) fn released_checksum(&self) -> Option<u32> {
        let (harq, features, delays) = (&self.harq, &self.features, self.delays);
        let Delays { forward, ack, uplink_advance, reaction, retransmission, .. } = delays;
        let mut agreed = harq.scheme.name().as_bytes().to_vec();
        agreed.extend(harq.codebook.vectors(3));
        match self.revision.0 {
            4.. => return None,
            2 | 3 => {
                agreed.extend([forward, uplink_advance, reaction].map(|frames| frames as u8));
                agreed.push(features.queue_packets.unwrap_or(0));
                agreed.push(features.dummy.map_or(0, |dummy| dummy as u8));
                agreed.extend([harq.recovery as u8, harq.dedicated_below_db.is_some().into()]);
            }
            _ => agreed.extend(
                [forward, ack, uplink_advance, reaction, retransmission].map(|frames| frames as u8),
            ),
        }
        agreed.extend(self.sites.iter().map(|site| site.parent().map_or(u8::MAX, |id| id.0 as u8)));
        let parents = self.sites.iter().flat_map(|site| &site.parents).map(|id| id.0 as u8);
        if self.is_transparent() {
            agreed.push(features.assistance.map_or(0, |feedback| 1 + feedback as u8));
            agreed.extend(parents.clone());
        }
        if self.has_per_hop_harq() {
            let timing = harq.timing.map_or(0, |timing| 1 + timing as u8);
            agreed.extend([self.is_distributed().into(), timing, harq.channels]);
            agreed.extend([harq.max_transmissions as u8, harq.listening as u8, harq.sequence_bits]);
            agreed.extend([harq.dch.retransmission as u8, harq.dch.period, harq.dch.acids]);
            agreed.extend(parents);
            agreed
                .extend(self.flows.iter().flat_map(|it| (it.packet_bytes() as u16).to_be_bytes()));
        }
        for flow in &self.flows {
            let adapts = flow.adaptation != Adaptation::None;
            agreed.extend([flow.mobile.0 as u8, flow.direction as u8, adapts.into()]);
        }
        for cell in &self.cells {
            agreed.extend([cell.preamble.index(), cell.subchannels.start, cell.subchannels.end]);
            agreed.extend(cell.frame_prefix(0).into_iter().flat_map(FramePrefix::emit));
        }
        Some(crc32(&agreed))
    }
}
