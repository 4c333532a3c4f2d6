//! The program's own streams: results, logs, signals and the exit status.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hoplab_experiment::manifest::to_json;
use hoplab_experiment::results::PAGE;
use hoplab_experiment::{Conclusion, Failure, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

pub(crate) fn start_logging() {
    hoplab_radio::quieten_drivers();
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .without_time()
        .with_target(false)
        .log_internal_errors(false)
        .init();
}

/// A flag that Ctrl-C sets, as do the other polite signals. Under `nohup`, a hang-up does not.
pub(crate) fn stop_flag() -> Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM].into_iter().chain((!is_ignored(SIGHUP)).then_some(SIGHUP)) {
        signal_hook::flag::register(signal, stop.clone()).map_err(Failure::other)?;
    }
    // A log that reaches `ulimit -f` then ends with a warning, and the station goes on.
    signal_hook::flag::register(SIGXFSZ, Arc::default()).map_err(Failure::other)?;
    Ok(stop)
}

/// Whether the program was started with a signal ignored, where the system says.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    let mask = mask.and_then(|mask| u64::from_str_radix(mask.trim(), 16).ok());
    mask.is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}

/// Writes a result. A reader that has seen enough, such as `head`, is no failure.
pub(crate) fn print(text: impl Display) -> Result {
    match writeln!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(Failure::other(format!("standard output: {error}")))
        }
        _ => Ok(()),
    }
}

pub(crate) fn exit_code(result: Result) -> ExitCode {
    let Err(failure) = result else { return ExitCode::SUCCESS };
    // With standard error gone, the status is all that is left to give.
    let _ = writeln!(io::stderr(), "error: {}", failure.message);
    ExitCode::from(if failure.is_bad_input { 2 } else { 1 })
}

/// Prints a run's summary, and then fails if the run did.
pub(crate) fn show_conclusion(conclusion: Conclusion, as_json: bool) -> Result {
    let Conclusion { summary, folder, has_page, warnings, failure, .. } = conclusion;
    let shown = print(if as_json {
        to_json(&summary)?
    } else {
        let page = if has_page { format!(", with pictures in {PAGE}") } else { String::new() };
        format!("{}Results are in {}{page}.", summary.text(&folder), folder.display())
    });
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    failure.map_or(shown, Err)
}
