//! Selection of the bits to send from the mother codeword (8.4.9.2.3.4.4).

/// Where a subpacket starts. Without HARQ, and with Chase combining, the SPID is 0.
pub(crate) fn window_start(mother_bits: usize, spid: usize, length: usize) -> usize {
    spid * length % mother_bits
}

/// The `length` items that subpacket `spid` takes from `mother`: one run, which may wrap.
#[cfg(test)]
pub(super) fn select<T>(mother: &[T], spid: usize, length: usize) -> impl Iterator<Item = &T> {
    mother.iter().cycle().skip(window_start(mother.len(), spid, length)).take(length)
}
