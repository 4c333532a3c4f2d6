//! What one log covers.

use std::path::{Path, PathBuf};

use hoplab_mac::{Event, Kind, Network};
use hoplab_wire::{Cid, FrameNumber, StationId};

use crate::logs::{self, Error};

/// Lines of a log whose frames one start of the MR-BS has numbered.
#[derive(Debug)]
pub(super) struct Stretch {
    pub(super) first: FrameNumber,
    pub(super) last: FrameNumber,
    pub(super) lines: usize,
    /// The frame and the line in which the station itself entered the network.
    pub(super) entry: Option<(FrameNumber, usize)>,
    /// Which start of the MR-BS it belongs to, from 0.
    pub(super) epoch: usize,
}

#[derive(Debug)]
pub(super) struct Outline {
    pub(super) station: StationId,
    pub(super) path: PathBuf,
    /// A client starts a new one whenever it locks, since its parent may then count anew.
    pub(super) stretches: Vec<Stretch>,
    /// The stations that it saw enter, and leave.
    pub(super) entries: Vec<(Cid, FrameNumber)>,
    pub(super) exits: Vec<(Cid, FrameNumber)>,
    /// Whether it has its first lines, and its last.
    pub(super) has_start: bool,
    pub(super) has_stop: bool,
}

impl Outline {
    /// Reads a log, whose events are out of order by at most `disorder` frames.
    pub(super) fn read(
        network: &Network,
        station: StationId,
        path: &Path,
        disorder: u32,
    ) -> Result<Self, Error> {
        let (stretches, entries, exits) = Default::default();
        let path = path.to_owned();
        let mut outline =
            Self { station, path, stretches, entries, exits, has_start: true, has_stop: false };
        let (is_base, mut has_begun) = (station == network.base(), false);
        for event in logs::read(&outline.path)? {
            let Event { frame, kind, .. } = event?;
            let has_gone_back = |stretch: &Stretch| frame + disorder < stretch.last;
            let is_last = matches!(kind, Kind::Maps { .. } | Kind::Stop);
            let is_new = matches!(kind, Kind::Lock { .. })
                || outline.stretches.last().is_none_or(|it| !is_last && has_gone_back(it));
            if is_new {
                outline.stretches.push(Stretch {
                    first: frame,
                    last: frame,
                    lines: 0,
                    entry: None,
                    epoch: 0,
                });
            }
            let stretch = outline.stretches.last_mut().expect("the first event starts one");
            (stretch.last, stretch.lines) = (stretch.last.max(frame), stretch.lines + 1);
            outline.has_stop = kind == Kind::Stop;
            match kind {
                Kind::Lock { .. } => has_begun = true,
                Kind::Enter { cid } => {
                    has_begun = true;
                    outline.entries.push((cid, frame));
                    if cid == Network::basic_cid(station) {
                        stretch.entry.get_or_insert((frame, stretch.lines));
                    }
                }
                Kind::Leave { cid } => outline.exits.push((cid, frame)),
                Kind::Offer { .. } | Kind::Deliver { .. } => outline.has_start &= has_begun,
                _ if !is_base && kind.lane().is_some() => outline.has_start &= has_begun,
                _ => {}
            }
        }
        Ok(outline)
    }

    /// The last stretch. Logs that have none are set aside at once.
    pub(super) fn end(&self) -> &Stretch {
        self.stretches.last().expect("the log is not empty")
    }

    /// Whether it is a copy or a replay of the other.
    pub(super) fn repeats(&self, other: &Self) -> bool {
        !self.entries.is_empty()
            && self.entries == other.entries
            && self.end().lines == other.end().lines
    }
}
