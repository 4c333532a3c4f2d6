//! What NumPy's, MATLAB's and HDF5's arrays have in common: which axis is what, and which array is meant.

use std::path::Path;

use crate::error::Error;
use crate::raw::{Channel, Lane, MAX_CHANNELS};
use crate::raw_format::Part;

pub(super) const WHAT_IQ_IS: &str =
    "a complex vector or a column for each channel, or real with the shape (N, 2)";

/// Names of attributes and variables, with only their letters and in lower case.
pub(super) const RATES: &[&str] = &[
    "samplerate",
    "sampleratehz",
    "samplingrate",
    "samplingfrequency",
    "samplingfrequencyhz",
    "samprate",
    "fs",
    "rate",
];
pub(super) const FREQUENCIES: &[&str] =
    &["rfcarrierfrequencyhz", "centerfrequency", "centrefrequency", "frequencyhz", "fc"];

pub(super) fn is_among(name: &str, names: &[&str]) -> bool {
    names.contains(&name.to_ascii_lowercase().replace(|it: char| !it.is_alphabetic(), "").as_str())
}

/// The shape of an array that can be IQ.
#[derive(Clone)]
pub(super) struct Shape {
    pub(super) sizes: Vec<u64>,
    /// The longest axis.
    pub(super) time: usize,
    /// In an array of real numbers, the axis along which I and Q lie.
    pub(super) parts: Option<usize>,
    pub(super) channels: Option<usize>,
}

impl Shape {
    pub(super) fn new(sizes: Vec<u64>, is_complex: bool) -> Option<Self> {
        sizes
            .iter()
            .try_fold(16u64, |bytes, &size| bytes.checked_mul(size))
            .filter(|&bytes| bytes > 0)?;
        let time = (0..sizes.len()).rev().max_by_key(|&axis| sizes[axis])?;
        let mut others: Vec<_> =
            (0..sizes.len()).filter(|&axis| axis != time && sizes[axis] > 1).collect();
        let parts = match is_complex {
            true => None,
            false => Some(others.remove(others.iter().rposition(|&axis| sizes[axis] == 2)?)),
        };
        let channels = others.pop();
        let shape = Self { sizes, time, parts, channels };
        (others.is_empty() && shape.channel_count() <= MAX_CHANNELS).then_some(shape)
    }

    pub(super) fn len(&self) -> u64 {
        self.sizes[self.time]
    }

    pub(super) fn channel_count(&self) -> u64 {
        self.channels.map_or(1, |axis| self.sizes[axis])
    }

    /// Where a channel's values lie in an array at `offset` whose elements take `size` bytes. If they
    /// are real, it gives the I and then the Q, and else the same twice.
    pub(super) fn lanes(
        &self,
        part: Part,
        [offset, size]: [u64; 2],
        is_by_columns: bool,
        channel: Channel,
    ) -> [Lane; 2] {
        let stride = |axis: usize| {
            let faster = if is_by_columns { &self.sizes[..axis] } else { &self.sizes[axis + 1..] };
            size * faster.iter().product::<u64>()
        };
        let first = offset.saturating_add(channel.index * self.channels.map_or(0, stride));
        [0, self.parts.map_or(0, stride)].map(|step| Lane {
            part,
            offset: first.saturating_add(step),
            stride: stride(self.time),
        })
    }
}

/// The one among a file's arrays that can be meant. `kind` is what its format calls them.
pub(super) fn only_array<T>(
    path: &Path,
    kind: &str,
    mut arrays: Vec<T>,
    describe: impl Fn(&T) -> (String, &Shape),
) -> Result<T, Error> {
    arrays.retain(|it| describe(it).1.len() > 2);
    // Beside complex samples, two real columns are more likely a table.
    if arrays.iter().any(|it| describe(it).1.parts.is_none()) {
        arrays.retain(|it| describe(it).1.parts.is_none());
    }
    // So is a matrix beside a longer vector.
    let shapes = arrays.iter().map(|it| describe(it).1);
    let longest = shapes.filter(|shape| shape.channels.is_none()).map(Shape::len).max();
    arrays.retain(|it| describe(it).1.channels.is_none() || Some(describe(it).1.len()) > longest);
    let names: Vec<_> =
        arrays.iter().take(8).map(|it| describe(it).0.escape_debug().to_string()).collect();
    let cause = match &names[..] {
        [_] => return Ok(arrays.remove(0)),
        [] => format!("has no {kind} of IQ, which is {WHAT_IQ_IS}"),
        [first, ..] => format!(
            "has several {kind}s of IQ ({}); name one after the file, as in {}/{}",
            names.join(", "),
            path.display(),
            first.trim_start_matches('/')
        ),
    };
    Err(Error::refused(path, cause))
}
