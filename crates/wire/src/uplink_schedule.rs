//! What an UL-MAP allocates, and its translation to and from IEs.
//!
//! The regions lie in the zone's first three symbols, from the share's lowest subchannel up: ACK
//! channels, then a CQICH slot, then the ranging channel.

use hoplab_fec::Profile;

use crate::bits::{ParseError, Parsed};
use crate::dl_map::Rectangle;
use crate::harq_ie::{HarqUlMap, SubBurst};
use crate::schedule::{OVERFULL, usage_profile};
use crate::ul_map::{CdmaAllocation, UlBody, UlIe};
use crate::{Allocation, Cell, ChannelId, Cid, CodeId, Harq, Slots};

/// A DIUC is an index into `Mcs::ALL`. UIUC 0 is taken, so a UIUC is one more.
pub(crate) const FIRST_UIUC: u8 = 1;
const FAST_FEEDBACK: u8 = 0;
const RANGING: u8 = 12;
/// A ranging region's flags for method 0, initial over two symbols, and 2, periodic over one.
const INITIAL: u8 = 0b000;
const PERIODIC: u8 = 0b100;
const CQICH_ALLOCATION: u8 = 3;
/// The region's first slot, whenever there is a region, until further notice.
const CQICH_BODY: [u8; 3] = [0, 0b0001_1100, 0];
/// The ACK region's height has four bits.
const ACK_SLOTS: u8 = 15;
/// A CDMA Allocation IE's duration has six.
const INVITED_SLOTS: u16 = 63;
/// The HARQ UL MAP IE stays under its limit of 255 bytes with this many entries.
const ENTRIES: usize = 48;

/// What an UL-MAP allocates.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UplinkSchedule {
    /// Slots of the ACK region. Each holds two channels.
    pub ack_slots: u8,
    /// In a relay cell, the HARQ channel that each ACK channel answers for. Paths of different
    /// lengths answer after different delays, so the order of a DL-MAP cannot say.
    pub answers: Vec<ChannelId>,
    /// The station that reports its downlink's quality in the CQICH slot, if there is one.
    pub reporter: Option<Cid>,
    /// Whether there is a ranging region.
    pub has_ranging: bool,
    /// The code, shortened, whose sender has the grant on [`Cid::INITIAL_RANGING`].
    pub invited: Option<CodeId>,
    /// Bursts in slot order, those outside HARQ first.
    pub grants: Vec<Allocation>,
}

impl UplinkSchedule {
    /// Adds a burst. Its first slot follows from its place in the list.
    pub fn grant(&mut self, grant: Allocation) {
        let place = self.grants.partition_point(|it| it.harq.is_none() || grant.harq.is_some());
        self.grants.insert(place, grant);
        let mut next = 0;
        for grant in &mut self.grants {
            grant.slots.first = next;
            next = grant.slots.end();
        }
    }

    /// The half slot at which the CQICH slot starts.
    pub fn quality_channel(&self) -> u8 {
        2 * self.ack_slots
    }

    /// The subchannel at which the ranging region starts, or would.
    pub fn ranging_subchannel(&self) -> u8 {
        self.ack_slots + u8::from(self.reporter.is_some())
    }

    /// The slots of all the regions, which bursts step over.
    pub fn region_slots(&self, cell: &Cell) -> u8 {
        self.ranging_subchannel() + if self.has_ranging { cell.ranging_subchannels() } else { 0 }
    }

    pub(crate) fn fits(&self, cell: &Cell) -> bool {
        let granted = self.grants.last().map_or(0, |last| last.slots.end());
        let mut unnamed = self.grants.iter().filter(|grant| grant.cid == Cid::INITIAL_RANGING);
        self.ack_slots <= ACK_SLOTS
            && usize::from(self.region_slots(cell)) <= cell.subchannels.len()
            && self.grants.len() <= ENTRIES
            && unnamed.next().is_none_or(|grant| grant.slots.count <= INVITED_SLOTS)
            && unnamed.next().is_none()
            && u16::from(self.region_slots(cell)) + granted <= cell.uplink_slots()
    }

    fn region_ies(&self, cell: &Cell) -> Vec<UlIe> {
        let region = |uiuc, area, flags| broadcast(UlBody::Region { uiuc, area, flags });
        let mut ies = Vec::new();
        if self.ack_slots > 0 {
            ies.push(broadcast(UlBody::AckRegion(first_column(0, self.ack_slots))));
        }
        if !self.answers.is_empty() {
            ies.push(broadcast(UlBody::RelayAnswers(self.answers.clone())));
        }
        if let Some(cid) = self.reporter {
            ies.push(region(FAST_FEEDBACK, first_column(self.ack_slots, 1), 0));
            ies.push(UlIe {
                cid,
                body: UlBody::Extended { code: CQICH_ALLOCATION, body: CQICH_BODY.into() },
            });
        }
        if self.has_ranging {
            let area = first_column(self.ranging_subchannel(), cell.ranging_subchannels());
            ies.push(region(RANGING, Rectangle { symbols: 2, ..area }, INITIAL));
            ies.push(region(RANGING, Rectangle { symbol: 2, symbols: 1, ..area }, PERIODIC));
        }
        ies
    }

    pub(crate) fn ies(&self, cell: &Cell) -> Vec<UlIe> {
        let (mut ies, mut sub_bursts) = (self.region_ies(cell), Vec::new());
        for grant in &self.grants {
            let entry @ SubBurst { cid, usage: uiuc, slots, repetition_code, .. } =
                grant.sub_burst(FIRST_UIUC);
            match (grant.harq, self.invited.filter(|_| cid == Cid::INITIAL_RANGING)) {
                (Some(_), _) => sub_bursts.push(entry),
                (None, None) => {
                    ies.push(UlIe { cid, body: UlBody::Grant { uiuc, slots, repetition_code } })
                }
                (None, Some(CodeId { code, frame_bits })) => {
                    ies.push(broadcast(UlBody::CdmaAllocation(CdmaAllocation {
                        slots: slots as u8,
                        uiuc,
                        repetition_code,
                        frame_bits,
                        code,
                        symbol: 0,
                        subchannel: 0,
                        request_mandatory: false,
                    })));
                }
            }
        }
        if !sub_bursts.is_empty() {
            ies.push(broadcast(UlBody::Harq(HarqUlMap { rcid_type: 0, sub_bursts })));
        }
        ies
    }

    pub(crate) fn from_ies(ies: &[UlIe], cell: &Cell) -> Parsed<Self> {
        let profile = |uiuc: u8, repetition_code| {
            usage_profile(cell, uiuc.wrapping_sub(FIRST_UIUC), repetition_code)
        };
        let mut uplink = Self::default();
        for ie in ies {
            match &ie.body {
                UlBody::AckRegion(area) => uplink.ack_slots = area.subchannels,
                UlBody::RelayAnswers(answers) => uplink.answers.clone_from(answers),
                UlBody::Extended { code: CQICH_ALLOCATION, .. } => uplink.reporter = Some(ie.cid),
                UlBody::Region { uiuc: RANGING, .. } => uplink.has_ranging = true,
                &UlBody::Grant { uiuc, slots, repetition_code } => {
                    uplink.append(ie.cid, slots, profile(uiuc, repetition_code)?, None, cell)?;
                }
                UlBody::CdmaAllocation(it) => {
                    uplink.invited = Some(CodeId { code: it.code, frame_bits: it.frame_bits });
                    uplink.append(
                        Cid::INITIAL_RANGING,
                        it.slots.into(),
                        profile(it.uiuc, it.repetition_code)?,
                        None,
                        cell,
                    )?;
                }
                UlBody::Harq(map) => {
                    for entry in &map.sub_bursts {
                        let harq = Some(Harq { acid: entry.acid, ai_sn: entry.ai_sn });
                        uplink.append(
                            entry.cid,
                            entry.slots,
                            profile(entry.usage, entry.repetition_code)?,
                            harq,
                            cell,
                        )?;
                    }
                }
                _ => {}
            }
        }
        if uplink.answers.len() > 2 * usize::from(uplink.ack_slots) || !uplink.fits(cell) {
            return Err(OVERFULL);
        }
        // Regions that lie elsewhere would move every burst.
        if ies.starts_with(&uplink.region_ies(cell)) {
            Ok(uplink)
        } else {
            Err(ParseError::Value("an uplink region"))
        }
    }

    fn append(
        &mut self,
        cid: Cid,
        count: u16,
        profile: Profile,
        harq: Option<Harq>,
        cell: &Cell,
    ) -> Parsed<()> {
        let first = self.grants.last().map_or(0, |last| last.slots.end());
        self.grants.push(Allocation { cid, slots: Slots { first, count }, profile, harq });
        if self.fits(cell) { Ok(()) } else { Err(OVERFULL) }
    }
}

fn broadcast(body: UlBody) -> UlIe {
    UlIe { cid: Cid::BROADCAST, body }
}

fn first_column(subchannel: u8, subchannels: u8) -> Rectangle {
    Rectangle { symbol: 0, subchannel, symbols: 3, subchannels }
}
