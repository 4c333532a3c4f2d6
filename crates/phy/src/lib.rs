//! 802.16e OFDMA framing, synchronisation and modems.
//!
//! [`Search`] finds preambles from a cold start, and a [`Tracker`] then follows one. For each
//! zone a [`Modulator`] turns the MAC's bursts into samples, or a [`DownlinkReceiver`] or
//! [`UplinkReceiver`] turns samples into a report. [`Scanner`] reads the MAPs of any 802.16e cell.
//!
//! | module | holds |
//! | --- | --- |
//! | `ofdm` | symbols to samples and back, and the subcarrier PRBS |
//! | `front_end` | removal of IQ imbalance and of other stations' carrier leakage |
//! | `sync` | preambles, the search for them, and the tracking of time and frequency |
//! | `downlink` | downlink PUSC, channel estimation and the client's receiver |
//! | `uplink` | uplink PUSC, ACK and fast-feedback channels, ranging and the server's receiver |
//! | `relay` | amplify-and-forward, and the bursts of transparent zones |
//! | `harq` | soft buffers, combining and the HARQ CRC |
//!
//! Subcarriers are numbered as bins: 0 is the lowest frequency and N/2 is DC. Clause numbers are
//! those of IEEE Std 802.16-2009.

mod downlink;
mod dsp;
mod faults;
mod front_end;
mod harq;
mod modulator;
mod ofdm;
mod relay;
mod scope;
mod sync;
mod uplink;

pub use downlink::receiver::DownlinkReceiver;
pub use faults::{Faults, NoFaults};
pub use modulator::Modulator;
pub use ofdm::{SUBCARRIER_POWER, Samples, edge_samples};
pub use scope::{BurstSignal, Scope, spectrum};
pub use sync::cell_meter::CellMeter;
pub use sync::clock::{FrameClock, Measurement, Tracker};
pub use sync::preamble_meter::PreambleMeter;
pub use sync::scan::{ScannedFrame, Scanner};
pub use sync::search::{Detection, Search};
pub use sync::slip::SlipSearch;
pub use uplink::receiver::UplinkReceiver;
