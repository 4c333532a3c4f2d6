//! What the user sees on a terminal.

mod progress;
mod status_log;
mod terminal;
mod watch;

pub(crate) use progress::Progress;
pub(crate) use terminal::{exit_code, print, show_conclusion, start_logging, stop_flag};
pub(crate) use watch::watch;
