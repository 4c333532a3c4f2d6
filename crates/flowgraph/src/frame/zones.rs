//! `phy.zones`: the names of the zones, and the layouts that a frame can have.

use hoplab_wire::{Direction, FrameLayout, Zone};

use super::DIRECTIONS;
use crate::error::Result;
use crate::table::{Data, Value};

/// By direction, in the frame's order.
pub(crate) const ZONE_NAMES: [[&str; 3]; 2] =
    [["dl_access", "dl_relay_1", "dl_relay_2"], ["ul_access", "ul_relay_1", "ul_relay_2"]];

/// How the frame is divided into zones.
#[derive(Clone, Debug, Default)]
pub(crate) enum Zones {
    /// By the longest path alone.
    #[default]
    Fixed,
    /// By the flows.
    Automatic,
    /// By a table or a list of symbols, which only the topology can check.
    Given(Value),
}

impl Zones {
    pub(crate) fn read(value: &Value) -> Result<Self> {
        if matches!(value.data, Data::Table(_) | Data::List(_)) {
            return Ok(Self::Given(value.clone()));
        }
        let is_automatic = value.choice(&[false, true], |it| if it { "auto" } else { "fixed" });
        let is_automatic = is_automatic
            .or_else(|_| value.expected("\"fixed\", \"auto\" or a table of symbols by zone"))?;
        Ok(if is_automatic { Self::Automatic } else { Self::Fixed })
    }
}

/// The zones of a layout in the frame's order, each with its direction and its place among those.
pub(super) fn places(layout: FrameLayout) -> impl Iterator<Item = (Direction, usize)> {
    let count = layout.zone_count();
    DIRECTIONS.into_iter().flat_map(move |way| (0..count).map(move |index| (way, index)))
}

/// The name and the symbols of each zone of a layout, in the frame's order.
pub fn named_zones(layout: FrameLayout) -> impl Iterator<Item = (&'static str, u8)> {
    places(layout).map(move |(way, index)| {
        (ZONE_NAMES[way as usize][index], layout.symbols[way as usize][index])
    })
}

/// The symbols that the zones of a layout, and of any with as many, can have in all.
fn usable_symbols(layout: FrameLayout) -> u32 {
    FrameLayout::SYMBOLS - layout.overhead_symbols()
}

/// The layout that was written, for a network that has the zones of `fixed`.
pub(super) fn given_layout(written: &Value, fixed: FrameLayout) -> Result<FrameLayout> {
    let names: Vec<_> = named_zones(fixed).map(|(name, _)| name).collect();
    let example: Vec<_> = named_zones(fixed).map(|(name, n)| format!("{name} = {n}")).collect();
    let values: Option<Vec<_>> = match &written.data {
        Data::Table(table) => names.iter().map(|name| table.get(name)).collect(),
        _ => Some(written.items().iter().collect()),
    };
    let count = if let Data::Table(table) = &written.data {
        table.values.len()
    } else {
        written.items().len()
    };
    let Some(values) = values.filter(|_| count == names.len()) else {
        return written.refuse(format!(
            "must give the symbols of just the {} zones that these relays need, like {{ {} }}",
            names.len(),
            example.join(", ")
        ));
    };
    let mut layout = fixed;
    for (((direction, index), value), name) in places(fixed).zip(values).zip(names) {
        let (step, value) =
            (Zone::slot_symbols(direction), Value { key: name.into(), ..value.clone() });
        let symbols = value.integer(step.into()..=FrameLayout::SYMBOLS)? as u8;
        if !symbols.is_multiple_of(step) {
            return value.expected(format!("a multiple of {step}, which is the length of a slot"));
        }
        layout.symbols[direction as usize][index] = symbols;
    }
    let (total, most) = (layout.symbols_in_zones(), usable_symbols(layout));
    if total > most {
        return written.refuse(format!(
            "has {total} symbols in all, and the frame has {most} beside its reference symbols and gaps"
        ));
    }
    Ok(layout)
}

/// Every layout with zones at least as long as those of `least`, in which no zone could grow.
pub(super) fn full_layouts(least: FrameLayout) -> Vec<FrameLayout> {
    let (mut layouts, most) = (vec![least], usable_symbols(least));
    for (direction, index) in places(least) {
        let step = Zone::slot_symbols(direction);
        let longer = |layout: FrameLayout| {
            let grown = std::iter::successors(Some(layout), move |&layout| {
                let mut longer = layout;
                longer.symbols[direction as usize][index] += step;
                Some(longer)
            });
            grown.take_while(|layout| layout.symbols_in_zones() <= most)
        };
        layouts = layouts.into_iter().flat_map(longer).collect();
    }
    let shortest_slot = Zone::slot_symbols(Direction::Downlink).into();
    layouts.retain(|layout| most - layout.symbols_in_zones() < shortest_slot);
    layouts
}
