//! The station that a capture has recorded.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hoplab_capture::Capture;
use hoplab_flowgraph::Draft;
use hoplab_mac::{Revision, Role};
use hoplab_station::Station;

use crate::{Failure, Result};

/// The station of a capture, which has yet to be given a folder.
pub fn recorded_station(capture: &Capture, path: &Path, stop: Arc<AtomicBool>) -> Result<Station> {
    let (header, file) = (capture.header(), path.display());
    let revision = Revision(header.air_revision);
    if revision > Revision::CURRENT {
        return Err(Failure::bad_input(format!(
            "{file}: its air interface (revision {}) is newer than this release speaks; upgrade hoplab",
            revision.0
        )));
    }
    let draft = Draft::parse(&format!("{file}, its flowgraph"), &header.flowgraph)?;
    let flowgraph = draft.resolve_for(revision)?;
    let id = (flowgraph.station(&header.station)).ok_or_else(|| {
        Failure::bad_input(format!("{file}: its flowgraph has no station {:?}", header.station))
    })?;
    if revision < Revision(2) && flowgraph.network.sites[id.0].role != Role::Mobile {
        return Err(Failure::bad_input(format!(
            "{file}: of air revision 1, only a mobile's capture can be replayed; `hoplab scan` still reads it"
        )));
    }
    if capture.sample_rate() != flowgraph.sample_rate() {
        return Err(Failure::bad_input(format!(
            "{file}: its sample rate is not that of its flowgraph"
        )));
    }
    let mut station = Station::new(flowgraph, id, header.seed, PathBuf::new(), stop);
    (station.frames, station.is_patient) = (header.frames, header.is_patient);
    Ok(station)
}
