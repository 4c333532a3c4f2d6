//! The work by which speed is measured. The caller keeps the time; `docs/background/performance.md` has the
//! method and results.

mod channel;
mod codes;
mod receiver;

use hoplab_fec::Mcs;

/// Does a millisecond or a few of some work, and returns how many of its units that was.
pub type Work = Box<dyn FnMut() -> u64>;

/// A named piece of work.
#[derive(Clone, Copy, Debug)]
pub struct Workload {
    /// Its name in results.
    pub name: &'static str,
    /// What it counts: `bits` or `samples`.
    pub unit: &'static str,
    /// What it does, in a line.
    pub about: &'static str,
    /// Makes its input, which is no part of the work.
    pub prepare: fn() -> Work,
}

/// Every workload. Each panics if its output is wrong, since its speed would then mean nothing.
pub const WORKLOADS: [Workload; 10] = [
    Workload {
        name: "ctc-480",
        unit: "bits",
        about: "turbo decoder, 480-bit blocks in batches, 4 iterations",
        prepare: || codes::turbo(60, 32),
    },
    Workload {
        name: "ctc-4800",
        unit: "bits",
        about: "the same with 4800-bit blocks",
        prepare: || codes::turbo(600, 16),
    },
    Workload {
        name: "ctc-480-single",
        unit: "bits",
        about: "the same with one 480-bit block at a time",
        prepare: || codes::turbo(60, 1),
    },
    Workload {
        name: "viterbi-288",
        unit: "bits",
        about: "tail-biting Viterbi decoder, batches of 288-bit blocks at rate 1/2",
        prepare: || codes::viterbi(16),
    },
    Workload {
        name: "viterbi-288-single",
        unit: "bits",
        about: "the same, one block at a time",
        prepare: || codes::viterbi(1),
    },
    Workload {
        name: "receiver-qpsk",
        unit: "samples",
        about: "samples to bytes with tracking, full zones of QPSK 1/2",
        prepare: || receiver::clean(Mcs::Qpsk12),
    },
    Workload {
        name: "receiver-64qam",
        unit: "samples",
        about: "the same with 64-QAM 5/6",
        prepare: || receiver::clean(Mcs::Qam64_56),
    },
    Workload {
        name: "fading",
        unit: "samples",
        about: "six paths of Vehicular A, clock error and noise",
        prepare: channel::fading,
    },
    Workload {
        name: "resampling",
        unit: "samples",
        about: "one steady path, clock error and noise",
        prepare: channel::resampling,
    },
    Workload {
        name: "noise",
        unit: "samples",
        about: "white noise alone",
        prepare: channel::noise,
    },
];
