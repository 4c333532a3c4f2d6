//! The plan of the frame, and the advice of refusals, on random networks.

use hoplab_flowgraph::Draft;
use hoplab_mac::Revision;
use hoplab_wire::{Cell, FRAME_TICKS};

use crate::networks::{Drawn, KINDS};

#[test]
fn zones_fit_the_frame_and_no_station_hears_two_cells_on_one_subcarrier() {
    let mut split = 0;
    for seed in 0..39 {
        let (drawn, flowgraph) = Drawn::with_shared_frame(KINDS, seed);
        let network = &flowgraph.network;
        assert!(network.cells.iter().all(|cell| cell.uplink.end() + 336 <= FRAME_TICKS));
        for site in network.sites.iter().filter(|_| !network.is_transparent()) {
            for own in network.cells.iter().filter(|cell| site.follows(cell)) {
                let is_heard = |other: &&Cell| {
                    other.server != own.server
                        && other.downlink == own.downlink
                        && site.neighbours.contains(&other.server)
                };
                for other in network.cells.iter().filter(is_heard) {
                    let is_apart = !own.groups.overlaps(other.groups)
                        && own.subchannels.clone().all(|it| !other.subchannels.contains(&it));
                    assert!(is_apart, "seed {seed}: {own:?}, {other:?}\n{}", drawn.text());
                    split += 1;
                }
                // A scan takes a cell's first group from its segment.
                assert!(
                    !own.is_access()
                        || own.groups.from(own.first_group()).next() == Some(own.first_group())
                );
            }
        }
        // Stations and replays read the resolved text, in which nothing is left open.
        let again =
            Draft::parse("resolved", &flowgraph.to_string()).unwrap().resolve().unwrap().network;
        assert_eq!((&again.cells, again.delays), (&network.cells, network.delays), "seed {seed}");
        assert_eq!(again.checksum, network.checksum, "seed {seed}");
    }
    assert!(split > 20, "{split}");
}

#[test]
fn every_change_that_a_refusal_names_cures_it() {
    let (mut refusals, mut uncured) = (0, 0);
    for seed in 0..130 {
        let draft = Draft::parse("drawn", &Drawn::any(seed).text()).unwrap();
        let Err(refusal) = draft.resolve().map_err(|error| error.to_string()) else { continue };
        let is_about_room =
            ["do not fit", "too small", "ACIDs"].iter().any(|it| refusal.contains(it));
        let Some((_, advice)) = refusal.split_once("it runs with ") else {
            uncured += u32::from(is_about_room);
            continue;
        };
        for cure in advice.trim_start_matches("all of ").split(", or with ") {
            let mut cured = draft.clone();
            cure.split("--set ")
                .skip(1)
                .for_each(|it| cured.set(it.trim().trim_matches('\'')).unwrap());
            assert!(cured.resolve_for(Revision::CURRENT).is_ok(), "seed {seed}: {refusal}");
        }
        refusals += 1;
    }
    assert!(refusals >= 10 && 10 * uncured <= refusals, "{refusals} cured, and {uncured} not");
}
