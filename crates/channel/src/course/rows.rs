//! A table of numbers in order of time, which many links may share.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

/// Rows whose first number is a time in seconds.
#[derive(Clone, PartialEq)]
pub struct Rows<const N: usize> {
    digest: u64,
    rows: Arc<[[f64; N]]>,
}

impl<const N: usize> Rows<N> {
    /// # Panics
    ///
    /// If there is no row, or the times are out of order.
    pub fn new(rows: Vec<[f64; N]>) -> Self {
        assert!(!rows.is_empty() && rows.is_sorted_by_key(|row| row[0]), "rows go by time");
        let bytes = rows.as_flattened().iter().flat_map(|number| number.to_le_bytes());
        Self { digest: digest(bytes), rows: rows.into() }
    }

    /// The row at any time: straight lines join the rows, and the first and the last hold.
    pub fn at(&self, time_s: f64) -> [f64; N] {
        let (before, after, part) = bracket(&self.rows, |row| row[0], time_s);
        std::array::from_fn(|column| before[column] + (after[column] - before[column]) * part)
    }
}

impl<const N: usize> Deref for Rows<N> {
    type Target = [[f64; N]];

    fn deref(&self) -> &Self::Target {
        &self.rows
    }
}

/// Stations compare their airs by this text, so it is short however many rows there are.
impl<const N: usize> fmt::Debug for Rows<N> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} rows ({:016x})", self.rows.len(), self.digest)
    }
}

/// The items on either side of a time, and how far it lies from the first to the second.
pub(super) fn bracket<T>(items: &[T], time_of: fn(&T) -> f64, time_s: f64) -> (&T, &T, f64) {
    let next = items.partition_point(|item| time_of(item) <= time_s);
    let (before, after) = (&items[next.saturating_sub(1)], &items[next.min(items.len() - 1)]);
    let gap_s = time_of(after) - time_of(before);
    (before, after, if gap_s > 0.0 { (time_s - time_of(before)) / gap_s } else { 0.0 })
}

/// FNV-1a, which is the same in every build.
pub(super) fn digest(bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(0xCBF2_9CE4_8422_2325, |hash, byte| {
        (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01B3)
    })
}
