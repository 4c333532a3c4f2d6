//! A recording's samples, and the bursts of its replay.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use hoplab_capture::IqReader;
use hoplab_experiment::process::TICK;
use hoplab_experiment::{Failure, recorded_station};
use hoplab_phy::BurstSignal;
use hoplab_wire::Fft;
use num_complex::Complex32;
use pyo3::prelude::*;
use pyo3::types::{PyByteArray, PyDict};

use crate::signal::{array, burst_fields};
use crate::{InputError, raised};

/// A replay runs at most so many bursts ahead of its reader.
const WAITING_BURSTS: usize = 64;

/// Any file of IQ that the commands read.
#[pyclass(frozen, get_all)]
pub(crate) struct Recording {
    path: PathBuf,
    length: u64,
    sample_rate: Option<f64>,
    station: Option<String>,
    flowgraph: Option<String>,
}

#[pymethods]
impl Recording {
    #[new]
    fn new(path: PathBuf) -> PyResult<Self> {
        let file = IqReader::open(&path, None).map_err(raised)?;
        let header = file.capture().map_err(raised)?.map(|capture| capture.header().clone());
        let (station, flowgraph) = header.map(|it| (it.station, it.flowgraph)).unzip();
        Ok(Self { path, length: file.len(), sample_rate: file.sample_rate(), station, flowgraph })
    }

    fn read<'py>(
        &self,
        py: Python<'py>,
        start: u64,
        count: usize,
    ) -> PyResult<Bound<'py, PyByteArray>> {
        let mut samples = vec![Complex32::ZERO; count];
        let read = py.detach(|| IqReader::open(&self.path, None)?.read(start, &mut samples));
        Ok(array(py, &samples[..read.map_err(raised)?]))
    }

    fn replay(&self) -> PyResult<Replay> {
        let file = IqReader::open(&self.path, None).map_err(raised)?;
        let capture = file.capture().map_err(raised)?.ok_or_else(|| {
            InputError::new_err(format!(
                "{}: holds samples but no recorded station",
                self.path.display()
            ))
        })?;
        let (stop, folder) = (Arc::<AtomicBool>::default(), tempfile::tempdir()?);
        let mut station = recorded_station(&capture, &self.path, stop.clone()).map_err(raised)?;
        let ((tap, signals), (ended, ending)) = (bounded(WAITING_BURSTS), bounded(1));
        (station.out, station.signals, station.logs) =
            (folder.path().into(), Some(tap), Default::default());
        let fft = station.flowgraph.fft;
        std::thread::Builder::new().spawn(move || {
            let error = station.replay(&capture).map_or_else(Some, |outcome| outcome.error);
            drop(folder);
            // Its reader may have left.
            let _ = ended.send(error.map(Failure::from));
        })?;
        Ok(Replay { signals, ending, stop, fft })
    }
}

/// Iterates over the bursts of a station that replays on a thread of its own.
#[pyclass(frozen)]
pub(crate) struct Replay {
    signals: Receiver<BurstSignal>,
    ending: Receiver<Option<Failure>>,
    stop: Arc<AtomicBool>,
    fft: Fft,
}

#[pymethods]
impl Replay {
    fn __iter__(this: Py<Self>) -> Py<Self> {
        this
    }

    fn __next__<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        loop {
            match py.detach(|| self.signals.recv_timeout(TICK)) {
                Ok(signal) => return burst_fields(py, &signal, self.fft).map(Some),
                Err(RecvTimeoutError::Timeout) => py.check_signals()?,
                Err(_) => {
                    return self
                        .ending
                        .try_recv()
                        .ok()
                        .flatten()
                        .map_or(Ok(None), |it| Err(raised(it)));
                }
            }
        }
    }
}

impl Drop for Replay {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}
