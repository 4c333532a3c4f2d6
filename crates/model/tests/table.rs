//! The built-in table against the modems as they are now. If this fails, run `hoplab fit`.

use hoplab_model::{Row, Table, fit};

#[test]
fn the_table_has_every_row_and_every_curve_falls() {
    let table = Table::built_in();
    assert_eq!(table.to_string().lines().count(), 1 + Row::all().len());
    for row in Row::all() {
        let figures = table.get(row).unwrap_or_else(|| panic!("no `{row}`"));
        if let (4 | 9, Some(curve)) = (figures.len(), figures.first_chunk::<4>()) {
            assert!(curve.is_sorted_by(|a, b| a < b), "{row}: {curve:?}");
        }
    }
}

#[test]
fn rows_of_each_kind_measure_the_same_with_another_seed() {
    let checks = [
        ("down ctc qpsk-1/2 block 60", 0.08),
        ("up ctc 64qam-5/6 block 60", 0.12),
        ("up cc 16qam-1/2 block 36", 0.15),
        ("down ctc 16qam-1/2 packet 240 in 20", 0.08),
        ("up ctc 16qam-1/2 chase", 0.03),
        ("up ctc 16qam-3/4 long", 0.03),
        ("up cc qpsk-3/4 block 36 sets", 0.35),
        ("down ctc qpsk-3/4 ped-b", 0.2),
        ("word hop-free", 0.15),
        ("ctc 16qam-1/2 energy", 0.03),
        ("fch", 0.25),
    ];
    let rows = checks.map(|(name, _)| Row::all().into_iter().find(|it| it.to_string() == name));
    let rows = rows.map(Option::unwrap);
    let (built_in, measured) = (Table::built_in(), fit(&rows, 2, || true));
    for (row, (_, tolerance_db)) in rows.into_iter().zip(checks) {
        let [old, new] = [&built_in, &measured].map(|table| table.get(row).unwrap());
        let agree = |(old, new): (&f32, &f32)| old == new || (old - new).abs() < tolerance_db;
        assert!(old.iter().zip(new).all(agree), "{row}: {old:?} is now {new:?}");
    }
}
