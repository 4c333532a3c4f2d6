//! The keys of a `[[fault]]`.

use hoplab_wire::StationId;

use super::Scope::Local;
use super::{Entry, Given, Section, key, optional, schema, set, some};
use crate::error::Result;
use crate::{Fault, FaultKind};

/// The widest feedback word has six bits.
pub(super) const MAX_WORD: u32 = 63;

/// A fault of which nothing has been read yet.
pub(crate) fn defaults() -> Fault {
    let (from, to) = (StationId(0), StationId(0));
    Fault { kind: FaultKind::Burst, from, to, frames: 0..=u32::MAX, nth: Vec::new(), word: None }
}

pub(crate) static FAULT: Section<Fault> = Section {
    name: "fault",
    entries: Some(|flowgraph| flowgraph.faults.len()),
    keys: &[
        key(
            "kind",
            Local,
            |given, fault: &mut Fault| {
                set(&mut fault.kind, given.choice(&FaultKind::ALL, FaultKind::name)?)
            },
            |entry| some(entry.fault().kind.name()),
        )
        .required()
        .idle_if(hits_nothing),
        key(
            "from",
            Local,
            |given, fault: &mut Fault| set(&mut fault.from, given.station()?),
            |entry| Some(entry.name(entry.fault().from)),
        )
        .required(),
        key(
            "to",
            Local,
            |given, fault: &mut Fault| set(&mut fault.to, given.station()?),
            |entry| Some(entry.name(entry.fault().to)),
        )
        .required(),
        key(
            "nth",
            Local,
            |given, fault: &mut Fault| set(&mut fault.nth, nth(given)?),
            |entry| optional(Some(entry.fault().nth.clone()).filter(|nth| !nth.is_empty())),
        )
        .shaped(schema::one_or_list),
        key(
            "first_frame",
            Local,
            |given, fault: &mut Fault| {
                set(&mut fault.frames, given.integer(0..=u32::MAX)?..=u32::MAX)
            },
            |entry| optional(Some(*entry.fault().frames.start()).filter(|&frame| frame > 0)),
        ),
        key(
            "last_frame",
            Local,
            |given, fault: &mut Fault| {
                let first = *fault.frames.start();
                set(&mut fault.frames, first..=given.integer(first..=u32::MAX)?)
            },
            |entry| optional(Some(*entry.fault().frames.end()).filter(|&frame| frame < u32::MAX)),
        ),
        key(
            "word",
            Local,
            |given, fault: &mut Fault| match fault.kind {
                FaultKind::Feedback => {
                    set(&mut fault.word, Some(given.integer(0..=MAX_WORD)? as u8))
                }
                _ => given.refuse("is only for kind = \"feedback\""),
            },
            |entry| optional(entry.fault().word),
        )
        .shaped(schema::word),
    ],
};

fn nth(given: Given) -> Result<Vec<u32>> {
    match given.items() {
        [] => given.refuse("is an empty list; leave it out to hit every one"),
        items => items.iter().map(|item| item.integer(1..=u32::MAX)).collect(),
    }
}

fn hits_nothing(entry: Entry) -> Option<&'static str> {
    let Fault { kind, from, to, .. } = *entry.fault();
    match kind {
        FaultKind::Burst if !entry.carries_bursts(from, to) => {
            Some("in this fault, since no flow's bursts go from its `from` to its `to`")
        }
        FaultKind::Feedback if !entry.carries_words(from, to) => {
            Some("in this fault, since no ACK or report goes from its `from` to its `to`")
        }
        _ => None,
    }
}
