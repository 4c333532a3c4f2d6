//! Each source against its law.

use rand::SeedableRng;

use super::*;

fn random() -> Random {
    Random::seed_from_u64(7)
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

#[track_caller]
fn assert_near(value: f64, expected: f64, share: f64) {
    assert!((value / expected - 1.0).abs() < share, "{value}, not {expected}");
}

/// The Kolmogorov-Smirnov test, at a level of 0.1 %.
#[track_caller]
fn assert_follows(mut values: Vec<f64>, cdf: impl Fn(f64) -> f64) {
    values.sort_by(f64::total_cmp);
    let count = values.len() as f64;
    let distances =
        values.iter().enumerate().map(|(rank, &it)| (cdf(it) - (rank as f64 + 0.5) / count).abs());
    let distance = distances.fold(0.0, f64::max);
    assert!(distance * count.sqrt() < 1.95, "{distance} with {count} values");
}

fn exponential_cdf(mean: f64) -> impl Fn(f64) -> f64 {
    move |value| 1.0 - (-value / mean).exp()
}

/// Of a lognormal law within limits, for whole numbers. The normal law is Page's approximation (1977).
fn lognormal_cdf([mu, sigma]: [f64; 2], [least, most]: [f64; 2]) -> impl Fn(f64) -> f64 {
    let whole = move |value: f64| {
        let score = (value.ln() - mu) / sigma;
        0.5 + 0.5 * (0.797_884_56 * score * (1.0 + 0.044_715 * score * score)).tanh()
    };
    move |value| (whole(value + 0.5) - whole(least)) / (whole(most) - whole(least))
}

fn gaps(arrivals: &[(f64, usize)]) -> impl Iterator<Item = f64> {
    arrivals.windows(2).map(|pair| pair[1].0 - pair[0].0)
}

#[test]
fn a_constant_source_keeps_its_rate_and_draws_sizes_evenly() {
    let arrivals: Vec<_> =
        constant(64_000.0, Sizes(vec![40, 100, 1500]), random()).take(30_000).collect();
    for (gap, (_, bytes)) in gaps(&arrivals).zip(&arrivals) {
        assert_near(gap, *bytes as f64 / 8000.0, 1e-6);
    }
    for size in [40, 100, 1500] {
        assert_near(arrivals.iter().filter(|it| it.1 == size).count() as f64, 10_000.0, 0.03);
    }
}

#[test]
fn poisson_gaps_are_exponential() {
    let arrivals: Vec<_> = poisson(64_000.0, Sizes(vec![50, 150]), random()).take(50_000).collect();
    assert_follows(gaps(&arrivals).collect(), exponential_cdf(0.0125));
}

#[test]
fn on_and_off_spells_are_exponential() {
    let (step_s, while_on) = (1e-3, constant(8000.0, Sizes(vec![1]), random()));
    let arrivals: Vec<_> = on_off(while_on, [0.5, 2.0], random()).take(1_500_000).collect();
    let spells = arrivals.chunk_by(|a, b| b.0 - a.0 < 1.001 * step_s);
    assert_follows(spells.map(|spell| spell.len() as f64 * step_s).collect(), exponential_cdf(0.5));
    assert_follows(
        gaps(&arrivals).filter(|&gap| gap >= 1.001 * step_s).collect(),
        exponential_cdf(2.0),
    );
}

#[test]
fn voice_talks_half_the_time_in_spurts_of_two_seconds() {
    let arrivals: Vec<_> = voip(random()).take_while(|it| it.0 < 20_000.0).collect();
    let spurts = || arrivals.chunk_by(|a, b| a.1 == b.1);
    assert_follows(
        spurts().filter(|it| it[0].1 == 40).map(|it| (it.len() as f64 - 0.5) * 0.02).collect(),
        exponential_cdf(2.0),
    );
    for spurt in spurts() {
        gaps(spurt)
            .for_each(|gap| assert_near(gap, if spurt[0].1 == 40 { 0.02 } else { 0.16 }, 1e-6));
    }
    assert_near(8.0 * arrivals.iter().map(|it| it.1 as f64).sum::<f64>() / 20_000.0, 8400.0, 0.03);
}

#[test]
fn web_pages_follow_their_laws() {
    let downloads: Vec<_> = web(30.0, random()).skip(2).take(20_000).collect();
    let [main, embedded] = [0, 1].map(|part| downloads.iter().skip(part).step_by(2));
    let sizes =
        |it: &Download| it.object_bytes.iter().map(|&bytes| bytes as f64).collect::<Vec<_>>();
    assert_follows(
        main.clone().flat_map(sizes).collect(),
        lognormal_cdf([8.35, 1.37], [100.0, 2e6]),
    );
    assert_follows(
        embedded.clone().flat_map(sizes).collect(),
        lognormal_cdf([6.17, 2.36], [50.0, 2e6]),
    );
    assert_follows(main.clone().map(|it| it.pause_s).collect(), exponential_cdf(30.0));
    assert_follows(embedded.clone().map(|it| it.pause_s).collect(), exponential_cdf(0.13));
    let pareto = |value: f64| 1.0 - (2.0 / value).powf(1.1);
    for count in [0, 1, 3, 10, 52] {
        let share = mean(embedded.clone().map(|it| f64::from(it.object_bytes.len() <= count)));
        assert_near(share, pareto(count as f64 + 3.0) / pareto(55.0), 0.03);
    }
    assert_near(mean(main.map(|it| f64::from(it.mtu == 1500))), 0.76, 0.02);
}

#[test]
fn ftp_files_follow_their_laws() {
    let files: Vec<_> = ftp(180.0, random()).skip(1).take(10_000).collect();
    let sizes = files.iter().map(|it| it.object_bytes[0] as f64);
    assert_near(mean(sizes.clone()), 2e6, 0.02);
    assert_follows(sizes.collect(), lognormal_cdf([14.45, 0.35], [1.0, 5e6]));
    assert_follows(files.iter().map(|it| it.pause_s).collect(), exponential_cdf(180.0));
}
