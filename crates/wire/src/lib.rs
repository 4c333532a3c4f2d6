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
//!
//! # Formats of our own
//!
//! We did not have the standard's text for these.
//!
//! | subject | choice |
//! | --- | --- |
//! | The body of RS_Access-MAP and RS_Relay-MAP | The MAP's allocations, without what the relay can work out: the places of regions, the gaps between sub-bursts, and a size that repeats. |
//! | The slots beside a MAP | A HARQ region is a rectangle. Where it starts in the MAP's last pair of symbols, its first entry is padding that lies over the MAP. |
//! | A relay's ACK channels | An extended-2 UL-MAP IE, code 13, lists the CID and ACID of each. |
//! | A relay's report words | The same IE, with a first byte of 1, gives each word's size and each field's topic and packet. The words lie in the fast-feedback region, after the CQICH slot. |
//! | Dedicated channels | The same IE with a first byte of 2 holds the RCID type, and then the contribution's R-link IEs. Blocks lie in the top subchannels of a relay zone, and a downlink channel is 8 slots at the end of its server's zone. |
//! | Timed grants and their answers | The same IE with a first byte of 3 gives each grant's CID, place, coding and HARQ state. With 4 it lists CIDs, each with an ACK bit. These bursts lie in the top subchannels of the access zone. |
//! | The control channel in soft handover | One or two fast-feedback words, at the start of the mobile's own subchannels. |
//! | A relay's bandwidth request | Its lowest bit says that the relay holds packets of a file, so that the run does not end. |
//! | Results | An extended-2 DL-MAP IE, code 15, with a first byte of 0, lists the packets that relays may drop. |
//! | Orders for transparent relays | More IEs of code 15, which a mobile steps over. A first byte of 1: the RSH bit, and the bursts that relays are to send a forwarding delay later. 2: the MONITOR IE, whose subtype is 0. 3: what an uplink relay zone holds, and who reads a ranging region. |
//! | Tunnel CIDs | A burst between the MR-BS and a transparent relay, or between two, is named by 4 bits of hop, 4 for the senders in a group, and 8 of basic CID. Its ACK is disabled, so it takes no mobile's ACK channel. |
//! | A packet in those IEs | 16 bits: direction, AI_SN, ten bits of basic CID, and ACID. |
//! | Gaps between sub-bursts | Entries for the padding CID, with ACK disabled. CTC-IR can name only some lengths, so a gap may take several. |
//! | Amplified bursts | An STC Zone IE with the dedicated pilots bit goes before the HARQ DL MAP IE. |
//! | Skipped bursts | A second HARQ DL MAP IE, between two Skip IEs. |
//! | Delays | The UCD has `ack_delay`, and the DCD `uplink_ack_delay` in TLV 17 and `retransmission_delay` in TLV 200. A station adopts them if its lead allows. |
//! | The MAPs' codings | TLV 201 of the DCD gives the repetition of both kinds, and the MCS of the relays'. Every station adopts them. |
//! | RS CDMA Codes | TLV 200 of RNG-RSP gives a relay one code, from 255 down, that no relay zone uses for ranging. |
//! | The code region | If relays may have to send RS Reports, each relay cell has a ranging region of one symbol in every frame. Its dedicated flag admits only those codes. |
//! | Ranging codes | Eight for each IDcell: seven initial and one periodic. A share of five subchannels sends the first 120 chips. |
//! | Uplink regions | In the first three symbols, counted within the cell's share. UL_PermBase is 0, and subchannels rotate within the share. |
//! | CQICH | One slot of the MR-BS's access zone, assigned anew in each frame. Words count dB from -10. |
//! | CINR reports | The bandwidth request and CINR report header, with a request for 0 bytes and half dB from -16. A relay also sends it with a child's CID, for that child's uplink. |
//! | DSA-REQ | TLV 200 gives the flow's first PDU SN. A mobile's flows are set up two at a time. For a roaming mobile, TLV 201 gives the flow's place among its own. |
//! | Roaming | A second DCD has the cell's share of the frame in TLV 202, and the zones and timers in TLV 203. MOB_NBR-ADV has TLV 202 for each neighbour. A mobile keeps its CIDs in every cell. |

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
pub use frame::profile::{CellProfile, NetworkProfile};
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
pub use pdu::management::{BurstProfile, Capabilities, FlowTerms, MacAddress, Management};
pub use pdu::mobility::{HandoverTrigger, Mobility};
pub use pdu::{
    BandwidthRequest, CinrReport, Fragment, FragmentControl, MacUnit, Pdu, mac_units,
    unpadded_bytes,
};
pub use phy_sap::{
    Action, AmplifiedBurst, Burst, BurstOutcome, BurstRequest, BurstResult, CellLevel, DecodedMap,
    DownlinkPlan, DownlinkZone, FeedbackWord, FeedbackWordRequest, FeedbackWordResult, FoundCell,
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
