//! Fading and the faults of radios, as stations hear them.

use hoplab_channel::{Profile, Propagation};

use super::*;

/// What each station hears when one sends a long carrier.
fn hear_carrier(air: &Air, sender: usize) -> Vec<Vec<Complex32>> {
    run_all(air, |index, mut radio| {
        if index == sender {
            radio.transmitter.send(4 * FRAME, &carrier(8 * FRAME)).unwrap();
        }
        radio.transmitter.advance(15 * FRAME);
        radio.transmitter.finish(false);
        listen(&mut radio).unwrap()
    })
}

#[test]
fn both_ends_of_a_link_fade_together() {
    let (_directory, mut air) = chain(&[0.0, 0.0], 50.0);
    air.links[0].propagation =
        Propagation { profile: Profile::VehicularA, speed_kmh: 60.0, distance_m: 0.0 };
    let [down, up] = [0, 1].map(|sender| hear_carrier(&air, sender).swap_remove(1 - sender));
    // Each hears the other's carrier begin late or early by the difference of their starts.
    let [late, early] =
        [&down, &up].map(|heard| heard.iter().position(|sample| sample.norm() > 0.003).unwrap());
    let during = |heard: &[Complex32], from: usize| -> Vec<_> {
        heard[from + 2 * FRAME as usize..][..4 * FRAME as usize]
            .iter()
            .map(|it| it.norm())
            .collect()
    };
    let (down, up) = (during(&down, late), during(&up, (late + early) / 2));
    assert!(down.iter().zip(&up).all(|(down, up)| (down - up).abs() < 0.005));
    assert!(down.iter().any(|level| (level - down[0]).abs() > 0.05), "no fading");
}

#[test]
fn a_leaky_station_hears_its_own_clipped_burst() {
    let (_directory, mut air) = chain(&[0.0, 0.0], 50.0);
    air.stations[0].impairments.tx_clip_dbc = Some(-6.0);
    for (leakage_dbc, expected) in [(6.0, 0.15), (40.0, 1.0)] {
        air.stations[0].impairments.leakage_dbc = Some(leakage_dbc);
        let heard = &hear_carrier(&air, 0)[0];
        for (time, sample) in (0..).zip(heard) {
            let level = if (4 * FRAME..12 * FRAME).contains(&time) { expected } else { 0.0 };
            assert!((sample - level).norm() < 0.003, "{sample} at {time}");
        }
    }
}
