//! The values of `--vary`, and the shares of `--shard`.

use std::collections::BTreeMap;
use std::str::FromStr;

use hoplab_report::{Axis, Grid};
use serde::{Deserialize, Serialize};

/// The most runs of a sweep, over all its shards.
pub(super) const MAX_RUNS: usize = 1_000_000;

/// The share of a step by which binary fractions may miss the end of a range.
const SLACK: f64 = 1e-9;

/// Reads `KEY=V1,V2,...`, where a value may be a range `START:STOP` or `START:STOP:STEP`.
pub(super) fn axis(written: &str) -> Result<Axis, String> {
    let (key, list) =
        written.split_once('=').ok_or("expected KEY=V1,V2,..., such as link.*.snr_db=0:10:2")?;
    let mut values = Vec::new();
    for item in items(list) {
        match item
            .split(':')
            .map(|part| part.trim().parse::<f64>().ok().filter(|it| it.is_finite()))
            .collect::<Option<Vec<_>>>()
            .as_deref()
        {
            Some(&[start, stop]) => {
                let step = if stop < start { -1.0 } else { 1.0 };
                if start != stop && (stop - start).abs() < 1.0 - SLACK {
                    let step = tidy((stop - start) / 10.0);
                    return Err(format!(
                        "steps of 1 give only {start}; add a step, as in {start}:{stop}:{step}"
                    ));
                }
                values.extend(range(start, stop, step)?)
            }
            Some(&[start, stop, step]) => {
                check_order(start, stop, step)?;
                values.extend(range(start, stop, step)?)
            }
            _ if item.is_empty() => return Err("a value is empty".into()),
            _ => values.push(item.into()),
        }
        if values.len() > MAX_RUNS {
            return Err(format!("a sweep has at most {MAX_RUNS} runs"));
        }
    }
    let mut sorted: Vec<_> = values.iter().map(|value| canonical(value)).collect();
    sorted.sort();
    match sorted.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => Err(format!("{} is given twice", pair[0])),
        None => Ok(Axis { key: key.trim().to_lowercase(), values }),
    }
}

/// A value in one spelling, so that `0.10` is `.1`.
pub(super) fn canonical(value: &str) -> String {
    value.parse::<f64>().map_or_else(|_| value.into(), |number| (number + 0.0).to_string())
}

/// What a point sets, in a form that depends neither on the order of keys nor on spellings.
pub(super) fn signature<'a>(values: impl Iterator<Item = (&'a str, &'a str)>) -> String {
    let given = values.filter(|(_, value)| !value.is_empty());
    format!("{:?}", given.map(|(key, value)| (key, canonical(value))).collect::<BTreeMap<_, _>>())
}

/// Each point's number, by its signature.
pub(super) fn point_numbers(grid: &Grid) -> BTreeMap<String, usize> {
    (0..grid.points()).map(|point| (signature(grid.values(point)), point)).collect()
}

/// Parts a list at the commas that are outside brackets and quotes.
fn items(list: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut quote, mut is_start) = (0, None, true);
    let is_break = move |character| {
        match (character, quote) {
            (_, Some(open)) => quote = Some(open).filter(|&open| open != character),
            ('"' | '\'', _) if is_start || depth > 0 => quote = Some(character),
            ('[', _) => depth += 1,
            (']', _) => depth -= 1,
            _ => {}
        }
        let is_break = character == ',' && depth <= 0 && quote.is_none();
        is_start = is_break || is_start && character == ' ';
        is_break
    };
    list.split(is_break).map(str::trim)
}

/// The whole steps from `start` to `stop`, and whether the last of them arrives there.
fn steps(start: f64, stop: f64, step: f64) -> (f64, bool) {
    let exact = (stop - start) / step;
    let whole = (exact + SLACK).floor();
    (whole, exact - whole < SLACK)
}

/// Refuses `START:STEP:STOP`, which is the order of MATLAB and Julia, where ours makes less sense.
fn check_order(start: f64, stop: f64, step: f64) -> Result<(), String> {
    let ((ours, we_arrive), (theirs, they_arrive)) =
        (steps(start, stop, step), steps(start, step, stop));
    let is_theirs_possible = theirs.is_finite() && theirs >= 1.0;
    let advice = format!(
        "a range is START:STOP:STEP, so for {start} to {step} in steps of {stop}, write {start}:{step}:{stop}"
    );
    let is_ours_empty = !ours.is_finite() || ours < 1.0;
    let is_likelier = they_arrive && theirs >= 2.0 && step.abs() > stop.abs();
    if is_theirs_possible
        && (is_ours_empty && !(start == stop && step.abs() <= 1.0)
            || is_likelier && (ours < 2.0 || !we_arrive))
    {
        return Err(advice);
    } else if ours == 0.0 && start != stop {
        return Err(format!(
            "a step of {step} leads from {start} past {stop}; a range is START:STOP:STEP"
        ));
    } else if is_theirs_possible && is_likelier {
        tracing::warn!("{start}:{stop}:{step} runs from {start} to {stop}; {advice}");
    }
    Ok(())
}

fn range(start: f64, stop: f64, step: f64) -> Result<impl Iterator<Item = String>, String> {
    let (steps, arrives) = steps(start, stop, step);
    if !(0.0..MAX_RUNS as f64).contains(&steps) {
        return Err(format!(
            "steps of {step} do not lead from {start} to {stop}, or not within {MAX_RUNS} values"
        ));
    }
    if !arrives {
        tracing::warn!(
            "steps of {step} from {start} end at {}, short of {stop}",
            tidy(start + step * steps)
        );
    }
    Ok((0..=steps as u32).map(move |count| tidy(start + step * f64::from(count)).to_string()))
}

/// Rounding hides what binary fractions add, and adding 0 the sign of a zero.
fn tidy(value: f64) -> f64 {
    (value * 1e9).round() / 1e9 + 0.0
}

/// The K-th of N shares, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Shard(usize, usize);

impl Shard {
    /// Runs are dealt in turn, seed by seed, so that more seeds do not move the earlier ones.
    pub(super) fn has(self, (point, seed): (usize, u64), points: usize) -> bool {
        ((seed as usize - 1) * points + point) % self.1 == self.0 - 1
    }
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(written: &str) -> Result<Self, Self::Err> {
        let parts = written
            .split_once('/')
            .and_then(|(own, all)| own.trim().parse().ok().zip(all.trim().parse().ok()));
        parts
            .filter(|&(own, all)| (1..=all).contains(&own))
            .map(|(own, all)| Self(own, all))
            .ok_or("expected K/N, with K from 1 to N")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_listed_ranged_bracketed_or_quoted() {
        let values = |written| axis(written).map(|it| it.values.join("|"));
        assert_eq!(values("k=-0.2:0.3:0.1, 7").unwrap(), "-0.2|-0.1|0|0.1|0.2|0.3|7");
        assert_eq!(
            values("k=3:1,a:b,['x','y'],'p,q',it's,z").unwrap(),
            "3|2|1|a:b|['x','y']|'p,q'|it's|z"
        );
        assert!(
            ["k", "k=", "k=1,1", "k=0:9:0", "k=0:9:-1", "k=0:1e9"]
                .iter()
                .all(|it| values(it).is_err())
        );
    }

    #[test]
    fn a_range_in_another_order_or_without_its_step_is_refused_with_our_spelling() {
        for (written, ours) in [
            ("0:2:10", "0:10:2"),
            ("0:3:10", "0:10:3"),
            ("1:1:8", "1:8:1"),
            ("0:0.1:0.5", "0:0.5:0.1"),
            ("10:-2:0", "10:0:-2"),
            ("-10:5:10", "-10:10:5"),
            ("-6:2:8", "-6:8:2"),
            ("0:0.3", "0:0.3:0.03"),
        ] {
            let cause = axis(&format!("k={written}")).unwrap_err();
            assert!(cause.ends_with(ours), "{cause}");
        }
        for (written, count) in
            [("0:10:3", 4), ("5:5", 1), ("-4:2:2", 4), ("-10:0:5", 3), ("10:0:-2", 6), ("0:2:2", 2)]
        {
            assert_eq!(axis(&format!("k={written}")).unwrap().values.len(), count, "{written}");
        }
    }
}
