//! A station that a [`crate::Supervisor`] has started, and the messages in which it reports.

use std::io;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hoplab_flowgraph::{Draft, role_name};
use hoplab_station::{Station, Status};
use hoplab_wire::StationId;
use serde::{Deserialize, Serialize};

use crate::results::RESOLVED;
use crate::{Account, Device, Failure, Result, RunSettings, process};

/// One line of JSON on a station's standard output.
#[derive(Serialize, Deserialize)]
pub enum ChildMessage {
    /// How the station is doing.
    Status(Status),
    /// How the station ended. This is its last message.
    Done(Box<Result<Account>>),
}

/// The station that this process was started to run.
pub struct ChildStation {
    /// Which station of the flowgraph it is.
    pub id: StationId,
    /// The folder of the file device.
    pub air: PathBuf,
    /// The folder for the station's files, which holds the resolved flowgraph.
    pub out: PathBuf,
    /// The run's length, seed and pacing.
    pub settings: RunSettings,
}

impl ChildStation {
    /// Runs the station, and gives its status to `report` ten times a second.
    ///
    /// It also stops when standard input closes, so it never outlives the program that started it.
    pub fn run(&self, stop: Arc<AtomicBool>, report: impl Fn(Status) + Sync) -> Result<Account> {
        let Self { id, settings, .. } = *self;
        let flowgraph = Draft::open(&self.out.join(RESOLVED))?.resolve()?;
        let site =
            flowgraph.network.sites.get(id.0).ok_or(Failure::bad_input("no such station"))?;
        name_process(role_name(site.role));
        let _span = tracing::info_span!("station", name = flowgraph.name(id)).entered();
        let watched = stop.clone();
        let watcher = std::thread::Builder::new().spawn(move || {
            // An error on the pipe means what its end means.
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            watched.store(true, Ordering::Relaxed);
        });
        watcher.map_err(Failure::no_thread)?;

        let device = Device::new(&flowgraph, id, &self.air, settings)?;
        let mut station =
            Station::new(flowgraph, id, settings.seed, self.out.clone(), stop.clone());
        // A radio may take many seconds to open.
        let is_patient =
            station.flowgraph.radio(id).is_some_and(|radio| !hoplab_radio::is_virtual(&radio.args));
        (station.frames, station.records, station.is_patient) =
            (settings.frames, settings.record, is_patient);
        (station.warmup, station.logs) = (settings.warmup, settings.kept().station_logs());
        let tick = || report(station.status());
        let outcome = process::with_ticks(tick, || station.run(|| device.open(stop)))??;
        Ok(Account::new(&station.flowgraph, id, outcome))
    }
}

/// Makes `top` show the role. It is only a courtesy.
fn name_process(name: &str) {
    #[cfg(target_os = "linux")]
    let _ = std::ffi::CString::new(name).map(|name| rustix::thread::set_name(&name));
}
