//! Stations under the installed UHD and LimeSuite, on mock boards.
//!
//! The boards follow the wall clock. So the rate is the lowest and the lead the longest, and each
//! test waits for what it expects, however many bursts a slow machine makes late.

use std::process::Command;

use rustix::process::Signal;
use serde_json::Value;

use crate::live::Page;
use crate::namespaces::{Host, hosts, hosts_with_tun, wait_until};
use crate::support::{Finished, Lab, Running, count, flowgraph, list, program, repository};

const BOARDS: [&str; 3] = ["b210", "lime", "lime-mini"];
const CALIBRATION_SIGNAL: &str = "mock board: sends a calibration signal";

/// A lab whose `lab.toml` is a flowgraph for radios, with links of 60 dB at the nominal gains.
fn lab(name: &str) -> Lab {
    let (lab, phy) = (Lab::new(), "frequency_hz = 2.45e9\nclock_divider = 4\nlead_us = 50000");
    let text = (flowgraph(name).replace("# frequency_hz = ...", phy))
        .replace("max_transmissions = 8", "max_transmissions = 32")
        .replace("between = ", "snr_db = 60\nbetween = ");
    lab.write("lab.toml", text);
    lab
}

/// A command of ours for a station on a board, which `board` names and may give arguments.
/// Its standard error goes to the file `STATION.log`.
fn on_board(lab: &Lab, board: &str, station: &str, line: &str) -> Command {
    let (driver, gain_db) = if board.starts_with("b210") { ("uhd", 60) } else { ("lime", 40) };
    let (name, options) = line.split_once(" lab.toml").expect("the line names the flowgraph");
    let mut words = name.split_whitespace();
    let library = std::env::current_exe().unwrap().with_file_name("libhoplab_mock_boards.so");
    let mut command = Command::new("sh");
    command.args(["-c", r#"exec "$@" 2>"$0.log""#, station]).arg(repository("tools/mock-board"));
    command.arg(format!("board={board},flowgraph=lab.toml,station={station},air=air"));
    command.arg(program(words.next().unwrap())).args(words);
    let defaults = format!(
        "lab.toml --name {station} --json --set station.{station}.radio=driver={driver} \
         --set station.{station}.tx_gain_db={gain_db}"
    );
    command.args(defaults.split_whitespace()).args(options.split_whitespace());
    command.env("HOPLAB_MOCK_LIBRARY", library).env("HOPLAB_MOCK_HAS_NAMESPACE", "1");
    command.env("HOME", lab.path("")).current_dir(lab.path(""));
    command
}

fn log(lab: &Lab, station: &str) -> String {
    std::fs::read_to_string(lab.path(format!("{station}.log"))).unwrap_or_default()
}

fn await_log(lab: &Lab, running: &mut Running, station: &str, words: &str) {
    wait_until(running, || log(lab, station).contains(words));
}

/// Runs a command for the MR-BS to its end.
fn run(lab: &Lab, host: &Host, board: &str, line: &str) -> Finished {
    let finished = host.start(&on_board(lab, board, "bs", line)).wait();
    Finished { stderr: log(lab, "bs"), ..finished }
}

/// The checks of a probe that failed, but for the one that depends on the machine, and its report.
fn probe(lab: &Lab, host: &Host, board: &str, options: &str) -> (String, Value) {
    let output = run(lab, host, board, &format!("hoplab probe lab.toml {options}"));
    assert!(!output.stderr.contains(CALIBRATION_SIGNAL), "{output:?}");
    let report: Value =
        serde_json::from_str(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"));
    let failed = list(&report["checks"]).iter().filter(|check| check["passed"] == false);
    let failed = failed.filter(|check| check["name"] != "reception");
    (failed.map(|check| format!("{}: {}", check["name"], check["detail"])).collect(), report)
}

#[test]
fn a_file_crosses_a_relay_on_three_boards_of_mixed_make() {
    let Some([near, middle, far]) = hosts() else { return };
    let lab = lab("three-radios");
    let text = String::from_utf8(lab.read("lab.toml")).unwrap();
    let with_clocks = text.replace("role = \"rs\"", "role = \"rs\"\nclock_ppm = 1.5");
    lab.write("lab.toml", with_clocks.replace("role = \"ms\"", "role = \"ms\"\nclock_ppm = -2"));
    let data: Vec<u8> = (0..2500u32).flat_map(u32::to_be_bytes).collect();
    lab.write("data", &data);
    let start = |host: &Host, board, role: &str, name: &str, options: &str| {
        let line = format!("{role} lab.toml --send data --out {name} {options}");
        host.start(&on_board(&lab, board, name, &line))
    };
    // This master clock cannot make the rate, so UHD runs at 1.536 Msps.
    let mut base = start(&near, "b210", "bs", "bs", "--radio driver=uhd,master_clock_rate=30.72e6");
    let mut relay = start(&middle, "lime", "rs", "rs1", "--record");
    let mut mobile = start(&far, "lime-mini", "ms", "ms", "");
    wait_until(&mut mobile, || {
        relay.assert_alive();
        base.has_ended()
    });
    for output in [base.wait(), relay.signal(Signal::INT), mobile.signal(Signal::INT)] {
        assert!(count(&output.json()["stations"][0]["sent_bursts"]) > 0, "{output:?}");
    }
    assert!(lab.read("ms/received/data") == data);
    lab.json("hoplab replay rs1/rs1.h5 --out again");
    assert_eq!(lab.events_of("again", "rs1", "receive"), lab.events_of("rs1", "rs1", "receive"));
}

#[test]
fn a_ping_crosses_a_link_so_weak_that_it_needs_the_automatic_gain() {
    let Some([near, far]) = hosts_with_tun() else { return };
    let lab = lab("two-radios");
    // At the preset's gain, that is 7 dB under the noise of the mobile's converter.
    let text = String::from_utf8(lab.read("lab.toml")).unwrap();
    lab.write("lab.toml", text.replace("snr_db = 60", "snr_db = 90"));
    let line = "bs lab.toml --tun hop0 --out bs --set station.bs.tx_gain_db=3";
    let mut base = near.start(&on_board(&lab, "b210", "bs", line));
    let line = "ms lab.toml --tun hop0 --out ms --set station.ms.rx_gain_db=auto";
    let mut mobile = far.start(&on_board(&lab, "lime", "ms", line));
    near.assign(&mut base, "hop0", "10.16.0.1");
    far.assign(&mut mobile, "hop0", "10.16.0.2");
    assert!(far.run("ping -n -c 1 -i 0.2 -w 300 10.16.0.1").text().contains("bytes from"));
    assert!(log(&lab, "ms").contains("the receive gain is now 44 dB"), "{}", log(&lab, "ms"));
}

#[test]
fn probe_passes_each_board_whose_oscillator_leaks_only_without_its_offset() {
    let Some([host]) = hosts() else { return };
    let lab = lab("two-radios");
    for board in BOARDS {
        let level_dbfs = |options| {
            let (failed, report) = probe(&lab, &host, board, options);
            assert_eq!(failed, "", "{board}");
            report["reception"]["level_dbfs"].as_f64().unwrap()
        };
        // The converter's noise is at -66 dBFS, the leak at -42, and the air's noise at -76.
        let usual = level_dbfs("");
        let leaking = level_dbfs("--set station.bs.lo_offset_hz=0");
        let amplified =
            level_dbfs("--set station.bs.rx_gain_db=60 --set station.bs.lo_offset_hz=-2e6");
        let expected = if board == "b210" { -54.2 } else { -48.5 };
        assert!(
            usual < -64.0 && (leaking + 42.0).abs() < 1.0 && (amplified - expected).abs() < 1.0,
            "{board}: {usual}, {leaking}, {amplified}"
        );
    }
}

#[test]
fn probe_fails_what_the_drivers_accept_and_the_boards_cannot_do() {
    let Some([host]) = hosts() else { return };
    let lab = lab("two-radios");
    let wide = "--set phy.fft=1024 --set phy.clock_divider=1 --set station.bs.rx_antenna=none";
    for (board, options, words) in [
        ("lime-mini", "--set phy.frequency_hz=3.7e9", "outside its receive range of 10 to 3500"),
        ("lime", "--set station.bs.tx_gain_db=60", "beyond this board, which ends at 56 dB"),
        ("b210,usb=2", wide, "it is on USB 2"),
        ("lime,usb=2", wide, "it is on USB 2"),
    ] {
        let (failed, _) = probe(&lab, &host, board, options);
        assert!(failed.contains(words), "{board}: {failed}");
    }
    let mut without_firmware = on_board(&lab, "b210", "bs", "hoplab probe lab.toml");
    let output = host.start(without_firmware.env("UHD_IMAGES_DIR", lab.path(""))).wait();
    // A machine with real radios has the firmware elsewhere too.
    let is_advised = log(&lab, "bs").contains("`sudo uhd_images_downloader -t b2xx`");
    assert!(is_advised || std::path::Path::new("/usr/share/uhd/images").exists(), "{output:?}");
}

#[test]
fn calibrate_finds_each_boards_delay_through_a_cable_loop() {
    let Some([host]) = hosts() else { return };
    let lab = lab("two-radios");
    let text = String::from_utf8(lab.read("lab.toml")).unwrap();
    lab.write("lab.toml", text.replace("role = \"bs\"", "role = \"bs\"\nleakage_dbc = -10"));
    let resampled = "--radio driver=uhd,master_clock_rate=30.72e6";
    for (board, options, delay) in [("b210", "", 92), ("b210", resampled, 84), ("lime", "", 74)] {
        let tries = std::iter::repeat_with(|| {
            run(&lab, &host, board, &format!("hoplab calibrate lab.toml {options}"))
        });
        // It gives up if most of its chirps are late.
        let output = tries.take(20).find(|output| output.code == Some(0));
        assert_eq!(output.unwrap().json()["tx_delay_samples"], delay, "{board}");
    }
}

#[test]
fn overflows_late_bursts_and_underruns_are_counted_and_told_in_our_own_words() {
    let Some([host]) = hosts() else { return };
    for board in ["b210", "lime"] {
        let lab = lab("two-radios");
        let faulty = format!("{board},overflow=0.1,underrun=0.3,late=0.5");
        let mut base = host.start(&on_board(&lab, &faulty, "bs", "bs lab.toml --out out"));
        await_log(&lab, &mut base, "bs", "the driver reports a late burst");
        if board == "b210" {
            await_log(&lab, &mut base, "bs", "the driver reports an underrun");
        }
        await_log(&lab, &mut base, "bs", "losing samples");
        let summary = base.signal(Signal::INT).json();
        let station = &summary["stations"][0];
        assert!(count(&station["overflows"]) > 0, "{summary}");
        assert_eq!(count(&station["underruns"]) > 0, board == "b210", "{summary}");
        assert!(summary["warnings"].to_string().contains("reported late bursts"), "{summary}");
        let log = log(&lab, "bs");
        let is_ours =
            |line: &str| [" INFO ", " WARN ", "mock board: "].iter().any(|it| line.starts_with(it));
        assert!(log.lines().all(is_ours) && !log.contains("[INFO]"), "{log}");
    }
}

#[test]
fn an_unplugged_board_leaves_a_summary_and_a_recording() {
    let Some([host]) = hosts() else { return };
    // UHD breaks down in whichever of its calls comes first, so the B210 has several turns.
    for board in ["b210,unplug=0.3", "b210,unplug=0.307", "b210,unplug=0.313", "lime,unplug=0.3"] {
        let lab = lab("two-radios");
        let output = run(&lab, &host, board, "bs lab.toml --record --out out");
        output.assert_fails(1, "was it unplugged?");
        let summary: Value = serde_json::from_str(&output.stdout).unwrap();
        assert_eq!(summary["stations"][0]["name"], "bs");
        lab.json("hoplab replay out/bs.h5 --out again");
    }
}

#[test]
fn a_lime_calibrates_only_for_a_station_and_a_failure_reaches_the_summary() {
    let Some([host]) = hosts() else { return };
    let lab = lab("two-radios");
    let recorded = run(&lab, &host, "lime", "hoplab record cell.h5 lab.toml --frames 2");
    assert!(
        count(&recorded.json()["samples"]) > 0 && !recorded.stderr.contains(CALIBRATION_SIGNAL)
    );
    for (gain_db, fails) in [(10, true), (40, false)] {
        let line =
            format!("bs lab.toml --frames 5 --out {gain_db} --set station.bs.tx_gain_db={gain_db}");
        let output = run(&lab, &host, "lime", &line);
        assert!(output.stderr.contains(CALIBRATION_SIGNAL), "{output:?}");
        let warnings = output.json()["warnings"].to_string();
        assert_eq!(warnings.contains("failed to calibrate"), fails, "{output:?}");
    }
}

#[test]
fn the_live_page_changes_each_boards_gains_and_the_level_follows() {
    let Some([near, far]) = hosts() else { return };
    let lab = lab("two-radios");
    let mut base = near.start(&on_board(&lab, "b210", "bs", "bs lab.toml --live --out bs"));
    let mut mobile = far.start(&on_board(&lab, "lime", "ms", "ms lab.toml --live --out ms"));
    await_log(&lab, &mut base, "bs", "running");
    await_log(&lab, &mut mobile, "ms", "running");
    let [sender, receiver] =
        [("bs", &near), ("ms", &far)].map(|(name, host)| Page::at(&log(&lab, name), Some(host)));
    // That of the last line such as `from bs: -16.7 dBFS`.
    let level_dbfs = || {
        let log = log(&lab, "ms");
        log.rsplit_once("from bs: ")
            .and_then(|(_, rest)| rest.split(' ').next()?.parse::<f64>().ok())
    };
    wait_until(&mut mobile, || level_dbfs().is_some());
    let first_dbfs = level_dbfs().unwrap();

    assert_eq!(sender.change("TxGain", 0, 61.0).0, 422);
    assert_eq!(receiver.change("Snr", 0, 10.0).0, 422);
    assert_eq!(
        (sender.change("TxGain", 0, 50.0).0, receiver.change("RxGain", 1, 20.0).0),
        (200, 200)
    );
    wait_until(&mut mobile, || level_dbfs().is_some_and(|it| (it - first_dbfs + 22.0).abs() < 4.0));
    base.signal(Signal::INT).json();
    assert_eq!(lab.events_of("bs", "bs", "change")[0]["value"], 50.0);
}
