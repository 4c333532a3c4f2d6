//! What can be changed on a radio while it streams.

use serde::{Deserialize, Serialize};

/// One of a radio's two signal paths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chain {
    /// From the host to the antenna.
    Transmit,
    /// From the antenna to the host.
    Receive,
}

/// A gain as the driver reads it back, on the driver's own scale.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gain {
    /// What it is now.
    pub db: f64,
    /// The least that it can be.
    pub min_db: f64,
    /// The most.
    pub max_db: f64,
}

/// The settings of an open radio. A call may block, so the signal path makes none.
pub trait Controls: Send {
    /// A chain's gain, if it has one that is not automatic.
    fn gain(&self, _chain: Chain) -> Option<Gain> {
        None
    }

    /// Changes a gain that [`Self::gain`] tells of, or says why it cannot.
    fn set_gain(&self, _chain: Chain, _gain_db: f64) -> Result<(), String> {
        Err("it has no such gain".into())
    }

    /// On a simulated air, puts the SNR of what one station sends so far above that of its link.
    fn offset_link(&self, _sender: usize, _offset_db: f64) -> Result<(), String> {
        Err("its air is not simulated".into())
    }
}

/// The controls of a recording, in which nothing can be changed.
pub(crate) struct Fixed;

impl Controls for Fixed {}
