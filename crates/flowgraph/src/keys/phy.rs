//! The keys of `[phy]`.

use hoplab_fec::{Code, Mcs, Profile};
use hoplab_wire::Fft;

use super::Scope::{Local, Shared, Through};
use super::{Entry, Section, key, optional, schema, set, some};
use crate::frame::{Shares, Zones};
use crate::{ClockDivider, named_zones};

const DEFAULT_FREQUENCY_HZ: f64 = 2.45e9;
const REPETITIONS: [u8; 4] = [1, 2, 4, 6];

/// `[phy]` as it was written. What is `None` follows from the rest of the flowgraph.
pub(crate) struct PhyKeys {
    pub(crate) fft: Fft,
    pub(crate) clock_divider: ClockDivider,
    pub(crate) frequency_hz: Option<f64>,
    pub(crate) lead_us: Option<u32>,
    pub(crate) zones: Zones,
    pub(crate) shares: Option<Shares>,
    pub(crate) code: Option<Code>,
    pub(crate) map_repetition: Option<u8>,
    pub(crate) relay_map_mcs: Option<Mcs>,
    pub(crate) relay_map_repetition: Option<u8>,
}

impl PhyKeys {
    /// The carrier, whether it was given or not.
    pub(crate) fn carrier_hz(&self) -> f64 {
        self.frequency_hz.unwrap_or(DEFAULT_FREQUENCY_HZ)
    }

    /// The true spacing of the subcarriers.
    pub(crate) fn subcarrier_hz(&self) -> f64 {
        self.clock_divider.true_hz(self.fft.sample_rate()) / self.fft.size() as f64
    }

    /// The width of the subcarriers that are sent on.
    pub(crate) fn band_hz(&self) -> f64 {
        self.subcarrier_hz() * 24.0 * f64::from(self.fft.uplink_subchannels())
    }
}

impl Default for PhyKeys {
    fn default() -> Self {
        Self {
            fft: Fft::N1024,
            clock_divider: ClockDivider::NONE,
            frequency_hz: None,
            lead_us: None,
            zones: Zones::Fixed,
            shares: None,
            code: None,
            map_repetition: None,
            relay_map_mcs: None,
            relay_map_repetition: None,
        }
    }
}

pub(crate) static PHY: Section<PhyKeys> = Section {
    name: "phy",
    entries: None,
    keys: &[
        key(
            "fft",
            Shared,
            |given, phy: &mut PhyKeys| set(&mut phy.fft, given.choice(&Fft::ALL, Fft::size)?),
            |entry| some(entry.flowgraph.fft.size() as u32),
        ),
        key(
            "clock_divider",
            Shared,
            |given, phy: &mut PhyKeys| {
                set(&mut phy.clock_divider, given.choice(&ClockDivider::ALL, ClockDivider::factor)?)
            },
            |entry| {
                optional(Some(entry.flowgraph.clock_divider.factor()).filter(|&factor| factor > 1))
            },
        ),
        key(
            "frequency_hz",
            Local,
            |given, phy: &mut PhyKeys| set(&mut phy.frequency_hz, Some(given.number(1e6..=1e11)?)),
            // Left out unless it was given, because giving it is what lets a real radio send.
            |Entry { flowgraph, .. }| {
                optional(flowgraph.has_frequency.then_some(flowgraph.frequency_hz))
            },
        ),
        key(
            "lead_us",
            // The two delays that no key sets and that no message announces.
            Through(|Entry { network, .. }| {
                format!("{} {}", network.delays.uplink_advance, network.delays.reaction)
            }),
            |given, phy: &mut PhyKeys| set(&mut phy.lead_us, Some(given.integer(500..=50_000)?)),
            |entry| some(entry.flowgraph.lead_us),
        ),
        key(
            "zones",
            Shared,
            |given, phy: &mut PhyKeys| {
                phy.zones = Zones::read(&given)?;
                Ok(!matches!(phy.zones, Zones::Fixed))
            },
            |entry| {
                let zones = named_zones(entry.network.layout());
                let table: toml::Table = zones.map(|(name, it)| (name.into(), it.into())).collect();
                optional((!entry.flowgraph.has_fixed_zones).then_some(table))
            },
        )
        .shaped(schema::zones),
        key(
            "shares",
            Shared,
            |given, phy: &mut PhyKeys| {
                set(&mut phy.shares, Some(given.choice(&Shares::ALL, Shares::name)?))
            },
            |entry| optional(entry.flowgraph.shares.map(Shares::name)),
        )
        .idle_if(|entry| {
            entry.flowgraph.shares.is_none().then_some("where no cells hear each other")
        }),
        key(
            "code",
            Shared,
            |given, phy: &mut PhyKeys| {
                set(&mut phy.code, Some(given.choice(&Code::ALL, Code::name)?))
            },
            |entry| some(entry.network.cells[0].map_profile.code().name()),
        ),
        // The DCD announces the codings of the MAPs.
        key(
            "map_repetition",
            Local,
            |given, phy: &mut PhyKeys| {
                set(&mut phy.map_repetition, Some(given.choice(&REPETITIONS, |copies| copies)?))
            },
            |entry| some(entry.network.cells[0].map_profile.repetition()),
        ),
        key(
            "relay_map_mcs",
            Local,
            |given, phy: &mut PhyKeys| {
                set(&mut phy.relay_map_mcs, Some(given.choice(&Mcs::ALL, Mcs::name)?))
            },
            |entry| optional(relay_map(entry).map(|profile| profile.mcs().name())),
        )
        .idle_if(has_no_relay_map),
        key(
            "relay_map_repetition",
            Local,
            |given, phy: &mut PhyKeys| {
                set(
                    &mut phy.relay_map_repetition,
                    Some(given.choice(&REPETITIONS, |copies| copies)?),
                )
            },
            |entry| optional(relay_map(entry).map(|profile| profile.repetition())),
        )
        .idle_if(has_no_relay_map),
    ],
};

fn relay_map(entry: Entry) -> Option<Profile> {
    let mut cells = entry.network.cells.iter();
    Some(cells.find(|cell| !cell.is_access() && cell.transparent.is_none())?.map_profile)
}

fn has_no_relay_map(entry: Entry) -> Option<&'static str> {
    relay_map(entry)
        .is_none()
        .then_some("without non-transparent relays, which alone are sent MAPs of their own")
}
