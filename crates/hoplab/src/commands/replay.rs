//! `hoplab replay`: one station, on recorded samples.

use std::path::PathBuf;

use clap::Args;
use hoplab_experiment::manifest::Manifest;
use hoplab_experiment::results::stem;
use hoplab_experiment::{
    Account, Failure, Fidelity, Result, Results, RunSettings, recorded_station,
};
use hoplab_flowgraph::Draft;
use hoplab_mac::Role;
use hoplab_measure::Hints;
use hoplab_station::{Outcome, Station};

use super::options;
use crate::ui::{show_conclusion, stop_flag, watch};

#[derive(Args)]
pub(crate) struct Options {
    /// A file that --record wrote, or with a flowgraph any IQ file.
    capture: PathBuf,
    /// The experiment in which the samples were received.
    flowgraph: Option<PathBuf>,
    /// The station that received them [default: the one mobile].
    #[arg(long, requires = "flowgraph")]
    name: Option<String>,
    /// The seed of that experiment.
    #[arg(long, value_name = "S", default_value_t = 1, value_parser = options::seed, requires = "flowgraph")]
    seed: u64,
    /// Change a key of that flowgraph.
    #[arg(long, value_name = "KEY=VALUE", requires = "flowgraph")]
    set: Vec<String>,
    /// Leave the first so many frames out of every figure.
    #[arg(long, value_name = "FRAMES", default_value_t = 0, value_parser = options::count(0..=options::MAX_FRAMES))]
    warmup: u64,
    #[command(flatten)]
    raw: options::Raw,
    #[command(flatten)]
    output: options::Output,
}

pub(crate) fn run(options: &Options) -> Result {
    let (file, stop) = (options.raw.open(&options.capture)?, stop_flag()?);
    let Some(path) = &options.flowgraph else {
        if options.raw.offset.is_some() {
            return Err(Failure::bad_input(
                "--offset is for a file that is replayed with a FLOWGRAPH after it",
            ));
        }
        let capture = file.capture()?.ok_or_else(|| {
            Failure::bad_input(format!(
                "{0}: holds samples but no recorded station; say whose they are, as in `hoplab \
                 replay {0} FLOWGRAPH --name ms`",
                options.capture.display()
            ))
        })?;
        let station = recorded_station(&capture, &options.capture, stop)?;
        return conclude(options, station, |station| station.replay(&capture));
    };
    let mut draft = Draft::open(path)?;
    options.set.iter().try_for_each(|assignment| draft.set(assignment))?;
    let flowgraph = draft.resolve()?;
    let id = options::choose(&flowgraph, path, options.name.as_deref(), None, Role::Mobile)?;
    flowgraph.check_files(Some(id))?;
    // The modems know only the undivided clock.
    let factor = f64::from(flowgraph.clock_divider.factor());
    let rate = options.raw.rate.or(file.sample_rate()).map(|rate| rate * factor);
    let hints = Hints { rate, offset_hz: options.raw.offset.map(|hz| hz * factor) };
    let samples = hoplab_measure::tune(&file, hints, flowgraph.fft)?;
    let station = Station::new(flowgraph, id, options.seed, PathBuf::new(), stop.clone());
    conclude(options, station, |station| {
        station.run(|| Ok(hoplab_radio::open_playback(samples, stop)))
    })
}

fn conclude(
    options: &Options,
    mut station: Station,
    run: impl FnOnce(&Station) -> std::result::Result<Outcome, hoplab_station::Error>,
) -> Result {
    let (flowgraph, id) = (station.flowgraph.clone(), station.id);
    let stem = format!("replay-{}", stem(&options.capture));
    let output = options.output.destination();
    let (frames, seed, warmup) = (station.frames, station.seed, options.warmup);
    let settings = RunSettings { frames, seed, warmup, ..RunSettings::default() };
    settings.check_warmup()?;
    let mut results = Results::prepare(&output, &stem, &flowgraph, Some(id), settings)?;
    results.begin(Manifest::new(&stem, &flowgraph, settings, Fidelity::Iq), Some(id))?;
    (station.out, station.warmup) = (results.folder.clone(), warmup);
    let outcome = watch(&station, false, None, || run(&station))?;
    let conclusion = results.conclude(&[Account::new(&flowgraph, id, outcome)], false, None)?;
    show_conclusion(conclusion, options.output.json)
}
