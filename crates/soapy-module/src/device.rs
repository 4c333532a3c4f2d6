//! One virtual radio, as SoapySDR's calls see it.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use hoplab_radio::{Arguments, Controls as _};

use crate::controls::{Controls, Value};
use crate::options::{Defect, Options};
use crate::personality::Personality::{B2xx, Lime};
use crate::session::Session;
use crate::stream::Direction::{self, Rx, Tx};
use crate::stream::{Code, Failure, Metadata, Sample};

/// How long a call waits for a stream that is not running yet. SoapyRemote reads from the moment
/// that a stream is set up, and a longer sleep would overflow it at the start.
const POLL: Duration = Duration::from_millis(5);

pub(crate) struct Device {
    options: Arc<Options>,
    state: Mutex<State>,
    /// By direction.
    active: [AtomicBool; 2],
    session: Arc<OnceLock<Result<Session, String>>>,
    stop: Arc<AtomicBool>,
}

struct State {
    controls: Controls,
    /// By direction: the MTU of the stream that is set up.
    mtu: [Option<usize>; 2],
    drops_whole_bursts: bool,
    /// A LimeSDR calibrates itself when its transmit stream is activated.
    calibrates: bool,
    /// Joins the air. In lockstep that waits for the other stations, which no call may do.
    opener: Option<JoinHandle<()>>,
}

/// After a panic, which the caller was told of, the radio carries on as well as it can.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Device {
    pub(crate) fn open(args: &str) -> Result<Self, String> {
        let options = Options::parse(args)?;
        match options.defect {
            Some(Defect::Absent) => return Err("no devices found".into()),
            Some(Defect::Busy) => return Err("cannot claim the USB interface: busy".into()),
            _ => {}
        }
        let controls = Controls::new(&options);
        let state = State {
            controls,
            mtu: [None; 2],
            drops_whole_bursts: false,
            calibrates: false,
            opener: None,
        };
        Ok(Self {
            options: Arc::new(options),
            state: Mutex::new(state),
            active: Default::default(),
            session: Arc::default(),
            stop: Arc::default(),
        })
    }

    pub(crate) fn get(&self, key: &str, direction: Direction) -> Result<Value, String> {
        let state = lock(&self.state);
        let value = match key {
            "mtu" => state.mtu[direction as usize].map(|mtu| Value::Number(mtu as f64)),
            "calibration_fails" => {
                let calibrates =
                    (self.options.personality, direction) == (Lime, Tx) && state.calibrates;
                Some(Value::Number((calibrates && state.controls.is_too_weak_to_calibrate).into()))
            }
            "time_ns" => Some(Value::Number(self.time_ns() as f64)),
            _ => state.controls.get(&self.options, key, direction),
        };
        value.ok_or_else(|| format!("the virtual radio has no `{key}`"))
    }

    pub(crate) fn set(&self, key: &str, direction: Direction, value: Value) -> Result<(), String> {
        match (key, value) {
            ("open_stream", Value::Text(args)) => self.open_stream(direction, &args),
            ("activate", _) => self.activate(direction),
            ("deactivate", _)
                if (self.options.personality, direction) == (B2xx, Rx) && self.is_unplugged() =>
            {
                Err("USB transfer failed: no device".into())
            }
            ("deactivate" | "close_stream", _) => {
                self.active[direction as usize].store(false, Ordering::Relaxed);
                lock(&self.state).mtu[direction as usize].take_if(|_| key == "close_stream");
                Ok(())
            }
            ("finish" | "end_run", Value::Text(time_ns)) => {
                let time_ns = time_ns.parse().map_err(|_| format!("`{time_ns}` is not a time"))?;
                let Session { common, transmit, .. } =
                    self.joined().ok_or("it is not streaming")?;
                lock(transmit).finish(common.sample(time_ns).max(0) as u64, key == "end_run");
                Ok(())
            }
            ("link_offset", Value::Text(text)) => {
                let parse = |(sender, db): (&str, &str)| sender.parse().ok().zip(db.parse().ok());
                let parsed = text
                    .split_once(' ')
                    .and_then(parse)
                    .filter(|(_, db): &(_, f64)| db.abs() <= 200.0);
                let (sender, offset_db) =
                    parsed.ok_or("expected a station's index and decibels")?;
                self.joined()
                    .ok_or("it is not streaming")?
                    .common
                    .offsets
                    .offset_link(sender, offset_db)
            }
            ("rate" | "frequency" | "RF" | "BB", _) if self.session.get().is_some() => {
                Err(format!("the virtual radio cannot change its {key} once it has streamed"))
            }
            (_, value) => lock(&self.state).controls.set(&self.options, key, direction, value),
        }
    }

    fn open_stream(&self, direction: Direction, args: &str) -> Result<(), String> {
        let (mut state, mut args) = (lock(&self.state), Arguments::parse(args));
        if state.mtu[direction as usize].is_some() {
            return Err("the stream is busy".into());
        }
        let latency = args.take_number("latency", 0.0..=1.0)?.unwrap_or(0.5);
        let rate = state.controls.chain(direction).sample_rate;
        state.mtu[direction as usize] = Some(self.options.personality.mtu(rate, latency));
        if direction == Tx {
            state.drops_whole_bursts =
                args.take("underflow_policy").as_deref() == Some("next_burst");
            state.calibrates = args.take("skipCal").as_deref() != Some("true");
        }
        Ok(())
    }

    fn activate(&self, direction: Direction) -> Result<(), String> {
        let mut state = lock(&self.state);
        let rx = state.controls.chain(Rx);
        let (options, stop) = (self.options.clone(), self.stop.clone());
        let open = move || Session::open(options, rx, stop);
        if self.options.speed.is_some() {
            let is_resumed = self.session.get().is_some();
            let session = self.session.get_or_init(open).as_ref()?;
            if let Some(clock) = session.common.clock.filter(|_| is_resumed && direction == Rx) {
                lock(&session.receive).skip_to(clock.current_sample());
            }
        } else if state.opener.is_none() {
            let session = self.session.clone();
            state.opener = Some(thread::spawn(move || _ = session.get_or_init(open)));
        }
        self.active[direction as usize].store(true, Ordering::Relaxed);
        Ok(())
    }

    fn is_unplugged(&self) -> bool {
        self.joined().is_some_and(|session| session.common.unplugged.load(Ordering::Relaxed))
    }

    fn joined(&self) -> Option<&Session> {
        self.session.get()?.as_ref().ok()
    }

    fn streaming(&self, direction: Direction, timeout: Duration) -> Result<&Session, Failure> {
        let is_active = self.active[direction as usize].load(Ordering::Relaxed);
        let Some(session) = self.session.get().filter(|_| is_active) else {
            thread::sleep(timeout.min(POLL));
            return Err(Code::Timeout.into());
        };
        Ok(session.as_ref().map_err(String::clone)?)
    }

    /// A LimeSDR knows only the time of the last packet that it received.
    fn time_ns(&self) -> i64 {
        let Some(Session { common, .. }) = self.joined() else { return 0 };
        match common.clock.filter(|_| common.personality() == B2xx) {
            Some(clock) => common.time_ns(clock.current_sample() as i64),
            None => common.received_ns.load(Ordering::Relaxed),
        }
    }

    fn has_time(&self) -> bool {
        self.options.defect != Some(Defect::NoTime)
    }

    pub(crate) fn read<S: Sample>(
        &self,
        buf: &mut [S],
        mut timeout: Duration,
    ) -> Result<(usize, Metadata), Failure> {
        if self.options.personality == Lime {
            timeout = Duration::from_millis(timeout.as_millis() as u64);
        }
        let deadline = Instant::now() + timeout;
        let Session { common, receive, transmit } = self.streaming(Rx, timeout)?;
        let (len, time_ns) = lock(receive).read(common, transmit, buf, deadline)?;
        Ok((len, Metadata { time_ns: self.has_time().then_some(time_ns), ends_burst: false }))
    }

    pub(crate) fn write<S: Sample>(
        &self,
        samples: &[S],
        metadata: Metadata,
        timeout: Duration,
    ) -> Result<usize, Failure> {
        let Session { common, transmit, .. } = self.streaming(Tx, timeout)?;
        let drops_whole_bursts = lock(&self.state).drops_whole_bursts;
        let metadata =
            Metadata { time_ns: metadata.time_ns.filter(|_| self.has_time()), ..metadata };
        let mut transmit = lock(transmit);
        transmit.drops_whole_bursts = drops_whole_bursts;
        transmit.write(common, samples, metadata)
    }

    /// An acknowledgement is `Ok`, and every other report a failure. Either has a time.
    pub(crate) fn status(
        &self,
        direction: Direction,
        timeout: Duration,
    ) -> Result<(Result<(), Code>, i64), Failure> {
        let personality = self.options.personality;
        if (personality, direction) == (B2xx, Rx) {
            return Err(Code::NotSupported.into());
        }
        let Session { common, transmit, .. } = self.streaming(direction, timeout)?;
        let report = common.reports[direction as usize].pop(timeout).or_else(|| {
            let ran_idle = (personality, direction) == (Lime, Tx) && lock(transmit).ran_idle();
            ran_idle.then(|| (Err(Code::Underflow), self.time_ns()))
        });
        Ok(report.ok_or(Code::Timeout)?)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        if let Some(opener) = lock(&self.state).opener.take() {
            // Its panic, if any, has been printed, and there is nobody left to tell.
            let _ = opener.join();
        }
    }
}
