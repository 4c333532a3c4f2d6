//! Which mobiles the MR-BS can hear. It polls each in turn for a bandwidth request.

use std::collections::BTreeMap;

use hoplab_wire::{FrameNumber, StationId};

use crate::role::Output;
use crate::{Ending, Kind, Network, Role};

/// A mobile is polled at most this often.
const MIN_POLL_FRAMES: usize = 4;
/// A mobile that misses this many polls in a row has left.
const MISSED_POLLS: u32 = 25;
/// A run of finite flows waits this long for a mobile to come, or come back: two seconds.
const PATIENCE_FRAMES: u32 = 400;

fn poll_period(network: &Network) -> usize {
    network.stations(Role::Mobile).count().max(MIN_POLL_FRAMES)
}

/// The mobile whose turn it is.
pub(crate) fn polled_in(network: &Network, wave: FrameNumber) -> Option<StationId> {
    network.stations(Role::Mobile).nth(wave.0.rem_euclid(poll_period(network) as i64) as usize)
}

#[derive(Clone, Copy)]
enum State {
    HeardIn(FrameNumber),
    LeftIn(FrameNumber),
}

pub(crate) struct Presence {
    silence_frames: u32,
    first_wave: Option<FrameNumber>,
    mobiles: BTreeMap<StationId, State>,
}

impl Presence {
    pub(crate) fn new(network: &Network) -> Self {
        Self {
            silence_frames: MISSED_POLLS * poll_period(network) as u32,
            first_wave: None,
            mobiles: BTreeMap::new(),
        }
    }

    pub(crate) fn is_present(&self, mobile: StationId) -> bool {
        matches!(self.mobiles.get(&mobile), Some(State::HeardIn(_)))
    }

    pub(crate) fn handle_heard(&mut self, mobile: StationId, out: &mut Output) {
        if !self.is_present(mobile) {
            out.log(Kind::Enter { cid: Network::basic_cid(mobile) });
        }
        self.mobiles.insert(mobile, State::HeardIn(out.frame));
    }

    pub(crate) fn handle_time(&mut self, out: &mut Output) {
        self.first_wave.get_or_insert(out.frame);
        for (&mobile, state) in &mut self.mobiles {
            if matches!(*state, State::HeardIn(frame) if frame + self.silence_frames < out.frame) {
                *state = State::LeftIn(out.frame);
                out.log(Kind::Leave { cid: Network::basic_cid(mobile) });
            }
        }
    }

    /// Why there is no use in waiting for this mobile, if there is none.
    pub(crate) fn overdue(&self, mobile: StationId, frame: FrameNumber) -> Option<Ending> {
        let (since, ending) = match self.mobiles.get(&mobile) {
            Some(State::HeardIn(_)) => return None,
            Some(&State::LeftIn(since)) => (since, Ending::Left(mobile)),
            None => (self.first_wave?, Ending::NeverEntered(mobile)),
        };
        (since + PATIENCE_FRAMES <= frame).then_some(ending)
    }
}
