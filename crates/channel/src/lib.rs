//! What happens to IQ samples between one station's modem and another's.
//!
//! A burst leaves through its sender's [`Analogue`] part. A receiver adds up what arrives over each
//! [`Link`], passes it through its own, adds [`Noise`], and then [`quantise`]s. No operation is
//! fused or reordered, so the instruction set that is chosen at run time does not change a bit.
//!
//! A link that changes has a [`Course`]: a trace, a [`Geometry`] or given [`ImpulseResponses`].

mod adc;
mod course;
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
pub use course::{
    Antenna, Course, Evolution, Geometry, ImpulseResponses, Moment, PathLoss, Route, Rows, Terrain,
};
pub use impairments::{Analogue, Impairments};
pub use link::{Link, Oscillator, Path};
pub use noise::Noise;
pub use profile::{Profile, Propagation};
pub use response::Response;
