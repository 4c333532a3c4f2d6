//! The commands that use a radio without a station: `probe`, `calibrate` and `record`.

use std::path::PathBuf;

use clap::Args;
use hoplab_capture::Writer;
use hoplab_experiment::manifest::to_json;
use hoplab_experiment::{Failure, Result};
use hoplab_flowgraph::{BUILT_IN, Flowgraph};
use hoplab_radio::SoapySettings;
use hoplab_wire::{FRAME_TICKS, StationId};

use super::options;
use crate::ui::{print, stop_flag};

#[derive(Args)]
pub(crate) struct Options {
    /// The flowgraph whose settings the radio gets. Its MR-BS is the default station.
    flowgraph: Option<PathBuf>,
    #[command(flatten)]
    choice: options::Choice,
    #[command(flatten)]
    changes: options::Changes,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub(crate) struct RecordOptions {
    /// The new capture, an .h5 file.
    capture: PathBuf,
    /// How long to record, in frames: 5 ms each, times phy.clock_divider. Ctrl-C ends it sooner.
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = options::count(1..=options::MAX_FRAMES))]
    frames: u64,
    /// Replace that file if it is there.
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    radio: Options,
}

impl Options {
    fn radio(&self) -> Result<(Flowgraph, StationId, SoapySettings)> {
        let path = self.flowgraph.clone().unwrap_or(BUILT_IN[0].0.into());
        let (flowgraph, id) = self.choice.resolve(self.changes.load(&path)?, &path, None)?;
        let missing = || {
            Failure::bad_input(format!(
                "{}: {} has no `radio`; give one, or --radio",
                path.display(),
                flowgraph.name(id)
            ))
        };
        let settings = flowgraph.radio(id).ok_or_else(missing)?;
        Ok((flowgraph, id, settings))
    }
}

pub(crate) fn probe(options: &Options) -> Result {
    if options.flowgraph.is_none() && options.choice.radio.is_none() {
        let radios = hoplab_radio::list_radios("")?;
        return match (options.json, &radios[..]) {
            (true, _) => print(to_json(&serde_json::json!({ "radios": radios }))?),
            (false, []) => print(
                "No radio was found. Is its SoapySDR module installed, such as soapysdr-module-uhd or soapysdr-module-lms7?",
            ),
            (false, _) => radios.iter().try_for_each(print),
        };
    }
    let report = hoplab_radio::probe(&options.radio()?.2)?;
    print(if options.json { to_json(&report)? } else { report.to_string().trim_end().into() })?;
    if report.passed() {
        Ok(())
    } else {
        Err(Failure::other("this radio cannot run the flowgraph as it stands"))
    }
}

pub(crate) fn calibrate(options: &Options) -> Result {
    let (flowgraph, id, settings) = options.radio()?;
    flowgraph.check_may_send(id)?;
    let calibration = hoplab_radio::calibrate(&settings, stop_flag()?)?;
    print(if options.json {
        to_json(&calibration)?
    } else {
        calibration.to_string().trim_end().into()
    })
}

pub(crate) fn record(options: &RecordOptions) -> Result {
    let (flowgraph, _, settings) = options.radio.radio()?;
    let radio =
        hoplab_radio::open_soapy(&SoapySettings { transmits: false, ..settings }, stop_flag()?)?;
    let writer =
        Writer::create_or_replace(&options.capture, flowgraph.sample_rate(), None, options.force)?;
    let status =
        hoplab_station::record(radio, writer, options.frames * flowgraph.fft.samples(FRAME_TICKS))?;
    if status.clipped_zones > 0 {
        tracing::warn!("clipping: lower rx_gain_db, or add attenuation");
    }
    let (samples, gaps) = (status.samples, status.overflows);
    print(match options.radio.json {
        true => to_json(&serde_json::json!({ "samples": samples, "overflows": gaps }))?,
        false => {
            format!("Wrote {samples} samples with {gaps} gaps to {}.", options.capture.display())
        }
    })
}
