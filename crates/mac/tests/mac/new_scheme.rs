//! The example of `docs/how-to/new-scheme.md`.

use hoplab_flowgraph::Draft;
use hoplab_mac::{Closure, EXAMPLE, HarqSettings, Kind, Network};

use crate::air::{Air, one_way};

#[test]
fn the_page_shows_the_code_that_is_compiled() {
    let code = include_str!("../../src/scheme/access_repair.rs");
    assert!(include_str!("../../../../docs/how-to/new-scheme.md").contains(code));
}

#[test]
fn the_example_loses_what_its_closed_form_says() {
    let mut flowgraph = Draft::parse("test", &one_way(3, false)).unwrap().resolve().unwrap();
    let Network { sites, cells, flows, harq, delays, revision, .. } =
        Network::clone(&flowgraph.network);
    let mut network =
        Network::new(sites, cells, flows, HarqSettings { scheme: EXAMPLE, ..harq }, revision);
    network.delays = delays;
    flowgraph.network = network.into();
    let (mut air, error) = (Air::of(flowgraph, 1), 0.3_f64);
    air.losses.burst = error;
    air.run(10_000);
    let count = |wanted| {
        air.count(0, |kind| matches!(kind, Kind::Close { outcome, .. } if *outcome == wanted))
            as f64
    };
    let (lost, packets) =
        (count(Closure::GivenUp), count(Closure::GivenUp) + count(Closure::Acknowledged));
    let upstream = 1.0 - (1.0 - error).powi(2);
    let loss =
        (1..=4).fold(1.0, |fewer, rounds| upstream * fewer + (1.0 - upstream) * error.powi(rounds));
    assert!((loss - 0.109).abs() < 0.001, "{loss}");
    assert!(
        packets > 5000.0
            && (lost / packets - loss).abs() < 3.5 * (loss * (1.0 - loss) / packets).sqrt(),
        "{lost} of {packets}"
    );
}
