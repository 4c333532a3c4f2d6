//! What happens to IQ samples between one station's modem and another's.
//!
//! A receiver adds up what arrives over each [`Link`], adds its own [`Noise`], and then
//! [`quantise`]s. No operation is fused or reordered, so the instruction set that is chosen at run
//! time does not change a single bit.

mod adc;
mod interpolator;
mod link;
mod noise;

pub use adc::quantise;
pub use link::{Link, Oscillator, Path};
pub use noise::Noise;
