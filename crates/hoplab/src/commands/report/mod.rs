//! `hoplab report`: a summary and a page from results that are already there.

mod gather;

use std::fs;
use std::path::{Path, PathBuf};

use clap::Args;
use hoplab_experiment::folder::{Claim, TABLE, table_names};
use hoplab_experiment::manifest::{replace, to_json};
use hoplab_experiment::results::{PAGE, SUMMARY, new_folder};
use hoplab_experiment::{Failure, Keep, Result};
use hoplab_flowgraph::Flowgraph;
use hoplab_mac::Dummy;
use hoplab_report::{Summary, Survey, Tables, Tally};
use hoplab_wire::StationId;

use self::gather::{Gathered, gather};
use super::options::{MAX_FRAMES, count};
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
    /// Sum up with another warm-up than the run had.
    #[arg(long, value_name = "FRAMES", requires = "out", value_parser = count(0..=MAX_FRAMES))]
    warmup: Option<u64>,
    /// The tables to make from the logs, from sdus and bursts.
    #[arg(long, value_name = "LIST", default_value = "none")]
    keep: Keep,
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
        // A run that is going on there would replace these files, or have its own replaced.
        Claim::take(folder, None)?;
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
        if options.packet.is_some()
            || options.json
            || options.warmup.is_some()
            || options.keep != Keep::default()
        {
            return Err(Failure::bad_input(
                "--packet, --json, --warmup and --keep are for the folder of a run, not of a sweep",
            ));
        }
        let mut merged = sweep::merge(&options.folders)?;
        let names: Vec<_> = [TABLE, PAGE].into_iter().chain(table_names(merged.keep())).collect();
        return merged.publish(&options.folders, &options.destination(&names)?);
    }
    let Gathered { mut manifest, flowgraph, logs, warmup: own_warmup } = gather(&options.folders)?;
    let wanted = options.packet.as_deref().map(|it| find_packet(it, &flowgraph)).transpose()?;
    let survey = Survey::read(&flowgraph, &logs).map_err(Failure::bad_input)?;
    let has_log = |id| survey.has_log(id);
    if options.keep.has_logs() {
        return Err(Failure::bad_input("--keep: `report` makes only sdus and bursts"));
    }
    // Tables are large, so they are written where they will stay, and named once all is well.
    let names: Vec<_> = [SUMMARY, PAGE].into_iter().chain(table_names(options.keep)).collect();
    let early = options.keep.has_tables().then(|| options.destination(&names)).transpose()?;
    let drafts =
        early.as_ref().map(|it| tempfile::tempdir_in(it).map_err(Failure::at(it))).transpose()?;
    let drafts = drafts.as_ref().map_or(Path::new(""), |it| it.path());
    let mut tables =
        Tables::create(drafts, options.keep.sdus, options.keep.bursts).map_err(Failure::other)?;
    let warmup = options.warmup.unwrap_or(manifest.warmup);
    let tally = Tally::new(&flowgraph, has_log)
        .sampling(wanted)
        .after_warmup(warmup)
        .writing(&mut tables)
        .add_logs(&survey)
        .map_err(Failure::bad_input)?;
    let frames = survey.frames.or((manifest.frames > 0).then_some(manifest.frames));
    let frames = frames.unwrap_or(tally.frames());
    manifest.warnings.extend(survey.warnings.iter().cloned());
    let mut summary = manifest.complete(tally.finish(frames));
    tables.close().map_err(Failure::other)?;
    // A station notes its MAPs' bytes only at the end of its own warm-up.
    summary.map_bytes.take_if(|_| warmup > 0 && own_warmup != Some(warmup));
    check_agreement(&summary)?;
    if survey.frames.is_none() {
        summary.warnings.extend(unsent_bursts(&summary, &flowgraph));
    }
    summary.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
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
    let (folder, json) =
        (early.map_or_else(|| options.destination(&names), Ok)?, to_json(&summary)?);
    for name in table_names(options.keep) {
        fs::rename(drafts.join(name), folder.join(name)).map_err(Failure::at(&folder))?;
    }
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

/// A damaged packet passes its CRC-32 once in billions. Logs that show one are not of one run.
fn check_agreement(summary: &Summary) -> Result {
    for flow in &summary.flows {
        let surplus = flow.delivered.zip(flow.offered).map(|(got, sent)| got.saturating_sub(sent));
        let strays = flow.corrupt.unwrap_or(0) + surplus.unwrap_or(0);
        if strays > 0 {
            return Err(Failure::bad_input(format!(
                "the logs are of different runs, or lines are missing from one: {} got {strays} \
                 packets that the log of {} does not show",
                flow.to, flow.from
            )));
        }
    }
    Ok(())
}

/// Warns of a station that decoded what its one possible sender never sent.
fn unsent_bursts(summary: &Summary, flowgraph: &Flowgraph) -> Option<String> {
    let network = &flowgraph.network;
    let has_other_senders = network.is_transparent()
        || network.has_roaming
        || network.sites.iter().any(|site| site.parents.len() > 1)
        || network.harq.dummy == Dummy::Amplify;
    // The last few may be missing from a sender that stopped first.
    let hop =
        summary.hops.iter().find(|hop| !has_other_senders && hop.unsent > 16 + hop.bursts / 100)?;
    Some(format!(
        "the logs may be of different runs: {} decoded {} bursts that the log of {} does not show",
        hop.to, hop.unsent, hop.from
    ))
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
