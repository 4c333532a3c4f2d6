//! The folder of a run's results, and the summary that is made from it.

use std::fs::{self, File};
use std::io::{self, BufReader, Read};
use std::path::{Path, PathBuf};
use std::time::Instant;

use hoplab_flowgraph::{Flowgraph, Traffic};
use hoplab_mac::Ending;
use hoplab_report::{FileSummary, StationSummary, Summary, Survey, Tables, Tally};
use hoplab_station::{
    DecodeLatency, Outcome, OutputFiles, ReceivedFile, Snapshot, Status, test_card,
};
use hoplab_wire::{FRAME_TICKS, StationId};
use serde::{Deserialize, Serialize};

use crate::folder::{Claim, earlier_files, make_room, station_files, table_files};
use crate::manifest::{MANIFEST, Manifest, replace, to_json, write_json};
use crate::{Adviser, Failure, Result, RunSettings, absence, process};

/// The name of the file that holds the summary as JSON.
pub const SUMMARY: &str = "summary.json";
/// The name of the page of pictures.
pub const PAGE: &str = "report.html";
/// The name of the file that holds a whole run's flowgraph, with every default spelled out.
pub const RESOLVED: &str = "resolved.toml";

/// What one station says when it has stopped.
#[derive(Serialize, Deserialize)]
pub struct Account {
    pub(crate) id: StationId,
    /// The station's line in the summary.
    pub summary: StationSummary,
    /// How long the station took to decode a zone, if it ran in real time.
    pub latency: Option<DecodeLatency>,
    /// The station's last status.
    pub status: Status,
    pub(crate) ending: Option<Ending>,
    pub(crate) was_interrupted: bool,
    files: Vec<ReceivedFile>,
    snapshot: Snapshot,
    pub(crate) failure: Option<Failure>,
}

impl Account {
    /// The account of a station that ran in this process.
    pub fn new(
        flowgraph: &Flowgraph,
        id: StationId,
        Outcome { status, ending, was_interrupted, files, snapshot, latency, error }: Outcome,
    ) -> Self {
        let summary = StationSummary {
            name: flowgraph.name(id).into(),
            cpu_seconds: process::cpu_seconds(),
            peak_memory_bytes: process::peak_memory_bytes(),
            sent_bursts: status.sent_bursts,
            late_bursts: status.late_bursts,
            underruns: status.driver.underruns,
            overflows: status.overflows,
            late_decisions: (status.decisions > 0).then_some(status.late_decisions),
            handovers: Vec::new(),
        };
        Self {
            id,
            summary,
            latency,
            status,
            ending,
            was_interrupted,
            files,
            snapshot,
            failure: error.map(Failure::from),
        }
    }

    /// For one of so many stations in one process, whose processor time they share evenly.
    pub(crate) fn sharing_with(mut self, stations: usize) -> Self {
        self.summary.cpu_seconds /= stations as f64;
        self
    }
}

/// Where a run's results go.
#[derive(Clone, Debug, Default)]
pub struct Output {
    /// The folder for the results. Without it, a new one is made under `runs/`.
    pub folder: Option<PathBuf>,
    /// Whether earlier results in that folder may be replaced.
    pub force: bool,
    /// Whether the folder will be thrown away, so that only what the summary needs is written.
    pub is_scratch: bool,
}

/// What came of a run.
pub struct Conclusion {
    /// The figures, as `summary.json` has them.
    pub summary: Summary,
    /// The folder that holds the results.
    pub folder: PathBuf,
    /// Whether that folder has a page of pictures.
    pub has_page: bool,
    /// Those of the summary's warnings that arose in the run. The flowgraph's were logged before it.
    pub warnings: Vec<String>,
    /// What cut the run short, or kept it from doing what was asked.
    pub failure: Option<Failure>,
    /// Whether that failure is only that a station stayed out, so that the figures still hold.
    pub lacks_only_a_station: bool,
}

/// The folder of a run's results, from before the run until its summary is written.
pub struct Results<'a> {
    /// Where the results go.
    pub folder: PathBuf,
    flowgraph: &'a Flowgraph,
    options: &'a Output,
    settings: RunSettings,
    started: Instant,
    _claim: Claim,
    /// The manifest and its file. A run that leaves no logs has none, and no page.
    manifest: Option<(Manifest, PathBuf)>,
}

impl<'a> Results<'a> {
    /// Makes room for the files of one station, or of all. A new folder is named after `stem`.
    /// A capture is replaced only if the run records one of that name.
    pub fn prepare(
        options: &'a Output,
        stem: &str,
        flowgraph: &'a Flowgraph,
        only: Option<StationId>,
        settings: RunSettings,
    ) -> Result<Self> {
        let folder = match &options.folder {
            Some(folder) => {
                fs::create_dir_all(folder).map(|()| folder.clone()).map_err(Failure::at(folder))?
            }
            None => new_folder(stem)?,
        };
        let _claim = Claim::take(&folder, only.map(|id| flowgraph.name(id)))?;
        let mut paths = Vec::new();
        if only.is_none() {
            paths.extend([SUMMARY, RESOLVED, MANIFEST, PAGE].map(|name| folder.join(name)));
            paths.extend(table_files(&folder, settings.kept()).chain(earlier_files(&folder)?));
        }
        let stations = (0..flowgraph.stations.len()).map(StationId);
        let stations = stations.filter(|&id| only.is_none_or(|only| only == id));
        let captures =
            stations.clone().map(|id| OutputFiles::new(&folder, flowgraph.name(id)).capture);
        paths.extend(stations.flat_map(|id| station_files(&folder, flowgraph, id)));
        paths.extend(captures.clone().filter(|_| settings.record));
        make_room(&paths, options.force, flowgraph)?;
        for capture in captures.filter(|path| path.exists()) {
            tracing::info!("{} is left as it is; this run does not write it", capture.display());
        }
        Ok(Self {
            folder,
            flowgraph,
            options,
            settings,
            started: Instant::now(),
            _claim,
            manifest: None,
        })
    }

    /// Notes what the logs are of, for the page and for `hoplab report`.
    pub fn begin(&mut self, manifest: Manifest, only: Option<StationId>) -> Result {
        let path = self.folder.join(
            only.map_or(MANIFEST.into(), |id| format!("{}.{MANIFEST}", self.flowgraph.name(id))),
        );
        write_json(&path, &manifest)?;
        self.manifest = Some((manifest, path));
        Ok(())
    }

    /// Removes the manifest again, for a station that could not start.
    pub fn abandon(&self) {
        self.manifest.iter().for_each(|(_, path)| drop(fs::remove_file(path)));
    }

    pub(crate) fn tally(&self, is_witness: impl Fn(StationId) -> bool) -> Tally<'a> {
        let tally = Tally::new(self.flowgraph, is_witness).after_warmup(self.settings.warmup);
        if self.manifest.is_some() && !self.options.is_scratch {
            tally.sampling(None)
        } else {
            tally
        }
    }

    pub(crate) fn tables(&self) -> Result<Tables> {
        let keep = self.settings.kept();
        Tables::create(&self.folder, keep.sdus, keep.bursts).map_err(Failure::other)
    }

    /// How long the run has taken so far.
    pub(crate) fn seconds(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    /// The run's length by the clock of the MR-BS, or else of the first station.
    pub(crate) fn frames(&self, accounts: &[Account]) -> u64 {
        let frame_samples = self.flowgraph.fft.samples(FRAME_TICKS);
        self.timekeeper(accounts).map_or(0, |it| it.status.samples.div_ceil(frame_samples))
    }

    fn timekeeper<'b>(&self, accounts: &'b [Account]) -> Option<&'b Account> {
        let base = self.flowgraph.network.base();
        accounts.iter().find(|account| account.id == base).or(accounts.first())
    }

    /// Sums up the stations' logs, and writes the summary and the page. A run that `is_open_ended`
    /// fails if a station was missing from it. `failure` is one that the accounts may not show.
    pub fn conclude(
        &self,
        accounts: &[Account],
        is_open_ended: bool,
        failure: Option<Failure>,
    ) -> Result<Conclusion> {
        let wall_seconds = self.seconds();
        let log = |account: &Account| {
            (account.id, OutputFiles::new(&self.folder, &account.summary.name).events)
        };
        let logs: Vec<_> = accounts.iter().map(log).collect();
        // A full disk cuts a log, and a parent that comes back may count its frames anew.
        let is_in_doubt = |it: &Account| it.failure.is_some() || it.status.parent_losses > 0;
        let survey = match accounts.iter().any(is_in_doubt) {
            true => Survey::read(self.flowgraph, &logs).map_err(Failure::other)?,
            false => Survey::of_whole(&logs),
        };
        let mut tables = self.tables()?;
        let tally = self.tally(|id| survey.has_log(id)).writing(&mut tables);
        let tally = tally.add_logs(&survey).map_err(Failure::other)?;
        let mut summary = tally.finish(survey.frames.unwrap_or(self.frames(accounts)));
        summary.warnings.extend(survey.warnings);
        let failure = failure.or(tables.close().err().map(Failure::other));
        self.remove_unwanted_logs(accounts)?;
        self.publish(summary, accounts, wall_seconds, is_open_ended, failure)
    }

    /// Removes the stations' event logs if they were written only for the program's own use.
    pub(crate) fn remove_unwanted_logs(&self, accounts: &[Account]) -> Result {
        let logs =
            accounts.iter().map(|it| OutputFiles::new(&self.folder, &it.summary.name).events);
        let mut unwanted = logs.filter(|_| !self.settings.kept().events);
        unwanted.try_for_each(|log| fs::remove_file(&log).map_err(Failure::at(&log)))
    }

    /// Stations that are started by hand may share a folder. The later ones put their names first.
    fn own_path(&self, name: &str, accounts: &[Account]) -> PathBuf {
        match (accounts, self.folder.join(name)) {
            ([only], path) if File::create_new(&path).is_err() && !self.options.force => {
                self.folder.join(format!("{}.{name}", only.summary.name))
            }
            (_, path) => path,
        }
    }

    /// Completes the summary of a tally, and writes it with the page.
    pub(crate) fn publish(
        &self,
        summary: Summary,
        accounts: &[Account],
        wall_seconds: f64,
        is_open_ended: bool,
        failure: Option<Failure>,
    ) -> Result<Conclusion> {
        let mut manifest = self.completed_manifest(accounts, wall_seconds);
        let advice = |account: &Account| {
            Adviser { flowgraph: self.flowgraph, id: account.id }
                .warnings(&account.status)
                .collect::<Vec<_>>()
        };
        let mut warnings: Vec<_> = accounts.iter().flat_map(advice).collect();
        let mut absence =
            absence::explain(self.flowgraph, accounts).filter(|_| !manifest.interrupted);
        let failure = failure.or_else(|| accounts.iter().find_map(|it| it.failure.clone()));
        if !is_open_ended && !manifest.interrupted {
            warnings.extend(self.idle_flows(&summary));
        }
        let failed = failure.as_ref().map(|failure| &failure.message);
        let all = self.flowgraph.warnings.iter().chain(&warnings).chain(&absence).chain(failed);
        manifest.warnings = all.cloned().collect();
        // Those of the tally stay out of the manifest, since `report` makes them anew.
        warnings.extend(summary.warnings.iter().cloned());
        let summary = manifest.complete(summary);
        let json = to_json(&summary)?;
        let written = replace(&self.own_path(SUMMARY, accounts), format!("{json}\n").as_bytes())
            .and_then(|()| {
                let Some((_, path)) = self.manifest.as_ref().filter(|_| !self.options.is_scratch)
                else {
                    return Ok(());
                };
                write_json(path, &manifest)?;
                replace(
                    &self.own_path(PAGE, accounts),
                    manifest.page(&summary, self.flowgraph).as_bytes(),
                )
            });

        // A run of a given length has done what was asked, whoever took part.
        let unfinished = absence.take_if(|_| is_open_ended).map(Failure::other);
        warnings.extend(absence);
        let failure = failure.or(written.err());
        Ok(Conclusion {
            summary,
            folder: self.folder.clone(),
            has_page: self.manifest.is_some(),
            warnings,
            lacks_only_a_station: failure.is_none() && unfinished.is_some(),
            failure: failure.or(unfinished),
        })
    }

    /// Warns of each file that was through before the end of a run of a fixed length.
    fn idle_flows(&self, summary: &Summary) -> Vec<String> {
        let flows = self.flowgraph.traffic.iter().zip(&summary.flows);
        let idle = flows.filter(|(traffic, flow)| {
            traffic.file_name().is_some() && flow.in_flight == Some(0) && flow.delivered > Some(0)
        });
        idle.map(|(_, flow)| format!(
            "the file from {} to {} was through before the run ended, so its goodput counts idle time; leave out --frames",
            flow.from, flow.to
        )).collect()
    }

    fn completed_manifest(&self, accounts: &[Account], wall_seconds: f64) -> Manifest {
        let (flowgraph, network) = (self.flowgraph, &self.flowgraph.network);
        let files = network.flows.iter().zip(&flowgraph.traffic).enumerate().map(
            |(index, (flow, traffic))| {
                let [source, sink] =
                    flow.ends(network).map(|end| accounts.iter().find(|account| account.id == end));
                let received =
                    sink.and_then(|sink| sink.files.iter().find(|file| file.flow == index));
                let file = received.map(|file| FileSummary {
                    path: Some(file.path.clone()),
                    bytes: file.bytes,
                    size: file.size,
                    identical: source
                        .and_then(|_| is_identical(traffic, &self.folder.join(&file.path)).ok()),
                });
                file.or_else(|| (flow.is_finite && sink.is_some()).then(FileSummary::default))
            },
        );
        Manifest {
            frames: self.frames(accounts),
            wall_seconds,
            interrupted: self.timekeeper(accounts).is_some_and(|account| account.was_interrupted),
            stations: accounts.iter().map(|it| (it.summary.clone(), it.snapshot.clone())).collect(),
            files: files.collect(),
            ..self.manifest.as_ref().map(|it| it.0.clone()).unwrap_or_default()
        }
    }
}

/// The name of a flowgraph or capture, from which that of a folder is made.
pub fn stem(path: &Path) -> String {
    path.file_stem().map_or("run".into(), |stem| stem.to_string_lossy().into())
}

/// Makes the folder `runs/STEM-N`, with the lowest N that is free.
pub fn new_folder(stem: &str) -> Result<PathBuf> {
    let runs = Path::new("runs");
    let advice = |error| {
        Failure::bad_input(format!(
            "cannot make a folder under {}/: {error}; name one with --out",
            runs.display()
        ))
    };
    fs::create_dir_all(runs).map_err(advice)?;
    let created = (1..)
        .map(|count| runs.join(format!("{stem}-{count}")))
        .map(|folder| fs::create_dir(&folder).map(|()| folder));
    let mut free = created.filter(|result| {
        !result.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::AlreadyExists)
    });
    free.next().expect("the names never run out").map_err(advice)
}

fn is_identical(traffic: &Traffic, received: &Path) -> io::Result<bool> {
    let Traffic::File(sent) = traffic else { return Ok(fs::read(received)? == test_card()) };
    let (sent, received) = (File::open(sent)?, File::open(received)?);
    if sent.metadata()?.len() != received.metadata()?.len() {
        return Ok(false);
    }
    let mut pairs = BufReader::new(sent).bytes().zip(BufReader::new(received).bytes());
    pairs.try_fold(true, |same, (a, b)| Ok(same && a? == b?))
}
