//! What a station sends and receives through: its SoapySDR radio, or else the file device.

use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hoplab_fec::Mcs;
use hoplab_flowgraph::Flowgraph;
use hoplab_radio::{Air, Radio, SoapySettings};
use hoplab_wire::StationId;
use tempfile::NamedTempFile;

use crate::{Failure, Result, RunSettings};

/// What a station sends and receives through, before it is opened.
pub struct Device(Kind);

enum Kind {
    File(Air, StationId),
    Soapy {
        settings: SoapySettings,
        /// The flowgraph that a virtual radio was told to read.
        _flowgraph: Option<NamedTempFile>,
    },
}

impl Device {
    /// Picks a station's radio, or else the file device in the folder `air`.
    pub fn new(flowgraph: &Flowgraph, id: StationId, air: &Path, run: RunSettings) -> Result<Self> {
        let Some(mut settings) = flowgraph.radio(id) else {
            return Ok(Self(Kind::File(flowgraph.air(air.into(), run.seed, run.realtime), id)));
        };
        let pairs: Vec<_> = settings
            .args
            .split(',')
            .filter_map(|pair| pair.split_once('='))
            .map(|(key, value)| (key.trim(), value.trim()))
            .collect();
        let is_given = |wanted: &str| pairs.iter().any(|(key, _)| *key == wanted);
        if !pairs.contains(&("driver", "hoplab")) || is_given("flowgraph") {
            return Ok(Self(Kind::Soapy { settings, _flowgraph: None }));
        }
        // A virtual radio in this process needs no second description of the experiment.
        let written =
            NamedTempFile::new().and_then(|mut file| write!(file, "{flowgraph}").map(|()| file));
        let file = written.map_err(|error| {
            Failure::other(format!("cannot describe the air to the virtual radio: {error}"))
        })?;
        let known = [
            ("flowgraph", file.path().display().to_string()),
            ("station", flowgraph.name(id).into()),
            ("air", air.display().to_string()),
            ("seed", run.seed.to_string()),
        ];
        let added: String = known
            .iter()
            .filter(|(key, _)| !is_given(key))
            .map(|(key, value)| format!(",{key}={value}"))
            .collect();
        settings.args += &added;
        Ok(Self(Kind::Soapy { settings, _flowgraph: Some(file) }))
    }

    /// Opens the device. Setting `stop` ends any wait for it.
    pub fn open(&self, stop: Arc<AtomicBool>) -> std::result::Result<Radio, hoplab_radio::Error> {
        match &self.0 {
            Kind::File(air, id) => hoplab_radio::open_file_device(air, id.0, stop),
            Kind::Soapy { settings, .. } => hoplab_radio::open_soapy(settings, stop),
        }
    }
}

/// Says what a radio's lead has made of the HARQ delays.
pub fn announce_delays(flowgraph: &Flowgraph) {
    let delays = &flowgraph.network.delays;
    tracing::info!(
        "with phy.lead_us = {}, the delays in frames are ack_delay = {}, forward_delay = {}, retransmission_delay = {}",
        flowgraph.lead_us,
        delays.ack,
        delays.forward,
        delays.retransmission
    );
}

/// Gives the flowgraph's warnings, and says so if the relays' MAPs need better links than QPSK
/// does, and than the flowgraph promises. A long path can force that.
pub fn announce_limits(flowgraph: &Flowgraph) {
    flowgraph.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    let fastest = flowgraph.network.cells.iter().map(|cell| cell.map_profile.mcs()).max();
    if let Some(mcs) =
        fastest.filter(|&mcs| mcs > Mcs::Qpsk34 && Some(mcs) > flowgraph.safe_relay_map_mcs)
    {
        tracing::info!(
            "phy.relay_map_mcs is {mcs}, so every link to a relay must be good enough for that"
        );
    }
}
