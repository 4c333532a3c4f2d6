//! The block sizes and their permutations.

use super::COUPLES_PER_BYTE;

/// For each size: data bytes, the turbo interleaver's P0 to P3 (8.4.9.2.3.1), and the sub-block
/// interleaver's m and J (8.4.9.2.3.4.2). Sizes above 60 bytes are for incremental redundancy.
const SIZES: [(usize, [usize; 4], u32, usize); 17] = [
    (6, [5, 0, 0, 0], 3, 3),
    (9, [11, 18, 0, 18], 4, 3),
    (12, [13, 24, 0, 24], 4, 3),
    (18, [11, 6, 0, 6], 5, 3),
    (24, [7, 48, 24, 72], 5, 3),
    (27, [11, 54, 56, 2], 5, 4),
    (30, [13, 60, 0, 60], 6, 2),
    (36, [17, 74, 72, 2], 6, 3),
    (45, [11, 90, 0, 90], 6, 3),
    (48, [11, 96, 48, 144], 6, 3),
    (54, [13, 108, 0, 108], 6, 4),
    (60, [13, 120, 60, 180], 7, 2),
    (120, [53, 62, 12, 2], 8, 2),
    (240, [43, 64, 300, 824], 9, 2),
    (360, [43, 720, 360, 540], 9, 3),
    (480, [31, 8, 24, 16], 10, 2),
    (600, [53, 66, 24, 2], 10, 3),
];

/// The permutations of one block size.
#[derive(Debug)]
pub(super) struct Layout {
    /// The couple that the first encoder reads at each step: 0, 1, 2 and so on.
    pub(super) natural: Vec<u16>,
    /// The couple that the second encoder reads at each step. It exchanges A and B of odd couples.
    pub(super) interleaver: Vec<u16>,
    /// For each bit of the mother codeword, its place in the six streams.
    pub(super) mother: Vec<u16>,
}

#[derive(Debug)]
pub(super) struct Layouts([Layout; SIZES.len()]);

impl Default for Layouts {
    fn default() -> Self {
        Self(SIZES.map(|(bytes, p, m, j)| {
            let couples = bytes * COUPLES_PER_BYTE;
            Layout {
                natural: (0..couples as u16).collect(),
                interleaver: turbo_interleaver(couples, p),
                mother: grouped(&sub_block_interleaver(couples, m, j)),
            }
        }))
    }
}

impl Layouts {
    pub(super) fn get(&self, bytes: usize) -> &Layout {
        let index = SIZES.iter().position(|size| size.0 == bytes);
        &self.0[index.expect("concatenation gives only the standard's block sizes")]
    }
}

/// 8.4.9.2.3.2.
fn turbo_interleaver(couples: usize, [p0, p1, p2, p3]: [usize; 4]) -> Vec<u16> {
    let offsets = [0, couples / 2 + p1, p2, couples / 2 + p3];
    (0..couples).map(|step| ((p0 * step + 1 + offsets[step % 4]) % couples) as u16).collect()
}

/// 8.4.9.2.3.4.2.
fn sub_block_interleaver(couples: usize, m: u32, j: usize) -> Vec<u16> {
    let reversed = |value: usize| value.reverse_bits() >> (usize::BITS - m);
    let candidates = (0..j << m).map(|k| ((k % j) << m) + reversed(k / j));
    candidates.filter(|&address| address < couples).map(|address| address as u16).collect()
}

/// All of A, all of B, Y1 and Y2 in turn, then W1 and W2 in turn (8.4.9.2.3.4.3).
fn grouped(addresses: &[u16]) -> Vec<u16> {
    let couples = addresses.len() as u16;
    let mut places = Vec::new();
    for streams in [0..1, 1..2, 2..4, 4..6] {
        for address in addresses {
            places.extend(streams.clone().map(|stream| stream * couples + address));
        }
    }
    places
}
