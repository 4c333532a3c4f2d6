//! The downlink sub-bursts of a packed RS_Access-MAP or RS_Relay-MAP.
//!
//! Their number takes 4 bits, and if there are any their HARQ mode takes 2. Each then has three
//! flags, which say whether it gives its first slot, its size, and the high byte of its CID. Without
//! them it follows the burst before, has that one's size, and has a CID under 256.

use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::map::harq_ie::{Mode, Size, SubBurst};
use crate::map::schedule::OVERFULL;
use crate::{Acid, Allocation, Cell, Cid, Direction};

const SLOT_BITS: usize = 10;

/// Which of a burst's fields are written out.
#[derive(Clone, Copy)]
struct Written {
    first_slot: bool,
    size: bool,
    whole_cid: bool,
}

impl Written {
    fn cid_bits(self) -> usize {
        if self.whole_cid { 16 } else { 8 }
    }
}

fn with_written(bursts: &[Allocation]) -> impl Iterator<Item = (&Allocation, Written)> {
    let size = |burst: &Allocation| (burst.slots.count, burst.with_spid(0).coding());
    bursts.iter().enumerate().map(move |(index, burst)| {
        let before = bursts[..index].last();
        let written = Written {
            first_slot: before.is_none_or(|before| before.slots.end() != burst.slots.first),
            size: before.is_none_or(|before| size(before) != size(burst)),
            whole_cid: burst.cid.0 > u8::MAX.into(),
        };
        (burst, written)
    })
}

fn spid_bits(mode: Mode) -> usize {
    if mode == Mode::Chase { 0 } else { 2 }
}

/// The length of what [`emit`] writes.
pub(super) fn bits(bursts: &[Allocation]) -> usize {
    let Some(mode) = bursts.first().map(Allocation::mode) else { return 4 };
    let size_bits = if mode == Mode::CtcIr { 8 } else { SLOT_BITS + 6 };
    let entry = |(_, written): (_, Written)| {
        3 + SLOT_BITS * usize::from(written.first_slot)
            + size_bits * usize::from(written.size)
            + written.cid_bits()
            + 5
            + spid_bits(mode)
    };
    6 + with_written(bursts).map(entry).sum::<usize>()
}

pub(super) fn emit(bursts: &[Allocation], bits: &mut BitWriter) {
    bits.put(bursts.len() as u8, 4);
    let Some(mode) = bursts.first().map(Allocation::mode) else { return };
    bits.put(mode as u8, 2);
    for (burst, written) in with_written(bursts) {
        let SubBurst { cid, size, spid, acid, ai_sn, .. } = burst.sub_burst(Direction::Downlink);
        bits.put(written.first_slot, 1).put(written.size, 1).put(written.whole_cid, 1);
        if written.first_slot {
            bits.put(burst.slots.first, SLOT_BITS);
        }
        match size {
            _ if !written.size => {}
            Size::Slots { slots, usage, repetition_code } => {
                bits.put(slots, SLOT_BITS).put(usage, 4).put(repetition_code, 2);
            }
            Size::Codes { nep, nsch } => _ = bits.put(nep, 4).put(nsch, 4),
        }
        bits.put(cid.0, written.cid_bits()).put(acid.0, 4).put(ai_sn, 1).put(spid, spid_bits(mode));
    }
}

/// Reads bursts that lie inside the cell, by rising slot.
pub(super) fn parse(bits: &mut BitReader, cell: &Cell) -> Parsed<Vec<Allocation>> {
    let count @ 1.. = bits.get::<usize>(4, "the number of bursts")? else { return Ok(Vec::new()) };
    let mode = Mode::new(bits.get(2, "HARQ mode")?).ok_or(ParseError::Value("HARQ mode"))?;
    let (mut bursts, mut next, mut last_size) = (Vec::with_capacity(count), 0, None);
    for _ in 0..count {
        let written = Written {
            first_slot: bits.flag("a burst's flags")?,
            size: bits.flag("a burst's flags")?,
            whole_cid: bits.flag("a burst's flags")?,
        };
        let first = if written.first_slot { bits.get(SLOT_BITS, "the first slot")? } else { next };
        if written.size {
            last_size = Some(parse_size(bits, mode)?);
        }
        let entry = SubBurst {
            size: last_size.ok_or(ParseError::Value("the first burst's size"))?,
            cid: Cid(bits.get(written.cid_bits(), "CID")?),
            acid: Acid(bits.get(4, "ACID")?),
            ai_sn: bits.flag("AI_SN")?,
            spid: bits.get(spid_bits(mode), "SPID")?,
            ack_disabled: false,
        };
        let burst = Allocation::of_sub_burst((mode, &entry), first, Direction::Downlink, cell)?;
        if first < next || burst.slots.end() > cell.downlink_slots() {
            return Err(OVERFULL);
        }
        next = burst.slots.end();
        bursts.push(burst);
    }
    Ok(bursts)
}

fn parse_size(bits: &mut BitReader, mode: Mode) -> Parsed<Size> {
    Ok(match mode {
        Mode::CtcIr => Size::Codes { nep: bits.get(4, "N_EP")?, nsch: bits.get(4, "N_SCH")? },
        _ => Size::Slots {
            slots: bits.get(SLOT_BITS, "duration")?,
            usage: bits.get(4, "DIUC")?,
            repetition_code: bits.get(2, "repetition")?,
        },
    })
}
