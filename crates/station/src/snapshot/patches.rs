//! Where the parts of a zone lie in the frame.

use hoplab_wire::{
    Action, Allocation, Cell, DownlinkZone, Duty, FrameNumber, FramePrefix, SYMBOL_TICKS, Slots,
    SubchannelGroups, UplinkZone, Zone, ZoneKind,
};

use super::{Content, Patch};

/// A part of a zone, as rectangles.
type Part = (Content, Vec<[f32; 4]>);

/// HARQ falls into cycles of a few frames, of which a shorter period might show only one phase.
const PERIOD: i64 = 7;

/// Adds what a station sends, in every seventh frame of the first 200 and then ever more rarely.
pub(crate) fn note_patches(
    patches: &mut Vec<Patch>,
    frame: FrameNumber,
    duty: &Duty,
    action: &Action,
) {
    if frame.0 <= 0 || frame.0 % PERIOD != 0 || frame.0 > 200 && (frame.0 / PERIOD).count_ones() > 1
    {
        return;
    }
    let parts = match action {
        Action::SendDownlink(zone) => downlink(zone, &duty.cell),
        Action::SendUplink(zone) => uplink(zone, &duty.cell),
        _ => return,
    };
    patches.extend(parts.into_iter().map(|(content, areas)| Patch { frame, content, areas }));
}

fn content(burst: &Allocation) -> Content {
    burst.harq.map_or(Content::Message, |_| Content::Data(burst.cid.basic()))
}

/// So many symbols from a zone's n-th, on some of so many subchannels.
fn area(zone: Zone, [symbol, symbols]: [u16; 2], [low, high]: [f32; 2], all: f32) -> [f32; 4] {
    let tick = |symbol: u16| (zone.start + u32::from(symbol) * SYMBOL_TICKS) as f32;
    [tick(symbol), tick(symbol + symbols), low / all, high / all]
}

fn downlink(sent: &DownlinkZone, cell: &Cell) -> Vec<Part> {
    let (zone, height, all) = (
        cell.downlink,
        cell.downlink_height(),
        f32::from(SubchannelGroups::new(cell.fft, 0..6).subchannels(cell.fft)),
    );
    let lowest = SubchannelGroups::new(cell.fft, 0..cell.groups.from(0).next().unwrap_or(0))
        .subchannels(cell.fft);
    let is_preamble = zone.kind == ZoneKind::Access;
    let areas = |slots: Slots| {
        let columns = slots.first / height..slots.end().div_ceil(height);
        let rows = |column: u16| {
            [slots.first, slots.end()]
                .map(|it| f32::from(lowest + it.saturating_sub(column * height).min(height)))
        };
        columns
            .map(|column| area(zone, [u16::from(is_preamble) + 2 * column, 2], rows(column), all))
            .collect()
    };
    let mut parts = Vec::new();
    if let Some(prefix) = sent.frame_prefix(cell).filter(|_| !sent.map_burst.is_empty()) {
        let (symbol, share) = (
            if is_preamble { 0 } else { zone.symbols.into() },
            [lowest, lowest + height].map(f32::from),
        );
        parts.push((Content::Reference, vec![area(zone, [symbol, 1], share, all)]));
        parts.push((
            Content::Map,
            areas(Slots { first: 0, count: FramePrefix::SLOTS + u16::from(prefix.slots) }),
        ));
    }
    let bursts = sent
        .bursts
        .iter()
        .map(|it| it.allocation)
        .chain(sent.amplified.iter().map(|it| it.allocation));
    parts.extend(bursts.map(|burst| (content(&burst), areas(burst.slots))));
    parts.extend(sent.dummies.iter().map(|&slots| (Content::Pilots, areas(slots))));
    parts
}

fn uplink(sent: &UplinkZone, cell: &Cell) -> Vec<Part> {
    let (zone, all, lowest) =
        (cell.uplink, f32::from(cell.fft.uplink_subchannels()), f32::from(cell.subchannels.start));
    let block = |column: u16, low: f32, height: f32| {
        area(zone, [3 * column, 3], [lowest + low, lowest + low + height], all)
    };
    let areas = |slots: Slots| {
        let places = (0..).flat_map(|row: u16| {
            (u16::from(row < sent.region_slots.into())..zone.columns())
                .map(move |column| (row, column))
        });
        places
            .skip(slots.first.into())
            .take(slots.count.into())
            .map(|(row, column)| block(column, row.into(), 1.0))
            .collect()
    };
    let bursts = sent
        .bursts
        .iter()
        .map(|it| it.allocation)
        .chain(sent.amplified.iter().map(|it| it.allocation));
    let mut parts: Vec<Part> = bursts.map(|burst| (content(&burst), areas(burst.slots))).collect();
    parts.extend(sent.dummies.iter().map(|&slots| (Content::Pilots, areas(slots))));
    parts.extend(sent.words.iter().map(|it| {
        (
            Content::Word,
            vec![block(0, f32::from(it.channel) / 2.0, it.codebook.tiles() as f32 / 6.0)],
        )
    }));
    parts.extend(sent.ranging.iter().map(|it| {
        (Content::Code, vec![block(0, it.subchannel.into(), cell.ranging_subchannels().into())])
    }));
    parts
}
