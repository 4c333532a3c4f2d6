//! Measurements that need no running network: [`scan`] finds the frames in a recording, and a
//! [`Curve`] gives error rates against SNR. The [`WORKLOADS`] are what speed is measured on.

mod curve;
mod diagnosis;
mod error;
mod excerpt;
mod reading;
mod scan;
mod speed;

pub use curve::{Combining, Copies, Curve, CurveCode, Point};
pub use error::Error;
pub use scan::{Frame, Hints, scan, scan_as_it_stands, tune};
pub use speed::{WORKLOADS, Work, Workload};
