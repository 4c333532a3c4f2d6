//! The formats on the air, each alone.

use std::sync::LazyLock;

use hoplab_wire::{
    Cell, Direction, FrameNumber, FramePrefix, MacUnit, Management, Map, RsMapFormat, RsMapMessage,
    Schedule, map_message, unpadded_bytes,
};

use crate::network::FLOWGRAPHS;
use crate::seal;

static CELLS: LazyLock<Vec<Cell>> =
    LazyLock::new(|| FLOWGRAPHS.iter().flat_map(|it| it.network.cells.clone()).collect());

/// A cell's number, and then a MAP or a relay's MAP. What parses must be fit to send on.
pub fn maps(input: &[u8]) {
    let Some((&number, bytes)) = input.split_first() else { return };
    let (cell, frame, mut burst) =
        (&CELLS[usize::from(number) % CELLS.len()], FrameNumber(9), bytes.to_vec());
    bytes.first_chunk().map(|&prefix| FramePrefix::parse(prefix).emit());
    seal::control(&mut burst);
    map_message(&burst);
    if let Ok(schedule) = Map::parse(&burst).and_then(|(map, _)| Schedule::from_map(&map, cell)) {
        schedule.to_map(cell, frame).emit();
    }
    if let Ok(RsMapMessage { schedule, .. }) = RsMapMessage::parse(bytes, frame, cell) {
        let sent = schedule.to_map(cell, frame).emit();
        RsMapFormat::Verbatim.emit(&schedule, frame, cell);
        RsMapFormat::Packed.emit(&schedule, frame, cell);
        if cell.frame_prefix(sent.len()).is_some() {
            let (map, _) = Map::parse(&sent).expect("a relay sends a MAP that parses");
            Schedule::from_map(&map, cell).expect("and that lies in its cell");
        }
    }
}

/// A burst of PDUs and headers, or a management message.
pub fn units(input: &[u8]) {
    let mut burst = input.to_vec();
    seal::units(&mut burst);
    assert!(unpadded_bytes(&burst) <= burst.len());
    let _ = Management::parse(input);
    for direction in [Direction::Downlink, Direction::Uplink] {
        for (_, unit) in hoplab_wire::mac_units(&burst, direction) {
            if let Ok(MacUnit::Pdu(pdu)) = unit {
                pdu.message().map(Management::parse);
            }
        }
    }
}
