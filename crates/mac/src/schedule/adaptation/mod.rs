//! Link adaptation: how good each link is, and the size and coding that a new packet gets.
//!
//! Stations measure their links and report them ([`reports`]). A scheduler keeps what it hears in
//! [`LinkQualities`], which forecasts each link's SNR. A flow's [`LinkAdapter`] weighs each of its
//! [`sizes`] by what [`outcomes`] expects HARQ to make of it, and its [`outer_loop`] learns from the
//! ACKs and NAKs.
//!
//! # Sizes
//!
//! Without `burst_bytes` the packets grow until they fill `burst_slots` on the weakest hop. Where
//! that would pass the largest packet, they take the size that fills the frame best. With
//! `burst_bytes` they keep their size, rounded to whole slots, and take fewer slots. That size must
//! fit at QPSK 1/2. A flow that has one hop to itself also fills the rest of a frame with a shorter
//! packet, if it can spare a HARQ channel. A burst fails with any of its blocks, so on a steady
//! link near its waterfall, two short bursts may take the place of one that fills the frame. They
//! do on three or more fading hops too, under centralised scheduling.
//!
//! # What a scheduler knows
//!
//! | link | measured by | reaches the scheduler |
//! | --- | --- | --- |
//! | a downlink | its receiver, on every MAP | in a CINR report header in each poll. The MR-BS's own mobiles also take turns with a CQICH slot in every frame. |
//! | an uplink | its receiver, on every burst | from a relay, in the same header with the child's CID, for up to four children a poll |
//! | from a transparent relay | nobody, since it sends no MAP | as the same hop's uplink |
//!
//! A header takes the place of the empty bandwidth request that would answer the poll. So on a
//! chain with one flow the reports cost no slot. Reports carry their rounding errors forward, so
//! their mean is exact.
//!
//! From these a scheduler learns each link's mean and variance over three seconds, and how fast it
//! changes. Its forecast for a burst is the last report, carried on along its slope and drawn
//! towards the mean as it ages. At walking speed a report is worth much after 15 ms, on one hop,
//! and nothing after 50 ms, on the third. So `auto` follows the fades on one hop, and on long paths
//! mostly finds the best steady MCS.
//!
//! # The choice
//!
//! For each MCS, the error curves and the forecasts give the chance that a packet fails, the rounds
//! that it will take, and the chance that it is lost. That counts the packet's length, the scheme's
//! budget, and which receivers combine. A link that fades less deeply than a flat one is taken to
//! be frequency-selective, and so is any link in a deep fade. That costs rate 3/4 up to 2 dB more
//! than rate 1/2.
//!
//! The MCS with the most goodput, less a price for its loss, wins. A hop with SNR to spare then
//! takes a shorter burst. A flow that is held back by its HARQ channels, or has little to send,
//! gains nothing from a faster MCS, and so takes one that does not fail.
//!
//! The ACKs and NAKs correct this in three ways:
//!
//! - Each first answer moves the SNR that its MCS is taken to need, until packets fail as often as
//!   forecast. That finds what no report says, such as a radio's faults. Failures with 3 dB to
//!   spare, as from a `burst_error_rate`, are not held against the MCS, unless over half of the
//!   packets fail.
//! - A steady link that never fails teaches nothing. So if the next MCS is within reach, a lone
//!   packet tries it, one in 32 at first and one in 512 while those fail. Towards a relay that does
//!   not combine, its retransmission takes the old coding. Where 16-QAM 3/4 fails on a channel
//!   that seems selective, 64-QAM 1/2 is tried too, which carries as much.
//! - The price of loss rises while more than 0.8 % are lost, and falls otherwise. Under distributed
//!   scheduling each hop may lose its part of that.
//!
//! | where | differs in that |
//! | --- | --- |
//! | `rs-assisted` | One coding serves the direct link and the relay's, and is chosen for the sum of their copies. It is often one that the direct link alone would never decode. |
//! | `multicast` | Each hop goes by the best link of its groups, and the answers teach what the others add or cost. Under `pre-scheduled` all hops have one coding, so that relays can amplify. |
//! | distributed scheduling | Each server codes its own hop, but relays pass packets on whole. So the MR-BS sizes a downlink packet for the weakest hop. On the uplink a relay grants bursts of which a whole number fill those that it is granted, and sizes go by the links' means. If a queued packet is too large for a grant, the relay answers with a request for its size. A relay tells its connections by a grant's length and bytes, so a grant that adapts keeps off those of the fixed ones. |

mod adapter;
mod outcomes;
mod outer_loop;
mod qualities;
mod reports;
mod sizes;
mod tracker;

pub(crate) use self::adapter::{Coding, LinkAdapter, PacketSize, Wanted};
pub(crate) use self::outer_loop::Expectation;
pub(crate) use self::qualities::LinkQualities;
pub(crate) use self::reports::{DownlinkReporter, LOWEST_CQI_DB, UNKNOWN_CQI};
