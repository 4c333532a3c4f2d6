//! The keys of links that change, and of a world.

use std::fs;

use hoplab_flowgraph::{Draft, Error, Flowgraph};
use hoplab_wire::StationId;

const PLAIN: &str = r#"
station = [{ name = "bs", role = "bs" }, { name = "rs", role = "rs", parent = "bs" },
           { name = "ms", role = "ms", parent = "rs" }]
link = [{ between = ["bs", "rs"] }, { between = ["rs", "ms"] }, { between = ["bs", "ms"], snr_db = -20 }]
flow = [{ from = "bs", to = "ms" }]
"#;

const WORLD: &str = r#"
station = [{ name = "bs", role = "bs", position_m = [0, 0] },
           { name = "rs", role = "rs", parent = "bs", position_m = 2000 },
           { name = "ms", role = "ms", parent = "rs", route = [[0, 2300, 0], [10, 2400, 0]] }]
link = [{ between = ["ms", "rs"], burst_error_rate = 0.1 }]
flow = [{ from = "bs", to = "ms" }]
world = { profile = "ped-b" }
"#;

fn with(text: &str, settings: &[&str]) -> Result<Flowgraph, Error> {
    let mut draft = Draft::parse("test", text)?;
    settings.iter().try_for_each(|setting| draft.set(setting))?;
    draft.resolve()
}

/// The flowgraph whose first link has this key, in a file beside it.
fn with_file(key: &str, content: &str) -> Result<Flowgraph, Error> {
    let folder = tempfile::tempdir().unwrap();
    let text = PLAIN.replace(r#"["bs", "rs"]"#, &format!(r#"["bs", "rs"], {key} = "rows.csv""#));
    fs::write(folder.path().join("rows.csv"), content).unwrap();
    fs::write(folder.path().join("net.toml"), text).unwrap();
    Draft::open(&folder.path().join("net.toml"))?.resolve()
}

#[track_caller]
fn assert_refused(result: Result<Flowgraph, Error>, complaint: &str) {
    let error = result.unwrap_err().to_string();
    assert!(error.contains(complaint), "{error}");
}

#[track_caller]
fn assert_survives_writing(flowgraph: &Flowgraph) {
    let again = with(&flowgraph.to_string(), &[]).unwrap();
    assert_eq!((&again.links, &again.world), (&flowgraph.links, &flowgraph.world));
    assert_eq!(again.network.checksum, flowgraph.network.checksum);
}

#[test]
fn a_file_reads_as_its_rows_do_however_it_was_saved_and_is_not_needed_again() {
    let inline = with(PLAIN, &["link.0.snr_trace=[[0, 25], [1.5, -2.5]]"]).unwrap();
    for content in [
        "0,25\n1.5,-2.5\n",
        "\u{feff}Drive 3\r\nSNR (dB);Place;Time (ms)\r\n25;gate;0\r\n\r\n-2,5;mill;1500\r\n",
    ] {
        let read = with_file("snr_trace", content).unwrap();
        assert_eq!(read.links, inline.links, "{content}");
        assert_survives_writing(&read);
    }
    let inline =
        with(PLAIN, &["link.0.impulse_response=[[0, 0, 1e-200, 0], [0, 2e-6, 0, -5e-201]]"]);
    let read =
        with_file("impulse_response", "t_s,Delay (µs),re,im\n0,0,1e-200,0\n0,2,0,-5e-201").unwrap();
    assert_eq!(read.links, inline.unwrap().links);
    assert_survives_writing(&read);
}

#[test]
fn rows_that_are_wrong_are_refused_with_their_line() {
    for (key, content, complaint) in [
        ("snr_trace", "t_s,snr_db\n", "has no row of [t_s, snr_db]"),
        ("snr_trace", "t_s,rssi\n0,1\n", "rows.csv:1: no column is headed `snr_db`"),
        ("snr_trace", "0,25\n1,nan\n", "rows.csv:2: `snr_db` must be a number from -100 to 100"),
        ("snr_trace", "0,25\n1,5,20\n", "rows.csv:2: this row has 3 cells"),
        ("snr_trace", "0,25\n2,5\n1,7\n", "rows.csv:3: the time 1 s is before the 2 s"),
        (
            "impulse_response",
            "0,200,1,0\n",
            "rows.csv:1: `delay_s` must be a number from 0 to 0.0001",
        ),
        ("impulse_response", "0,0,0,0\n", "has no power"),
        (
            "impulse_response",
            &"0,0,1,0\n".repeat(257),
            "rows.csv:257: a time has at most 256 paths",
        ),
    ] {
        assert_refused(with_file(key, content), complaint);
    }
    for (setting, complaint) in [
        ("link.0.snr_trace=absent.csv", "cannot be read from \"absent.csv\""),
        ("link.0.snr_trace=[0, 25]", "each like [t_s, snr_db]"),
        ("station.ms.route=[[0, 0, 0], [1, 900, 0]]", "over 500 km/h"),
        ("station.ms.position_m=[1, 2, 3]", "the height is `height_m`"),
        ("station.ms.position_m=[0, 2e5]", "are 200 km apart"),
        ("link.0.distance_m=5", "follows from the stations' positions"),
    ] {
        assert_refused(with(WORLD, &[setting]), complaint);
    }
    assert_refused(with(PLAIN, &["world.shadowing_db=0"]), "\"bs\" needs a `position_m`");
}

#[test]
fn the_longest_trace_can_be_read_back_from_a_resolved_file() {
    let rows = |count: u32| (0..count).map(|row| format!("{row},1.234567\n")).collect::<String>();
    assert_refused(with_file("snr_trace", &rows(100_001)), "the most is 100000");
    let (flowgraph, file) =
        (with_file("snr_trace", &rows(100_000)).unwrap(), tempfile::NamedTempFile::new().unwrap());
    fs::write(file.path(), flowgraph.to_string()).unwrap();
    assert!(Draft::open(file.path()).unwrap().resolve().unwrap().links == flowgraph.links);
    fs::write(file.path(), "# padding\n".repeat(110_000)).unwrap();
    assert_refused(Draft::open(file.path()).and_then(|it| it.resolve()), "at most 1 MiB");
}

#[test]
fn the_frame_is_planned_for_the_worst_of_each_trace() {
    let cells =
        |setting: &str| with(PLAIN, &["link.0.snr_db=35", setting]).unwrap().network.cells.clone();
    let (strong, weak) = (cells("link.0.snr_db=35"), cells("link.0.snr_db=5"));
    assert_ne!(strong, weak);
    assert_eq!(cells("link.0.snr_trace=[[0, 35], [1, 5], [2, 35]]"), weak);
    assert_eq!(cells("link.0.reverse_offset_db=-30"), weak);
    let split = cells("link.2.snr_db=10");
    assert_ne!(split, strong);
    assert_eq!(cells("link.2.snr_trace=[[0, -20], [9, 10]]"), split);
    assert_eq!(cells("link.2.snr_trace=[[0, -20], [9, -12]]"), strong);
}

#[test]
fn a_link_changes_what_it_names_of_the_worlds_and_an_snr_replaces_all() {
    let flowgraph = with(WORLD, &["link.0.reverse_offset_db=-3"]).unwrap();
    let (link, usual) = (&flowgraph.links[0], &with(WORLD, &[]).unwrap().links[0]);
    assert_eq!((flowgraph.links.len(), link.burst_error_rate), (3, 0.1));
    assert_eq!((link.propagation.distance_m, link.propagation.speed_kmh), (300.0, 36.0));
    let lost_db = |end| usual.snr_db_at(StationId(end)) - link.snr_db_at(StationId(end));
    assert!(lost_db(1) == 0.0 && (lost_db(2) - 3.0).abs() < 1e-9);
    assert_survives_writing(&flowgraph);

    let replaced = with(WORLD, &["link.0.snr_db=7"]).unwrap();
    assert!(replaced.links[0].course.is_steady() && replaced.links[0].snr_db == 7.0);
    assert_survives_writing(&replaced);
    assert_survives_writing(&with(WORLD, &["link.0.speed_kmh=3"]).unwrap());
}

#[test]
fn what_is_doubtful_gets_a_warning() {
    assert_eq!(with(WORLD, &[]).unwrap().warnings, [""; 0]);
    let uplink = ["flow.0.from=ms", "flow.0.to=bs", "station.ms.position_m=2900"];
    let narrow = [&uplink[..], &["flow.0.burst_bytes=30", "harq.bursts_per_mobile=1"]].concat();
    assert_eq!(with(WORLD, &narrow).unwrap().warnings, [""; 0]);
    for (text, settings, warning) in [
        (PLAIN, &["station.ms.height_m=2"][..], "`height_m` has no effect without a [world]"),
        (
            PLAIN,
            &["link.0.impulse_response=[[0, 0, 1, 0], [1, 0, 0, 1]]"],
            "cancel between them, by 3.0 dB",
        ),
        (WORLD, &["phy.frequency_hz=9e8"], "is for carriers of 1.9 to 6 GHz"),
        (WORLD, &["station.rs.height_m=4"], "so the loss of ms-rs is a guess"),
        (WORLD, &uplink, "ms may be granted"),
    ] {
        let warnings = with(text, settings).unwrap().warnings;
        assert!(warnings.iter().any(|it| it.contains(warning)), "{warning}: {warnings:?}");
    }
}

#[test]
fn seven_cells_that_all_hear_each_other_reuse_three_shares_and_neighbours_differ() {
    let mut text = "[world]\n[[station]]\nname = 'bs'\nrole = 'bs'\nposition_m = 0\n".to_owned();
    for index in 0..6 {
        let (sin, cos) = (f64::from(index) * std::f64::consts::FRAC_PI_3).sin_cos();
        let at = |metres: f64| [metres * cos, metres * sin];
        text += &format!(
            "[[station]]\nname = 'rs{index}'\nrole = 'rs'\nparent = 'bs'\nposition_m = {:?}\n\
             [[station]]\nname = 'ms{index}'\nrole = 'ms'\nparent = 'rs{index}'\nposition_m = {:?}\n\
             [[flow]]\nfrom = 'bs'\nto = 'ms{index}'\n",
            at(800.0),
            at(1000.0)
        );
    }
    let flowgraph = with(&text, &[]).unwrap();
    let cells: Vec<_> = flowgraph.network.cells.iter().filter(|cell| cell.is_access()).collect();
    for index in 1..=6 {
        let [own, next] = [index, index % 6 + 1].map(|index| cells[index].groups);
        assert!(!own.overlaps(cells[0].groups) && !own.overlaps(next), "cell {index}");
    }
    assert_survives_writing(&flowgraph);
}
