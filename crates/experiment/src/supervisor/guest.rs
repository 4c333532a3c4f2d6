//! A station's files on another host than its supervisor's.
//!
//! They lie in a folder under `~/hoplab-runs`, which is removed once the supervisor has stored them.
//! A recording stays there, and so does everything if the connection breaks.

use std::fs;
use std::path::{Path, PathBuf};

use hoplab_flowgraph::Flowgraph;
use tempfile::TempDir;

use super::child::{Connection, LocalFolders};
use super::pipe::PART_BYTES;
use super::protocol::{Instruction, Job, Report};
use super::transfer::{self, INPUTS};
use crate::{Failure, Result, Tail, default_air};

const RUNS: &str = "hoplab-runs";
const TITLE_CHARS: usize = 40;

/// The folder of a station that has not started, which is removed if it never does.
pub(super) struct Guest {
    pub(super) folders: LocalFolders,
    unused: TempDir,
    station: String,
}

impl Guest {
    /// Makes the folder, takes in the files that the station sends, and points the flowgraph at them.
    pub(super) fn prepare(
        connection: &Connection,
        job: &Job,
        flowgraph: &mut Flowgraph,
    ) -> Result<Self> {
        let runs = std::path::absolute(std::env::home_dir().unwrap_or_default().join(RUNS));
        let (runs, station) =
            (runs.map_err(Failure::other)?, flowgraph.name(job.station).to_owned());
        // The name will be printed, and perhaps pasted into a command.
        let plain = |character: char| if character.is_alphanumeric() { character } else { '-' };
        let title = job
            .title
            .chars()
            .take(TITLE_CHARS)
            .chain(['-'])
            .chain(station.chars().take(TITLE_CHARS));
        let prefix: String = title.map(plain).chain(['-']).collect();
        let made = fs::create_dir_all(&runs).and_then(|()| {
            tempfile::Builder::new().prefix(prefix.trim_start_matches('-')).tempdir_in(&runs)
        });
        let unused = made.map_err(Failure::at(&runs))?;
        let out = unused.path().to_owned();
        if out.to_str().is_none() {
            return Err(Failure::other(format!("{}: its name is not UTF-8", runs.display())));
        }
        loop {
            match connection.receive() {
                Some((Instruction::Part(name), part)) => transfer::append(&out, &name, &part)?,
                Some((Instruction::Sent, _)) => break,
                Some(_) => {}
                None => return Err(Failure::other("its files did not arrive")),
            }
        }
        transfer::inputs(flowgraph, job.station)
            .into_iter()
            .for_each(|(path, copy)| *path = out.join(copy));
        let air =
            Some(PathBuf::from(&job.air)).filter(|air| air.is_dir()).unwrap_or_else(default_air);
        Ok(Self { folders: LocalFolders { air, out }, unused, station })
    }

    /// Keeps the folder from now on, whatever happens.
    pub(super) fn settle_in(self) -> (LocalFolders, Courier) {
        let (folder, [events_name, ..]) = (self.unused.keep(), transfer::own_names(&self.station));
        let events = Tail::new(folder.join(&events_name), 0);
        (self.folders, Courier { folder, station: self.station, events, events_name })
    }
}

/// Takes a station's results to its supervisor.
pub(super) struct Courier {
    folder: PathBuf,
    station: String,
    events: Tail,
    events_name: PathBuf,
}

impl Courier {
    /// Sends what the log has gained, as far as the connection takes it without waiting.
    pub(super) fn send_events(&mut self, connection: &Connection) {
        while connection.outbox.has_room()
            && let Ok(part) = self.events.read(PART_BYTES)
            && !part.is_empty()
            && connection.send(&Report::Part(self.events_name.clone()), &part).is_ok()
        {}
    }

    /// Sends all else but the capture, once the station has stopped.
    pub(super) fn send_rest(&self, connection: &Connection) -> Result {
        // They are copies, and of no use to a station that has stopped.
        let _ = fs::remove_dir_all(self.folder.join(INPUTS));
        let sent = [(self.events_name.clone(), self.events.offset())];
        send_results(connection, &self.folder, &self.station, &sent, false)
    }

    /// Removes what [`Self::send_rest`] has sent. What cannot be removed only wastes space.
    pub(super) fn clear(&self) {
        let [.., capture] = transfer::own_names(&self.station);
        for (name, _) in
            transfer::results(&self.folder, &self.station).iter().filter(|it| it.0 != capture)
        {
            let _ = fs::remove_file(self.folder.join(name));
            name.ancestors()
                .skip(1)
                .for_each(|folder| drop(fs::remove_dir(self.folder.join(folder))));
        }
        let _ = fs::remove_dir(&self.folder);
    }
}

/// Sends the results in a folder, but for the bytes of each that are `sent` already.
pub(super) fn send_results(
    connection: &Connection,
    folder: &Path,
    station: &str,
    sent: &[(PathBuf, u64)],
    with_capture: bool,
) -> Result {
    fs::read_dir(folder).map_err(Failure::at(folder))?;
    let [.., capture] = transfer::own_names(station);
    for (name, _) in
        transfer::results(folder, station).into_iter().filter(|it| with_capture || it.0 != capture)
    {
        let from = sent.iter().find(|(known, _)| *known == name).map_or(0, |(_, bytes)| *bytes);
        let (path, report) = (folder.join(&name), Report::Part(name));
        transfer::send_file(&path, from, |part| connection.send(&report, part))?;
    }
    Ok(())
}
