//! Runs every station's MAC in one process, over a model of the links.
//!
//! A [`Runner`] steps the MACs zone by zone and stands in for their modems: it reads the MAPs,
//! keeps the soft buffers, and applies the caller's faults where a receiver would. What the air
//! does to a burst is left to a [`Medium`]. On an [`Ideal`] one, only faults and chosen losses act.
//! [`Links`] has a flowgraph's noise and fading, and the error curves in a [`Table`] that [`fit`]
//! measures on the real modems.
//!
//! # The model
//!
//! | step | model |
//! | --- | --- |
//! | link | Its SNR in that direction, less the sender's power trim. A link that changes or fades is taken in the middle of each zone, at one frequency in 14 subcarriers. |
//! | other cells | In a world, their power on the same slots adds to the noise. |
//! | burst | A downlink slot takes 12 samples from its major group's part of the band. An uplink slot takes one in each sixth of it. |
//! | FEC block | The mean mutual information of its samples gives an effective SNR, and the measured curve of its direction, code, MCS and size gives its error rate. A burst fails if any block does. |
//! | a packet's own points | Under QAM, a block with more outer points decodes more easily. A flow's packets share their headers, and a packet keeps its points on every hop. So one whose fate is in doubt is encoded, and its energy takes a measured share of its luck. |
//! | estimating the channel | It leaves γ²/(aγ + k) of an SNR γ, where k is measured. In the downlink a is 1. In the uplink, a - 1 and k fall with the burst's length, and bursts of several blocks have a measured correction. |
//! | fading's own loss | What Pedestrian B costs beyond its information is measured for each MCS: with one copy, with three, and with two subpackets. A profile with less delay spread gets a share of it. In the uplink that share follows the power that lies beside the strongest path at that moment, since the receiver finds that path. |
//! | Chase combining, repetition | What is left of the SNRs adds, sample by sample. A copy's noise is drawn once and stays in the buffer. |
//! | incremental redundancy | Information adds over the positions of the mother codeword, and SNR, sample by sample, where subpackets overlap. Each set of SPIDs has a measured correction for each code rate. Some sets never decode. The convolutional code's curve keeps its slope in dB. |
//! | soft buffers | The modem's rules: a new AI_SN or age frees one, and a burst that fails combined is tried alone. Another packet's copies are noise. |
//! | FCH and MAP | Blocks as above. If one fails that holds only management PDUs, the MAP survives and they are garbled. So are bursts outside HARQ. |
//! | empty bursts | The modems' energy tests, with Gaussian statistics. A dummy is empty, and is measured. |
//! | amplifying | γ₁γ₂/(γ₁ + γ₂ + 1), where γ₁ is what the relay's equaliser leaves. An erased burst gives noise. |
//! | relays that send together | Their amplitudes add at every angle in turn across the burst, as cyclic delays make them. The noise of one that amplifies adds to the receiver's. Words add their powers. |
//! | feedback words | A measured curve for each codebook, with the silence threshold, on the tiles' mean SNR. A measured share of errors are wrong words. Silence may read as a word. |
//! | CDMA codes | A measured curve, on the strongest path against all the energy in the code's symbols. |
//! | collisions | The strongest is received, and the rest are noise. |
//! | finding a parent | One frame for the preamble, then the first MAP that decodes. After 80 frames without one, a station searches again. |

mod band;
mod buffers;
mod calibration;
mod check;
mod curve;
mod decoding;
mod energy;
mod estimation;
mod fit;
mod ideal;
mod information;
mod interference;
mod link;
mod links;
mod medium;
mod node;
mod rays;
mod receiver;
mod runner;
mod sent;
mod signal;
mod table;

pub use check::{Air, Fault, ModelCheck, TimedFault, Violation};
pub use fit::{fit, fit_with_effort};
pub use ideal::{Ideal, Losses};
pub use interference::Footprint;
pub use links::Links;
pub use medium::{Arrival, Medium, Place, Way};
pub use node::{COAST_FRAMES, Lock};
pub use runner::{Hooks, Runner};
pub use signal::Signal;
pub use table::{Row, Table};
