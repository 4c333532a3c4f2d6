//! One station's status, on a terminal or in a log.

use hoplab_experiment::{Observer, Result, process};
use hoplab_live::LivePage;
use hoplab_station::{Outcome, Station};
use indicatif::{ProgressBar, ProgressStyle};

use super::status_log::StatusLog;

/// Runs a station under its status line, and any live page. Without a terminal, a paced one logs that line instead.
pub(crate) fn watch(
    station: &Station,
    is_paced: bool,
    page: Option<LivePage>,
    run: impl FnOnce() -> std::result::Result<Outcome, hoplab_station::Error>,
) -> Result<Outcome> {
    let style =
        ProgressStyle::with_template("{prefix}  {wide_msg}").expect("the template is valid");
    let (bar, name) =
        (ProgressBar::no_length().with_style(style), station.flowgraph.name(station.id));
    let _span = tracing::info_span!("station", name).entered();
    let mut log = StatusLog::new(&station.flowgraph, station.id);
    let mut observer = ((), page);
    observer.started(&station.out, station.frames);
    let tick = || {
        std::iter::from_fn(|| observer.poll_request()).for_each(|(_, it)| it.make_of(station));
        station.poll_views().for_each(|view| observer.viewed(station.id, view));
        observer.progressed(station.id, station.status());
        log.update(station.status(), is_paced && bar.is_hidden());
        bar.set_prefix(log.lines());
        bar.set_message(log.headline());
    };
    let outcome = process::with_ticks(tick, run);
    bar.finish_and_clear();
    observer.stopped();
    Ok(outcome??)
}
