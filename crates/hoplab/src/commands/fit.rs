//! `hoplab fit`.

use std::sync::atomic::Ordering;

use clap::{Args, value_parser};
use hoplab_experiment::{Failure, Result};
use hoplab_model::Row;
use indicatif::{ProgressBar, ProgressStyle};

use crate::ui::{print, stop_flag};

#[derive(Args)]
pub(crate) struct Options {
    /// Measure only the rows whose names hold this text, such as "up ctc qpsk-1/2".
    #[arg(long, value_name = "TEXT", default_value = "", hide_default_value = true)]
    rows: String,
    /// Fixes the data and the noise.
    #[arg(long, value_name = "S", default_value_t = 1, value_parser = super::options::seed)]
    seed: u64,
    /// Multiplies the trials of bursts, and the time.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..=100))]
    effort: u8,
}

pub(crate) fn run(Options { rows: wanted, seed, effort }: &Options) -> Result {
    let mut rows = Row::all();
    rows.retain(|row| row.to_string().contains(wanted));
    if rows.is_empty() {
        return Err(Failure::bad_input(format!(
            "no row's name holds {wanted:?}; they are like \"down ctc qpsk-1/2 block 60\" and \"word ack\""
        )));
    }
    let stop = stop_flag()?;
    let style = ProgressStyle::with_template("[{bar:30}] row {pos} of {len}");
    let style = style.expect("the template is valid").progress_chars("=> ");
    let bar = ProgressBar::new(rows.len() as u64).with_style(style);
    let table = hoplab_model::fit_with_effort(&rows, *seed, (*effort).into(), || {
        bar.inc(1);
        !stop.load(Ordering::Relaxed)
    });
    bar.finish_and_clear();
    print(&table)?;
    if rows.iter().all(|&row| table.get(row).is_some()) {
        Ok(())
    } else {
        Err(Failure::other("interrupted, so the table lacks some rows"))
    }
}
