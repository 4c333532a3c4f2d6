//! Measurements that need no running network: [`scan`] finds the frames in a recording, and a
//! [`Curve`] gives error rates against SNR.

mod curve;
mod error;
mod scan;

pub use curve::{Combining, Copies, Curve, CurveCode, Point};
pub use error::Error;
pub use scan::{Frame, scan};
