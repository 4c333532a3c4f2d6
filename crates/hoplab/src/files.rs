//! `hoplab scan` and `hoplab convert`.

use std::path::PathBuf;

use clap::Args;
use hoplab_capture::RawFormat;
use hoplab_measure::Frame;

use crate::failure::{Failure, Result, print};
use crate::options::one_of;

/// What a raw file cannot say of itself.
#[derive(Args)]
struct Raw {
    /// Samples a second, such as 11.2e6.
    #[arg(long, value_name = "HZ")]
    rate: Option<f64>,
    /// How a raw file holds a sample [default: by its extension].
    #[arg(long, ignore_case = true, value_parser = one_of([RawFormat::Cf32, RawFormat::Ci16, RawFormat::Ci8, RawFormat::Cu8], format_name))]
    format: Option<RawFormat>,
}

fn format_name(format: RawFormat) -> &'static str {
    match format {
        RawFormat::Cf32 => "cf32",
        RawFormat::Ci16 => "ci16",
        RawFormat::Ci8 => "ci8",
        RawFormat::Cu8 => "cu8",
    }
}

#[derive(Args)]
pub(crate) struct ScanOptions {
    /// A capture, or raw IQ at 11.2 or 5.6 Msps.
    file: PathBuf,
    #[command(flatten)]
    raw: Raw,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

#[derive(Args)]
pub(crate) struct ConvertOptions {
    /// A capture, or raw IQ.
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// A new .h5 or .cf32 file. From .h5 to .h5, all is kept and compressed.
    #[arg(value_name = "OUT")]
    output: PathBuf,
    #[command(flatten)]
    raw: Raw,
}

/// Frames are printed as they are found, so that a long file needs no more memory than a short one.
pub(crate) fn scan(options: &ScanOptions) -> Result {
    let (mut count, mut printed) = (0, Ok(()));
    let scanned =
        hoplab_measure::scan(&options.file, options.raw.format, options.raw.rate, |frame| {
            if printed.is_ok() {
                printed = if options.json {
                    json_row(&frame, count)
                } else {
                    Ok(text_row(&frame, count))
                }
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

pub(crate) fn convert(options: &ConvertOptions) -> Result {
    let samples = hoplab_capture::convert(
        &options.input,
        &options.output,
        options.raw.format,
        options.raw.rate,
    )?;
    print(format!("Wrote {samples} samples to {}.", options.output.display()))
}
