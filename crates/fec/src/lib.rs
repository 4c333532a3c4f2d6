//! 802.16e OFDMA channel coding: from a burst's bytes to constellation points, and back.
//!
//! A [`Profile`] says how a burst is coded, and a [`Coding`] adds incremental redundancy to that.
//! An [`Encoder`] turns bytes into points. A receiver describes each subcarrier as an
//! [`Observation`], collects a burst's worth in a [`SoftBurst`], which may be combined with
//! retransmissions, and hands a frame's bursts to a [`Decoder`].
//!
//! ```
//! use hoplab_fec::{Code, Decoder, Encoder, Mcs, Observation, POINTS_PER_SLOT, Profile, SoftBurst};
//! use num_complex::Complex32;
//!
//! let profile = Profile::new(Code::Ctc, Mcs::Qpsk12, 1).unwrap();
//! let mut points = vec![Complex32::ZERO; profile.slots_for(5) * POINTS_PER_SLOT];
//! Encoder::default().encode(profile, b"hello", &mut points);
//!
//! let snr = 10.0;
//! let heard: Vec<_> = points.iter().map(|y| Observation { matched: y * snr, snr }).collect();
//! let mut burst = SoftBurst::default();
//! burst.demap(profile, &heard);
//! let mut bytes = [Vec::new()];
//! Decoder::default().decode(&[&burst], &mut bytes);
//! assert_eq!(bytes[0], b"hello\xFF");
//! ```
//!
//! Clause numbers are those of IEEE 802.16-2009. Bytes are sent top bit first. Nothing that is
//! received can cause a panic; the caller's mistakes that do are listed with each function.

mod bits;
mod cc;
mod checksum;
mod concatenation;
mod constellation;
mod ctc;
mod decoder;
mod demapper;
mod encoder;
mod fch;
mod increment;
mod lanes;
mod profile;
mod randomiser;
mod soft_burst;
mod subpacket;
#[cfg(test)]
mod testing;

pub use checksum::{crc16, crc32, hcs};
pub use decoder::Decoder;
pub use demapper::{Observation, Soft};
pub use encoder::Encoder;
pub use increment::{Coding, EncoderPacket, Increment};
pub use profile::{Code, Mcs, POINTS_PER_SLOT, Profile};
pub use soft_burst::SoftBurst;
