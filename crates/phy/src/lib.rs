//! 802.16e OFDMA framing, synchronisation and modems.
//!
//! [`Search`] finds preambles from a cold start, and a [`Tracker`] then follows one. For each
//! zone a [`Modulator`] turns the MAC's bursts into samples, or a [`DownlinkReceiver`] or
//! [`UplinkReceiver`] turns samples into a report. [`Scanner`] reads the MAPs of any 802.16e cell.
//!
//! Subcarriers are numbered as bins: 0 is the lowest frequency and N/2 is DC. Clause numbers are
//! those of IEEE Std 802.16-2009.

mod amplify;
mod bursts;
mod clock;
mod cover;
mod downlink;
mod dsp;
mod equaliser;
mod faults;
mod kernels;
mod main_path;
mod modulator;
mod ofdm;
mod paths;
mod preamble;
mod pusc;
mod ranging;
mod scan;
mod scope;
mod search;
mod smoother;
mod sounding;
mod tile_fit;
mod tile_noise;
mod tiles;
mod transparent;
mod uplink;
mod words;
mod zone;

pub use clock::{FrameClock, Measurement, Tracker};
pub use downlink::DownlinkReceiver;
pub use faults::{Faults, NoFaults};
pub use modulator::Modulator;
pub use ofdm::{SUBCARRIER_POWER, Samples};
pub use scan::{ScannedFrame, Scanner};
pub use scope::{Scope, spectrum};
pub use search::{Detection, Search};
pub use uplink::UplinkReceiver;
