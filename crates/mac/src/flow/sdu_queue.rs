//! The SDUs that wait at a source, and the log of what became of each there.

use std::collections::VecDeque;

use hoplab_wire::FragmentControl;
use xxhash_rust::xxh3::xxh3_64;

use crate::Kind;
use crate::output::Output;

/// How an SDU came to its source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    /// It keeps a flow full, and so counts as arriving only when it is sent.
    OnDemand,
    /// It arrived at this time, as [`crate::Event::time_us`] counts.
    At(i64),
    /// It arrived then, and met a full queue.
    Dropped(i64),
}

#[derive(Clone)]
struct Sdu {
    data: Vec<u8>,
    seq: u64,
    arrived_us: Option<i64>,
}

#[derive(Clone, Default)]
pub(crate) struct SduQueue {
    flow: u16,
    sdus: VecDeque<Sdu>,
    /// How much of the first SDU has gone, and when and in which packet its start did.
    sent: usize,
    started: Option<(i64, u64)>,
    pub(crate) bytes: usize,
    next_seq: u64,
    has_ended: bool,
}

impl SduQueue {
    pub(crate) fn new(flow: u16) -> Self {
        Self { flow, ..Self::default() }
    }

    /// Takes in an SDU. An empty one says that no more will come. If that has a time, the flow stops
    /// then, and the SDUs that only kept it full never arrive.
    pub(crate) fn push(&mut self, data: Vec<u8>, arrival: Arrival, out: &mut Output) {
        let (flow, seq, bytes) = (self.flow, self.next_seq, data.len());
        let arrived_us = match arrival {
            Arrival::At(_) if data.is_empty() => return self.withdraw(),
            _ if data.is_empty() => return self.has_ended = true,
            Arrival::OnDemand => None,
            Arrival::At(time_us) | Arrival::Dropped(time_us) => Some(time_us),
        };
        self.next_seq += 1;
        if let Arrival::Dropped(arrived_us) = arrival {
            return out.log(Kind::SduDrop { flow, seq, bytes, arrived_us });
        }
        self.bytes += bytes;
        self.sdus.push_back(Sdu { data, seq, arrived_us });
    }

    fn withdraw(&mut self) {
        let unstarted = self.sdus.drain(usize::from(self.sent > 0)..);
        self.bytes -= unstarted.map(|sdu| sdu.data.len()).sum::<usize>();
    }

    pub(crate) fn is_exhausted(&self) -> bool {
        self.has_ended && self.sdus.is_empty()
    }

    /// When the oldest SDU arrived, if it has a time of its own.
    pub(crate) fn oldest_us(&self) -> Option<i64> {
        self.sdus.front()?.arrived_us
    }

    /// What is left of each SDU, with whether that is all of it.
    pub(crate) fn rests(&self) -> impl Iterator<Item = (&[u8], bool)> {
        let starts = std::iter::once(self.sent).chain(std::iter::repeat(0));
        self.sdus.iter().zip(starts).map(|(sdu, start)| (&sdu.data[start..], start == 0))
    }

    /// Takes so many bytes off the front, which are in the packet `sn`.
    pub(crate) fn consume(&mut self, bytes: usize, sn: u64, out: &mut Output) {
        (self.bytes, self.sent) = (self.bytes - bytes, self.sent + bytes);
        while self.sent > 0 {
            let (sent_us, first_sn) = *self.started.get_or_insert((out.time_us(), sn));
            if self.sdus[0].data.len() > self.sent {
                return;
            }
            let Some(Sdu { data, seq, arrived_us }) = self.sdus.pop_front() else { return };
            let (flow, bytes, hash) = (self.flow, data.len(), xxh3_64(&data) as u32);
            let arrived_us = arrived_us.unwrap_or(sent_us);
            out.log(Kind::SduSend { flow, seq, bytes, hash, arrived_us, sent_us, first_sn, sn });
            (self.sent, self.started) = (self.sent - bytes, None);
        }
    }

    /// Logs the SDUs that have arrived and are not sent whole.
    pub(crate) fn stop(&self, out: &mut Output) {
        let mut started_us = self.started.map(|(time_us, _)| time_us);
        for &Sdu { ref data, seq, arrived_us } in &self.sdus {
            if let Some(arrived_us) = arrived_us.or(started_us.take()) {
                out.log(Kind::SduWait { flow: self.flow, seq, bytes: data.len(), arrived_us });
            }
        }
    }
}

/// The FC field of a part of an SDU.
pub(crate) fn fragment_control(is_first: bool, is_last: bool) -> FragmentControl {
    match (is_first, is_last) {
        (true, true) => FragmentControl::Whole,
        (true, false) => FragmentControl::First,
        (false, false) => FragmentControl::Middle,
        (false, true) => FragmentControl::Last,
    }
}

/// Whether a fragment starts its SDU, and whether it ends it.
pub(crate) fn fragment_ends(fc: FragmentControl) -> (bool, bool) {
    use FragmentControl::{First, Last, Whole};
    (matches!(fc, Whole | First), matches!(fc, Whole | Last))
}
