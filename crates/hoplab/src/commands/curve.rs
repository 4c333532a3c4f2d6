//! `hoplab curve`.

use std::path::PathBuf;

use clap::{Args, value_parser};
use hoplab_experiment::manifest::{replace, to_json};
use hoplab_experiment::{Failure, Result};
use hoplab_fec::Mcs;
use hoplab_measure::{Combining, Copies, Curve, CurveCode, Point};
use hoplab_report::{Estimate, Plot, Series};

use super::options::{count, one_of, seed};
use crate::ui::print;

#[derive(Args)]
pub(crate) struct Options {
    /// A channel code, or a set of feedback words.
    #[arg(long, ignore_case = true, value_parser = one_of(CurveCode::ALL, CurveCode::name))]
    code: CurveCode,
    /// The modulation and rate of a channel code.
    #[arg(long, value_name = "M", default_value = "qpsk-1/2", ignore_case = true, value_parser = one_of(Mcs::ALL, Mcs::name))]
    mcs: Mcs,
    /// The size of a block [default: ten slots, which is 60 bytes of qpsk-1/2; under ctc-ir, the
    /// largest packet that fits in ten].
    #[arg(long, value_name = "N")]
    bytes: Option<usize>,
    /// Transmissions of each block, which the receiver combines. The SNR is that of each.
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u8).range(1..=i64::from(Copies::MOST)))]
    copies: u8,
    /// How those differ. cc-ir needs --code cc, and ctc-ir needs --code ctc.
    #[arg(long, value_name = "MODE", default_value = "chase", ignore_case = true, value_parser = one_of(Combining::ALL, Combining::name))]
    combining: Combining,
    /// Es/N0 on a data subcarrier at each point.
    #[arg(
        long,
        value_name = "DB[,DB...]",
        required = true,
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    snr: Vec<f64>,
    /// Blocks or words at each point.
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = count(1..=1_000_000_000))]
    blocks: u64,
    /// Fixes the data and the noise.
    #[arg(long, value_name = "S", default_value_t = 1, value_parser = seed)]
    seed: u64,
    /// Measure through the whole receiver, instead of assuming a known channel.
    #[arg(long)]
    receiver: bool,
    /// Send the blocks as uplink bursts, through the whole receiver.
    #[arg(long)]
    uplink: bool,
    /// Let a feedback word be taken for silence, which counts as an error.
    #[arg(long)]
    threshold: bool,
    /// Draw the curve, with 95 % confidence intervals, in this new SVG file.
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Replace that file if it is there.
    #[arg(long, requires = "plot")]
    force: bool,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> Result {
    let &Options { code, mcs, blocks, seed, receiver, threshold, combining, .. } = options;
    let bytes = options.bytes.unwrap_or(combining.default_bytes(mcs));
    let copies = Copies { count: options.copies, combining };
    let curve = Curve { code, mcs, bytes, blocks, seed, receiver, threshold };
    if let Some(path) = options.plot.as_ref().filter(|path| !options.force && path.exists()) {
        return Err(Failure::bad_input(format!(
            "{} is there already; replace it with --force",
            path.display()
        )));
    }
    let measure = if options.uplink { Curve::uplink_point_after } else { Curve::point_after };
    let mut points = Vec::new();
    for &snr_db in &options.snr {
        let point @ Point { errors, .. } = measure(&curve, copies, snr_db)?;
        if !options.json {
            let header =
                if points.is_empty() { "SNR dB      blocks      errors  error rate\n" } else { "" };
            print(format!(
                "{header}{snr_db:6.2}  {blocks:10}  {errors:10}  {:10.2e}",
                errors as f64 / blocks as f64
            ))?;
        }
        points.push(point);
    }
    if let Some(path) = &options.plot {
        replace(path, plot(options, bytes, &points).svg().as_bytes())?;
    }
    if options.json { print(to_json(&serde_json::json!({ "points": points }))?) } else { Ok(()) }
}

fn plot(options: &Options, bytes: usize, points: &[Point]) -> Plot {
    let rate =
        |it: &Point| Some((it.snr_db, Estimate::share(&[[it.errors as f64, it.blocks as f64]])?));
    let mut series =
        Series { points: points.iter().filter_map(rate).collect(), ..Series::default() };
    series.points.sort_by(|a, b| a.0.total_cmp(&b.0));
    let block = format!("{}, blocks of {bytes} bytes", options.mcs.name());
    let (title, subject, trials) = match options.code.name() {
        "ctc" => ("Block error rate", format!("turbo code, {block}"), "blocks"),
        "cc" => ("Block error rate", format!("convolutional code, {block}"), "blocks"),
        words => ("Word error rate", format!("{words} words"), "words"),
    };
    let receiver = match (options.uplink, options.receiver) {
        (true, _) => "whole uplink receiver",
        (_, true) => "whole receiver",
        _ => "known channel",
    };
    let conditions = [
        Some(subject),
        (options.copies > 1).then(|| {
            format!("{} copies with {} combining", options.copies, options.combining.name())
        }),
        Some(format!("white noise, {receiver}")),
        options.threshold.then(|| "silence counts as an error".into()),
        Some(format!("{} {trials} a point", options.blocks)),
    ];
    Plot {
        series: vec![series],
        is_logarithmic: true,
        conditions: conditions.into_iter().flatten().collect::<Vec<_>>().join("; "),
        ..Plot::new(title, "SNR on a data subcarrier, Es/N0 (dB)", title)
    }
}
