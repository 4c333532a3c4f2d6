//! `hoplab probe` and `hoplab calibrate`.

use std::path::PathBuf;

use clap::Args;
use hoplab_flowgraph::{BUILT_IN, Flowgraph};
use hoplab_radio::SoapySettings;
use hoplab_wire::StationId;

use crate::failure::{Failure, Result, print, to_json};
use crate::{options, process};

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
    let calibration = hoplab_radio::calibrate(&settings, process::stop_flag()?)?;
    print(if options.json {
        to_json(&calibration)?
    } else {
        calibration.to_string().trim_end().into()
    })
}
