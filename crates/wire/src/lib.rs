//! 802.16e headers, MAPs and messages, and the plans that PHY and MAC share.
//!
//! The formats ([`Map`], [`Pdu`], [`FramePrefix`]) parse untrusted bytes and emit themselves.
//! A [`Schedule`] is a MAP with every position worked out for one [`Cell`]. The MAC gives the
//! modem an [`Action`] for each zone and gets a [`ZoneReport`] back.
//!
//! Clause numbers are those of IEEE Std 802.16-2009.

mod bits;
mod cell;
mod dl_map;
mod feedback;
mod harq_ie;
mod ids;
mod layout;
mod map;
mod pcap;
mod pdu;
mod plan;
mod prefix;
mod relay_map;
mod schedule;
mod ul_map;

pub use bits::ParseError;
pub use cell::{Cell, Duty, Groups, Preamble, Side};
pub use feedback::Codebook;
pub use ids::{Acid, ChannelId, Cid, Direction, FrameNumber, StationId};
pub use layout::{FRAME_TICKS, Fft, Layout, TICKS_PER_SECOND, Tier, Zone};
pub use map::{Map, map_message};
pub use pcap::{PcapWriter, Record, RecordKind};
pub use pdu::{BandwidthRequest, Fragment, Pdu, Place, Unit, units};
pub use plan::{
    Action, Burst, BurstRequest, BurstResult, Control, DownlinkPlan, DownlinkZone, HARQ_CRC_BYTES,
    Outcome, UplinkPlan, UplinkZone, Word, WordRequest, WordResult, ZoneReport,
};
pub use prefix::FramePrefix;
pub use relay_map::RelayMap;
pub use schedule::{Allocation, Harq, Schedule, Slots, UplinkSchedule};
