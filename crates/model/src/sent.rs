//! What is on the air in one zone of one cell.

use std::collections::BTreeMap;

use hoplab_wire::{
    Allocation, Amplified, Burst, Cell, ChannelId, Control, DownlinkZone, FrameNumber, Map,
    Schedule, Slots, StationId, UplinkZone,
};

use crate::{Signal, Way};

/// What an encoder fills a burst up with.
const PADDING: u8 = 0xFF;

/// A burst with the signal that a relay had of it.
#[derive(Clone)]
pub(crate) struct Echo {
    pub(crate) burst: Burst,
    pub(crate) signal: Signal,
}

/// For each HARQ channel, what a relay last failed to decode. It stands for the symbols that the
/// MAC would hold over IQ.
#[derive(Clone, Default)]
pub(crate) struct Echoes(BTreeMap<ChannelId, Echo>);

impl Echoes {
    pub(crate) fn remember(&mut self, echo: Echo) {
        self.0.extend(echo.burst.allocation.channel().map(|channel| (channel, echo)));
    }

    /// Symbols under another coding than they came with are as good as noise.
    fn recall(&self, allocation: Allocation) -> Echo {
        let known = allocation.channel().and_then(|channel| self.0.get(&channel)).filter(|echo| {
            let came = echo.burst.allocation;
            came.coding() == allocation.coding() && came.slots.count == allocation.slots.count
        });
        let (data, signal) = known
            .map_or((Vec::new(), Signal::NONE), |it| (it.burst.data.clone(), it.signal.clone()));
        Echo { burst: Burst { allocation, data }, signal }
    }
}

/// One sender's use of some slots.
#[derive(Clone, Copy)]
pub(crate) struct Emission<'a> {
    pub(crate) way: Way<'a>,
    /// A dummy has none.
    pub(crate) data: Option<&'a [u8]>,
    /// If it is amplified, the signal that its sender had.
    pub(crate) before: Option<&'a Signal>,
}

impl<'a> Emission<'a> {
    fn of(way: Way<'a>, burst: &'a Burst) -> Self {
        Self { way, data: Some(&burst.data), before: None }
    }
}

/// A downlink zone whose MAP has been parsed, once for all who hear it.
pub(crate) struct Broadcast {
    pub(crate) control: Control,
    bursts: Vec<Burst>,
    amplified: Vec<Echo>,
}

impl Broadcast {
    /// # Panics
    ///
    /// If the MAC has made a zone that no modem could send, or no client read.
    pub(crate) fn new(zone: DownlinkZone, cell: &Cell, echoes: &Echoes) -> Self {
        let DownlinkZone { control: sent, bursts, amplified, .. } = zone;
        let (map, rest) = Map::parse(&sent).expect("the MAC emits MAPs that parse");
        let schedule = Schedule::from_map(&map, cell).expect("the MAC keeps inside its cell");
        assert!(schedule.leaves_room_for(sent.len(), cell), "the MAP runs into a burst");
        let prefix = cell.prefix(sent.len()).expect("there is room for it");
        let control = Control {
            prefix,
            frame: FrameNumber(map.frame_bits().into()),
            schedule: schedule.into(),
            bytes: padded(&sent, cell.control.bytes_in(prefix.slots.into())).into(),
            map_bytes: sent.len() - rest.len(),
            snr_db: 0.0,
        };
        let recall = |it: &Amplified| echoes.recall(it.allocation);
        Self { control, bursts, amplified: amplified.iter().map(recall).collect() }
    }

    pub(crate) fn emissions<'a>(
        &'a self,
        way: Way<'a>,
        slots: Slots,
    ) -> impl Iterator<Item = Emission<'a>> {
        let plain = self.bursts.iter().filter(move |burst| burst.allocation.slots == slots);
        let amplified = self.amplified.iter().filter(move |it| it.burst.allocation.slots == slots);
        plain.map(move |burst| Emission::of(way, burst)).chain(
            amplified.map(move |it| Emission {
                before: Some(&it.signal),
                ..Emission::of(way, &it.burst)
            }),
        )
    }
}

/// One client's part of an uplink zone.
pub(crate) struct Contribution {
    pub(crate) from: StationId,
    pub(crate) gain_db: f32,
    pub(crate) zone: UplinkZone,
}

impl Contribution {
    /// Its way to the receiver of `heard`.
    pub(crate) fn way<'a>(&self, heard: Way<'a>) -> Way<'a> {
        Way { from: self.from, gain_db: self.gain_db, ..heard }
    }

    pub(crate) fn emissions<'a>(
        &'a self,
        heard: Way<'a>,
        slots: Slots,
    ) -> impl Iterator<Item = Emission<'a>> {
        let bursts = self.zone.bursts.iter().filter(move |burst| burst.allocation.slots == slots);
        let dummies = self.zone.dummies.iter().filter(move |&&dummy| dummy == slots);
        bursts.map(move |burst| Emission::of(self.way(heard), burst)).chain(
            dummies.map(move |_| Emission { way: self.way(heard), data: None, before: None }),
        )
    }
}

pub(crate) fn padded(data: &[u8], bytes: usize) -> Vec<u8> {
    assert!(data.len() <= bytes, "a burst overflows its slots");
    let mut padded = Vec::with_capacity(bytes);
    padded.extend_from_slice(data);
    padded.resize(bytes, PADDING);
    padded
}
