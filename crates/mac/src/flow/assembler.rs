//! Puts the fragments of SDUs back together, in whatever order their PDUs come.

use std::collections::BTreeMap;
use std::ops::Range;

use hoplab_wire::FragmentControl;
use xxhash_rust::xxh3::xxh3_64;

use super::name::FlowName;
use super::sdu_queue::{fragment_control, fragment_ends};
use crate::output::Output;
use crate::{Discard, Kind};

/// The longest SDU. Fragments that add up to more come from no honest source, and are dropped.
pub(crate) const MAX_SDU_BYTES: usize = 1 << 16;

/// A fragment that came in the PDU `sn`.
#[derive(Clone)]
pub(crate) struct Piece {
    pub(crate) fc: FragmentControl,
    pub(crate) data: Vec<u8>,
    pub(crate) sn: u64,
    pub(crate) decoded_us: i64,
}

/// Consecutive fragments of one SDU.
#[derive(Clone)]
struct Stretch {
    /// The place after that of its last.
    end: u64,
    piece: Piece,
}

/// The parts of SDUs that are not whole yet.
///
/// Each fragment has a place, and the one that continues it has the next.
#[derive(Clone)]
pub(crate) struct Assembler {
    name: FlowName,
    /// By the place of their first fragment.
    stretches: BTreeMap<u64, Stretch>,
}

impl Assembler {
    pub(crate) fn new(name: FlowName) -> Self {
        Self { name, stretches: BTreeMap::new() }
    }

    /// Takes in a fragment that takes up some places, and delivers its SDU if that is now whole.
    pub(crate) fn add(&mut self, places: Range<u64>, mut piece: Piece, out: &mut Output) {
        let (Range { mut start, mut end }, (is_first, is_last)) = (places, fragment_ends(piece.fc));
        let before = if is_first { None } else { self.stretches.range(..start).next_back() };
        if let Some((&first, _)) =
            before.filter(|(_, it)| it.end == start && !fragment_ends(it.piece.fc).1)
            && let Some(before) = self.stretches.remove(&first)
        {
            (start, piece) = (first, before.piece.joined(piece));
        }
        if !is_last
            && self.stretches.get(&end).is_some_and(|it| !fragment_ends(it.piece.fc).0)
            && let Some(after) = self.stretches.remove(&end)
        {
            (end, piece) = (after.end, piece.joined(after.piece));
        }
        let (FlowName { id, direction, cid, flow, .. }, bytes) = (self.name, piece.data.len());
        if bytes > MAX_SDU_BYTES {
            out.log(Kind::Discard { direction, cid, outcome: Discard::Corrupt, flow });
        } else if let Piece { fc: FragmentControl::Whole, data, sn, decoded_us } = piece {
            let (flow, hash) = (self.name.index(), xxh3_64(&data) as u32);
            out.log(Kind::SduDeliver { flow, bytes, hash, sn, decoded_us });
            out.sdus.push((id, data));
        } else {
            self.stretches.insert(start, Stretch { end, piece });
        }
    }

    /// Drops what could be continued only by a fragment before this place.
    pub(crate) fn forget_before(&mut self, place: u64) {
        while let Some(first) = self.stretches.first_entry().filter(|it| it.get().end < place) {
            first.remove();
        }
    }

    pub(crate) fn clear(&mut self) {
        self.stretches.clear();
    }
}

impl Piece {
    fn joined(mut self, next: Self) -> Self {
        self.data.extend(next.data);
        let fc = fragment_control(fragment_ends(self.fc).0, fragment_ends(next.fc).1);
        Self { fc, data: self.data, sn: next.sn, decoded_us: self.decoded_us.max(next.decoded_us) }
    }
}
