//! The values of `--vary`, and the shares of `--shard`.

use std::str::FromStr;

use hoplab_report::Axis;
use serde::{Deserialize, Serialize};

/// The most runs of a sweep, over all its shards.
pub(super) const MAX_RUNS: usize = 1_000_000;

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
                values.extend(range(start, stop, if stop < start { -1.0 } else { 1.0 })?)
            }
            Some(&[start, stop, step]) => values.extend(range(start, stop, step)?),
            _ if item.is_empty() => return Err("a value is empty".into()),
            _ => values.push(item.into()),
        }
        if values.len() > MAX_RUNS {
            return Err(format!("a sweep has at most {MAX_RUNS} runs"));
        }
    }
    let mut sorted: Vec<_> = values.iter().collect();
    sorted.sort();
    match sorted.windows(2).find(|pair| pair[0] == pair[1]) {
        Some(pair) => Err(format!("{} is given twice", pair[0])),
        None => Ok(Axis { key: key.trim().to_lowercase(), values }),
    }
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

fn range(start: f64, stop: f64, step: f64) -> Result<impl Iterator<Item = String>, String> {
    let steps = ((stop - start) / step + 1e-9).floor();
    if !(0.0..MAX_RUNS as f64).contains(&steps) {
        return Err(format!(
            "steps of {step} do not lead from {start} to {stop}, or not within {MAX_RUNS} values"
        ));
    }
    // Rounding hides what binary fractions add, and adding 0 the sign of a zero.
    Ok((0..=steps as u32).map(move |count| {
        (((start + step * f64::from(count)) * 1e9).round() / 1e9 + 0.0).to_string()
    }))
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
}
