//! `hoplab scan`.

use std::path::PathBuf;

use clap::Args;
use hoplab_experiment::{Failure, Result};
use hoplab_measure::{Frame, Hints};

use super::options::Raw;
use crate::ui::print;

#[derive(Args)]
pub(crate) struct Options {
    /// A capture, or IQ that is raw, SigMF, WAV, NumPy, HDF5, MATLAB's, SDRangel's or GNU Radio's. `-` is standard input.
    file: PathBuf,
    #[command(flatten)]
    raw: Raw,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

/// Frames are printed as they are found, so that a long file needs no more memory than a short one.
pub(crate) fn run(options: &Options) -> Result {
    let (mut count, mut printed) = (0, Ok(()));
    let hints = Hints { rate: options.raw.rate, offset_hz: options.raw.offset };
    let scanned = hoplab_measure::scan(&options.raw.open(&options.file)?, hints, |frame| {
        if printed.is_ok() {
            printed =
                if options.json { json_row(&frame, count) } else { Ok(text_row(&frame, count)) }
                    .and_then(print);
        }
        count += 1;
    });
    match (options.json, count) {
        (_, 0) if scanned.is_err() => {}
        (true, 0) => print("{\"frames\": []}")?,
        (true, _) => print("]}")?,
        (false, 0) => print("No 802.16e frame was found.")?,
        (false, _) => {}
    }
    printed.and(scanned.map_err(Failure::from))
}

fn json_row(frame: &Frame, index: u64) -> Result<String> {
    let before = if index == 0 { "{\"frames\": [\n " } else { "," };
    Ok(format!("{before}{}", serde_json::to_string(frame).map_err(Failure::other)?))
}

fn text_row(frame: &Frame, index: u64) -> String {
    let header = if index == 0 {
        "      sample   FFT  preamble  offset Hz  SNR dB  FCH     DL-MAP\n"
    } else {
        ""
    };
    let Frame { start_sample, fft, preamble, cfo_hz, snr_db, fch_hex, dl_map_hex } = frame;
    let map = dl_map_hex.as_deref().unwrap_or("(not decoded)");
    format!(
        "{header}{start_sample:12}  {fft:4}  {preamble:8}  {cfo_hz:9.0}  {snr_db:6.1}  {fch_hex}  {map}"
    )
}
