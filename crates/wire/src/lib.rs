//! 802.16e headers, MAPs and messages, and the plans that PHY and MAC share.
//!
//! The formats ([`Map`], [`Pdu`], [`FramePrefix`]) parse untrusted bytes and emit themselves.
//! A [`Schedule`] is a MAP with every position worked out for one [`Cell`]. The MAC gives the
//! modem an [`Action`] for each zone and gets a [`ZoneReport`] back.
//!
//! Clause numbers are those of IEEE Std 802.16-2009.

mod allocation;
mod bits;
mod cell;
mod dedicated;
mod dl_map;
mod feedback;
mod harq_ie;
mod harq_region;
mod ids;
mod layout;
mod management;
mod map;
mod orders;
mod overlay;
mod pcap;
mod pdu;
mod plan;
mod prefix;
mod ranging;
mod relay_map;
mod report_word;
mod rs_report;
mod schedule;
mod standing;
mod tlv;
mod ul_map;
mod uplink_schedule;

pub use allocation::{Allocation, Harq, Slots};
pub use bits::ParseError;
pub use cell::{Cell, Duty, Groups, Preamble, Side};
pub use dedicated::{
    Assignment, Block, BlockHarq, BlockSettings, Change, ChannelRequest, NakHeader, RequestHeader,
    Retry, ServiceUpdate,
};
pub use feedback::Codebook;
pub use ids::{Acid, ChannelId, Cid, Direction, FrameNumber, Members, StationId, Tunnel};
pub use layout::{FRAME_TICKS, Fft, Layout, SYMBOL_TICKS, TICKS_PER_SECOND, Tier, Zone};
pub use management::{Address, BurstProfile, Capabilities, Management};
pub use map::{Map, map_message};
pub use orders::{Orders, Question, ZoneOrders};
pub use overlay::Overlay;
pub use pcap::{PcapWriter, Record, RecordKind};
pub use pdu::{BandwidthRequest, Fragment, Pdu, Place, Unit, unit_bytes, units};
pub use plan::{
    Action, Amplified, Burst, BurstRequest, BurstResult, Control, DownlinkPlan, DownlinkZone, Gate,
    HARQ_CRC_BYTES, Outcome, Overhearing, Symbols, UplinkPlan, UplinkZone, Word, WordRequest,
    WordResult, ZoneReport,
};
pub use prefix::{FramePrefix, burst_profile};
pub use ranging::{CodeId, HeardCode, MAX_ADVANCE_TICKS, MAX_RETARD_TICKS, RangingCode, Trim};
pub use relay_map::RelayMap;
pub use report_word::{FieldMask, ReportField, ReportWord, Topic};
pub use rs_report::RsReport;
pub use schedule::{PacketId, Schedule, Sequel};
pub use standing::{GrantFormat, Reserve, Standing};
pub use uplink_schedule::UplinkSchedule;
