//! What is on the air in one zone of one cell.

use std::collections::BTreeMap;

use hoplab_wire::{
    Allocation, AmplifiedBurst, Boosting, Burst, Cell, DecodedMap, DownlinkZone, FeedbackWord,
    FrameNumber, FramePrefix, HarqChannelId, Map, RangingCode, Schedule, Slots, StationId,
    UplinkZone,
};

use crate::{Footprint, Signal, Way};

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
pub(crate) struct Echoes(BTreeMap<HarqChannelId, Echo>);

impl Echoes {
    pub(crate) fn remember(&mut self, echo: Echo) {
        self.0.extend(echo.burst.allocation.channel().map(|channel| (channel, echo)));
    }

    fn recall_all(&self, bursts: &[AmplifiedBurst]) -> Vec<Echo> {
        bursts.iter().map(|burst| self.recall(burst.allocation)).collect()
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
    /// Its subpacket, under incremental redundancy.
    pub(crate) spid: Option<u8>,
    /// If it is amplified, the signal that its sender had.
    pub(crate) before: Option<&'a Signal>,
}

/// What one station puts in the slots of a zone.
struct Part {
    from: StationId,
    gain_db: f32,
    bursts: Vec<Burst>,
    amplified: Vec<Echo>,
    dummies: Vec<Slots>,
    boosted: Vec<(Slots, Boosting)>,
}

impl Part {
    fn of_downlink(from: StationId, zone: DownlinkZone, echoes: &Echoes) -> Self {
        let DownlinkZone { bursts, amplified, dummies, boosted, .. } = zone;
        Self {
            from,
            gain_db: 0.0,
            bursts,
            amplified: echoes.recall_all(&amplified),
            dummies,
            boosted,
        }
    }

    /// Its way to the receiver of `heard`.
    fn way<'a>(&self, heard: Way<'a>) -> Way<'a> {
        Way { from: self.from, gain_db: self.gain_db, ..heard }
    }

    fn emissions<'a>(&'a self, heard: Way<'a>, slots: Slots) -> impl Iterator<Item = Emission<'a>> {
        let boosting = self.boosted.iter().find(|(boosted, _)| *boosted == slots);
        let gain_db = self.gain_db + boosting.map_or(0.0, |(_, it)| it.db().into());
        let way = Way { gain_db, ..self.way(heard) };
        let plain = self.bursts.iter().map(|burst| (burst, None));
        let amplified = self.amplified.iter().map(|echo| (&echo.burst, Some(&echo.signal)));
        let bursts = (plain
            .chain(amplified)
            .filter(move |(burst, _)| burst.allocation.slots == slots))
        .map(move |(burst, before)| Emission {
            way,
            data: Some(&burst.data),
            spid: burst.allocation.coding().increment.spid(),
            before,
        });
        let dummies = self.dummies.iter().filter(move |&&dummy| dummy == slots);
        bursts.chain(dummies.map(move |_| Emission { way, data: None, spid: None, before: None }))
    }
}

/// A downlink zone whose MAP has been parsed, once for all who hear it.
pub(crate) struct Broadcast {
    pub(crate) control: DecodedMap,
    own: Part,
    /// What transparent relays send after it.
    relayed: Vec<Part>,
}

impl Broadcast {
    /// # Panics
    ///
    /// If the MAC has made a zone that no modem could send, or no client read.
    pub(crate) fn new(mut zone: DownlinkZone, cell: &Cell, echoes: &Echoes) -> Self {
        let sent = std::mem::take(&mut zone.map_burst);
        let (map, rest) = Map::parse(&sent).expect("the MAC emits MAPs that parse");
        let schedule = Schedule::from_map(&map, cell).expect("the MAC keeps inside its cell");
        assert!(schedule.leaves_room_for(sent.len(), cell), "the MAP runs into a burst");
        let prefix = cell.frame_prefix(sent.len()).expect("there is room for it");
        let control = DecodedMap {
            prefix,
            frame: FrameNumber(map.frame_bits().into()),
            schedule: schedule.into(),
            bytes: padded(&sent, cell.map_profile.bytes_in(prefix.slots.into())).into(),
            map_bytes: sent.len() - rest.len(),
            snr_db: 0.0,
        };
        Self { control, own: Part::of_downlink(cell.server, zone, echoes), relayed: Vec::new() }
    }

    /// The subcarriers that the cell's server sends on.
    pub(crate) fn footprint(&self, cell: &Cell) -> Footprint {
        let Part { bursts, amplified, boosted, .. } = &self.own;
        let control =
            Slots { first: 0, count: FramePrefix::SLOTS + u16::from(self.control.prefix.slots) };
        let bursts = bursts.iter().chain(amplified.iter().map(|echo| &echo.burst));
        let with_gain = |slots: Slots| {
            let boosting = boosted.iter().find(|(boosted, _)| *boosted == slots);
            (slots, boosting.map_or(0.0, |(_, it)| it.db().into()))
        };
        let filled = bursts.map(|burst| burst.allocation.slots).chain([control]);
        Footprint::downlink(cell, filled.map(with_gain))
    }

    pub(crate) fn add_relayed(&mut self, from: StationId, zone: DownlinkZone, echoes: &Echoes) {
        self.relayed.push(Part::of_downlink(from, zone, echoes));
    }

    pub(crate) fn emissions<'a>(
        &'a self,
        heard: Way<'a>,
        slots: Slots,
    ) -> impl Iterator<Item = Emission<'a>> {
        std::iter::once(&self.own)
            .chain(&self.relayed)
            .flat_map(move |it| it.emissions(heard, slots))
    }
}

/// One client's part of an uplink zone.
pub(crate) struct Contribution {
    pub(crate) ranging: Vec<RangingCode>,
    pub(crate) words: Vec<FeedbackWord>,
    region_slots: u8,
    part: Part,
}

impl Contribution {
    pub(crate) fn new(from: StationId, gain_db: f32, zone: UplinkZone, echoes: &Echoes) -> Self {
        let UplinkZone { region_slots, ranging, words, bursts, amplified, dummies } = zone;
        let amplified = echoes.recall_all(&amplified);
        Self {
            ranging,
            words,
            region_slots,
            part: Part { from, gain_db, bursts, amplified, dummies, boosted: Vec::new() },
        }
    }

    /// Its way to the receiver of `heard`.
    pub(crate) fn way<'a>(&self, heard: Way<'a>) -> Way<'a> {
        self.part.way(heard)
    }

    pub(crate) fn emissions<'a>(
        &'a self,
        heard: Way<'a>,
        (slots, region_slots): (Slots, u8),
    ) -> impl Iterator<Item = Emission<'a>> {
        // A sender of standing slots may have missed the MAP, and so not know the regions.
        let first = (slots.first + u16::from(region_slots)).wrapping_sub(self.region_slots.into());
        self.part.emissions(heard, Slots { first, ..slots })
    }
}

pub(crate) fn padded(data: &[u8], bytes: usize) -> Vec<u8> {
    assert!(data.len() <= bytes, "a burst overflows its slots");
    let mut padded = Vec::with_capacity(bytes);
    padded.extend_from_slice(data);
    padded.resize(bytes, PADDING);
    padded
}
