//! Selection of the bits to send from the mother codeword (8.4.9.2.3.4.4).

/// The subpacket that is sent without HARQ and with Chase combining.
pub(super) const FIRST_SPID: usize = 0;

/// The `length` items that subpacket `spid` takes from `mother`: one run, which may wrap.
pub(super) fn select<T>(mother: &[T], spid: usize, length: usize) -> impl Iterator<Item = &T> {
    let start = spid * length % mother.len();
    mother.iter().cycle().skip(start).take(length)
}
