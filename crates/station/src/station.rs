//! Wires one station's threads together.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::{Scope, ScopedJoinHandle};

use crossbeam_channel::Sender;
use hoplab_capture::{Capture, Header, Writer};
use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Ending, Mac, Policy, Role};
use hoplab_phy::{BurstSignal, FrameClock};
use hoplab_radio::Radio;
use hoplab_wire::{FRAME_TICKS, StationId};

use crate::controller::{Controller, End, Pace};
use crate::injector::Injector;
use crate::journal::Journal;
use crate::latency::{DecodeLatency, Latencies};
use crate::listener::{Attendance, Listener};
use crate::live::{ChangeSource, LiveControl, Throttle};
use crate::modems::Modems;
use crate::recorder::{Feed, Recorder, recorder};
use crate::scheduling::{RealTime, Refused, Urgency};
use crate::sender::{self, Courier, Order};
use crate::snapshot::ViewRequests;
use crate::status::SharedStatus;
use crate::tap::{Pump, Tap};
use crate::traffic::{Sinks, Sources};
use crate::{
    Change, Error, HeardBurst, KeptLogs, OutputFiles, ReceivedFile, Snapshot, Status, Tun, View,
};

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
    /// The logs that it writes.
    pub logs: KeptLogs,
    /// The frames at the start that figures will leave out.
    pub warmup: u64,
    /// Whether it writes a capture.
    pub records: bool,
    /// Whether it waits for the wall clock on a radio that does not.
    pub is_throttled: bool,
    /// The interface that feeds its open flows, and takes the IP packets that arrive.
    pub tun: Option<Arc<Tun>>,
    /// Where to send word of each burst that it receives.
    pub bursts: Option<Sender<HeardBurst>>,
    /// Where to send what its receivers made of each HARQ burst.
    pub signals: Option<Sender<BurstSignal>>,
    /// Takes the place of the policy that the flowgraph names.
    pub policy: Option<Box<dyn Policy>>,
    /// Ends the run cleanly. The radio must watch the same flag.
    pub stop: Arc<AtomicBool>,
    status: SharedStatus,
    control: LiveControl,
    view_requests: ViewRequests,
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
            logs: KeptLogs::ALL,
            warmup: 0,
            records: false,
            is_throttled: false,
            tun: None,
            bursts: None,
            signals: None,
            policy: None,
            stop,
            status: SharedStatus::default(),
            control: LiveControl::default(),
            view_requests: ViewRequests::default(),
        }
    }

    /// What it is doing now. Any thread may ask.
    pub fn status(&self) -> Status {
        self.status.update(|status| status.clone())
    }

    /// Changes one of its settings while it runs. Its status tells what came of that.
    pub fn change(&self, change: Change) {
        let flowgraph = &self.flowgraph;
        let outcome = change.check(flowgraph, &self.status()).and_then(|()| {
            let made = match change.setting.stations(flowgraph).contains(&self.id) {
                true => self.control.make(flowgraph, self.id, change),
                false => Err("it is another station's".into()),
            };
            made.map_err(|cause| {
                format!("{} stays as it was: {cause}", change.setting.name(flowgraph))
            })
        });
        let outcome = outcome.inspect_err(|refusal| tracing::warn!("{refusal}"));
        self.status.update(|status| status.note_change(outcome));
    }

    /// Has it take a picture of each zone in which it receives.
    pub fn ask_for_views(&self) {
        self.view_requests.ask();
    }

    /// The pictures that were asked for and are ready.
    pub fn poll_views(&self) -> impl Iterator<Item = View> {
        self.view_requests.poll()
    }

    /// Runs on a radio, which is opened only once all else is ready.
    pub fn run(
        &self,
        open: impl FnOnce() -> Result<Radio, hoplab_radio::Error>,
    ) -> Result<Outcome, Error> {
        let sources = Sources::live(&self.flowgraph, self.id, self.seed, self.tun.clone())?;
        self.run_with(sources, self.control.source(), open)
    }

    /// Runs on the samples, the traffic and the changes of a recording.
    pub fn replay(&self, capture: &Capture) -> Result<Outcome, Error> {
        let sources = Sources::recorded(&self.flowgraph, self.id, self.seed, capture)?;
        let changes = ChangeSource::recorded(capture, &self.flowgraph)?;
        self.run_with(sources, changes, || hoplab_radio::open_replay(capture, self.stop.clone()))
    }

    fn run_with(
        &self,
        sources: Sources,
        changes: ChangeSource,
        open: impl FnOnce() -> Result<Radio, hoplab_radio::Error>,
    ) -> Result<Outcome, Error> {
        let (flowgraph, status) = (&self.flowgraph, &self.status);
        let duties: Arc<[_]> = flowgraph.network.duties(self.id).into();
        let mut modems = Modems::new(&flowgraph.network, self.id, &duties);
        self.signals.iter().for_each(|signals| modems.tap(signals));
        let modulators = sender::modulators(&duties, flowgraph.network.revision);
        let (frame_samples, lead_samples) =
            (flowgraph.fft.samples(FRAME_TICKS), flowgraph.lead_samples());
        let is_base = flowgraph.network.sites[self.id.0].role == Role::Base;
        let own_clock =
            is_base.then(|| FrameClock::master(flowgraph.fft, lead_samples + frame_samples));
        let limit = self.frames.map_or(u64::MAX, |frames| frames.saturating_mul(frame_samples));

        // Opening comes before the files, so that a radio which fails leaves none behind.
        let Radio { receiver, transmitter, controls, paced } = {
            // The threads that a driver starts keep this priority.
            let _urgent = flowgraph.radio(self.id).map(|_| RealTime::ask(Urgency::Radio));
            open()?
        };
        let attached = self.control.attach(controls, status);
        #[cfg(target_os = "linux")]
        if !paced {
            crate::scheduling::wait_for_a_free_core();
        }
        let files = OutputFiles::new(&self.out, flowgraph.name(self.id));
        let journal = Journal::create(
            flowgraph.name(self.id),
            flowgraph.clock_divider,
            &files,
            self.logs,
            paced,
        )?;
        let writer = self.records.then(|| self.create_capture(&files)).transpose()?;
        let (feed, recorder) = writer.map(|writer| recorder(writer, paced)).unzip();
        let notes = feed.as_ref().map(Feed::notes).unwrap_or_default();
        let (window, pump) = Tap::new(receiver, feed, limit, status.clone()).into_window(paced);
        let sender = sender::Sender {
            modulators,
            duties: duties.clone(),
            revision: flowgraph.network.revision,
            radio: transmitter,
            notes: notes.clone(),
            status: status.clone(),
            samples: Vec::new(),
        };
        let (orders, courier) = sender.into_orders(paced);
        let injector = Injector::new(flowgraph, self.id, self.seed);
        let user = Attendance {
            flowgraph,
            changes,
            notes: notes.clone(),
            throttle: (self.is_throttled && !paced).then(|| Throttle::new(flowgraph.sample_rate())),
            glimpses: self.view_requests.glimpses(duties.len()),
        };
        let listener = Listener {
            user,
            modems,
            window,
            injector,
            status: status.clone(),
            latencies: Latencies::new(),
        };
        let mut mac = Mac::new(&flowgraph.network, self.id);
        mac.set_warmup(self.warmup);
        self.policy.iter().for_each(|policy| mac.set_policy(policy.clone()));
        let controller = Controller {
            mac,
            duties,
            lead_samples: lead_samples as i64,
            backoff_gain_db: flowgraph.stations[self.id.0].backoff_gain_db(),
            shares_power: flowgraph.shares_power(self.id),
            heeds: match (self.frames, self.is_patient) {
                (Some(_), _) => |_| false,
                (None, true) => |ending| *ending == Ending::Complete,
                (None, false) => |_| true,
            },
            sources: sources.noted_in(notes),
            sinks: Sinks::new(flowgraph, &self.out, self.tun.clone(), status.clone()),
            journal,
            bursts: self.bursts.clone(),
            plans: Default::default(),
            orders,
            pace: Pace::new(),
            status: status.clone(),
        };

        Ok(std::thread::scope(|scope| {
            let radio = self.spawn(scope, "radio", || pump.map_or(Ok(()), Pump::run));
            let sender = self.spawn(scope, "sender", || courier.map_or(Ok(()), Courier::run));
            let recorder = self.spawn(scope, "recorder", || recorder.map_or(Ok(()), Recorder::run));
            let guard = StopOnPanic(&self.stop);
            let (mut listener, mut controller) = (listener, controller);
            let urgent =
                paced.then(|| RealTime::ask(Urgency::Listener).inspect_err(Refused::advise));
            let end = listener.run(&mut controller, own_clock);
            drop((urgent, attached));
            let (views, latency, heard) = listener.close();
            let mut outcome = self.close(controller, end, paced);
            (outcome.snapshot.views, outcome.latency) = (views, latency);
            outcome.error = outcome.error.or(heard.err());
            drop(guard);
            for thread in [sender, radio, recorder] {
                match thread {
                    Ok(thread) => outcome.error = outcome.error.or(join(thread).err()),
                    // Any other error only follows from this one.
                    Err(error) => outcome.error = Some(error),
                }
                // Only now that the sender has finished may the radio stop waiting for samples.
                self.stop.store(true, Ordering::Relaxed);
            }
            Outcome { status: self.status(), ..outcome }
        }))
    }

    fn close(&self, mut controller: Controller, end: End, paced: bool) -> Outcome {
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
        // Neither can fail, unless the sender has gone.
        let _ = last_orders.into_iter().try_for_each(|order| controller.orders.give(order));

        controller.mac.stop();
        controller.drain();
        let (patches, flushed) = controller.journal.close();
        let (files, closed) = controller.sinks.close();
        let (ending, error) = match end {
            End::Stream => (None, flushed.and(closed).err()),
            End::Run(ending, _) => (Some(ending), flushed.and(closed).err()),
            End::Failure(error) => (None, Some(error)),
        };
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
        Writer::create(&files.capture, self.flowgraph.sample_rate(), Some(&header))
    }

    fn spawn<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        name: &str,
        work: impl FnOnce() -> Result<(), Error> + Send + 'scope,
    ) -> Result<ScopedJoinHandle<'scope, Result<(), Error>>, Error> {
        let span = tracing::Span::current();
        let thread = std::thread::Builder::new().name(name.into()).spawn_scoped(scope, move || {
            let _guard = StopOnPanic(&self.stop);
            span.in_scope(work)
        });
        thread.map_err(Error::Thread).inspect_err(|_| self.stop.store(true, Ordering::Relaxed))
    }
}

/// Waits for a thread's result, and passes on its panic.
pub(crate) fn join<T>(thread: ScopedJoinHandle<T>) -> T {
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Keeps the other threads from waiting for ever on one that has broken an invariant.
struct StopOnPanic<'a>(&'a AtomicBool);

impl Drop for StopOnPanic<'_> {
    fn drop(&mut self) {
        self.0.fetch_or(std::thread::panicking(), Ordering::Relaxed);
    }
}
