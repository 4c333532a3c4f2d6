//! The turbo encoder.

use super::layout::Layouts;
use super::subpacket::select;
use super::trellis::{circulation_state, exchanged, step};
use super::{COUPLES_PER_BYTE, STREAMS};

#[derive(Debug, Default)]
pub(crate) struct CtcEncoder {
    layouts: Layouts,
    natural: Vec<u8>,
    interleaved: Vec<u8>,
    streams: Vec<u8>,
}

impl CtcEncoder {
    /// Encodes one block into unpacked bits. The length of `coded` sets the rate.
    pub(crate) fn encode(&mut self, spid: usize, block: &[u8], coded: &mut [u8]) {
        self.fill_streams(block);
        let places = select(&self.layouts.get(block.len()).mother, spid, coded.len());
        for (bit, &place) in coded.iter_mut().zip(places) {
            *bit = self.streams[usize::from(place)];
        }
    }

    fn fill_streams(&mut self, block: &[u8]) {
        self.natural.clear();
        self.natural.extend(block.iter().flat_map(|byte| [6, 4, 2, 0].map(|low| byte >> low & 3)));
        self.interleaved.clear();
        self.interleaved.extend(self.layouts.get(block.len()).interleaver.iter().map(|&address| {
            let couple = self.natural[usize::from(address)];
            if address % 2 == 1 { exchanged(couple) } else { couple }
        }));

        let couples = block.len() * COUPLES_PER_BYTE;
        self.streams.resize(STREAMS * couples, 0);
        let mut streams = self.streams.chunks_exact_mut(couples);
        let [a, b, y1, y2, w1, w2] = [(); STREAMS].map(|()| streams.next().expect("six streams"));
        for ((a, b), couple) in a.iter_mut().zip(b).zip(&self.natural) {
            (*a, *b) = (couple >> 1, couple & 1);
        }
        fill_parity(&self.natural, y1, w1);
        fill_parity(&self.interleaved, y2, w2);
    }
}

fn fill_parity(couples: &[u8], y: &mut [u8], w: &mut [u8]) {
    let mut state = circulation_state(couples);
    for ((y, w), &couple) in y.iter_mut().zip(w).zip(couples) {
        let branch = step(state, couple);
        (*y, *w) = (branch.parity >> 1, branch.parity & 1);
        state = branch.next;
    }
}
