//! The convolutional encoder.

use super::layout::Layouts;
use super::outputs;
use crate::{Mcs, bits};

#[derive(Debug)]
pub(crate) struct CcEncoder {
    layouts: Layouts,
    /// Indexed by the last eight data bits.
    outputs: [[u8; 2]; 256],
    mother: Vec<[u8; 2]>,
}

impl Default for CcEncoder {
    fn default() -> Self {
        let outputs = std::array::from_fn(|history| outputs(history as u8));
        Self { layouts: Layouts::default(), outputs, mother: Vec::new() }
    }
}

impl CcEncoder {
    /// Encodes, punctures and interleaves one block into unpacked bits.
    pub(crate) fn encode(&mut self, mcs: Mcs, spid: usize, block: &[u8], coded: &mut [u8]) {
        self.fill_mother(block);
        let mother = self.mother.as_flattened();
        for (bit, &source) in coded.iter_mut().zip(self.layouts.get(mcs, spid, block.len())) {
            *bit = mother[usize::from(source)];
        }
    }

    fn fill_mother(&mut self, block: &[u8]) {
        // Tail-biting: the encoder starts as if it had just read the end of the block.
        let mut history = block[block.len() - 1];
        self.mother.clear();
        bits::unpack(block).for_each(|bit| {
            history = history << 1 | bit;
            self.mother.push(self.outputs[usize::from(history)]);
        });
    }
}
