//! One station's status, on a terminal or in a log.

use hoplab_experiment::{Result, process};
use hoplab_station::{Outcome, Station};
use indicatif::{ProgressBar, ProgressStyle};

use super::status::StatusLine;

/// Runs a station under its status line. Without a terminal, a paced one logs that line instead:
/// when there is news, but not more than once a second, and every five seconds.
pub(crate) fn watch(
    station: &Station,
    is_paced: bool,
    run: impl FnOnce() -> std::result::Result<Outcome, hoplab_station::Error>,
) -> Result<Outcome> {
    let style =
        ProgressStyle::with_template("{prefix}  {wide_msg}").expect("the template is valid");
    let (bar, name) =
        (ProgressBar::no_length().with_style(style), station.flowgraph.name(station.id));
    let _span = tracing::info_span!("station", name).entered();
    let (mut line, mut logged, mut ticks) =
        (StatusLine::new(&station.flowgraph, station.id), String::new(), 0);
    let tick = || {
        line.update(station.status());
        let (headline, figures) = (line.headline(), line.figures());
        ticks += 1;
        if is_paced
            && bar.is_hidden()
            && (ticks >= 50 || headline != logged && (ticks >= 10 || logged.is_empty()))
        {
            tracing::info!("{name}: {figures}  {headline}");
            line.links().iter().for_each(|link| tracing::info!("{name}: {link}"));
            (logged, ticks) = (headline.clone(), 0);
        }
        let links: String = line.links().iter().map(|link| format!("  {link}\n")).collect();
        bar.set_prefix(format!("{name}  {figures}\n{links}"));
        bar.set_message(headline);
    };
    let outcome = process::with_ticks(tick, run);
    bar.finish_and_clear();
    Ok(outcome??)
}
