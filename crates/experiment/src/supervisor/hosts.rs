//! What a run has left on other hosts, and fetching it.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::unbounded;
use hoplab_flowgraph::{Draft, Flowgraph};
use serde::{Deserialize, Serialize};

use super::member::{Errand, Member, News};
use super::protocol::{Instruction, Report};
use super::transfer;
use crate::folder::Claim;
use crate::manifest::{FORMAT, read_json, write_json};
use crate::results::RESOLVED;
use crate::{Failure, Result, process};

/// The name of the file that lists the folders on hosts. It exists only while there are any.
pub(crate) const HOSTS: &str = "hosts.json";

/// A station's folder on its host.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct HostFolder {
    pub(super) station: String,
    pub(super) folder: PathBuf,
}

#[derive(Serialize, Deserialize)]
struct Listing {
    format: u32,
    folders: Vec<HostFolder>,
}

pub(super) fn note_folders(out: &Path, folders: Vec<HostFolder>) -> Result {
    let path = out.join(HOSTS);
    match (folders.is_empty(), path.exists()) {
        (false, _) => write_json(&path, &Listing { format: FORMAT, folders }),
        (true, true) => fs::remove_file(&path).map_err(Failure::at(&path)),
        (true, false) => Ok(()),
    }
}

/// A file that has grown, and its size.
type Fetched = (PathBuf, u64);

/// Copies into a run's folder what its stations left on their hosts, and goes on with a file that
/// is there in part. A host that fails spares the others.
pub fn fetch(out: &Path, stop: &AtomicBool) -> Result<(Vec<Fetched>, Option<Failure>)> {
    if !out.join(RESOLVED).exists() {
        return Err(Failure::bad_input(format!(
            "{}: no results of `hoplab run` are here",
            out.display()
        )));
    }
    let _claim = Claim::take(out, None)?;
    if !out.join(HOSTS).exists() {
        return Ok((Vec::new(), None));
    }
    let Listing { folders, .. } = read_json(&out.join(HOSTS))?;
    let flowgraph = Draft::open(&out.join(RESOLVED))?.resolve()?;
    let (mut grown, mut failures) = (Vec::new(), Vec::new());
    for left in folders.iter().take_while(|_| !stop.load(Ordering::Relaxed)) {
        let before = transfer::results(out, &left.station);
        failures
            .extend(fetch_from(left, &flowgraph, out, stop).err().map(|it| it.of(&left.station)));
        let after = transfer::results(out, &left.station).into_iter();
        grown.extend(
            after
                .filter(|file| !before.contains(file))
                .map(|(name, bytes)| (out.join(name), bytes)),
        );
    }
    Ok((grown, failures.into_iter().reduce(Failure::and)))
}

fn fetch_from(left: &HostFolder, flowgraph: &Flowgraph, out: &Path, stop: &AtomicBool) -> Result {
    let HostFolder { station, folder } = left.clone();
    let (id, host) = (flowgraph.station(&station).and_then(|id| Some((id, flowgraph.host(id)?))))
        .ok_or_else(|| {
        Failure::bad_input(format!("{}: it has no `host`", out.join(RESOLVED).display()))
    })?;
    tracing::info!("fetching the files of {station} from {host}");
    let (fetched, (news, told)) = (transfer::results(out, &station), unbounded());
    let opening = Instruction::Fetch { station: station.clone(), folder, fetched };
    let errand = Errand { id, station, opening, inputs: Vec::new(), out: out.into(), news };
    let mut member = Member::remote(host, errand)?;
    while !stop.load(Ordering::Relaxed) {
        match told.recv_timeout(process::TICK).map(|(_, news)| news) {
            Ok(News::Report(Report::Fetched(fetched))) => return fetched.map_err(|it| it.of(host)),
            Ok(News::Lost { cause, has_answered }) => {
                return Err(member.explain_loss(&cause, has_answered));
            }
            Ok(News::Failed(failure)) => return Err(failure),
            Ok(News::Report(_)) | Err(_) => {}
        }
    }
    Err(Failure::other("the copy was stopped; repeat the command to go on"))
}
