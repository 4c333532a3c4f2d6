//! What a supervisor and a station's process say to each other, through pipes or through `ssh`.
//!
//! ```text
//! station      Hello               Ready         Status, View, Question, Part ...  Done
//! supervisor         Job, Part ... Sent   Start  Request, Answer ..., Stop               Clear
//! ```
//!
//! Names and paths travel only in these messages, so no shell ever sees them.

use std::path::PathBuf;
use std::time::Duration;

use hoplab_mac::{FlowView, Pick, Revision};
use hoplab_station::{Status, View};
use hoplab_wire::{FrameNumber, StationId};
use serde::{Deserialize, Serialize};

use crate::manifest::VERSION;
use crate::{Account, Request, Result, RunSettings};

/// Rises whenever a message changes.
const PROTOCOL: u32 = 1;

/// From the supervisor.
#[derive(Serialize, Deserialize)]
pub(super) enum Instruction {
    Job(Job),
    /// In place of a job: send what a station has left in a folder, but for so many bytes of each file.
    Fetch {
        station: String,
        folder: PathBuf,
        fetched: Vec<(PathBuf, u64)>,
    },
    /// The payload goes at the end of this file, within the station's folder.
    Part(PathBuf),
    /// The files that the station needs have all been sent.
    Sent,
    /// Every station is ready, so this one may open its radio.
    Start,
    Request(Request),
    /// To the last question.
    Answer(Vec<Pick>),
    Stop,
    /// The results are stored, so a host may remove its copies.
    Clear,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Job {
    /// Resolved, as TOML.
    pub(super) flowgraph: String,
    /// What the supervisor's build made of it.
    pub(super) checksum: u32,
    pub(super) station: StationId,
    pub(super) settings: RunSettings,
    /// Whether the supervisor has a policy for the station to ask.
    pub(super) has_policy: bool,
    /// How long the station waits for an answer, if the air does not wait for it.
    pub(super) patience: Option<Duration>,
    /// The name of the folder of results, after which a host names its own.
    pub(super) title: String,
    /// The supervisor's air, which a virtual radio joins if its host can see that.
    pub(super) air: String,
}

/// From a station.
#[derive(Serialize, Deserialize)]
pub(super) enum Report {
    /// Its form must never change, since it is how two releases find that they differ.
    Hello(Release),
    /// With the station's folder, if that is on a host.
    Ready(Option<PathBuf>),
    Status(Box<Status>),
    View(View),
    /// For the supervisor's policy.
    Question {
        frame: FrameNumber,
        flows: Vec<FlowView>,
    },
    /// The payload goes at the end of this file, within the folder of results.
    Part(PathBuf),
    /// The last word on a job.
    Done(Box<Result<Account>>),
    /// The last word on a fetch.
    Fetched(Result),
}

#[derive(PartialEq, Serialize, Deserialize)]
pub(super) struct Release {
    version: String,
    protocol: u32,
    air_revision: u32,
}

impl Release {
    pub(super) fn own() -> Self {
        Self { version: VERSION.into(), protocol: PROTOCOL, air_revision: Revision::CURRENT.0 }
    }

    /// How another release differs from this program's, if it does.
    pub(super) fn mismatch(&self) -> Option<String> {
        (*self != Self::own()).then(|| match self.version.escape_debug().to_string() {
            version if version == VERSION => format!("has another build of hoplab {VERSION}"),
            version => format!("has hoplab {version}, and this is {VERSION}"),
        })
    }
}
