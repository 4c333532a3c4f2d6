//! Ranging codes.

use hoplab_phy::{NoFaults, UplinkReceiver};
use hoplab_wire::{
    Cell, DetectedCode, Fft, FrameNumber, RangingCode, UplinkPlan, UplinkZone, ZoneKind,
};
use num_complex::Complex32;

use crate::air::{Chance, Signal, cell, master};

const FRAME: FrameNumber = FrameNumber(3);
const SUBCHANNEL: u8 = 2;

fn sent(cell: &Cell, code: u8, delay: i16) -> Signal {
    let ranging = vec![RangingCode { subchannel: SUBCHANNEL, code }];
    let mut signal = Signal::uplink(cell, FRAME, &UplinkZone { ranging, ..UplinkZone::default() });
    // Room for the noise that the receiver measures in the rest of the zone.
    signal.data.resize(cell.uplink.air_symbols() * cell.fft.symbol(), Complex32::ZERO);
    signal.start += i64::from(delay);
    signal
}

fn heard(cell: &Cell, signal: &Signal) -> Vec<DetectedCode> {
    let plan = UplinkPlan { ranging: Some(SUBCHANNEL), ..UplinkPlan::default() };
    UplinkReceiver::new(cell)
        .receive(signal.samples(), &master(cell), FRAME, &plan, &mut NoFaults)
        .codes
}

#[test]
fn an_initial_code_gives_its_delay_frequency_and_level() {
    let mut chance = Chance::new(1);
    for (fft, ticks) in
        Fft::ALL.into_iter().flat_map(|fft| (-320..=512).step_by(52).map(move |ticks| (fft, ticks)))
    {
        let (cell, delay) = (cell(fft, ZoneKind::OddHops, 9), ticks * fft.samples(1) as i16);
        let code = cell.initial_codes().start + 3;
        let codes =
            heard(&cell, &chance.noisy(sent(&cell, code, delay).with_offset(fft, 500.0), 6.0));
        let [found] = codes[..] else { panic!("{fft:?}, {delay}: {codes:?}") };
        assert!(
            found.code == code && (delay - 8..=delay + 1).contains(&found.delay_samples),
            "{delay}: {found:?}"
        );
        assert!(
            found.cfo_hz.abs_diff(500) < 250 && (0..=8).contains(&found.snr_db),
            "{delay}: {found:?}"
        );
    }
}

#[test]
fn codes_that_are_sent_together_are_told_apart() {
    let (mut chance, cell) = (Chance::new(2), cell(Fft::N1024, ZoneKind::Access, 31));
    let wanted = [
        (cell.initial_codes().start, 300),
        (cell.initial_codes().end - 1, -40),
        (cell.periodic_code(), 12),
    ];
    let signals = wanted.map(|(code, delay)| sent(&cell, code, delay));
    let sum = signals.into_iter().reduce(|sum, signal| sum.plus(&signal, Complex32::I)).unwrap();
    let mut codes = heard(&cell, &chance.noisy(sum, 3.0));
    codes.sort_by_key(|found| found.code);
    let is_near = |(found, (code, delay)): (&DetectedCode, (u8, i16))| {
        found.code == code && (delay - 8..=delay).contains(&found.delay_samples)
    };
    assert!(codes.len() == 3 && codes.iter().zip(wanted).all(is_near), "{codes:?}");
}

#[test]
fn neither_noise_nor_another_cells_code_is_heard() {
    let (mut chance, ours, theirs) = (
        Chance::new(3),
        cell(Fft::N512, ZoneKind::Access, 4),
        cell(Fft::N512, ZoneKind::Access, 5),
    );
    for (code, snr_db) in
        theirs.initial_codes().flat_map(|code| (-20..30).map(move |snr_db| (code, snr_db)))
    {
        assert_eq!(heard(&ours, &chance.noisy(sent(&theirs, code, 0), snr_db as _)), []);
    }
}
