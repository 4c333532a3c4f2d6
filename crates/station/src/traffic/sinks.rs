//! Writes the files that arrive at a station.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::FlowId;
use serde::{Deserialize, Serialize};

use super::Tun;
use super::message::Message;
use crate::Error;
use crate::status::SharedStatus;

/// Leaves room for `.partial` and a counter in the 255 bytes that file systems allow.
const MAX_NAME_BYTES: usize = 240;

/// A file that arrived, whole or not.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReceivedFile {
    /// The index of its flow.
    pub flow: usize,
    /// Where it is, from the station's output folder. Holes read as zeros.
    pub path: PathBuf,
    /// The bytes that arrived.
    pub bytes: u64,
    /// The size that its sender gave, if that arrived.
    pub size: Option<u64>,
}

/// The folder for a flow's file. Flows that carry files of one name each get their own.
pub fn received_folder(flowgraph: &Flowgraph, flow: usize, out: &Path) -> PathBuf {
    let name = flowgraph.traffic[flow].file_name();
    let namesakes =
        flowgraph.traffic.iter().filter(|other| name.is_some() && other.file_name() == name);
    let folder = out.join("received");
    if namesakes.count() > 1 { folder.join(flowgraph.flow_name(flow)) } else { folder }
}

struct Download {
    path: PathBuf,
    /// The name that it was last given, before any counter.
    name: String,
    file: File,
    bytes: u64,
    /// The end of the last chunk.
    reached: u64,
    manifest: Option<(u32, String)>,
}

pub(crate) struct Sinks {
    out: PathBuf,
    /// For each flow, the folder for its file.
    folders: Vec<PathBuf>,
    downloads: BTreeMap<FlowId, Download>,
    /// Whether chunks come in the order in which they were sent.
    is_ordered: bool,
    tun: Option<Arc<Tun>>,
    status: SharedStatus,
    failure: Option<Error>,
}

impl Sinks {
    pub(crate) fn new(
        flowgraph: &Flowgraph,
        out: &Path,
        tun: Option<Arc<Tun>>,
        status: SharedStatus,
    ) -> Self {
        let folders =
            (0..flowgraph.traffic.len()).map(|flow| received_folder(flowgraph, flow, out));
        Self {
            out: out.into(),
            folders: folders.collect(),
            downloads: BTreeMap::new(),
            is_ordered: flowgraph.network.harq.reorder_us != Some(0),
            tun,
            status,
            failure: None,
        }
    }

    /// A file that cannot be written stays partial, and the link goes on.
    pub(crate) fn write(&mut self, flow: FlowId, sdu: &[u8]) {
        self.tun.iter().for_each(|tun| tun.write(flow, sdu));
        if let Err(error) = self.store(flow, sdu) {
            self.failure.get_or_insert_with(|| {
                tracing::warn!("{error}");
                error
            });
        }
    }

    fn store(&mut self, flow: FlowId, sdu: &[u8]) -> Result<(), Error> {
        let Some(message) = Message::parse(sdu) else { return Ok(()) };
        let download = match self.downloads.entry(flow) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(entry) => {
                let folder = &self.folders[flow.0];
                let name = if let Message::Manifest { name, .. } = message { name } else { "" };
                let name = format!("{}.partial", safe_name(name, flow));
                let (path, file) = claim(folder, &name).map_err(Error::at(folder))?;
                entry.insert(Download { path, name, file, bytes: 0, reached: 0, manifest: None })
            }
        };
        match message {
            Message::Manifest { size, name } => {
                download.manifest = Some((size, safe_name(name, flow)));
                // On a radio nothing ends a mobile's run, so a whole file gets its name at once.
                if download.bytes == u64::from(size) {
                    download.close(&self.folders[flow.0]).map_err(Error::at(&download.path))?;
                }
            }
            Message::Chunk { offset, data } => {
                download
                    .file
                    .write_all_at(data, offset.into())
                    .map_err(Error::at(&download.path))?;
                // Where chunks come in order, one that goes back is from a source that has started again.
                let before = if self.is_ordered && u64::from(offset) < download.reached {
                    0
                } else {
                    download.bytes
                };
                (download.bytes, download.reached) =
                    (before + data.len() as u64, u64::from(offset) + data.len() as u64);
                self.status.update(|status| status.file_bytes += data.len() as u64);
            }
        }
        Ok(())
    }

    /// Gives each file its last name. One that cannot be renamed is listed as it stands.
    pub(crate) fn close(self) -> (Vec<ReceivedFile>, Result<(), Error>) {
        let (mut files, mut result) = (Vec::new(), self.failure.map_or(Ok(()), Err));
        for (flow, mut download) in self.downloads {
            result = result.and(
                download.close(&self.folders[flow.0]).map_err(Error::at(&self.folders[flow.0])),
            );
            let path = download.path.strip_prefix(&self.out).unwrap_or(&download.path).into();
            files.push(ReceivedFile {
                flow: flow.0,
                path,
                bytes: download.bytes,
                size: download.manifest.map(|(size, _)| size.into()),
            });
        }
        (files, result)
    }
}

impl Download {
    fn close(&mut self, folder: &Path) -> io::Result<()> {
        let Some((size, name)) = &self.manifest else { return Ok(()) };
        self.file.set_len((*size).into())?;
        // The MAC delivers nothing twice, so the count shows that there are no holes.
        let name =
            if self.bytes == u64::from(*size) { name.clone() } else { format!("{name}.partial") };
        if self.name != name {
            let (path, _) = claim(folder, &name)?;
            fs::rename(&self.path, &path)?;
            (self.path, self.name) = (path, name);
        }
        Ok(())
    }
}

/// Creates a file of this name, or of this name with a counter before it if that is taken.
fn claim(folder: &Path, name: &str) -> io::Result<(PathBuf, File)> {
    fs::create_dir_all(folder)?;
    let mut path = folder.join(name);
    for count in 2.. {
        match File::create_new(&path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                path = folder.join(format!("{count}-{name}"))
            }
            created => return created.map(|file| (path, file)),
        }
    }
    unreachable!("a folder holds fewer files than the counter has values")
}

/// A name that came over the air must stay one name inside its folder.
fn safe_name(name: &str, flow: FlowId) -> String {
    let plain = name.replace(|character: char| character == '/' || character.is_control(), "_");
    let start = (0..=plain.len())
        .find(|&at| plain.len() - at <= MAX_NAME_BYTES && plain.is_char_boundary(at));
    match &plain[start.unwrap_or(0)..] {
        "" | "." | ".." => format!("flow-{}", flow.0),
        name => name.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_from_the_air_stay_inside_the_folder() {
        for (name, safe) in [
            ("../../x", ".._.._x"),
            ("..", "flow-3"),
            ("/etc/a\nb", "_etc_a_b"),
            ("é.jpg", "é.jpg"),
        ] {
            assert_eq!(safe_name(name, FlowId(3)), safe);
        }
        assert_eq!(
            safe_name(&format!("{}.jpeg", "é".repeat(200)), FlowId(0)),
            format!("{}.jpeg", "é".repeat(117))
        );
    }
}
