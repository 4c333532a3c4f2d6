//! Calls from a run into Python. The first exception ends the run.

use std::iter::repeat_n;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};

use hoplab_experiment::OutsidePolicy;
use hoplab_mac::{BuiltInPolicy, FlowId, FlowView, HopMcs, MAX_HOPS, Pick, Policy};
use hoplab_wire::{FrameNumber, StationId};
use pyo3::prelude::*;
use pyo3::types::PyByteArray;

/// The measures of a flow beside its hops' SNRs. `View` in `_policy.py` names them.
const MEASURES: usize = 12;
type Row = [f64; MEASURES + MAX_HOPS as usize];

pub(crate) struct Callbacks {
    pub(crate) stop: AtomicBool,
    error: Mutex<Option<PyErr>>,
    delivered: Vec<AtomicU64>,
}

impl Callbacks {
    pub(crate) fn new(flows: usize) -> Self {
        let delivered = (0..flows).map(|_| 0.into()).collect();
        Self { stop: false.into(), error: None.into(), delivered }
    }

    /// Makes a call, unless the run is ending.
    pub(crate) fn call<T>(&self, call: impl FnOnce(Python) -> PyResult<T>) -> Option<T> {
        let keep = |error| {
            *self.error.lock().unwrap_or_else(PoisonError::into_inner) = Some(error);
            self.stop.store(true, Relaxed);
        };
        (!self.stop.load(Relaxed)).then(|| Python::attach(call).map_err(keep).ok())?
    }

    pub(crate) fn take_error(&self) -> PyResult<()> {
        self.error.lock().unwrap_or_else(PoisonError::into_inner).take().map_or(Ok(()), Err)
    }

    pub(crate) fn delivered(&self) -> Vec<u64> {
        self.delivered.iter().map(|bytes| bytes.load(Relaxed)).collect()
    }
}

fn row(view: &FlowView, is_ready: bool) -> Row {
    let snr = |db: Option<f32>| db.map_or(f64::NEG_INFINITY, f64::from);
    let measures: [f64; MEASURES] = [
        is_ready.into(),
        view.backlog_bytes as f64,
        view.wait_frames.into(),
        view.deadline_frames.map_or(f64::INFINITY, f64::from),
        view.priority.into(),
        snr(view.snr_db),
        view.rate.into(),
        view.served_rate.into(),
        view.lead_frames.into(),
        view.last_packet as f64,
        view.packets.into(),
        view.retransmissions.into(),
    ];
    std::array::from_fn(|at| {
        measures.get(at).copied().unwrap_or_else(|| snr(view.hop_snr_db[at - MEASURES]))
    })
}

pub(crate) struct PythonPolicy {
    /// Takes a station, a frame and the rows. It gives an order, and any MCSs by flow.
    pub(crate) decide: Py<PyAny>,
    pub(crate) callbacks: Arc<Callbacks>,
}

type Answer = (Option<Vec<usize>>, Option<Vec<Option<HopMcs>>>);

impl OutsidePolicy for PythonPolicy {
    fn rank(
        &self,
        station: StationId,
        frame: FrameNumber,
        flows: &[FlowView],
        mut own: BuiltInPolicy,
    ) -> Vec<Pick> {
        let mut rows = vec![row(&FlowView::default(), false); self.callbacks.delivered.len()];
        // A flow in soft handover has a view for each member. Python sees one, and ranks them all.
        let mut views = vec![0; rows.len()];
        for view in flows {
            rows[view.flow.0] = row(view, true);
            views[view.flow.0] += 1;
        }
        let answer = self.callbacks.call(|py| {
            let rows = PyByteArray::new(py, bytemuck::cast_slice(rows.as_flattened()));
            self.decide.call1(py, (station.0, frame.0, rows))?.extract::<Answer>(py)
        });
        let (order, mcs) = answer.unwrap_or_default();
        let order: Vec<_> = match order {
            Some(order) => order.into_iter().flat_map(|it| repeat_n(it, views[it])).collect(),
            None => own.rank(frame, flows).iter().map(|pick| pick.flow.0).collect(),
        };
        let pick =
            |flow: usize| Pick { flow: FlowId(flow), mcs: mcs.as_ref().and_then(|all| all[flow]) };
        order.into_iter().map(pick).collect()
    }

    fn note_delivery(&self, flow: usize, bytes: usize) {
        self.callbacks.delivered[flow].fetch_add(bytes as u64, Relaxed);
    }
}
