//! The manifests and logs in some folders, and whether they can be of one run.

use std::fs;
use std::path::{Path, PathBuf};

use hoplab_experiment::folder::manifest_paths;
use hoplab_experiment::manifest::{MANIFEST, Manifest, read_json};
use hoplab_experiment::results::{RESOLVED, stem};
use hoplab_experiment::{Failure, Result};
use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_station::OutputFiles;
use hoplab_wire::StationId;

/// The hosts' clocks are trusted to agree this well.
const CLOCK_ERROR_S: f64 = 1.0;

/// One run, from all its folders.
pub(super) struct Gathered {
    /// One manifest for them all, whose length is the MR-BS's if that is among them.
    pub(super) manifest: Manifest,
    pub(super) flowgraph: Flowgraph,
    /// The earliest first, as far as the manifests tell, and else in the order of the folders.
    pub(super) logs: Vec<(StationId, PathBuf)>,
    /// The warm-up of the stations, if all had the same.
    pub(super) warmup: Option<u64>,
}

/// What one program left: a whole run, or one station.
struct Part {
    manifest: Manifest,
    flowgraph: Flowgraph,
    path: PathBuf,
    /// The station, if it ran alone.
    station: Option<StationId>,
}

impl Part {
    fn new(manifest: Manifest, path: PathBuf) -> Result<Self> {
        let name = format!("{}, its flowgraph", path.display());
        let flowgraph = Draft::parse(&name, &manifest.flowgraph)?.resolve()?;
        let station = flowgraph.station(&stem(Path::new(&stem(&path))));
        let station = station.filter(|_| !path.ends_with(MANIFEST) && !path.ends_with(RESOLVED));
        Ok(Self { manifest, flowgraph, path, station })
    }

    fn has(&self, station: StationId) -> bool {
        self.station.is_none_or(|own| own == station)
    }

    fn is_on_radio(&self) -> bool {
        self.flowgraph.radio(self.station.unwrap_or(StationId(0))).is_some()
    }

    /// When it ran by the wall clock. One that was killed has no known end.
    fn period_s(&self) -> Option<[f64; 2]> {
        let Manifest { started_s, wall_seconds, .. } = self.manifest;
        let start = started_s?;
        Some([start, if wall_seconds > 0.0 { start + wall_seconds } else { f64::INFINITY }])
    }

    /// Refuses a part that cannot be of this one's run, and gives a warning if it may not be.
    fn compare(&self, other: &Self) -> Result<Option<String>> {
        let both = format!("{} and {}", self.path.display(), other.path.display());
        let refuse = |cause: &str| Err(Failure::bad_input(format!("{both} are {cause}")));
        if outline(&self.flowgraph) != outline(&other.flowgraph) {
            return refuse("of different experiments: their stations, flows or schemes differ");
        }
        if self
            .manifest
            .fidelity
            .as_ref()
            .zip(other.manifest.fidelity.as_ref())
            .is_some_and(|(a, b)| a != b)
        {
            return refuse("of different runs: their fidelities differ");
        }
        if self.station.is_none()
            && other.station.is_none()
            && self.manifest.started_s != other.manifest.started_s
        {
            return refuse("of different runs: they started at different times");
        }
        // On the file device the seed and the links make the air, which all stations share.
        let shares_air = !self.is_on_radio() && !other.is_on_radio();
        let seeds = self.manifest.seed.zip(other.manifest.seed).filter(|(a, b)| a != b);
        let has_other_links = self.flowgraph.links != other.flowgraph.links;
        Ok(match seeds {
            Some((a, b)) if shares_air => {
                return refuse(&format!("of different runs: their seeds are {a} and {b}"));
            }
            Some((a, b)) => {
                Some(format!("{both} may be of different runs: their seeds are {a} and {b}"))
            }
            None if has_other_links => {
                Some(format!("{both} may be of different runs: their links differ"))
            }
            None => (settings(&self.manifest) != settings(&other.manifest)
                || self.flowgraph.faults != other.flowgraph.faults)
                .then(|| format!("{both} may be of different runs: their flowgraphs differ")),
        })
    }
}

pub(super) fn gather(folders: &[PathBuf]) -> Result<Gathered> {
    let found = folders.iter().map(|it| manifests(it)).collect::<Result<Vec<_>>>()?.concat();
    let mut parts =
        found.into_iter().map(|(it, path)| Part::new(it, path)).collect::<Result<Vec<_>>>()?;
    if parts.iter().all(|part| part.manifest.started_s.is_some()) {
        parts.sort_by(|a, b| {
            a.manifest.started_s.partial_cmp(&b.manifest.started_s).expect("JSON has no NaN")
        });
    }
    let lead = parts.iter().find(|it| it.has(it.flowgraph.network.base())).unwrap_or(&parts[0]);
    let (mut manifest, flowgraph) = (lead.manifest.clone(), lead.flowgraph.clone());
    for part in parts.iter().filter(|part| !std::ptr::eq(*part, lead)) {
        manifest.warnings.extend(lead.compare(part)?);
        merge(&mut manifest, &part.manifest);
    }
    manifest.warnings.extend(strangers(&parts));
    manifest.stations.sort_by_key(|it| flowgraph.station(&it.0.name));

    let mut logs = Vec::<(StationId, PathBuf)>::new();
    let mut homes: Vec<_> = parts.iter().filter_map(|part| part.path.parent()).collect();
    homes.dedup();
    for id in (0..flowgraph.stations.len()).map(StationId) {
        for folder in &homes {
            let log = (id, OutputFiles::new(folder, flowgraph.name(id)).events);
            if log.1.exists() && !logs.contains(&log) {
                logs.push(log);
            }
        }
        // Nothing is restarted within `hoplab run`.
        let own: Vec<_> = logs.iter().filter(|log| log.0 == id).map(|log| log.1.clone()).collect();
        if let [first, second, ..] = &own[..]
            && parts.iter().any(|part| part.station.is_none())
        {
            return Err(Failure::bad_input(hoplab_report::Error::Overlapping([
                first.clone(),
                second.clone(),
            ])));
        }
    }
    if logs.is_empty() {
        return Err(Failure::bad_input(format!(
            "{}: there are no event logs; they need `events` in --keep, and at --fidelity burst that or --out",
            folders[0].display()
        )));
    }
    let warmup =
        parts.iter().all(|it| it.manifest.warmup == manifest.warmup).then_some(manifest.warmup);
    Ok(Gathered { manifest, flowgraph, logs, warmup })
}

/// Warns of each station that ran at no time at which the MR-BS did.
fn strangers(parts: &[Part]) -> Vec<String> {
    let bases = parts.iter().filter(|part| part.has(part.flowgraph.network.base()));
    let periods: Vec<_> = bases.filter_map(Part::period_s).collect();
    let is_apart = |part: &&Part| {
        part.period_s().is_some_and(|[start, end]| {
            periods
                .iter()
                .all(|base| start > base[1] + CLOCK_ERROR_S || base[0] > end + CLOCK_ERROR_S)
        })
    };
    let apart = parts.iter().filter(|_| !periods.is_empty()).filter(is_apart);
    apart.map(|part| format!(
        "{} may be of another run: by the hosts' clocks, the MR-BS was not running at that time",
        part.path.display()
    )).collect()
}

fn merge(merged: &mut Manifest, part: &Manifest) {
    merged.wall_seconds = merged.wall_seconds.max(part.wall_seconds);
    merged.frames = if merged.frames > 0 { merged.frames } else { part.frames };
    for station in &part.stations {
        match merged.stations.iter_mut().find(|known| known.0.name == station.0.name) {
            Some((known, _)) => {
                let more = &station.0;
                known.cpu_seconds += more.cpu_seconds;
                known.peak_memory_bytes = known.peak_memory_bytes.max(more.peak_memory_bytes);
                known.sent_bursts += more.sent_bursts;
                known.late_bursts += more.late_bursts;
                known.overflows += more.overflows;
                known.underruns += more.underruns;
            }
            None => merged.stations.push(station.clone()),
        }
    }
    let news: Vec<_> =
        part.warnings.iter().filter(|it| !merged.warnings.contains(it)).cloned().collect();
    merged.warnings.extend(news);
    merged.files.resize(merged.files.len().max(part.files.len()), None);
    for (file, other) in merged.files.iter_mut().zip(&part.files) {
        if other.as_ref().map(|it| it.bytes) > file.as_ref().map(|it| it.bytes) {
            file.clone_from(other);
        }
    }
}

/// The manifests in a folder. A run of the first release left only its flowgraph.
fn manifests(folder: &Path) -> Result<Vec<(Manifest, PathBuf)>> {
    let (paths, resolved) = (manifest_paths(folder)?, folder.join(RESOLVED));
    if paths.is_empty() {
        let missing = |_| {
            Failure::bad_input(format!(
                "{}: no results of a run or a sweep are here",
                folder.display()
            ))
        };
        let flowgraph = fs::read_to_string(&resolved).map_err(missing)?;
        return Ok(vec![(
            Manifest { title: stem(folder), flowgraph, ..Manifest::default() },
            resolved,
        )]);
    }
    paths.into_iter().map(|path| Ok((read_json(&path)?, path))).collect()
}

/// The lines of `[phy]` and `[harq]`, which come first in a resolved flowgraph.
fn settings(manifest: &Manifest) -> Option<&str> {
    manifest.flowgraph.split("[[").next()
}

/// What the stations of one run must share. Their radios and files may differ from host to host.
fn outline(flowgraph: &Flowgraph) -> impl PartialEq {
    let network = &flowgraph.network;
    let stations =
        flowgraph.stations.iter().zip(&network.sites).map(|(it, site)| (&it.name, &site.parents));
    (
        stations.collect::<Vec<_>>(),
        network.flows.iter().map(|it| it.ends(network)).collect::<Vec<_>>(),
        network.harq.scheme.name(),
    )
}
