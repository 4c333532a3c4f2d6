//! The arguments in `HOPLAB_MOCK_BOARD`.

use hoplab_flowgraph::Draft;
use hoplab_radio::{Air, Arguments};

pub(crate) const VARIABLE: &str = "HOPLAB_MOCK_BOARD";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Model {
    B210,
    LimeUsb,
    LimeMini,
}

pub(crate) struct Options {
    pub(crate) model: Model,
    pub(crate) is_usb_2: bool,
    pub(crate) air: Air,
    pub(crate) station: usize,
    pub(crate) faults: Faults,
}

/// Each happens once, so many seconds into the stream.
#[derive(Clone, Copy)]
pub(crate) struct Faults {
    pub(crate) overflow: Option<f64>,
    pub(crate) late: Option<f64>,
    pub(crate) underrun: Option<f64>,
    pub(crate) unplug: Option<f64>,
}

impl Options {
    pub(crate) fn parse(text: &str) -> Result<Self, String> {
        let mut args = Arguments::parse(text);
        let models =
            [("b210", Model::B210), ("lime", Model::LimeUsb), ("lime-mini", Model::LimeMini)];
        let model = args.take_choice("board", &models)?.ok_or("`board` is missing")?;
        let [path, name, directory] = ["flowgraph", "station", "air"]
            .map(|key| args.take(key).ok_or(format!("`{key}` is missing")));
        let (path, name) = (path?, name?);
        let resolved = Draft::open(path.as_ref()).and_then(|draft| draft.resolve());
        let flowgraph = resolved.map_err(|error| error.to_string())?;
        let station = flowgraph.station(&name).ok_or(format!("{path} has no station `{name}`"))?;
        let [overflow, late, underrun, unplug] =
            ["overflow", "late", "underrun", "unplug"].map(|key| args.take_number(key, 0.0..=1e6));
        let options = Self {
            model,
            is_usb_2: args.take_number("usb", 2..=3)? == Some(2),
            air: flowgraph.air(directory?.into(), 1, true),
            station: station.0,
            faults: Faults {
                overflow: overflow?,
                late: late?,
                underrun: underrun?,
                unplug: unplug?,
            },
        };
        args.keys().next().map_or(Ok(options), |key| Err(format!("there is no argument `{key}`")))
    }
}
