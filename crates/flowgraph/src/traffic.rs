//! What feeds a flow.
//!
//! # The laws of `web` and `ftp`
//!
//! `voip` is NGMN's model. `web` and `ftp` are the 3GPP2 models of 802.16j's evaluation methodology
//! (IEEE 802.16j-06/013), with the parameters that ns-3 has. Values outside the limits are drawn
//! again.
//!
//! | part | law |
//! | --- | --- |
//! | main object | lognormal with μ 8.35 and σ 1.37, from 100 bytes to 2 MB |
//! | embedded object | lognormal with μ 6.17 and σ 2.36, from 50 bytes to 2 MB |
//! | their number | Pareto with shape 1.1 and scale 2, under 55, less 2 |
//! | file | lognormal with μ 14.45 and σ 0.35, up to 5 MB |
//! | reading time | exponential with the mean `off_s`: 30 s for `web`, and 180 s for `ftp` |
//! | SDUs | 1,500 bytes for 76 % of pages and files, and else 576 |
//!
//! The first page or file comes at once. Its SDUs all arrive together, and the next pause starts
//! when the last has left the queue. These two models send no requests, and use no TCP.

use std::path::PathBuf;

/// The model of a flow's source. `docs/background/traffic.md` gives the law of each.
#[derive(Clone, Debug, PartialEq)]
pub enum Traffic {
    /// As much as the flow takes.
    Backlogged,
    /// A file, once.
    File(PathBuf),
    /// The built-in picture, once.
    TestCard,
    /// So many bits a second, evenly spaced.
    Constant(f64),
    /// So many bits a second, as a Poisson process.
    Poisson(f64),
    /// A constant rate and silence in turn.
    OnOff {
        /// The rate while it is on.
        rate_bps: f64,
        /// The mean time for which it is on.
        on_s: f64,
        /// The mean time for which it is off.
        off_s: f64,
    },
    /// One side of a call.
    Voip,
    /// Web pages, with this mean reading time in seconds.
    Web(f64),
    /// Large files, with this mean reading time in seconds.
    Ftp(f64),
    /// A TCP connection that always has data.
    Tcp,
    /// The segments that the receiver of such a connection sends.
    TcpAck,
    /// The arrivals that a CSV file lists.
    Trace(PathBuf),
}

impl Traffic {
    /// The name under which its file travels, if it is a file.
    pub fn file_name(&self) -> Option<&str> {
        match self {
            Self::File(path) => path.file_name()?.to_str(),
            Self::TestCard => crate::builtin::TEST_CARD.strip_prefix("builtin:"),
            _ => None,
        }
    }

    /// Its `rate_bps`, if it takes one.
    pub fn rate_bps(&self) -> Option<f64> {
        match *self {
            Self::Constant(rate_bps) | Self::Poisson(rate_bps) | Self::OnOff { rate_bps, .. } => {
                Some(rate_bps)
            }
            _ => None,
        }
    }

    /// Whether its SDUs arrive whatever becomes of those before, so that they can overload the flow.
    pub fn is_open_loop(&self) -> bool {
        self.rate_bps().is_some() || matches!(self, Self::Voip | Self::Trace(_))
    }
}

/// What a flowgraph says of a flow's source beside its model.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Application {
    /// The flow's name, if it was given one.
    pub name: Option<String>,
    /// The sizes from which each SDU's is drawn. If there are none, the model decides.
    pub sdu_bytes: Vec<u32>,
    /// When it starts, in air time.
    pub start_s: f64,
    /// When it stops.
    pub stop_s: Option<f64>,
    /// For either half of a TCP connection, the index of the other.
    pub peer: Option<usize>,
}
