//! How a mobile's power is shared among the subchannels that it sends on.

use hoplab_wire::{Cell, UplinkZone};

/// For each column of an uplink zone, a bit for each of the cell's subchannels that is sent on.
pub fn subchannels_in_use(zone: &UplinkZone, cell: &Cell) -> Vec<u64> {
    let (columns, region) = (usize::from(cell.uplink.columns()), usize::from(zone.region_slots));
    let mut in_use = vec![0; columns];
    let allocations = (zone.bursts.iter().map(|burst| burst.allocation))
        .chain(zone.amplified.iter().map(|burst| burst.allocation));
    let bursts = allocations.map(|allocation| allocation.slots).chain(zone.dummies.iter().copied());
    for slot in bursts.flat_map(|slots| slots.range()) {
        // Slots are counted time first, and step over the regions in the first column.
        let (subchannel, column) = match slot < region * (columns - 1) {
            true => (slot / (columns - 1), 1 + slot % (columns - 1)),
            false => ((slot + region) / columns, (slot + region) % columns),
        };
        in_use[column] |= bit(subchannel);
    }
    let words = zone.words.iter().map(|word| word.channel / 2);
    let codes = zone
        .ranging
        .iter()
        .flat_map(|it| (it.subchannel..).take(cell.ranging_subchannels().into()));
    words.chain(codes).for_each(|subchannel| in_use[0] |= bit(subchannel.into()));
    in_use
}

/// The gain with which a zone's fullest symbol has the power of one that fills the band.
pub fn shared_power_db(zone: &UplinkZone, cell: &Cell) -> f32 {
    let widest = subchannels_in_use(zone, cell).into_iter().map(u64::count_ones).max();
    10.0 * (f32::from(cell.fft.uplink_subchannels()) / widest.unwrap_or(0).max(1) as f32).log10()
}

/// A slot beyond the band, as a garbled MAP may name, is not sent.
fn bit(subchannel: usize) -> u64 {
    1u64.checked_shl(subchannel as u32).unwrap_or(0)
}
