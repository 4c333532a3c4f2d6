//! The turbo encoder. It steps a byte at a time, since each step waits for the state before it.

use super::layout::Layouts;
use super::subpacket::window_start;
use super::trellis::{BRANCHES, PERIOD, STATES, circulation_state, exchanged};
use super::{COUPLES_PER_BYTE, STREAMS};

/// By state and byte: the next state, and the four Y over the four W.
static BYTE_STEPS: [[[u8; 2]; 256]; STATES] = {
    let mut steps = [[[0; 2]; 256]; STATES];
    let mut index = 0;
    while index < 256 * STATES {
        let (mut state, mut parities, mut low) = (index / 256, 0, 8);
        while low > 0 {
            low -= 2;
            let branch = BRANCHES[state][index >> low & 3];
            parities = parities << 1 | (branch.parity & 2) << 3 | branch.parity & 1;
            state = branch.next as usize;
        }
        steps[index / 256][index % 256] = [state as u8, parities];
        index += 1;
    }
    steps
};

/// A table of what an expression gives for each `byte` and each of its four `couple`s, as `u8`s.
macro_rules! by_byte {
    (|$byte:ident, $couple:ident| $value:expr) => {{
        let (mut table, mut index) = ([[0; COUPLES_PER_BYTE]; 256], 0);
        while index < 256 * COUPLES_PER_BYTE {
            let ($byte, $couple) = ((index / COUPLES_PER_BYTE) as u8, index % COUPLES_PER_BYTE);
            table[index / COUPLES_PER_BYTE][$couple] = $value;
            index += 1;
        }
        table
    }};
}

/// A byte's couples as the second code reads them, with A and B of the odd ones exchanged.
static EXCHANGED_COUPLES: [[u8; COUPLES_PER_BYTE]; 256] = by_byte!(|byte, couple| {
    let bits = byte >> (6 - 2 * couple) & 3;
    if couple % 2 == 1 { exchanged(bits) } else { bits }
});
/// A byte's couples as bits 5 and 4 of four columns.
static DATA_COLUMNS: [[u8; COUPLES_PER_BYTE]; 256] =
    by_byte!(|byte, couple| (byte >> (6 - 2 * couple) & 3) << 4);
/// Four Y over four W, as bits 2 and 0 of four columns.
static PARITY_COLUMNS: [[u8; COUPLES_PER_BYTE]; 256] =
    by_byte!(|byte, couple| (byte >> (7 - couple) & 1) << 2 | byte >> (3 - couple) & 1);

/// Holds the 2,400 couples of the longest block. As a power of two it spares bounds checks.
const COUPLES_ROOM: usize = 1 << 12;

#[derive(Debug, Default)]
pub(crate) struct CtcEncoder {
    layouts: Layouts,
    /// As the second code reads them, but in natural order.
    couples: Vec<[u8; COUPLES_PER_BYTE]>,
    interleaved: Vec<u8>,
    /// For each couple, its bits of the six streams: A, B, Y1, Y2, W1 and W2 from bit 5 down. The
    /// sub-block interleaver is the same for all six, so it moves them together.
    columns: Vec<[u8; COUPLES_PER_BYTE]>,
    ordered_columns: Vec<u8>,
    mother: Vec<u8>,
}

impl CtcEncoder {
    /// Encodes one block into unpacked bits. The length of `coded` sets the rate.
    pub(crate) fn encode(&mut self, spid: usize, block: &[u8], coded: &mut [u8]) {
        self.fill_columns(block);
        let couples = COUPLES_PER_BYTE * block.len();
        let start = window_start(STREAMS * couples, spid, coded.len());
        // The places of A are the sub-block interleaver's addresses.
        let addresses = &self.layouts.get(block.len()).mother[..couples];
        let columns = &self.columns.as_flattened()[..COUPLES_ROOM];
        self.ordered_columns.clear();
        self.ordered_columns
            .extend(addresses.iter().map(|&address| columns[usize::from(address) % COUPLES_ROOM]));

        self.mother.resize(self.mother.len().max(STREAMS * couples), 0);
        let (mother, columns) = (&mut self.mother[..STREAMS * couples], &self.ordered_columns);
        let (systematic, parities) = mother.split_at_mut(2 * couples);
        for (bits, shift) in systematic.chunks_exact_mut(couples).zip([5, 4]) {
            bits.iter_mut().zip(columns).for_each(|(bit, column)| *bit = column >> shift & 1);
        }
        // Only rates under 1/2, and later subpackets, reach W1 and W2.
        let shifts: &[u8] = if start + coded.len() > 4 * couples { &[2, 0] } else { &[2] };
        for (bits, shift) in parities.chunks_exact_mut(2 * couples).zip(shifts) {
            for (pair, column) in bits.as_chunks_mut::<2>().0.iter_mut().zip(columns) {
                let both = u16::from(column >> shift);
                *pair = (both >> 1 & 1 | (both & 1) << 8).to_le_bytes();
            }
        }

        let (first, laps) = coded.split_at_mut(coded.len().min(mother.len() - start));
        first.copy_from_slice(&mother[start..][..first.len()]);
        laps.chunks_mut(mother.len()).for_each(|lap| lap.copy_from_slice(&mother[..lap.len()]));
    }

    fn fill_columns(&mut self, block: &[u8]) {
        self.couples.resize(COUPLES_ROOM / COUPLES_PER_BYTE, [0; COUPLES_PER_BYTE]);
        for (couples, &byte) in self.couples.iter_mut().zip(block) {
            *couples = EXCHANGED_COUPLES[usize::from(byte)];
        }
        let couples = &self.couples.as_flattened()[..COUPLES_ROOM];
        let couple = |address: u16| couples[usize::from(address) % COUPLES_ROOM];
        let addresses = self.layouts.get(block.len()).interleaver.as_chunks::<COUPLES_PER_BYTE>().0;
        self.interleaved.clear();
        self.interleaved.extend(
            addresses.iter().map(|four| four.iter().fold(0, |byte, &at| byte << 2 | couple(at))),
        );

        // Both codes step together, so that one can work while the other waits for its state.
        let mut states = [block, &self.interleaved]
            .map(|bytes| circulation_state(COUPLES_PER_BYTE * bytes.len(), end_from_zero(bytes)));
        let bytes = block.iter().zip(&self.interleaved);
        self.columns.resize(COUPLES_ROOM / COUPLES_PER_BYTE, [0; COUPLES_PER_BYTE]);
        for (columns, (&natural, &interleaved)) in self.columns.iter_mut().zip(bytes) {
            let ([first_state, first], [second_state, second]) =
                (step(states[0], natural), step(states[1], interleaved));
            states = [first_state, second_state];
            let [data, first, second] =
                [(&DATA_COLUMNS, natural), (&PARITY_COLUMNS, first), (&PARITY_COLUMNS, second)]
                    .map(|(table, byte)| u32::from_le_bytes(table[usize::from(byte)]));
            *columns = (data | first << 1 | second).to_le_bytes();
        }
    }
}

fn step(state: u8, byte: u8) -> [u8; 2] {
    BYTE_STEPS[usize::from(state) % STATES][usize::from(byte)]
}

/// The state to which some bytes take the encoder from state 0.
fn end_from_zero(bytes: &[u8]) -> u8 {
    // The code is linear, and bytes that lie a whole period apart change the end state alike.
    // So their sums end in the same state, and these do not wait for each other.
    let (first, periods) = bytes.as_rchunks::<PERIOD>();
    let mut sums = [0; PERIOD];
    sums[PERIOD - first.len()..].copy_from_slice(first);
    for period in periods {
        sums = std::array::from_fn(|at| sums[at] ^ period[at]);
    }
    sums.into_iter().fold(0, |state, byte| step(state, byte)[0])
}
