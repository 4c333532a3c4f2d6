//! Network entry (IEEE 802.16e, 6.3.9): ranging, registration, and who is in the network.
//!
//! # The exchange
//!
//! | station | MR-BS |
//! | --- | --- |
//! | finds its parent's preamble, then a MAP | DCD, UCD and a ranging region |
//! | an initial ranging code | RNG-RSP with time, power and frequency; a CDMA Allocation IE |
//! | RNG-REQ | RNG-RSP with the CIDs; for a relay, its report code if it needs one, and RS_Config-CMD |
//! | SBC-REQ | SBC-RSP |
//! | REG-REQ | REG-RSP, with a DSA-REQ for each flow, or RS_Config-CMD again |
//! | DSA-RSP, or MR_Generic-ACK | DSA-ACK |
//!
//! Relays pass codes and messages on. The MR-BS grants room for each answer unasked, and sends a
//! message up to six times. A station that gets no further starts again after a random backoff.
//!
//! An exchange with a deep station needs a dozen MAPs to arrive. So for each exchange that has
//! failed in a cell, the MR-BS sends the later ones in one more frame running, up to six, unless
//! over eight stations wait there. A relay that has missed the grant for a message from below keeps
//! it for the next one.
//!
//! A relay starts its cells on the first RS_Config-CMD, so its children enter while it still
//! registers. It answers only the second.
//!
//! Once in, each station is polled every fourth frame, or in turn if there are more than four. A
//! mobile answers with a bandwidth request. It sends a periodic ranging code every 1.2 s, or less
//! often in a cell of more than three. After 25 missed polls either side takes the other for gone,
//! and after 80 frames without a MAP a station searches again. A flow then resumes at the sequence
//! number that DSA-REQ gives.
//!
//! Ranging corrects a round trip, with both radios' unknown delays, from 57 µs early to 91 µs late,
//! which is 13 km. A relay sends its own frame half that much early, so all cells start together.
//! Power is only ever turned down, to an SNR of 35 dB.

mod broadcasts;
mod client;
mod descriptors;
mod registry;

pub(crate) use self::broadcasts::{Broadcast, BroadcastScheduler, IDLE_FRAMES, REPORTED_CODES};
pub use self::client::Entry;
pub(crate) use self::client::{NetworkEntry, NewFlow};
pub(crate) use self::registry::{REQUEST_BYTES, StationRegistry, longest_response};
