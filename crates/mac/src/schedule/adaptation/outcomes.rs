//! What HARQ is expected to make of a packet: how often it fails, what that costs, and what is lost.

use hoplab_fec::{Code, Increment, Mcs};
use hoplab_wire::Direction;

use super::tracker::{Selectivity, SnrForecast};
use crate::config::BurstFormat;
use crate::{Budget, Combining, Flow, Network};

/// A code's bytes in a slot, with the SNRs at which 50 % and 1 % of its largest blocks fail on the
/// downlink in white noise. They are what `hoplab fit` measures.
type CurvePoint = (f32, [f32; 2]);
const TURBO: [CurvePoint; 7] = [
    (6.0, [0.72, 1.56]),
    (9.0, [3.94, 4.98]),
    (12.0, [6.00, 6.99]),
    (18.0, [9.99, 11.16]),
    (24.0, [13.90, 15.36]),
    (27.0, [15.21, 16.55]),
    (30.0, [16.93, 18.38]),
];
const CONVOLUTIONAL: [CurvePoint; 6] = [
    (6.0, [1.32, 3.26]),
    (9.0, [3.96, 5.84]),
    (12.0, [6.45, 8.73]),
    (18.0, [9.93, 12.06]),
    (24.0, [13.21, 15.83]),
    (27.0, [14.85, 17.41]),
];
/// The standard deviations from a normal law's median to its 1 % point.
const ONE_PERCENT_DEVIATIONS: f32 = 2.326;
/// The curves have 16-QAM 3/4, which carries as much as 64-QAM 1/2 and needs this much less.
const QAM64_12_LOSS_DB: f32 = 0.55;
/// For each of `Mcs::ALL`, how many dB more it needs on Pedestrian B than on a flat channel of the
/// same capacity, as measured on bursts of 68 slots. A high code rate cannot make up for weak subcarriers.
pub(super) const SELECTIVITY_DB: [f32; 8] = [1.5, 3.6, 1.6, 3.7, 1.8, 2.8, 3.5, 4.7];
/// The uplink estimates its channel from fewer pilots.
const UPLINK_LOSS_DB: f32 = 0.08;
/// A logistic law with a scale of one over this is nearest to a standard normal one. Its tails are
/// longer, as those of fading are.
const LOGISTIC_SLOPE: f32 = 1.7;
/// What the sum of fading copies gains in dB, for each dB² of variance that averaging removes.
const DIVERSITY_GAIN: f32 = 0.09;
/// The part of its gain in capacity, beyond Chase combining's, that incremental redundancy gets.
const REDUNDANCY_SHARE: f32 = 0.75;
/// A direct link that fails more often than this says nothing of the MCS, and a relay's copy must.
const HOPELESS_FAILURE: f32 = 0.95;
const NEGLIGIBLE: f32 = 1e-5;

/// What a packet will meet on one link.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LinkOutlook {
    pub(super) first: SnrForecast,
    /// The SNR of its retransmissions.
    pub(super) later: SnrForecast,
    /// How alike the SNRs of two transmissions in a row are, from 0 to 1.
    pub(super) correlation: f32,
    pub(super) selectivity: Selectivity,
}

impl LinkOutlook {
    /// What is expected of the link once a first transmission has failed on it. After a good
    /// forecast that will have been a near miss, which the next copy repairs.
    fn after_failure(self, waterfall: Waterfall) -> Self {
        let chance = waterfall.failure(self.first).clamp(NEGLIGIBLE, 1.0 - NEGLIGIBLE);
        let SnrForecast { mean_db, variance } = self.first;
        // The lowest part of a logistic law has its mean this many scales under that of the whole.
        let scales = -chance.ln() - (1.0 - chance) / chance * (1.0 - chance).ln();
        let fall_db = scales / LOGISTIC_SLOPE * variance / (variance + waterfall.variance).sqrt();
        let first = SnrForecast { mean_db: mean_db - fall_db, variance: variance / 2.0 };
        let later_db = self.later.mean_db - self.correlation * fall_db / 2.0;
        Self { first, later: SnrForecast { mean_db: later_db, ..self.later }, ..self }
    }

    /// The SNR of each of so many copies, if all were equally strong and had the same sum.
    fn of_copies(self, copies: f32) -> SnrForecast {
        let mean = |first: f32, later: f32| (first + (copies - 1.0) * later) / copies;
        let each = mean(self.first.variance, self.later.variance);
        let variance = each * (1.0 + 2.0 * self.correlation * (copies - 1.0) / copies) / copies;
        let gain_db = DIVERSITY_GAIN * (each - variance);
        SnrForecast { mean_db: mean(self.first.mean_db, self.later.mean_db) + gain_db, variance }
    }
}

/// The SNRs over which a burst goes from failing to decoding.
#[derive(Clone, Copy)]
pub(super) struct Waterfall {
    pub(super) median_db: f32,
    variance: f32,
    mcs: Mcs,
    has_redundancy: bool,
}

impl Waterfall {
    /// That of a burst, given what each MCS needs beyond its curve in white noise.
    pub(super) fn of(format: BurstFormat, flow: &Flow, penalties_db: &[f32; 8]) -> Self {
        let (curve, block_bytes) = match format.profile.code() {
            Code::Ctc => (&TURBO[..], 54.0),
            Code::Cc => (&CONVOLUTIONAL[..], 32.0),
        };
        let bytes = match format.increment {
            Increment::Ctc { packet, .. } => packet.bytes(),
            _ => format.profile.bytes_in(format.slots.into()),
        } as f32;
        let rate = bytes / f32::from(format.slots);
        let above = curve.partition_point(|point| point.0 < rate).clamp(1, curve.len() - 1);
        let ((low, low_db), (high, high_db)) = (curve[above - 1], curve[above]);
        let [median_db, one_percent_db] =
            [0, 1].map(|at| low_db[at] + (high_db[at] - low_db[at]) * (rate - low) / (high - low));
        let deviation_db = (one_percent_db - median_db) / ONE_PERCENT_DEVIATIONS;
        // A burst needs its unluckiest block. This fits the median of the largest of n normal draws.
        let worst = 0.8 * (bytes / block_bytes).max(1.0).ln().powf(0.75);
        let loss_db = if flow.direction == Direction::Uplink { UPLINK_LOSS_DB } else { 0.0 };
        let mcs = format.profile.mcs();
        let loss_db = loss_db
            + penalties_db[mcs as usize]
            + if mcs == Mcs::Qam64_12 { QAM64_12_LOSS_DB } else { 0.0 };
        Self {
            median_db: median_db + worst * deviation_db + loss_db,
            variance: (deviation_db / (1.0 + 0.5 * worst)).powi(2),
            mcs,
            has_redundancy: flow.combining != Combining::Chase,
        }
    }

    /// The same on a link whose channel may not be flat.
    pub(super) fn on(self, link: &LinkOutlook) -> Self {
        Self {
            median_db: self.median_db
                + link.selectivity.at(self.median_db) * SELECTIVITY_DB[self.mcs as usize],
            ..self
        }
    }

    /// The chance that one transmission fails.
    pub(super) fn failure(self, snr: SnrForecast) -> f32 {
        let deviations = (snr.mean_db - self.median_db) / (snr.variance + self.variance).sqrt();
        1.0 / (1.0 + (LOGISTIC_SLOPE * deviations).exp())
    }

    /// The chance that so many transmissions fail together, each of this SNR.
    fn combined_failure(self, snr: SnrForecast, copies: f32) -> f32 {
        let mut median_db = self.median_db - decibels(copies);
        if self.has_redundancy {
            let shared_db = decibels((1.0 + ratio(self.median_db)).powf(1.0 / copies) - 1.0);
            median_db += REDUNDANCY_SHARE * (shared_db - median_db);
        }
        Self { median_db, ..self }.failure(snr)
    }
}

fn decibels(ratio: f32) -> f32 {
    10.0 * ratio.log10()
}

fn ratio(decibels: f32) -> f32 {
    10_f32.powf(decibels / 10.0)
}

/// A packet's burst on one link.
#[derive(Clone, Copy)]
pub(super) struct Crossing {
    pub(super) link: LinkOutlook,
    pub(super) waterfall: Waterfall,
    /// Whether its receiver keeps the soft bits of a failure.
    pub(super) combines: bool,
}

impl Crossing {
    pub(super) fn first_failure(&self) -> f32 {
        self.waterfall.failure(self.link.first)
    }

    /// The same at a time of which the reports say little.
    pub(super) fn usual_failure(&self) -> f32 {
        self.waterfall.failure(self.link.later)
    }

    /// The chance that the link's first `tries` all fail.
    fn failures(&self, tries: u32) -> f32 {
        let (first, Self { link, waterfall, .. }) = (self.first_failure(), *self);
        if tries == 1 {
            return first;
        } else if self.combines {
            let copies = tries as f32;
            let again =
                waterfall.combined_failure(link.after_failure(waterfall).of_copies(copies), copies);
            // A fade passes, but noise that spoilt the first copy stays in the soft buffer.
            let fading_share = link.first.variance / (link.first.variance + waterfall.variance);
            return fading_share * first * again + (1.0 - fading_share) * again.min(first);
        }
        // A failure that came of a fade may find the same fade again.
        let fading_share = link.later.variance / (link.later.variance + waterfall.variance);
        let (fresh, same) =
            (waterfall.failure(link.later), fading_share * link.correlation.powi(2));
        first * (fresh + (1.0 - fresh) * same).powi(tries as i32 - 1)
    }
}

/// What is expected of a packet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Outcome {
    /// The chance that its scheduler hears of a failure.
    pub(super) failure: f32,
    /// Whether that is the chance of two failures, where the first would teach nothing.
    pub(super) is_second_try: bool,
    /// The room that it takes, against that of a packet which never fails.
    pub(super) cost: f32,
    /// The same for the time that it takes its HARQ channel.
    pub(super) rounds: f32,
    /// The bursts that an assisting relay sends of it, in a zone of its own.
    pub(super) relayed: f32,
    /// The chance that its budget ends.
    pub(super) loss: f32,
}

/// Who sends a packet again.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Repair {
    /// The MR-BS, in a new round over some hops.
    Central {
        /// The share of the other hops that such a round must cross too, within the same budget.
        other_hops: f32,
        /// The room that it takes, against a packet's whole way.
        cost: f32,
    },
    /// Each hop's own sender. The scheduler hears only of the first hop.
    EachHop,
    /// The relay that overheard the direct link.
    Assisted {
        /// The time that its round takes, against the source's.
        relay_round: f32,
    },
}

impl Repair {
    pub(super) fn of(network: &Network, flow: &Flow) -> Self {
        if network.is_distributed() {
            return Self::EachHop;
        }
        let steps = network.steps(flow);
        if let ([direct, relayed], true) = (&steps[..], network.is_assisted(flow.mobile)) {
            return Self::Assisted {
                relay_round: (relayed.known - direct.known) as f32 / direct.known as f32,
            };
        }
        let other_hops = match network.budget() {
            _ if !network.relays_combine() => 1.0,
            Budget::Path => 0.5,
            Budget::Hop => 0.0,
        };
        Self::Central { other_hops, cost: 1.0 / steps.len() as f32 }
    }

    /// The outcome over some hops, from the MR-BS on. A direct link follows them.
    pub(super) fn outcome(self, hops: &[Crossing], way: Direction, budget: u32) -> Outcome {
        match (self, hops) {
            (Self::Assisted { relay_round }, &[relay, access, direct]) => match way {
                Direction::Downlink => assisted(direct, relay, access, relay_round, budget),
                Direction::Uplink => assisted(direct, access, relay, relay_round, budget),
            },
            (Self::Central { other_hops, cost }, _) => {
                let all = in_rounds(hops, other_hops, budget);
                let cost = 1.0 + cost * (all.cost - 1.0);
                Outcome { cost, rounds: cost, ..all }
            }
            _ => {
                let each = hops.iter().map(|&hop| in_rounds(&[hop], 0.0, budget));
                let together = each.reduce(|own, next| Outcome {
                    failure: own.failure,
                    is_second_try: false,
                    cost: own.cost.max(next.cost),
                    rounds: own.rounds.max(next.rounds),
                    relayed: 0.0,
                    loss: own.loss + (1.0 - own.loss) * next.loss,
                });
                together.expect("a path has a hop")
            }
        }
    }
}

/// A round fails again if the hop that failed does, or else one of the `other_hops`.
fn in_rounds(hops: &[Crossing], other_hops: f32, budget: u32) -> Outcome {
    let failure = 1.0 - hops.iter().map(|hop| 1.0 - hop.first_failure()).product::<f32>();
    let (mut open, mut cost) = (failure, 1.0);
    if failure < NEGLIGIBLE {
        return Outcome {
            failure,
            is_second_try: false,
            cost,
            rounds: cost,
            relayed: 0.0,
            loss: 0.0,
        };
    }
    let failures = |tries| hops.iter().map(|hop| hop.failures(tries)).sum::<f32>();
    let mut before = failures(1);
    let passes = |hop: &Crossing| {
        let is_other = 1.0 - hop.first_failure() / before;
        1.0 - other_hops * is_other * hop.waterfall.failure(hop.link.later)
    };
    let others_pass: f32 = hops.iter().map(passes).product();
    for tries in 2..=budget {
        let after = failures(tries);
        cost += open;
        open *= 1.0 - (1.0 - after / before.max(f32::MIN_POSITIVE)).max(0.0) * others_pass;
        before = after;
        if open < NEGLIGIBLE {
            break;
        }
    }
    Outcome { failure, is_second_try: false, cost, rounds: cost, relayed: 0.0, loss: open }
}

/// The relay's copies add to the direct one, and have a zone of their own.
fn assisted(
    direct: Crossing,
    overheard: Crossing,
    onward: Crossing,
    relay_round: f32,
    budget: u32,
) -> Outcome {
    let failure = direct.first_failure();
    let helped_failure = |direct_copies: f32, relayed_copies: f32| {
        let own = direct.link.first;
        let relayed =
            LinkOutlook { first: onward.link.later, ..onward.link }.of_copies(relayed_copies);
        let powers = [direct_copies * ratio(own.mean_db), relayed_copies * ratio(relayed.mean_db)];
        let (sum, copies) = (powers[0] + powers[1], direct_copies + relayed_copies);
        let variance =
            (powers[0].powi(2) * own.variance + powers[1].powi(2) * relayed.variance) / sum.powi(2);
        let each = SnrForecast { mean_db: decibels(sum / copies), variance };
        direct.waterfall.combined_failure(each, copies).min(failure)
    };
    // The relay sends only the copies that are left once it has heard the source.
    let open_after = |retries: u32| {
        let (mut open, mut is_unheard) = (0.0, 1.0);
        for tries in 1..=retries {
            let still_unheard = overheard.failures(tries).min(is_unheard);
            open += (is_unheard - still_unheard)
                * helped_failure(tries as f32, (retries + 1 - tries) as f32);
            is_unheard = still_unheard;
        }
        open + is_unheard * direct.failures(retries + 1)
    };
    let (mut from_source, mut from_relay, mut open) = (0.0, 0.0, failure);
    for tries in 1..budget {
        let alone = open.min(overheard.failures(tries) * direct.failures(tries));
        (from_source, from_relay) = (from_source + alone, from_relay + open - alone);
        open = open_after(tries);
        if open < NEGLIGIBLE {
            break;
        }
    }
    let (cost, rounds) = (1.0 + from_source, 1.0 + from_source + relay_round * from_relay);
    let is_second_try = failure > HOPELESS_FAILURE && budget > 1;
    let failure = if is_second_try { open_after(1) } else { failure };
    Outcome { failure, is_second_try, cost, relayed: from_relay, rounds, loss: open }
}

#[cfg(test)]
mod tests {
    use hoplab_testdata::{Retry, closed_form};

    use super::*;

    #[test]
    fn independent_failures_give_the_closed_form_of_end_to_end() {
        let waterfall =
            Waterfall { median_db: 0.0, variance: 1.0, mcs: Mcs::Qpsk12, has_redundancy: false };
        let snr = SnrForecast { mean_db: 9_f32.ln() / LOGISTIC_SLOPE, variance: 0.0 };
        let link = LinkOutlook {
            first: snr,
            later: snr,
            correlation: 0.0,
            selectivity: Selectivity::default(),
        };
        for hops in 1..=5 {
            let path = vec![Crossing { link, waterfall, combines: false }; hops as usize];
            let Outcome { cost, loss, .. } = in_rounds(&path, 1.0, 4);
            let [expected_loss, bursts, _] = closed_form(Retry::FromSource, hops, 0.1, 4);
            let cost = f64::from(cost) * f64::from(hops);
            assert!((f64::from(loss) / expected_loss - 1.0).abs() < 0.05, "{hops}: {loss}");
            assert!((cost / bursts - 1.0).abs() < 0.01, "{hops}: {cost}");
        }
    }
}
