//! The process of a station that a [`crate::Supervisor`] has started, here or on another host.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use hoplab_flowgraph::{Draft, Flowgraph, role_name};
use hoplab_mac::Pick;

use super::guest::{Guest, send_results};
use super::pipe::{Inbox, Outbox, PATIENCE};
use super::protocol::{Instruction, Job, Release, Report};
use super::remote_policy::{DecisionCounts, RemotePolicy};
use crate::{Account, Device, Failure, Result, process};

const WAITING_INSTRUCTIONS: usize = 256;

/// The folders of a station on its supervisor's machine.
pub struct LocalFolders {
    /// That of the file device.
    pub air: PathBuf,
    /// That for the station's files.
    pub out: PathBuf,
}

/// A station's end of the connection to its supervisor.
pub(super) struct Connection {
    pub(super) outbox: Outbox,
    instructions: Receiver<(Instruction, Vec<u8>)>,
    answers: Receiver<Vec<Pick>>,
    is_lost: Arc<AtomicBool>,
}

impl Connection {
    pub(super) fn send(&self, report: &Report, payload: &[u8]) -> io::Result<()> {
        self.outbox.send(report, payload, || !self.is_lost.load(Ordering::Relaxed))
    }

    /// Waits for an instruction. There is none once the supervisor is lost.
    pub(super) fn receive(&self) -> Option<(Instruction, Vec<u8>)> {
        self.instructions.recv().ok()
    }
}

/// Does what the supervisor on standard input and output asks. Without folders, this is another host.
///
/// The station stops when standard input closes, and on another host also when it falls silent. So
/// no transmitter outlives the program that started it.
pub fn serve(folders: Option<LocalFolders>, stop: Arc<AtomicBool>) -> Result {
    let (outbox, writer) = private_output().and_then(Outbox::new).map_err(Failure::no_thread)?;
    let is_lost = Arc::<AtomicBool>::default();
    let (patience, (answered, answers)) = (folders.is_none().then_some(PATIENCE), bounded(1));
    let instructions =
        listen(patience, answered, [stop.clone(), is_lost.clone()]).map_err(Failure::no_thread)?;
    let connection = Connection { outbox, instructions, answers, is_lost };
    connection.outbox.offer(&Report::Hello(Release::own()));
    // If a report cannot be sent, there is nobody left to tell.
    let _ = match connection.receive() {
        Some((Instruction::Job(job), _)) => match folders {
            Some(folders) => work_here(&connection, &job, &folders, stop),
            None => work_as_guest(&connection, &job, stop),
        },
        Some((Instruction::Fetch { station, folder, fetched }, _)) => {
            let sent = send_results(&connection, &folder, &station, &fetched, true);
            connection.send(&Report::Fetched(sent), &[])
        }
        _ => Ok(()),
    };
    let Connection { outbox, is_lost, .. } = connection;
    drop(outbox);
    while !writer.is_finished() && !is_lost.load(Ordering::Relaxed) {
        std::thread::sleep(Duration::from_millis(1));
    }
    Ok(())
}

/// Takes standard output for the messages alone. What a driver prints goes to standard error.
fn private_output() -> io::Result<File> {
    let output = io::stdout().as_fd().try_clone_to_owned()?;
    rustix::stdio::dup2_stdout(io::stderr())?;
    Ok(output.into())
}

/// Reads standard input on a thread. `Stop` sets the first flag, and the end of the input both.
fn listen(
    patience: Option<Duration>,
    answered: Sender<Vec<Pick>>,
    flags: [Arc<AtomicBool>; 2],
) -> io::Result<Receiver<(Instruction, Vec<u8>)>> {
    let input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let (mut inbox, (sender, instructions)) =
        (Inbox::new(input, patience), bounded(WAITING_INSTRUCTIONS));
    std::thread::Builder::new().spawn(move || {
        while let Ok(message) = inbox.read() {
            match message {
                (Instruction::Stop, _) => flags[0].store(true, Ordering::Relaxed),
                (Instruction::Answer(picks), _) => drop(answered.try_send(picks)),
                // This thread must go on listening even if the station takes no requests.
                (Instruction::Request(_), _) if sender.is_full() => {}
                message => drop(sender.send(message)),
            }
        }
        flags.iter().for_each(|flag| flag.store(true, Ordering::Relaxed));
    })?;
    Ok(instructions)
}

fn work_here(
    connection: &Connection,
    job: &Job,
    folders: &LocalFolders,
    stop: Arc<AtomicBool>,
) -> io::Result<()> {
    let account = resolve(job).and_then(|flowgraph| {
        await_start(connection, None)?;
        run(connection, job, flowgraph, folders, stop, || ())
    });
    connection.send(&Report::Done(account.into()), &[])
}

fn work_as_guest(connection: &Connection, job: &Job, stop: Arc<AtomicBool>) -> io::Result<()> {
    let prepared = resolve(job).and_then(|mut flowgraph| {
        let guest = Guest::prepare(connection, job, &mut flowgraph)?;
        await_start(connection, Some(&guest.folders.out)).map(|()| (flowgraph, guest))
    });
    let (flowgraph, guest) = match prepared {
        Ok(prepared) => prepared,
        Err(failure) => return connection.send(&Report::Done(Err(failure).into()), &[]),
    };
    let (folders, mut courier) = guest.settle_in();
    let mut account =
        run(connection, job, flowgraph, &folders, stop, || courier.send_events(connection));
    let sent = courier.send_rest(connection);
    if let (Ok(account), Err(failure)) = (&mut account, &sent) {
        account.failure.get_or_insert(failure.clone());
    }
    connection.send(&Report::Done(account.into()), &[])?;
    let mut last_words = std::iter::from_fn(|| connection.receive());
    if sent.is_ok() && last_words.any(|(it, _)| matches!(it, Instruction::Clear)) {
        courier.clear();
    }
    Ok(())
}

fn resolve(job: &Job) -> Result<Flowgraph> {
    let flowgraph = Draft::parse("the flowgraph", &job.flowgraph)?.resolve()?;
    match flowgraph.network.checksum == job.checksum && job.station.0 < flowgraph.stations.len() {
        true => Ok(flowgraph),
        false => Err(Failure::other(
            "its hoplab reads the flowgraph otherwise; install the same build everywhere",
        )),
    }
}

fn await_start(connection: &Connection, folder: Option<&Path>) -> Result {
    connection.outbox.offer(&Report::Ready(folder.map(PathBuf::from)));
    let mut instructions = std::iter::from_fn(|| connection.receive());
    match instructions.any(|(it, _)| matches!(it, Instruction::Start)) {
        true => Ok(()),
        false => Err(Failure::other("it was not started")),
    }
}

/// Runs the station. Ten times a second it takes requests, reports, and calls `tick`.
fn run(
    connection: &Connection,
    &Job { station: id, settings, has_policy, patience, .. }: &Job,
    flowgraph: Flowgraph,
    LocalFolders { air, out }: &LocalFolders,
    stop: Arc<AtomicBool>,
    mut tick: impl FnMut() + Send,
) -> Result<Account> {
    name_process(role_name(flowgraph.network.sites[id.0].role));
    let span = tracing::info_span!("station", name = flowgraph.name(id));
    let device = Device::new(&flowgraph, id, air, settings)?;
    let mut station = settings.station(flowgraph, id, out.clone(), stop.clone());
    // On real radios, a user may still be plugging cables in or setting gains.
    station.is_patient = !settings.is_unattended
        && station.flowgraph.radio(id).is_some_and(|radio| !hoplab_radio::is_virtual(&radio.args));
    let counts = DecisionCounts::default();
    if has_policy {
        station.policy = Some(Box::new(RemotePolicy {
            outbox: connection.outbox.clone(),
            answers: connection.answers.clone(),
            patience,
            own: station.flowgraph.network.harq.policy,
            stop: stop.clone(),
            counts: counts.clone(),
            is_owed: false,
        }));
    }
    let tick = || {
        for (instruction, _) in connection.instructions.try_iter() {
            if let Instruction::Request(request) = instruction {
                span.in_scope(|| request.make_of(&station));
            }
        }
        // A status that overtook the log would make it seem complete too early.
        tick();
        if connection.outbox.has_room() {
            connection.outbox.offer(&Report::Status(station.status().into()));
        }
        station.poll_views().for_each(|view| connection.outbox.offer(&Report::View(view)));
    };
    let mut outcome =
        process::with_ticks(tick, || span.in_scope(|| station.run(|| device.open(stop))))??;
    counts.enter_in(&mut outcome.status);
    connection.outbox.offer(&Report::Status(outcome.status.clone().into()));
    Ok(Account::new(&station.flowgraph, id, outcome))
}

/// Makes `top` show the role. It is only a courtesy.
fn name_process(name: &str) {
    #[cfg(target_os = "linux")]
    let _ = std::ffi::CString::new(name).map(|name| rustix::thread::set_name(&name));
}
