//! The ACKs and NAKs of timed bursts. The HARQ ACK bitmap follows a MAP's grants, which these lack.

use hoplab_wire::FrameNumber;

use super::page::Page;
use crate::output::Output;
use crate::scheme::{ACK, NAK};
use crate::{Field, HarqProcessId};

/// Each with the frame of its burst.
#[derive(Clone, Default)]
pub(crate) struct Answers(Vec<(FrameNumber, HarqProcessId, bool)>);

impl Answers {
    pub(crate) fn push(&mut self, frame: FrameNumber, lane: HarqProcessId, is_ack: bool) {
        self.0.push((frame, lane, is_ack));
    }

    /// Puts those for the bursts of `frame` in an access cell's MAP.
    pub(crate) fn write(&mut self, page: &mut Page, frame: FrameNumber, out: &mut Output) {
        for (at, lane, is_ack) in self.0.extract_if(.., |it| it.0 <= frame) {
            if at == frame
                && page.add(|it| {
                    it.uplink.persistent.get_or_insert_default().timed_acks.push((lane.cid, is_ack))
                })
            {
                out.say(lane, page.cell.hop, Field::Bitmap, if is_ack { ACK } else { NAK });
            }
        }
    }
}
