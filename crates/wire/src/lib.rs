//! The formats of IEEE 802.16e and 802.16j, and the interface between the MAC and the PHY.
//!
//! | module | holds |
//! | --- | --- |
//! | `frame` | [`FrameLayout`], [`Zone`] and [`Cell`]; the FCH, ranging codes and feedback words |
//! | `pdu` | [`Pdu`], [`BandwidthRequest`] and the [`Management`] messages |
//! | `map` | [`Map`], as it is on the air, and [`Schedule`], with every position worked out |
//! | `relay` | [`RMap`], [`RsMapMessage`], the relays' HARQ reports and dedicated channels (DCH) |
//! | `phy_sap` | the [`Action`] that the MAC asks for in a zone, and the [`ZoneReport`] it gets back |
//!
//! Every format parses untrusted bytes and emits itself.
//!
//! A *server* is the superordinate station of a link, and a *client* is the subordinate one.
//! Clause numbers are those of IEEE Std 802.16-2009, unless a contribution is named beside them.

mod bits;
mod frame;
mod ids;
mod map;
mod pcap;
mod pdu;
mod phy_sap;
mod relay;

pub use bits::ParseError;
pub use frame::cell::{Cell, Duty, Preamble, Side, SubchannelGroups};
pub use frame::fch::{FramePrefix, MapCodings, burst_profile};
pub use frame::feedback::Codebook;
pub use frame::layout::{
    FRAME_TICKS, Fft, FrameLayout, SYMBOL_TICKS, TICKS_PER_SECOND, Zone, ZoneKind,
};
pub use frame::ranging::{
    DetectedCode, MAX_ADVANCE_TICKS, MAX_RETARD_TICKS, RangingAdjust, RangingCode, RangingCodeId,
};
pub use frame::transparent::TransparentFrame;
pub use ids::{Acid, Cid, Direction, FrameNumber, HarqChannelId, RelaySet, StationId, Tunnel};
pub use map::allocation::{Allocation, HarqInfo, Slots};
pub use map::compressed::{Map, map_message};
pub use map::persistent::{PersistentAllocations, PersistentReserve, TimedGrantFormat};
pub use map::schedule::{ManagementPdus, PacketId, Schedule};
pub use map::uplink_schedule::UplinkSchedule;
pub use pcap::{GsmtapType, PcapRecord, PcapWriter};
pub use pdu::arq::{ArqFeedback, ArqMessage, ArqPdu, ResetStep};
pub use pdu::management::{BurstProfile, Capabilities, MacAddress, Management};
pub use pdu::{
    BandwidthRequest, CinrReport, Fragment, FragmentControl, MacUnit, Pdu, mac_units,
    unpadded_bytes,
};
pub use phy_sap::{
    Action, AmplifiedBurst, Burst, BurstOutcome, BurstRequest, BurstResult, DecodedMap,
    DownlinkPlan, DownlinkZone, FeedbackWord, FeedbackWordRequest, FeedbackWordResult,
    HARQ_CRC_BYTES, Overhearing, ReceivedSymbols, ReportGate, UplinkPlan, UplinkZone, ZoneReport,
};
pub use relay::compact_report::{CompactReportWord, FieldMask, ReportField, ReportKind};
pub use relay::dch::{
    Boosting, DchAssignment, DchBlock, DchBlockSettings, DchChange, DchDownlink, DchHarq,
    DchHarqControlHeader, DchRequest, DchRequestHeader, DchRetransmission, DchServiceUpdate,
};
pub use relay::r_map::{AckChannelAssignment, RMap, RMapZone};
pub use relay::rs_map::{RsMapFormat, RsMapMessage};
pub use relay::rs_report::RsReport;
