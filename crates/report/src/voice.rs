//! The quality of a call, by the simplified E-model of ITU-T G.107.

use crate::SduSummary;

/// G.729A's equipment impairment and its robustness to loss (ITU-T G.113, appendix I).
const IMPAIRMENT: f64 = 11.0;
const LOSS_ROBUSTNESS: f64 = 19.0;

/// The mean opinion score of a flow. An SDU that misses its deadline counts as lost.
pub(crate) fn score(sdus: &SduSummary) -> Option<f64> {
    let (settled, played) = (sdus.arrived - sdus.in_flight, sdus.on_time.unwrap_or(sdus.delivered));
    let loss_percent = 100.0 * (settled - played) as f64 / settled as f64;
    Some(opinion_score(sdus.delay_ms.mean?, loss_percent))
}

fn opinion_score(delay_ms: f64, loss_percent: f64) -> f64 {
    let of_delay = 0.024 * delay_ms + 0.11 * (delay_ms - 177.3).max(0.0);
    let of_loss =
        IMPAIRMENT + (95.0 - IMPAIRMENT) * loss_percent / (loss_percent + LOSS_ROBUSTNESS);
    let rating = (93.2 - of_delay - of_loss).max(0.0);
    (1.0 + 0.035 * rating + 7e-6 * rating * (rating - 60.0) * (100.0 - rating)).max(1.0)
}

#[cfg(test)]
mod tests {
    #[test]
    fn scores_match_the_worked_values() {
        for (delay_ms, loss_percent, score) in
            [(100.0, 0.0, 4.02), (100.0, 1.0, 3.85), (200.0, 3.0, 3.28), (2000.0, 0.0, 1.0)]
        {
            assert!((super::opinion_score(delay_ms, loss_percent) - score).abs() < 0.005);
        }
    }
}
