//! Files on their way to and from a host. They are named by their paths within a folder.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

use hoplab_flowgraph::{Flowgraph, Traffic};
use hoplab_station::OutputFiles;
use hoplab_wire::StationId;

use super::pipe::PART_BYTES;
use crate::{Failure, Result, Tail};

/// The folder on a host for what its station sends.
pub(super) const INPUTS: &str = "sent";
const RECEIVED: &str = "received";

/// The files that feed a station's flows, each with the path that it gets on a host.
pub(super) fn inputs(flowgraph: &mut Flowgraph, id: StationId) -> Vec<(&mut PathBuf, PathBuf)> {
    let network = &flowgraph.network;
    let own = (flowgraph.traffic.iter_mut().enumerate())
        .filter(|(index, _)| network.flows[*index].ends(network)[0] == id);
    own.filter_map(|(index, traffic)| {
        let (Traffic::File(path) | Traffic::Trace(path)) = traffic else { return None };
        let copy = Path::new(INPUTS).join(index.to_string()).join(path.file_name()?);
        Some((path, copy))
    })
    .collect()
}

/// The names of a station's events, its packets and its capture.
pub(super) fn own_names(station: &str) -> [PathBuf; 3] {
    let OutputFiles { events, packets, capture } = OutputFiles::new(Path::new(""), station);
    [events, packets, capture]
}

/// Those files in a folder that a station may have written, each with its size.
pub(super) fn results(folder: &Path, station: &str) -> Vec<(PathBuf, u64)> {
    let (mut files, mut paths) = (Vec::new(), vec![PathBuf::from(RECEIVED)]);
    paths.extend(own_names(station));
    while let Some(path) = paths.pop() {
        match folder.join(&path).symlink_metadata() {
            Ok(found) if found.is_file() => files.push((path, found.len())),
            Ok(found) if found.is_dir() => {
                let entries = fs::read_dir(folder.join(&path)).into_iter().flatten().flatten();
                paths.extend(entries.map(|entry| path.join(entry.file_name())));
            }
            _ => {}
        }
    }
    files
}

/// Whether a station may have written a file of this path.
pub(super) fn is_result(path: &Path, station: &str) -> bool {
    path.starts_with(RECEIVED) || own_names(station).iter().any(|own| own == path)
}

/// Gives a file to `send` in parts, from a byte on. The last part is empty, so an empty file arrives too.
pub(super) fn send_file(path: &Path, from: u64, send: impl Fn(&[u8]) -> io::Result<()>) -> Result {
    path.metadata().map_err(Failure::at(path))?;
    let mut tail = Tail::new(path.into(), from);
    loop {
        let part = tail.read(PART_BYTES).map_err(Failure::at(path))?;
        send(&part).map_err(|_| {
            Failure::other(format!("the connection broke while {} was sent", path.display()))
        })?;
        if part.is_empty() {
            return Ok(());
        }
    }
}

/// Adds a part to a file within a folder.
pub(super) fn append(folder: &Path, name: &Path, part: &[u8]) -> Result {
    if !name.components().all(|it| matches!(it, Component::Normal(_))) {
        return Err(Failure::other(format!("{name:?} would lie outside {}", folder.display())));
    }
    let path = folder.join(name);
    let opened = (path.parent().map_or(Ok(()), fs::create_dir_all))
        .and_then(|()| File::options().create(true).append(true).open(&path));
    opened.and_then(|mut file| file.write_all(part)).map_err(Failure::at(&path))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_can_write_only_its_stations_results() {
        let folder = tempfile::tempdir().unwrap();
        let stores = |name: &str| {
            is_result(name.as_ref(), "ms") && append(folder.path(), name.as_ref(), b"x").is_ok()
        };
        assert!(["ms.events.jsonl", "ms.h5", "received/bs-ms/a b"].into_iter().all(stores));
        assert!(
            !["bs.events.jsonl", "run.json", "received/../x", "/received/x"]
                .into_iter()
                .any(stores)
        );
        assert_eq!(results(folder.path(), "ms").len(), 3);
    }
}
