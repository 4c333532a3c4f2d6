//! How some logs fit together: which are cut, and which follow each other after a restart.
//!
//! Each start of the MR-BS begins an epoch, whose frames count from 0. The epochs are laid end to
//! end. A figure that joins logs is sound only where all of them are whole, so an epoch ends where
//! the first of its logs breaks off for good.

mod outline;

use std::path::PathBuf;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::Network;
use hoplab_wire::{FrameNumber, StationId};

use self::outline::Outline;
use crate::logs::{Error, PlacedLog, Placement};

/// Stations that stop together do so within this many frames, beyond the lead.
const STOP_SPREAD_FRAMES: u32 = 16;
/// The MR-BS learns of an entry within this many frames, even if a message must be repeated.
const ENTRY_FRAMES: u32 = 200;

/// A moment from which a station no longer has what it had.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Restart {
    pub(crate) time_us: i64,
    pub(crate) station: StationId,
    /// Whether its last events before that are missing, because it was killed.
    pub(crate) is_cut: bool,
}

/// Event logs, and how to read them as one run.
#[derive(Debug, Default)]
pub struct Survey {
    /// The frames that the figures cover, if those are not simply the run's.
    pub frames: Option<u64>,
    /// What makes the figures doubtful.
    pub warnings: Vec<String>,
    pub(crate) logs: Vec<PlacedLog>,
    /// By rising time.
    pub(crate) restarts: Vec<Restart>,
    /// Whether any events are missing or left out, so that the totals at the logs' ends do not fit.
    pub(crate) is_partial: bool,
}

impl Survey {
    /// For logs that are known to be whole, and of one epoch. They are not read.
    pub fn of_whole(paths: &[(StationId, PathBuf)]) -> Self {
        let placed = |(station, path): &(StationId, PathBuf)| PlacedLog {
            station: *station,
            path: path.clone(),
            placements: vec![Placement::WHOLE],
        };
        Self { logs: paths.iter().map(placed).collect(), ..Self::default() }
    }

    /// Reads the logs. Those of an MR-BS that was restarted must come in the order of time.
    pub fn read(flowgraph: &Flowgraph, paths: &[(StationId, PathBuf)]) -> Result<Self, Error> {
        let frame_us = flowgraph.clock_divider.seconds(1e6).round() as i64;
        let lead = flowgraph.lead_us.div_ceil(frame_us as u32) + 2;
        let mut surveyor =
            Surveyor { flowgraph, frame_us, lead, outlines: Vec::new(), survey: Self::default() };
        for (station, path) in paths {
            surveyor.add(Outline::read(
                &flowgraph.network,
                *station,
                path,
                lead + STOP_SPREAD_FRAMES,
            )?);
        }
        surveyor.assign_epochs()?;
        surveyor.check_entries();
        let ends = surveyor.epoch_ends();
        Ok(surveyor.place(&ends))
    }

    /// Whether a station has a log that can be used.
    pub fn has_log(&self, station: StationId) -> bool {
        self.logs.iter().any(|log| log.station == station)
    }
}

/// The last frame of an epoch that counts.
#[derive(Clone, Copy)]
struct EpochEnd {
    frame: FrameNumber,
    is_cut: bool,
}

struct Surveyor<'a> {
    flowgraph: &'a Flowgraph,
    frame_us: i64,
    /// A log that breaks off may lack events of so many of its last frames.
    lead: u32,
    /// Once epochs are assigned, by station and then by time.
    outlines: Vec<Outline>,
    survey: Survey,
}

impl Surveyor<'_> {
    fn add(&mut self, outline: Outline) {
        let fault = match (outline.stretches.is_empty(), outline.has_start) {
            (true, _) => "is empty",
            (_, false) => "lacks its first lines",
            _ => return self.outlines.push(outline),
        };
        self.survey.is_partial = true;
        self.survey.warnings.push(format!(
            "{} {fault}, so it is left out with the figures that need it",
            outline.path.display()
        ));
    }

    /// The MR-BS's logs, one for each epoch.
    fn bases(&self) -> Vec<&Outline> {
        self.outlines.iter().filter(|it| it.station == self.flowgraph.network.base()).collect()
    }

    /// Whether the MR-BS of a log saw a station enter at about this frame.
    fn confirms(&self, base: &Outline, station: StationId, frame: FrameNumber) -> bool {
        let frames = frame - self.lead..=frame + ENTRY_FRAMES;
        base.entries
            .iter()
            .any(|(cid, at)| *cid == Network::basic_cid(station) && frames.contains(at))
    }

    fn assign_epochs(&mut self) -> Result<(), Error> {
        let base = self.flowgraph.network.base();
        let (bases, has_one_count) = (self.bases().len(), self.bases().len() <= 1);
        self.outlines.sort_by_key(|it| {
            (it.station, (has_one_count && it.station != base).then_some(it.stretches[0].first))
        });
        for index in 0..self.outlines.len() {
            let station = self.outlines[index].station;
            let earlier = self.outlines[..index].last().filter(|it| it.station == station);
            let mut before = earlier.map(|it| (it.end().epoch, it.end().last));
            let mut epochs = Vec::new();
            for stretch in &self.outlines[index].stretches {
                let counts_anew =
                    |last| station == base || stretch.first + self.lead + STOP_SPREAD_FRAMES < last;
                let least =
                    before.map_or(0, |(epoch, last)| epoch + usize::from(counts_anew(last)));
                let confirmed = stretch.entry.and_then(|(frame, _)| {
                    (least..bases).find(|&epoch| self.confirms(self.bases()[epoch], station, frame))
                });
                epochs.push(confirmed.unwrap_or(least));
                before = Some((confirmed.unwrap_or(least), stretch.last));
            }
            let outline = &self.outlines[index];
            if let Some(earlier) = earlier
                && (outline.repeats(earlier)
                    || epochs[0] > earlier.end().epoch && epochs[0] >= bases)
            {
                return Err(Error::Overlapping([earlier, outline].map(|it| it.path.clone())));
            }
            self.outlines[index]
                .stretches
                .iter_mut()
                .zip(epochs)
                .for_each(|(it, epoch)| it.epoch = epoch);
        }
        // An MR-BS that was restarted shows in its clients' logs.
        let mut clients = self.outlines.iter().filter(|it| it.station != base).peekable();
        match self.bases()[..] {
            [first, second, ..]
                if clients.peek().is_some()
                    && clients.all(|it| it.end().epoch == 0)
                    && !second.entries.is_empty() =>
            {
                Err(Error::Overlapping([first, second].map(|it| it.path.clone())))
            }
            _ => Ok(()),
        }
    }

    /// Warns of a client none of whose entries the MR-BS saw, though it saw another.
    fn check_entries(&mut self) {
        let bases = self.bases();
        let is_foreign = |outline: &&Outline| {
            let mut verdicts = outline.stretches.iter().filter_map(|stretch| {
                let (base, (frame, _)) = (bases.get(stretch.epoch)?, stretch.entry?);
                let knows_it =
                    base.entries.iter().any(|(cid, _)| *cid == Network::basic_cid(outline.station));
                let can_tell = knows_it && frame + self.lead + STOP_SPREAD_FRAMES < base.end().last;
                can_tell.then(|| self.confirms(base, outline.station, frame))
            });
            verdicts.next() == Some(false) && verdicts.all(|is_confirmed| !is_confirmed)
        };
        let warnings: Vec<_> = self
            .outlines
            .iter()
            .filter(is_foreign)
            .map(|outline| {
                format!(
                    "{} may be of another run: the MR-BS did not see {} enter when that log says",
                    outline.path.display(),
                    self.flowgraph.name(outline.station)
                )
            })
            .collect();
        self.survey.warnings.extend(warnings);
    }

    fn epoch_ends(&mut self) -> Vec<EpochEnd> {
        let (bases, mut warnings) = (self.bases(), Vec::new());
        let stretches = || self.outlines.iter().flat_map(|it| &it.stretches);
        let seen = stretches().map(|it| it.epoch + 1).max().unwrap_or(0);
        let last_of = |epoch: usize| match bases.get(epoch) {
            Some(base) => base.end().last,
            None => stretches()
                .filter(|it| it.epoch == epoch)
                .map(|it| it.last)
                .max()
                .unwrap_or(FrameNumber(0)),
        };
        let epochs = if bases.is_empty() { seen } else { bases.len() };
        let mut ends: Vec<_> =
            (0..epochs).map(|epoch| EpochEnd { frame: last_of(epoch), is_cut: false }).collect();
        if seen > epochs {
            warnings.push("the MR-BS was restarted, and what followed is left out, since its later log is not here".into());
        }
        let mut is_partial = seen > epochs;
        for (index, outline) in self.outlines.iter().enumerate() {
            let (name, path) = (self.flowgraph.name(outline.station), outline.path.display());
            let (epoch, last) = (outline.end().epoch, outline.end().last);
            let next = self.outlines.get(index + 1).filter(|it| it.station == outline.station);
            let back = next.map(|it| &it.stretches[0]).filter(|it| it.epoch == epoch);
            let Some(end) = ends.get_mut(epoch) else { continue };
            let has_left = bases.get(epoch).is_some_and(|base| {
                base.exits
                    .iter()
                    .any(|&(cid, at)| cid == Network::basic_cid(outline.station) && at >= last)
            });
            let is_early = last + self.lead + STOP_SPREAD_FRAMES < last_of(epoch);
            is_partial |= !outline.has_stop;
            if let Some(back) = back {
                let gap = if outline.has_stop {
                    ""
                } else {
                    "; it was killed, so a few packets that arrived just before may count as lost"
                };
                warnings.push(format!(
                    "{name} was restarted between frames {} and {}, and its logs are joined{gap}",
                    last.0, back.first.0
                ));
            } else if outline.has_stop && is_early && has_left {
                warnings
                    .push(format!("{name} stopped at frame {}, before the end of the run", last.0));
            } else if !outline.has_stop || is_early && !bases.is_empty() {
                *end = EpochEnd { frame: end.frame.min(last - self.lead), is_cut: true };
                let how = if outline.has_stop { "ends early" } else { "is cut" };
                warnings.push(format!(
                    "{path} {how}, at frame {}, so the figures leave out all later frames",
                    last.0
                ));
                is_partial = true;
            }
        }
        if epochs > 1 {
            warnings.push(format!(
                "the MR-BS was started {epochs} times, and the parts are joined end to end; air_seconds leaves out the time for which it was off"
            ));
        }
        self.survey.is_partial |= is_partial;
        self.survey.warnings.extend(warnings);
        ends
    }

    fn place(self, ends: &[EpochEnd]) -> Survey {
        let Self { flowgraph, frame_us, lead, outlines, mut survey } = self;
        let start =
            |epoch: usize| ends.iter().take(epoch).map(|end| (end.frame.0 + 1).max(0)).sum::<i64>();
        let time_us = |epoch: usize, frame: FrameNumber| (start(epoch) + frame.0) * frame_us;
        for (index, outline) in outlines.iter().enumerate() {
            let first_epoch = outline.stretches[0].epoch;
            let placements = outline.stretches.iter().map(|stretch| Placement {
                lines: stretch.lines,
                last_frame: match ends.get(stretch.epoch) {
                    None => FrameNumber(i64::MIN / 2),
                    Some(end) if end.is_cut || stretch.epoch + 1 < ends.len() => end.frame,
                    Some(end) => end.frame + lead + STOP_SPREAD_FRAMES,
                },
                shift_frames: start(stretch.epoch),
                shift_us: time_us(stretch.epoch, FrameNumber(0)),
                stale_lines: match stretch.epoch > first_epoch {
                    true => stretch.entry.map_or(0, |(_, line)| line),
                    false => 0,
                },
            });
            let Outline { station, path, .. } = outline;
            survey.logs.push(PlacedLog {
                station: *station,
                path: path.clone(),
                placements: placements.collect(),
            });
            let end = outline.end();
            if outlines.get(index + 1).is_some_and(|next| {
                next.station == *station && next.stretches[0].epoch == end.epoch
            }) {
                let time_us = time_us(end.epoch, end.last + 1);
                survey.restarts.push(Restart {
                    time_us,
                    station: *station,
                    is_cut: !outline.has_stop,
                });
            }
        }
        survey.restarts.extend((1..ends.len()).map(|epoch| Restart {
            time_us: time_us(epoch, FrameNumber(0)),
            station: flowgraph.network.base(),
            is_cut: false,
        }));
        survey.restarts.sort_by_key(|restart| restart.time_us);
        let is_simple = survey.restarts.is_empty() && ends.iter().all(|end| !end.is_cut);
        Survey { frames: (!is_simple).then(|| start(ends.len()) as u64), ..survey }
    }
}
