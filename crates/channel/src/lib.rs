//! What happens to IQ samples between one station's modem and another's.
//!
//! A burst leaves through its sender's [`Analogue`] part. A receiver adds up what arrives over each
//! [`Link`], passes it through its own, adds [`Noise`], and then [`quantise`]s. No operation is
//! fused or reordered, so the instruction set that is chosen at run time does not change a bit.

mod adc;
mod drift;
mod fading;
mod impairments;
mod interpolator;
mod link;
mod multipath;
mod noise;
mod phasor;
mod profile;
mod response;
mod turns;

pub use adc::quantise;
pub use impairments::{Analogue, Impairments};
pub use link::{Link, Oscillator, Path};
pub use noise::Noise;
pub use profile::{Profile, Propagation};
pub use response::Response;
