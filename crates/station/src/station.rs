//! Wires one station's threads together.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{Scope, ScopedJoinHandle};

use crossbeam_channel::{Sender, bounded, unbounded};
use hoplab_capture::{Capture, Header, Writer};
use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Ending, Mac, Role};
use hoplab_phy::FrameClock;
use hoplab_radio::Radio;
use hoplab_wire::{FRAME_TICKS, StationId};

use crate::controller::{Controller, Pace};
use crate::injector::Injector;
use crate::journal::Journal;
use crate::latency::{DecodeLatency, Latencies};
use crate::listener::{Listener, Modems};
use crate::sender::{self, Order};
use crate::status::SharedStatus;
use crate::tap::Tap;
use crate::traffic::{Sinks, Sources};
use crate::{Error, HeardBurst, OutputFiles, ReceivedFile, Snapshot, Status, Tun};

/// Messages between the controller and the threads on either side of it.
const QUEUE: usize = 64;
/// More than the stations' own times differ by on the file device.
const START_SPREAD_FRAMES: u64 = 4;

/// One station of a flowgraph, ready to run.
pub struct Station {
    /// The experiment.
    pub flowgraph: Flowgraph,
    /// Which of its stations this is.
    pub id: StationId,
    /// Fixes burst errors and generated traffic.
    pub seed: u64,
    /// How long to run, by its own clock. If not given, the MR-BS ends a run of files.
    pub frames: Option<u64>,
    /// Whether the MR-BS waits without limit for the mobiles of such a run.
    pub is_patient: bool,
    /// The folder for its files, none of which may exist yet.
    pub out: PathBuf,
    /// Whether it writes a capture.
    pub records: bool,
    /// The interface that feeds its open flows, and takes the IP packets that arrive.
    pub tun: Option<Arc<Tun>>,
    /// Where to send word of each burst that it receives.
    pub bursts: Option<Sender<HeardBurst>>,
    /// Ends the run cleanly. The radio must watch the same flag.
    pub stop: Arc<AtomicBool>,
    status: SharedStatus,
}

/// How a station's run went.
#[derive(Debug)]
pub struct Outcome {
    /// Its last state.
    pub status: Status,
    /// At the MR-BS, why it ended a run of files.
    pub ending: Option<Ending>,
    /// Whether it was told to stop.
    pub was_interrupted: bool,
    /// The files that came to it, whole or not.
    pub files: Vec<ReceivedFile>,
    /// Its pictures.
    pub snapshot: Snapshot,
    /// How soon it decoded its zones.
    pub latency: Option<DecodeLatency>,
    /// What cut it short, or kept a file from being whole. Its files are closed all the same.
    pub error: Option<Error>,
}

impl Station {
    /// A station that neither records nor has a limit.
    pub fn new(
        flowgraph: Flowgraph,
        id: StationId,
        seed: u64,
        out: PathBuf,
        stop: Arc<AtomicBool>,
    ) -> Self {
        Self {
            flowgraph,
            id,
            seed,
            frames: None,
            is_patient: false,
            out,
            records: false,
            tun: None,
            bursts: None,
            stop,
            status: SharedStatus::default(),
        }
    }

    /// What it is doing now. Any thread may ask.
    pub fn status(&self) -> Status {
        self.status.update(|status| *status)
    }

    /// Runs on a radio, which is opened only once all else is ready.
    pub fn run(
        &self,
        open: impl FnOnce() -> Result<Radio, hoplab_radio::Error>,
    ) -> Result<Outcome, Error> {
        self.run_with(Sources::live(&self.flowgraph, self.id, self.seed, self.tun.clone())?, open)
    }

    /// Runs on the samples and the traffic of a recording.
    pub fn replay(&self, capture: &Capture) -> Result<Outcome, Error> {
        self.run_with(Sources::recorded(capture), || {
            hoplab_radio::open_replay(capture, self.stop.clone())
        })
    }

    fn run_with(
        &self,
        sources: Sources,
        open: impl FnOnce() -> Result<Radio, hoplab_radio::Error>,
    ) -> Result<Outcome, Error> {
        let (flowgraph, status) = (&self.flowgraph, &self.status);
        let duties = flowgraph.network.duties(self.id);
        let (modems, modulators) = (Modems::new(&duties), sender::modulators(&duties));
        let (frame_samples, lead_samples) =
            (flowgraph.fft.samples(FRAME_TICKS), flowgraph.lead_samples());
        let is_base = flowgraph.network.sites[self.id.0].role == Role::Base;
        let own_clock =
            is_base.then(|| FrameClock::master(flowgraph.fft, lead_samples + frame_samples));
        let limit = self.frames.map_or(u64::MAX, |frames| frames.saturating_mul(frame_samples));

        // Opening comes before the files, so that a radio which fails leaves none behind.
        let Radio { mut receiver, transmitter, paced } = open()?;
        let files = OutputFiles::new(&self.out, flowgraph.name(self.id));
        let journal = Journal::create(flowgraph.name(self.id), &files, paced)?;
        let (tap, window, recorder) =
            Tap::new(self.records.then(|| self.create_capture(&files)).transpose()?, paced);
        // Plans are made at most a lead ahead, and must never hold the controller up.
        let ((plans, planned), (reports, heard), (orders, ordered)) =
            (unbounded(), bounded(QUEUE), bounded(QUEUE));
        let injector = Injector::new(flowgraph, self.id, self.seed);
        let listener = Listener {
            modems,
            window,
            injector,
            plans: planned,
            heard: reports,
            status: status.clone(),
            latencies: Latencies::new(),
        };
        let notes = tap.notes();
        let controller = Controller {
            mac: Mac::new(&flowgraph.network, self.id),
            duties,
            lead_samples: lead_samples as i64,
            heeds: match (self.frames, self.is_patient) {
                (Some(_), _) => |_| false,
                (None, true) => |ending| *ending == Ending::Complete,
                (None, false) => |_| true,
            },
            sources: sources.noted_in(notes.clone()),
            sinks: Sinks::new(flowgraph, &self.out, self.tun.clone(), status.clone()),
            journal,
            bursts: self.bursts.clone(),
            plans,
            orders,
            pace: Pace::new(),
            status: status.clone(),
        };

        let mut seen = Default::default();
        let mut outcome = std::thread::scope(|scope| {
            let seen = &mut seen;
            let radio =
                self.spawn(scope, "radio", move || tap.run(&mut *receiver, limit, status.clone()));
            let sender = self.spawn(scope, "sender", move || {
                sender::run(modulators, ordered, transmitter, notes, status.clone())
            });
            let recorder = self
                .spawn(scope, "recorder", || recorder.map_or(Ok(()), |recorder| recorder.run()));
            let listener = self.spawn(scope, "listener", move || {
                *seen = listener.run(own_clock);
                Ok(())
            });
            let guard = StopOnPanic(&self.stop);
            let mut controller = controller;
            let ending = controller.run(heard, own_clock);
            let ended_at = ending.as_ref().ok().and_then(|ending| Some(ending.as_ref()?.1));
            let mut outcome =
                self.close(controller, ending.map(|ending| ending.map(|(why, _)| why)), paced);
            drop(guard);
            for thread in [sender, radio, listener, recorder] {
                let result = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic));
                outcome.error = outcome.error.or(result.err());
                // Only now that the sender has finished may the radio stop waiting for samples.
                self.stop.store(true, Ordering::Relaxed);
            }
            let status = self.status();
            Outcome {
                status: Status { samples: ended_at.unwrap_or(status.samples), ..status },
                ..outcome
            }
        });
        (outcome.snapshot.views, outcome.latency) = seen;
        Ok(outcome)
    }

    fn close(
        &self,
        mut controller: Controller,
        ending: Result<Option<Ending>, Error>,
        paced: bool,
    ) -> Outcome {
        let was_interrupted = self.stop.load(Ordering::Relaxed);
        // Children with the same limit must reach it by their own clocks before this ends them.
        let grace = self
            .frames
            .map_or(0, |_| START_SPREAD_FRAMES * self.flowgraph.fft.samples(FRAME_TICKS));
        // In real time, the children of a station that is stopped wait for it to come back.
        let last_orders = [
            Order::Advance(controller.pace.mark + grace as i64),
            Order::Finish { ends_run: !(paced && was_interrupted) },
        ];
        // A sender that has failed reports that itself.
        let _ = last_orders
            .into_iter()
            .try_for_each(|order| controller.orders.send(order).map_err(drop));

        controller.mac.stop();
        controller.drain();
        let (patches, flushed) = controller.journal.close();
        let (files, closed) = controller.sinks.close();
        let (ending, error) = ending
            .map_or_else(|error| (None, Some(error)), |ending| (ending, flushed.and(closed).err()));
        let snapshot = Snapshot { patches, views: Vec::new() };
        Outcome {
            status: Status::default(),
            ending,
            was_interrupted,
            files,
            snapshot,
            latency: None,
            error,
        }
    }

    fn create_capture(&self, files: &OutputFiles) -> Result<Writer, hoplab_capture::Error> {
        let header = Header {
            air_revision: self.flowgraph.network.revision.0,
            station: self.flowgraph.name(self.id).into(),
            flowgraph: self.flowgraph.to_string(),
            seed: self.seed,
            frames: self.frames,
            is_patient: self.is_patient,
            frequency_hz: self.flowgraph.frequency_hz,
        };
        Writer::create(&files.capture, self.flowgraph.fft.sample_rate(), Some(&header))
    }

    fn spawn<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        name: &str,
        work: impl FnOnce() -> Result<(), Error> + Send + 'scope,
    ) -> ScopedJoinHandle<'scope, Result<(), Error>> {
        let span = tracing::Span::current();
        let thread = std::thread::Builder::new().name(name.into()).spawn_scoped(scope, move || {
            let _guard = StopOnPanic(&self.stop);
            span.in_scope(work)
        });
        thread.expect("the system can start a thread")
    }
}

/// Keeps the other threads from waiting for ever on one that has broken an invariant.
struct StopOnPanic<'a>(&'a AtomicBool);

impl Drop for StopOnPanic<'_> {
    fn drop(&mut self) {
        self.0.fetch_or(std::thread::panicking(), Ordering::Relaxed);
    }
}
