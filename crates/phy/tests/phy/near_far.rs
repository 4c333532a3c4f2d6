//! The search for a parent beside something much louder.

use hoplab_fec::{Code, Mcs};
use hoplab_phy::{CellMeter, Modulator, Search};
use hoplab_wire::{
    Cell, FRAME_TICKS, Fft, FrameNumber, Slots, SubchannelGroups, UplinkZone, ZoneKind,
};
use num_complex::Complex32;
use rand::RngExt;

use crate::air::{Chance, Signal, cell, downlink_zone, master, profile};

const FRAME: FrameNumber = FrameNumber(1);

fn in_its_segment(fft: Fft, preamble: u8) -> Cell {
    let cell = cell(fft, ZoneKind::Access, preamble);
    Cell { groups: SubchannelGroups::new(fft, cell.first_group()..cell.first_group() + 2), ..cell }
}

/// A cell's downlink, with a frame's worth of samples around its preamble.
fn downlink(cell: &Cell) -> Signal {
    let (zone, mut data) = (downlink_zone(cell, FRAME, Vec::new()), Vec::new());
    let start = Modulator::new(cell).shaped().downlink(&zone, &master(cell), FRAME, &mut data);
    let frame = cell.fft.samples(FRAME_TICKS) as i64;
    Signal { start, data }.during(frame / 2..2 * frame)
}

fn is_found(cell: &Cell, both: Signal, chance: &mut Chance) -> bool {
    let cfo_hz = chance.rng.random_range(-50e3..50e3);
    let heard = chance.noisy(both.with_offset(cell.fft, cfo_hz), 20.0);
    let frame = cell.fft.samples(FRAME_TICKS) as i64;
    let span = frame * 6 / 10..frame * 16 / 10;
    let found = Search::only(cell.fft, cell.preamble).find_beside_louder(heard.samples(), span);
    let is_right = |it: &&hoplab_phy::Detection| {
        (it.start - frame as f64).abs() < 4.0 && (it.cfo_hz - cfo_hz).abs() < 300.0
    };
    found.iter().max_by(|a, b| a.snr_db.total_cmp(&b.snr_db)).filter(is_right).is_some()
}

fn louder(db: f32) -> Complex32 {
    Complex32::from_polar(10_f32.powf(db / 20.0), 1.0)
}

#[test]
fn a_parent_is_found_35_db_under_a_cell_in_another_segment() {
    let mut chance = Chance::new(1);
    for fft in Fft::ALL {
        let mut missed = Vec::new();
        for (own, other) in [(0, 33), (33, 0), (40, 70), (70, 40), (90, 5), (3, 64)] {
            let [own, other] = [own, other].map(|preamble| in_its_segment(fft, preamble));
            for (early, db) in [(0, 35.0), (5, 35.0), (-3, 30.0), (12, 25.0)] {
                let loud = downlink(&other);
                // A relay follows the MR-BS's carrier to some tens of hertz.
                let loud = Signal { start: loud.start - early, ..loud }.with_offset(fft, 20.0);
                let is_found = is_found(&own, downlink(&own).plus(&loud, louder(db)), &mut chance);
                missed.extend((!is_found).then_some((own.preamble, early, db)));
            }
        }
        assert!(missed.len() <= 2, "{fft:?}: {missed:?} of 24");
    }
}

#[test]
fn a_parent_is_found_beside_a_mobile_that_is_60_db_louder() {
    let mut chance = Chance::new(2);
    for (fft, preamble) in Fft::ALL.into_iter().flat_map(|fft| [0, 33, 70].map(|it| (fft, it))) {
        let cell = cell(fft, ZoneKind::Access, preamble);
        for count in [6, 30, cell.uplink_slots()] {
            let bursts =
                vec![chance.burst(profile(Code::Ctc, Mcs::Qpsk12), Slots { first: 0, count }, 0)];
            let mobile = Signal::uplink(
                &cell,
                FrameNumber(0),
                &UplinkZone { bursts, ..UplinkZone::default() },
            );
            assert!(
                is_found(&cell, downlink(&cell).plus(&mobile, louder(60.0)), &mut chance),
                "{fft:?} {preamble} {count}"
            );
        }
    }
}

#[test]
fn the_meter_gives_another_cells_level_and_hears_none_that_is_absent() {
    let mut chance = Chance::new(3);
    let [own, absent, other] =
        [0, 70, 33].map(|preamble| cell(Fft::N512, ZoneKind::Access, preamble));
    let mut meter = CellMeter::new(&own, [&absent, &other].into_iter());
    let mut loudest =
        |signal| meter.loudest(chance.noisy(signal, 25.0).samples(), &master(&own), FRAME);
    assert_eq!(loudest(downlink(&own)), None);
    for db in [-20.0, 0.0, 15.0] {
        let (index, measured_db) =
            loudest(downlink(&own).plus(&downlink(&other), louder(db))).unwrap();
        assert!(index == 1 && (measured_db - db).abs() < 1.0, "{measured_db} for {db} dB");
    }
}
