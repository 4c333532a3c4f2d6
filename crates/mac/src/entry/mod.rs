//! Network entry (IEEE 802.16e, 6.3.9): ranging, registration, handover, and who is in the network.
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
//!
//! # Handover (6.3.22)
//!
//! | roaming mobile | MR-BS |
//! | --- | --- |
//! | reads a cell's second DCD, and enters as above | MOB_NBR-ADV |
//! | measures its neighbours' preambles; MOB_MSHO-REQ in a poll | MOB_BSHO-RSP; holds the data back, and opens ranging regions in the target's cell |
//! | MOB_HO-IND; follows the target; an initial ranging code | RNG-RSP; a CDMA Allocation IE |
//! | RNG-REQ for a handover | RNG-RSP that keeps its context; data |
//!
//! Only the RNG-REQ moves the mobile at the MR-BS. The messages before it merely save time, so a
//! mobile that has lost one of them, or its server, ends in the same state. The MR-BS polls each
//! mobile in one cell, and a mobile that is not polled enters again.

mod broadcasts;
mod client;
mod descriptors;
mod handovers;
mod levels;
mod neighbours;
mod registry;
mod relay_selection;
mod roamer;

use hoplab_wire::{Cid, Direction, MacUnit, Management, mac_units};

pub(crate) use self::broadcasts::{Broadcast, BroadcastScheduler, IDLE_FRAMES, REPORTED_CODES};
pub use self::client::Entry;
pub(crate) use self::client::{NetworkEntry, NewFlow};
pub(crate) use self::handovers::Handovers;
pub(crate) use self::levels::UNHEARD_DB;
pub(crate) use self::neighbours::MAX_MEMBERS;
pub(crate) use self::registry::{REQUEST_BYTES, StationRegistry, longest_response};
pub(crate) use self::relay_selection::{RelaySelection, Switch};
pub(crate) use self::roamer::Roamer;

/// The management messages among the PDUs that follow a MAP, each with its CID.
pub(crate) fn management_messages(pdus: &[u8]) -> impl Iterator<Item = (Cid, Management)> {
    mac_units(pdus, Direction::Downlink).filter_map(|(_, unit)| {
        let Ok(MacUnit::Pdu(pdu)) = unit else { return None };
        Some((pdu.cid, Management::parse(pdu.message()?).ok()?))
    })
}
