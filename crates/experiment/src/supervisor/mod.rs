//! A run at IQ fidelity: one process for each station, here or on its host.
//!
//! No station starts until all are ready, so a host that fails keeps every transmitter off.

mod child;
mod guest;
mod hosts;
mod member;
mod pipe;
mod protocol;
mod remote_policy;
mod run;
mod ssh;
mod transfer;

use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use crossbeam_channel::{Sender, unbounded};
use hoplab_flowgraph::{Flowgraph, role_name};
use hoplab_wire::StationId;

pub use self::child::{LocalFolders, serve};
pub(crate) use self::hosts::HOSTS;
pub use self::hosts::fetch;
use self::member::{Errand, Member, News};
use self::protocol::{Instruction, Job};
use self::run::Run;
use crate::air::RunAir;
use crate::{Account, Failure, Observer, OutsidePolicy, Program, Result, RunSettings};

/// Each station is a process of about 50 MB.
const MAX_IQ_STATIONS: usize = 64;
/// Most of a lead is needed for decoding, modulating and the way to the radio.
const LEAD_OVER_PATIENCE: u32 = 4;

/// Starts a process for each station of a flowgraph, and waits for them all.
#[derive(Clone, Copy)]
pub struct Supervisor<'a> {
    /// The experiment.
    pub flowgraph: &'a Flowgraph,
    /// The run's length, seed and pacing.
    pub settings: RunSettings,
    /// The program `hoplab`, whose hidden command `child` calls [`serve`].
    pub program: &'a Program,
    /// Takes the place of the policy that the flowgraph names.
    pub policy: Option<&'a dyn OutsidePolicy>,
    /// The folder for the stations' files.
    pub out: &'a Path,
}

impl Supervisor<'_> {
    /// Refuses a flowgraph with more stations than one computer can run.
    pub fn check_size(flowgraph: &Flowgraph) -> Result {
        match flowgraph.stations.len() {
            ..=MAX_IQ_STATIONS => Ok(()),
            count => Err(Failure::bad_input(format!(
                "one computer runs at most {MAX_IQ_STATIONS} stations over IQ, not {count}; use \
             --fidelity burst"
            ))),
        }
    }

    /// Runs the stations to their ends. The first failure stops them all, and is the one reported.
    /// It is an error if they did not start.
    pub fn run(
        self,
        observer: &mut dyn Observer,
        stop: &AtomicBool,
    ) -> Result<(Vec<Account>, Option<Failure>)> {
        let (air, (sender, news)) = (RunAir::new()?, unbounded());
        let ids = (0..self.flowgraph.stations.len()).map(StationId);
        let members = ids.map(|id| self.start(id, air.path(), &sender)).collect::<Result<_>>()?;
        let mut run = Run::new(self, members);
        observer.started(self.out, self.settings.frames);
        let prepared = run.prepare(&news, observer, stop);
        if prepared.is_ok() {
            run.follow(&news, observer, stop);
        }
        observer.stopped();
        prepared.map(|()| run.finish(stop))
    }

    /// Whether the stations are on radios that wait for nobody. Those may take many seconds to
    /// open, so the MR-BS starts last, and alone decides when the run ends.
    fn is_on_the_air(self) -> bool {
        let radio = self.flowgraph.radio(self.flowgraph.network.base());
        radio.is_some_and(|radio| !hoplab_radio::is_lockstep(&radio.args))
    }

    fn start(self, id: StationId, air: &Path, news: &Sender<(StationId, News)>) -> Result<Member> {
        let Self { flowgraph, mut settings, program, policy, out } = self;
        settings.frames.take_if(|_| self.is_on_the_air() && id != flowgraph.network.base());
        let lead =
            Duration::from_secs_f64(flowgraph.lead_samples() as f64 / flowgraph.sample_rate());
        let job = Job {
            flowgraph: flowgraph.to_string(),
            checksum: flowgraph.network.checksum,
            station: id,
            settings,
            has_policy: policy.is_some(),
            patience: (settings.realtime || self.is_on_the_air())
                .then_some(lead / LEAD_OVER_PATIENCE),
            title: out.file_name().unwrap_or_default().to_string_lossy().into(),
            air: air.to_string_lossy().into(),
        };
        let (station, opening) = (flowgraph.name(id).into(), Instruction::Job(job));
        let mut errand = Errand {
            id,
            station,
            opening,
            inputs: Vec::new(),
            out: out.into(),
            news: news.clone(),
        };
        let member = match flowgraph.host(id) {
            Some(host) => {
                let mut copy = flowgraph.clone();
                let inputs = transfer::inputs(&mut copy, id).into_iter();
                errand.inputs.extend(inputs.map(|(path, name)| (path.clone(), name)));
                Member::remote(host, errand)
            }
            None => {
                Member::local(program, role_name(flowgraph.network.sites[id.0].role), air, errand)
            }
        };
        member.map_err(|failure| failure.of(flowgraph.name(id)))
    }
}
