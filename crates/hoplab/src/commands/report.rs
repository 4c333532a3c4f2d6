//! `hoplab report`: a summary and a page from results that are already there.

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;
use hoplab_experiment::manifest::{MANIFEST, Manifest, read_json, replace, to_json};
use hoplab_experiment::results::{PAGE, RESOLVED, SUMMARY, new_folder, stem};
use hoplab_experiment::{Failure, Result};
use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_report::Tally;
use hoplab_station::OutputFiles;
use hoplab_wire::StationId;

use super::sweep;
use crate::ui::print;

#[derive(Args)]
pub(crate) struct Options {
    /// Folders of results: one run's, each station's from its own host, or each shard's of a sweep.
    #[arg(value_name = "DIR", required = true)]
    folders: Vec<PathBuf>,
    /// Draw the packet with this number, of the first flow or of one such as bs-ms.
    #[arg(long, value_name = "[FROM-TO:]N")]
    packet: Option<String>,
    /// The folder to write in [default: the one DIR, or for several a new one under runs/].
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Replace earlier results in that folder.
    #[arg(long)]
    force: bool,
    /// Print the summary of a run as JSON.
    #[arg(long)]
    json: bool,
}

impl Options {
    /// Where to write these files. In the one folder that they are made from, they may be replaced.
    fn destination(&self, names: &[&str]) -> Result<PathBuf> {
        let folder = match (&self.out, &self.folders[..]) {
            (Some(folder), _) => folder,
            (None, [only]) => return Ok(only.clone()),
            (None, _) => return new_folder("report"),
        };
        fs::create_dir_all(folder).map_err(Failure::at(folder))?;
        match names
            .iter()
            .map(|name| folder.join(name))
            .find(|path| !self.force && path.symlink_metadata().is_ok())
        {
            Some(path) => Err(Failure::earlier_result(&path)),
            None => Ok(folder.clone()),
        }
    }
}

pub(crate) fn run(options: &Options) -> Result {
    if options.folders.iter().any(|folder| sweep::is_in(folder)) {
        if options.packet.is_some() || options.json {
            return Err(Failure::bad_input(
                "--packet and --json are for runs, and a sweep keeps no event logs",
            ));
        }
        let merged = sweep::merge(&options.folders)?;
        return merged.publish(&options.destination(&[sweep::TABLE, PAGE])?);
    }
    let (mut manifest, flowgraph, logs) = gather(&options.folders)?;
    let wanted = options.packet.as_deref().map(|it| find_packet(it, &flowgraph)).transpose()?;
    let has_log = |id| logs.iter().any(|it| it.0 == id);
    let tally = Tally::new(&flowgraph, has_log)
        .sampling(wanted)
        .add_logs(&logs)
        .map_err(Failure::bad_input)?;
    if manifest.frames == 0 {
        manifest.frames = tally.frames();
    }
    let summary = manifest.complete(tally.finish(manifest.frames));
    if let (Some((_, sn)), None) = (wanted, summary.wanted_ladder()) {
        return Err(Failure::bad_input(
            match (0..flowgraph.stations.len()).map(StationId).find(|&id| !has_log(id)) {
                Some(id) => format!(
                    "--packet needs every station's log, and that of {} is in none of these folders",
                    flowgraph.name(id)
                ),
                None => format!("--packet: that flow made no packet {sn}"),
            },
        ));
    }
    let (folder, json) = (options.destination(&[SUMMARY, PAGE])?, to_json(&summary)?);
    if options.out.is_some() || options.folders.len() > 1 {
        replace(&folder.join(SUMMARY), format!("{json}\n").as_bytes())?;
    }
    let page = folder.join(PAGE);
    replace(&page, manifest.page(&summary, &flowgraph).as_bytes())?;
    let text = summary
        .wanted_ladder()
        .map_or_else(|| summary.text(Path::new("")), |ladder| format!("{ladder}\n"));
    print(if options.json { json } else { format!("{text}The page is {}.", page.display()) })
}

/// The manifests in a folder. A run of the first release left only its flowgraph.
fn manifests(folder: &Path) -> Result<Vec<(Manifest, PathBuf)>> {
    let entries = fs::read_dir(folder)
        .map_err(Failure::at(folder))?
        .filter_map(|entry| Some(entry.ok()?.path()));
    let is_ours = |path: &PathBuf| {
        path.file_name()
            .and_then(|it| it.to_str()?.strip_suffix(MANIFEST))
            .is_some_and(|it| it.is_empty() || it.ends_with('.'))
    };
    let (mut paths, resolved) =
        (entries.filter(is_ours).collect::<Vec<_>>(), folder.join(RESOLVED));
    paths.sort();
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

type Logs = Vec<(StationId, PathBuf)>;

/// One manifest for them all, whose flowgraph and length are the MR-BS's if that is among them.
fn gather(folders: &[PathBuf]) -> Result<(Manifest, Flowgraph, Logs)> {
    let mut parts = Vec::new();
    for (manifest, path) in
        folders.iter().map(|it| manifests(it)).collect::<Result<Vec<_>>>()?.concat()
    {
        let flowgraph =
            Draft::parse(&format!("{}, its flowgraph", path.display()), &manifest.flowgraph)?
                .resolve()?;
        parts.push((manifest, flowgraph, path));
    }
    parts.sort_by_key(|(it, flowgraph, _)| {
        !it.stations
            .iter()
            .any(|it| flowgraph.station(&it.0.name) == Some(flowgraph.network.base()))
    });
    let (mut merged, flowgraph, first) = parts.remove(0);
    for (part, other, path) in parts {
        if outline(&other) != outline(&flowgraph) {
            let [first, path] = [&first, &path].map(|it| it.display());
            return Err(Failure::bad_input(format!(
                "{first} and {path} are of different experiments: their stations, flows or schemes differ"
            )));
        }
        merged.wall_seconds = merged.wall_seconds.max(part.wall_seconds);
        merged.frames = if merged.frames > 0 { merged.frames } else { part.frames };
        merged.stations.extend(part.stations);
        let news: Vec<_> =
            part.warnings.into_iter().filter(|it| !merged.warnings.contains(it)).collect();
        merged.warnings.extend(news);
        merged.files.resize(flowgraph.network.flows.len(), None);
        merged
            .files
            .iter_mut()
            .zip(part.files)
            .for_each(|(file, other)| *file = file.take().or(other));
    }
    merged.stations.sort_by_key(|it| flowgraph.station(&it.0.name));
    let mut logs = Logs::new();
    for id in (0..flowgraph.stations.len()).map(StationId) {
        let paths =
            folders.iter().map(|folder| OutputFiles::new(folder, flowgraph.name(id)).events);
        match &paths.filter(|path| path.exists()).collect::<Vec<_>>()[..] {
            [a, b, ..] => {
                return Err(Failure::bad_input(format!(
                    "{} and {} are logs of one station; give the folders of one run",
                    a.display(),
                    b.display()
                )));
            }
            found => logs.extend(found.iter().map(|path| (id, path.clone()))),
        }
    }
    if logs.is_empty() {
        return Err(Failure::bad_input(format!(
            "{}: there are no event logs; at --fidelity burst they are written only with --out",
            folders[0].display()
        )));
    }
    Ok((merged, flowgraph, logs))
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

fn find_packet(written: &str, flowgraph: &Flowgraph) -> Result<(usize, u64)> {
    let network = &flowgraph.network;
    let names: Vec<_> = network
        .flows
        .iter()
        .map(|it| it.ends(network).map(|end| flowgraph.name(end)).join("-"))
        .collect();
    let (name, number) = written.rsplit_once(':').unwrap_or((&names[0], written));
    let flow = names.iter().position(|it| it.to_lowercase() == name.trim().to_lowercase());
    flow.zip(number.trim().parse().ok()).ok_or_else(|| {
        Failure::bad_input(format!(
            "--packet {written}: expected a number, or FROM-TO:NUMBER with one of the flows {}",
            names.join(", ")
        ))
    })
}
