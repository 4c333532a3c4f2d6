//! The turbo encoder. It steps a byte at a time, since each step waits for the state before it.

use super::layout::Layouts;
use super::subpacket::window_start;
use super::trellis::{BRANCHES, STATES, circulation_state, exchanged};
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

/// Holds the 14,400 bits of the longest mother codeword. As a power of two it spares bounds checks.
const STREAMS_ROOM: usize = 1 << 14;

#[derive(Debug, Default)]
pub(crate) struct CtcEncoder {
    layouts: Layouts,
    /// As the second code reads them, but in natural order.
    couples: Vec<[u8; COUPLES_PER_BYTE]>,
    interleaved: Vec<u8>,
    streams: Vec<[u8; COUPLES_PER_BYTE]>,
}

impl CtcEncoder {
    /// Encodes one block into unpacked bits. The length of `coded` sets the rate.
    pub(crate) fn encode(&mut self, spid: usize, block: &[u8], coded: &mut [u8]) {
        self.fill_streams(block);
        let mother = &self.layouts.get(block.len()).mother;
        let streams = &self.streams.as_flattened()[..STREAMS_ROOM];
        let bit = |place: u16| streams[usize::from(place) % STREAMS_ROOM];
        let copy = |bits: &mut [u8], places: &[u16]| {
            // Runs of a fixed length unroll.
            let (places, last) = places[..bits.len()].as_chunks::<8>();
            let (runs, rest) = bits.as_chunks_mut::<8>();
            runs.iter_mut().zip(places).for_each(|(run, places)| *run = places.map(bit));
            rest.iter_mut().zip(last).for_each(|(one, &place)| *one = bit(place));
        };
        let start = window_start(mother.len(), spid, coded.len());
        let (first, laps) = coded.split_at_mut(coded.len().min(mother.len() - start));
        copy(first, &mother[start..]);
        laps.chunks_mut(mother.len()).for_each(|lap| copy(lap, mother));
    }

    fn fill_streams(&mut self, block: &[u8]) {
        self.couples.clear();
        self.couples.extend(
            block.iter().map(|byte| {
                [byte >> 6, exchanged(byte >> 4 & 3), byte >> 2 & 3, exchanged(byte & 3)]
            }),
        );
        let (couples, addresses) =
            (self.couples.as_flattened(), &self.layouts.get(block.len()).interleaver);
        self.interleaved.clear();
        self.interleaved.extend(addresses.as_chunks::<COUPLES_PER_BYTE>().0.iter().map(
            |addresses| {
                addresses.iter().fold(0, |byte, &address| byte << 2 | couples[usize::from(address)])
            },
        ));

        self.streams.resize(STREAMS_ROOM / COUPLES_PER_BYTE, [0; COUPLES_PER_BYTE]);
        let mut streams = self.streams.chunks_exact_mut(block.len());
        let [a, b, y1, y2, w1, w2] = [(); STREAMS].map(|()| streams.next().expect("six streams"));
        for ((a, b), &byte) in a.iter_mut().zip(b).zip(block) {
            (*a, *b) =
                ([7, 5, 3, 1].map(|bit| byte >> bit & 1), [6, 4, 2, 0].map(|bit| byte >> bit & 1));
        }
        fill_parities([block, &self.interleaved], [[y1, w1], [y2, w2]]);
    }
}

/// Both codes step together, so that one can work while the other waits for its state.
fn fill_parities([first, second]: [&[u8]; 2], mut streams: [[&mut [[u8; 4]]; 2]; 2]) {
    let step = |state: u8, byte: u8| BYTE_STEPS[usize::from(state) % STATES][usize::from(byte)];
    let bytes = || first.iter().zip(second).map(|(&a, &b)| [a, b]);
    let ends = bytes().fold([0; 2], |[a, b], bytes| [step(a, bytes[0])[0], step(b, bytes[1])[0]]);
    let mut states = ends.map(|end| circulation_state(COUPLES_PER_BYTE * first.len(), end));
    // The product moves each of four bits to the low end of a byte of its own.
    let unpacked = |bits: u8| ((u32::from(bits) * 0x0020_4081) & 0x0101_0101).to_be_bytes();
    for (at, bytes) in bytes().enumerate() {
        for ((state, byte), [y, w]) in states.iter_mut().zip(bytes).zip(&mut streams) {
            let [next, parities] = step(*state, byte);
            (*state, y[at], w[at]) = (next, unpacked(parities >> 4), unpacked(parities & 15));
        }
    }
}
