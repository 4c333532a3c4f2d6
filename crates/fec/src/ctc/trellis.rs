//! The constituent code: duo-binary, recursive and circular, with eight states (8.4.9.2.3.1).

pub(super) const STATES: usize = 8;

/// The values that a couple, or a pair of parity bits, can take.
pub(super) const COUPLES: usize = 4;

/// With no input, every state comes back after this many steps.
pub(super) const PERIOD: usize = 7;

#[derive(Clone, Copy)]
pub(super) struct Branch {
    pub(super) next: u8,
    /// 2Y + W.
    pub(super) parity: u8,
}

/// Indexed by state, 4 S1 + 2 S2 + S3, then by couple.
pub(super) const BRANCHES: [[Branch; COUPLES]; STATES] = {
    let mut branches = [[Branch { next: 0, parity: 0 }; COUPLES]; STATES];
    let mut index = 0;
    while index < STATES * COUPLES {
        let (state, couple) = (index / COUPLES, index % COUPLES);
        branches[state][couple] = branch(state as u8, couple as u8);
        index += 1;
    }
    branches
};

/// Feedback is 1 + D + D^3, Y is 1 + D^2 + D^3 and W is 1 + D^3.
const fn branch(state: u8, couple: u8) -> Branch {
    let (s1, s2, s3) = (state >> 2, state >> 1 & 1, state & 1);
    let (a, b) = (couple >> 1, couple & 1);
    let feedback = a ^ b ^ s1 ^ s3;
    let (y, w) = (feedback ^ s2 ^ s3, feedback ^ s3);
    Branch { next: feedback << 2 | (s1 ^ b) << 1 | (s2 ^ b), parity: y << 1 | w }
}

/// The state from which the encoder ends where it began (8.4.9.2.3.3), given where so many couples
/// take it from state 0.
pub(super) fn circulation_state(couples: usize, end_from_zero: u8) -> u8 {
    // The code is linear: the end state is the sum of the data's part and the start's part.
    let coast =
        |start| (0..couples % PERIOD).fold(start, |state, _| BRANCHES[usize::from(state)][0].next);
    (0..STATES as u8)
        .find(|&start| coast(start) ^ end_from_zero == start)
        .expect("no block size is a multiple of the period")
}

/// The couple with A and B exchanged.
#[inline]
pub(super) const fn exchanged(couple: u8) -> u8 {
    couple >> 1 | (couple & 1) << 1
}
