//! What the ACKs and NAKs teach: where each MCS's waterfall really lies, and what loss should cost.

use hoplab_fec::Mcs;

use super::outcomes::SELECTIVITY_DB;

/// The share of packets that a flow may lose, where that buys goodput.
const LOSS_TARGET: f32 = 0.008;
/// At first, 1 % of loss is worth this many per cent of goodput.
const LOSS_PRICE: f32 = 4.5;
/// The price changes by a factor of e for so many packets lost beyond the target, or short of it.
const LOSS_SCALE: f32 = 12.0;
/// How far that account may run either way, in packets.
const EXCESS_LOSSES: [f32; 2] = [-8.0, 50.0];
/// What a failure that nothing foretold adds to the SNR that its MCS needs.
const STEP_DB: f32 = 0.012;
/// On a fading link each answer says less, so the first ones take further steps of this size. They
/// have halved after so many answers.
const EARLY_STEP_DB: f32 = 0.03;
const EARLY_ANSWERS: f32 = 100.0;
/// On a steady link, answers that all go the same way take further steps of up to this size. That
/// trend is a mean over so many of them.
const TREND_STEP_DB: f32 = 0.4;
const TREND_MEMORY: f32 = 16.0;
/// A trend up to this may be chance.
const CHANCE_TREND: f32 = 0.25;
const PROBE_STEP_DB: f32 = 0.2;
/// The step for a probe that has passed, though it was expected to fail more often than this.
const FAR_STEP_DB: f32 = 0.6;
const HOPELESS_PROBE: f32 = 0.9;
/// A channel seems selective once 16-QAM 3/4 has this much more penalty than 64-QAM 1/2.
const SELECTIVE_PENALTY_DB: f32 = 0.15;
/// The share of a step that is taken where a steady link's waterfall is steepest.
const LEAST_DAMPING: f32 = 0.15;
/// The least and the most packets from one probe to the next.
const PROBE_PERIODS: [u32; 2] = [32, 512];
const PENALTIES_DB: [f32; 2] = [-6.0, 20.0];
/// The rate of failures that no MCS would cure is a mean over so many packets. Above its limit the
/// coding is blamed after all.
const FLOOR_MEMORY: f32 = 200.0;
const MAX_FLOOR: f32 = 0.5;

/// What an adapter thought of a packet. The packet keeps it until its answer.
#[derive(Clone, Copy)]
pub(crate) struct Expectation {
    /// The MCS of its weakest hop.
    pub(super) mcs: Mcs,
    pub(super) failure: f32,
    pub(super) is_fading: bool,
    /// Whether it has so much SNR to spare that a failure must have another cause.
    pub(super) is_safe: bool,
    /// Whether `failure` is that of its second round, since the first is bound to fail.
    pub(super) is_second_try: bool,
    /// Whether it tries a faster MCS than the best. The next packet is coded anew.
    pub(crate) is_probe: bool,
}

impl Expectation {
    /// Whether the answer to so many `rounds` is the one that it is about.
    pub(crate) fn is_settled(self, rounds: u32, has_failed: bool) -> bool {
        !(self.is_second_try && has_failed && rounds < 2)
    }
}

#[derive(Clone)]
pub(crate) struct OuterLoop {
    /// For each of `Mcs::ALL`, the SNR that it needs beyond what its curve and the links' fading say.
    pub(super) penalties_db: [f32; 8],
    answers: f32,
    /// How many more of the last packets failed than were expected to, as a share.
    trend: f32,
    /// The share of packets that fail however much SNR they have.
    floor: f32,
    /// The packets lost beyond the target.
    excess_losses: f32,
    /// How many schedulers share the loss that its flow may have.
    schedulers: f32,
    /// The MCS of the last probe that failed.
    failed_probe: Option<Mcs>,
    probe_period: u32,
    packets_since_probe: u32,
}

impl OuterLoop {
    pub(super) fn new(schedulers: u32) -> Self {
        let (penalties_db, answers, trend, floor, excess_losses, packets_since_probe) =
            Default::default();
        let probe_period = PROBE_PERIODS[0];
        Self {
            penalties_db,
            answers,
            trend,
            floor,
            excess_losses,
            failed_probe: None,
            schedulers: schedulers as f32,
            probe_period,
            packets_since_probe,
        }
    }

    /// The share of goodput that is worth giving up to lose a share of the packets, over that share.
    pub(super) fn loss_price(&self) -> f32 {
        LOSS_PRICE * (self.excess_losses / LOSS_SCALE).exp()
    }

    pub(super) fn is_probe_due(&self) -> bool {
        self.packets_since_probe >= self.probe_period
    }

    /// Whether 16-QAM 3/4 has just failed as a probe, on a channel that seems selective.
    pub(super) fn doubts_16qam_34(&self) -> bool {
        let [own, twin] = [Mcs::Qam16_34, Mcs::Qam64_12].map(|mcs| self.penalties_db[mcs as usize]);
        self.failed_probe == Some(Mcs::Qam16_34) && own > twin + SELECTIVE_PENALTY_DB
    }

    /// Notes that a packet has started.
    pub(crate) fn note_start(&mut self, Expectation { is_probe, .. }: Expectation) {
        self.packets_since_probe =
            if is_probe { 0 } else { self.packets_since_probe.saturating_add(1) };
    }

    /// Moves the penalties until packets fail as often as they are expected to.
    pub(crate) fn handle_answer(&mut self, expected: Expectation, has_failed: bool) {
        let (failed, [least, most]) = (f32::from(has_failed), PROBE_PERIODS);
        if expected.is_safe {
            self.floor = MAX_FLOOR.min(self.floor + (failed - self.floor) / FLOOR_MEMORY);
        }
        let surprise = failed - (self.floor + (1.0 - self.floor) * expected.failure);
        self.trend += (surprise - self.trend) / TREND_MEMORY;
        // Halfway down a steady link's waterfall, whole steps would leave the next choice to chance.
        let slope = if expected.is_fading {
            0.0
        } else {
            4.0 * expected.failure * (1.0 - expected.failure)
        };
        let damping = (1.0 - slope).max(LEAST_DAMPING);
        let mut step_db = damping * STEP_DB;
        if expected.is_probe {
            let doubted = self.doubts_16qam_34();
            self.failed_probe = has_failed.then_some(expected.mcs).or(self.failed_probe);
            let period = match has_failed {
                // The other MCS of that rate is tried next, and as soon.
                true if self.doubts_16qam_34() && !doubted => self.probe_period,
                true => 4 * self.probe_period,
                false => self.probe_period / 4,
            };
            self.probe_period = period.clamp(least, most);
            let is_far_off = !has_failed && expected.failure > HOPELESS_PROBE;
            step_db = if is_far_off { FAR_STEP_DB } else { damping * PROBE_STEP_DB };
        } else if expected.is_fading {
            step_db += EARLY_STEP_DB * EARLY_ANSWERS / (EARLY_ANSWERS + self.answers);
        } else {
            step_db += TREND_STEP_DB * (self.trend.abs() - CHANCE_TREND).max(0.0);
        }
        self.answers += 1.0;
        // The cause may be common to all MCSs, or the channel's selectivity, or this MCS's own.
        let own = expected.mcs as usize;
        let likeness = |other: usize| {
            1.0 + SELECTIVITY_DB[own] * SELECTIVITY_DB[other] / 8.0 + f32::from(other == own)
        };
        for (other, penalty_db) in self.penalties_db.iter_mut().enumerate() {
            let change_db = step_db * surprise * likeness(other) / likeness(own);
            *penalty_db = (*penalty_db + change_db).clamp(PENALTIES_DB[0], PENALTIES_DB[1]);
        }
    }

    /// Notes the end of a packet, which sets the price of loss.
    pub(crate) fn handle_end(&mut self, is_lost: bool) {
        let excess = self.excess_losses + self.schedulers * f32::from(is_lost) - LOSS_TARGET;
        self.excess_losses = excess.clamp(EXCESS_LOSSES[0], EXCESS_LOSSES[1]);
    }
}
