//! A flow's delivered bytes over time, in bins that grow with the run.

use hoplab_wire::FrameNumber;

const MAX_BINS: usize = 128;

#[derive(Clone, Debug, Default)]
pub(crate) struct Timeline {
    /// A bin is 2 to this power times [`Self::LEAST_FRAMES`] long.
    doublings: u32,
    bytes: Vec<u64>,
}

impl Timeline {
    const LEAST_FRAMES: u64 = 10;

    pub(crate) fn bin_frames(&self) -> u64 {
        Self::LEAST_FRAMES << self.doublings
    }

    /// Makes it reach a frame, and gives that frame's bin.
    pub(crate) fn extend_to(&mut self, frame: FrameNumber) -> usize {
        let frame = frame.0.max(0) as u64;
        while frame / self.bin_frames() >= MAX_BINS as u64 {
            self.bytes = self.bytes.chunks(2).map(|pair| pair.iter().sum()).collect();
            self.doublings += 1;
        }
        let bin = (frame / self.bin_frames()) as usize;
        self.bytes.resize(self.bytes.len().max(bin + 1), 0);
        bin
    }

    pub(crate) fn add(&mut self, frame: FrameNumber, bytes: usize) {
        let bin = self.extend_to(frame);
        self.bytes[bin] += bytes as u64;
    }

    pub(crate) fn bins(&self) -> &[u64] {
        &self.bytes
    }
}
