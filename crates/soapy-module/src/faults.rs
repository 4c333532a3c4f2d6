//! Faults on demand, at given samples of the receive stream.

use std::ops::Range;

use hoplab_radio::Arguments;

/// Beyond any run, and far from overflowing.
const MAX_SAMPLES: i64 = 1 << 50;

const MAX_STALL_MS: i64 = 60_000;

/// In lockstep, bursts up to this far past a fault are surely written before the stream reaches
/// it, and bursts this far past its end can still be written after it. Those between are late.
const IN_FLIGHT: u64 = 3072;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    /// The host stops for so many milliseconds.
    Stall(u64),
    /// So many samples are lost, and the driver tells it in its own way.
    Overflow(u64),
    /// So many samples are lost, and only the timestamps show it.
    Jump(u64),
    /// The clock is moved by so many samples, and none is lost.
    Step(i64),
    FalseLate,
    Unplug,
}

/// Each key takes a list of `SAMPLE` or `SAMPLE:AMOUNT`, divided by slashes.
pub(crate) fn parse(args: &mut Arguments) -> Result<Vec<(u64, Fault)>, String> {
    let mut faults = Vec::new();
    for (key, form) in [
        ("stall", "SAMPLE:MILLISECONDS"),
        ("overflow", "SAMPLE:SAMPLES"),
        ("jump", "SAMPLE:SAMPLES"),
        ("step", "SAMPLE:SAMPLES"),
        ("false_late", "SAMPLE"),
        ("unplug", "SAMPLE"),
    ] {
        for text in args.take(key).iter().flat_map(|list| list.split('/')) {
            let complaint = || format!("`{key}` takes {form}, not `{text}`");
            faults.push(parse_one(key, text).ok_or_else(complaint)?);
        }
    }
    faults.sort_by_key(|&(at, _)| at);
    Ok(faults)
}

fn parse_one(key: &str, text: &str) -> Option<(u64, Fault)> {
    let number =
        |text: &str| text.parse().ok().filter(|n| (-MAX_SAMPLES..=MAX_SAMPLES).contains(n));
    let numbers: Vec<i64> = text.split(':').map(number).collect::<Option<_>>()?;
    let fault = match (key, &numbers[1..]) {
        ("stall", &[ms @ 1..=MAX_STALL_MS]) => Fault::Stall(ms as u64),
        ("overflow", &[samples @ 1..=MAX_SAMPLES]) => Fault::Overflow(samples as u64),
        ("jump", &[samples @ 1..=MAX_SAMPLES]) => Fault::Jump(samples as u64),
        ("step", &[samples]) => Fault::Step(samples),
        ("false_late", []) => Fault::FalseLate,
        ("unplug", []) => Fault::Unplug,
        _ => return None,
    };
    Some((numbers[0].try_into().ok()?, fault))
}

impl Fault {
    /// The samples during which the host sees nothing new. Like a driver, it deals in whole packets.
    pub(crate) fn span(self, at: u64, packet: usize, sample_rate: f64) -> Range<u64> {
        let samples = match self {
            Self::Stall(ms) => (ms as f64 * sample_rate / 1e3) as u64,
            Self::Overflow(samples) | Self::Jump(samples) => samples,
            Self::Step(_) | Self::FalseLate | Self::Unplug => 0,
        };
        let start = at.next_multiple_of(packet as u64);
        start..start + samples.next_multiple_of(packet as u64)
    }
}

/// The times of the bursts that a fault with this span makes late in lockstep. They are fixed in
/// advance, so that it does not matter whether a burst is written before or after the fault.
pub(crate) fn late_bursts(span: Range<u64>) -> Range<u64> {
    span.start + IN_FLIGHT..span.end + IN_FLIGHT
}
