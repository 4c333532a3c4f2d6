//! `hoplab convert`.

use std::path::PathBuf;
use std::sync::Arc;

use clap::Args;
use hoplab_capture::{Annotation, Capture, Conversion, IqReader};
use hoplab_experiment::{Failure, Result, recorded_station};
use hoplab_station::HeardBurst;
use hoplab_wire::Fft;

use super::options::{Raw, hertz};
use crate::ui::print;

#[derive(Args)]
pub(crate) struct Options {
    /// A capture, or IQ that is raw, SigMF, WAV, NumPy, HDF5, MATLAB's, SDRangel's or GNU Radio's. `-` is standard input.
    #[arg(value_name = "IN")]
    input: PathBuf,
    /// A new .h5, .cf32, .sigmf-meta or .sigmf file. From .h5 to .h5, all is kept and compressed.
    #[arg(value_name = "OUT")]
    output: PathBuf,
    #[command(flatten)]
    raw: Raw,
    /// Write the samples at this rate instead of their own.
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    resample: Option<f64>,
    /// Replace the output if it is there.
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(options: &Options) -> Result {
    let mut input = options.raw.open(&options.input)?.at_rate(options.raw.rate)?;
    let cause = format!("{}: does not say its rate; give --rate too", options.input.display());
    let rate = input.sample_rate().ok_or(Failure::bad_input(cause));
    if let Some(offset_hz) = options.raw.offset {
        input = input.shifted(offset_hz, rate.clone()?)?;
    }
    let reader = match options.resample {
        Some(to) => input.clone().resampled(rate?, to)?,
        None => input.clone(),
    };
    let (output, may_replace) = (&options.output, options.force);
    let samples = Conversion { reader: reader.clone(), output, may_replace }.run(&mut |add| {
        let moved = |sample| reader.index_of_stored(sample);
        let mut add = |it: Annotation| {
            add(Annotation { samples: moved(it.samples.start)..moved(it.samples.end), ..it })
        };
        if let Err(failure) = annotate(&input, &mut add) {
            tracing::warn!("the annotations are not complete: {}", failure.message);
        }
    })?;
    print(format!("Wrote {samples} samples to {}.", output.display()))
}

/// Only a recorded station knows where its bursts are. Any other file shows its frames, unless it
/// has annotations of its own, which are kept as they are.
fn annotate(reader: &IqReader, add: &mut dyn FnMut(Annotation)) -> Result {
    if reader.is_annotated() {
        return Ok(());
    }
    if let Some(capture) = reader.capture()? {
        return annotate_bursts(&capture, reader, add);
    }
    let symbol_s = Fft::N1024.symbol() as f64 / Fft::N1024.sample_rate();
    Ok(hoplab_measure::scan_as_it_stands(reader, |frame| {
        let nominal = Fft::N1024.sample_rate() * frame.fft as f64 / Fft::N1024.size() as f64;
        let length = (3.0 * symbol_s * reader.sample_rate().unwrap_or(nominal)).round() as u64;
        add(Annotation {
            samples: frame.start_sample..frame.start_sample + length,
            label: format!("preamble {} and FCH", frame.preamble),
            comment: format!("802.16e at FFT {}, with an SNR of {} dB", frame.fft, frame.snr_db),
        })
    })?)
}

fn annotate_bursts(
    capture: &Capture,
    reader: &IqReader,
    add: &mut dyn FnMut(Annotation),
) -> Result {
    let folder = tempfile::tempdir().map_err(Failure::at(&std::env::temp_dir()))?;
    let mut station = recorded_station(capture, reader.path(), Arc::default())?;
    let (sender, bursts) = crossbeam_channel::bounded(1024);
    (station.out, station.bursts) = (folder.path().into(), Some(sender));
    let outcome = std::thread::scope(|scope| {
        let replay =
            std::thread::Builder::new().spawn_scoped(scope, move || station.replay(capture));
        let replay = replay.map_err(hoplab_station::Error::Thread)?;
        bursts.iter().map(annotation).for_each(add);
        replay.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    outcome.error.map_or(Ok(()), |error| Err(error.into()))
}

fn annotation(
    HeardBurst { samples, frame, direction, allocation, is_decoded }: HeardBurst,
) -> Annotation {
    let label = allocation.map_or("FCH and MAP".into(), |burst| match burst.harq {
        Some(harq) => format!("CID {} ACID {}", burst.cid.basic().0, harq.acid.0),
        None => format!("CID {} management", burst.cid.basic().0),
    });
    let coding = allocation.map(|it| format!(", {} slots of {}", it.slots.count, it.profile.mcs()));
    let outcome = if is_decoded { "decoded" } else { "not decoded" };
    let comment =
        format!("{direction:?}, frame {}{}: {outcome}", frame.0, coding.unwrap_or_default());
    Annotation { samples, label, comment }
}
