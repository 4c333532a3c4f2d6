//! Stations as processes: started by hand, interrupted and killed.

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Lab, NARROW, Running, assert_sound, count};

#[test]
fn stations_started_by_hand_do_what_run_does() {
    let lab = Lab::new();
    lab.write("data", [3; 10_000]);
    let stations = ["ms", "bs", "rs"]
        .map(|role| lab.start(&format!("{role} demo --send data --air air --out {role} --json")));
    let [mobile, base, _] = stations.map(|station| station.wait().json());
    let whole = lab.json("hoplab run --send data --out whole");
    assert!(lab.read("ms/received/data") == [3; 10_000]);
    assert_eq!(lab.events("rs", "rs1"), lab.events("whole", "rs1"));
    // Each knows only its own end of the flow.
    let ends = |summary: &serde_json::Value| {
        ["offered", "delivered"].map(|key| summary["flows"][0][key].as_u64())
    };
    assert_eq!([ends(&base), ends(&mobile)], [[ends(&whole)[0], None], [None, ends(&whole)[1]]]);
}

#[test]
fn ctrl_c_stops_every_station_and_closes_its_files() {
    let lab = Lab::new();
    let mut run = lab.start(&format!(
        "hoplab run single-hop {NARROW} --frames 1000000 --record --out out --json"
    ));
    lab.await_events(&mut run, "out", "ms", "deliver", 1);
    let summary = run.signal(Signal::INT).json();
    assert_sound(&summary);
    assert!(
        summary["interrupted"] == true && count(&summary["flows"][0]["delivered"]) > 0,
        "{summary}"
    );
    for station in ["bs", "ms"] {
        assert_eq!(lab.events("out", station).last().unwrap()["kind"], "stop");
        lab.json(&format!("hoplab replay out/{station}.h5 --out again"));
        assert_eq!(lab.events("again", station), lab.events("out", station));
    }
}

/// Starts a run that goes on until it is stopped, and waits until its stations are at work.
#[cfg(target_os = "linux")]
fn endless_run(lab: &Lab) -> Running {
    let mut run =
        lab.start(&format!("hoplab run {NARROW} --frames 1e6 --set flow.0.rate_bps=1e4 --out out"));
    lab.await_events(&mut run, "out", "ms", "deliver", 1);
    run
}

/// The process of a run's station with this role.
#[cfg(target_os = "linux")]
fn process_of(run: &Running, role: &str) -> Pid {
    let is_it = |pid: &i32| {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
        status.starts_with(&format!("Name:\t{role}\n"))
            && status.contains(&format!("\nPPid:\t{}\n", run.id()))
    };
    let mut pids = std::fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    Pid::from_raw(pids.find(is_it).unwrap()).unwrap()
}

#[test]
#[cfg(target_os = "linux")]
fn a_station_that_a_signal_ends_ends_the_run_with_its_name() {
    for (role, signal, message) in [
        ("ms", Signal::KILL, "died before the end of the run"),
        ("rs", Signal::TERM, "rs1: a signal stopped it"),
    ] {
        let lab = Lab::new();
        let run = endless_run(&lab);
        kill_process(process_of(&run, role), signal).unwrap();
        let output = run.wait();
        output.assert_fails(1, message);
        assert!(output.stderr.contains(role), "{output:?}");
        assert_eq!(lab.events("out", "bs").last().unwrap()["kind"], "stop");
        for file in ["out/summary.json", "out/report.html"] {
            assert!(String::from_utf8(lab.read(file)).unwrap().contains(message), "{file}");
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_live_run_keeps_its_folder_and_ctrl_c_wakes_a_suspended_station() {
    let lab = Lab::new();
    let run = endless_run(&lab);
    kill_process(process_of(&run, "rs"), Signal::STOP).unwrap();
    for intruder in [
        "hoplab run --fidelity burst",
        "hoplab sweep demo --vary link.0.snr_db=1 --fidelity burst",
        "hoplab report out",
        "ms demo --air air",
    ] {
        lab.run(&format!("{intruder} --out out --force")).assert_fails(2, "still writing there");
    }
    run.signal(Signal::INT).text();
    assert_eq!(lab.events("out", "rs1").last().unwrap()["kind"], "stop");
}

#[test]
#[cfg(target_os = "linux")]
fn the_next_run_frees_the_memory_of_one_that_was_killed() {
    let lab = Lab::new();
    let run = endless_run(&lab);
    let stations = ["bs", "rs", "ms"].map(|role| process_of(&run, role));
    let line =
        std::fs::read_to_string(format!("/proc/{}/cmdline", stations[0].as_raw_nonzero())).unwrap();
    let air =
        std::path::Path::new(line.split('\0').skip_while(|word| *word != "--air").nth(1).unwrap());
    lab.json("hoplab run --fidelity burst --frames 1");
    assert!(air.join("bs.ring").exists());
    // Suspended, the run cannot clean up after its stations.
    kill_process(Pid::from_raw(run.id() as i32).unwrap(), Signal::STOP).unwrap();
    stations.into_iter().for_each(|station| kill_process(station, Signal::KILL).unwrap());
    run.signal(Signal::KILL);
    lab.json("hoplab run --fidelity burst --frames 1");
    // Another test's run may have been first, and still be removing it.
    for _ in (0..600).take_while(|_| air.exists()) {
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    assert!(!air.exists());
}

#[test]
fn force_replaces_all_earlier_results_and_nothing_else() {
    let lab = Lab::new();
    let files = || {
        let entries = std::fs::read_dir(lab.path("out")).unwrap();
        let mut names: Vec<_> =
            entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
        names.sort();
        names.join(" ")
    };
    lab.json("hoplab run --fidelity burst --out out");
    ["ms.h5", "notes.txt"].iter().for_each(|name| lab.write(&format!("out/{name}"), "mine"));
    lab.json("hoplab run single-hop --fidelity burst --frames 9 --out out --force");
    let after_run = files();
    assert!(
        !after_run.contains("rs1") && !lab.path("out/received/test-card.bmp").exists(),
        "{after_run}"
    );

    lab.run("hoplab sweep single-hop --vary link.0.snr_db=9 --fidelity burst --frames 9 --out out --force").text();
    assert!(!files().contains("events") && !files().contains("summary"), "{}", files());
    lab.json("hoplab run single-hop --fidelity burst --frames 9 --out out --force");
    assert_eq!(files(), after_run);
    assert_eq!([lab.read("out/ms.h5"), lab.read("out/notes.txt")], [b"mine"; 2]);
}

#[test]
fn a_run_in_real_time_takes_its_air_time() {
    let summary = Lab::new().json(&format!(
        "hoplab run single-hop {NARROW} --set flow.*.rate_bps=1000 --realtime --frames 200"
    ));
    assert!(summary["wall_seconds"].as_f64().unwrap() >= 0.99, "{summary}");
}

#[test]
fn the_air_is_private_even_in_a_folder_that_is_not() {
    use std::fs::{self, Permissions};
    use std::os::unix::fs::PermissionsExt;

    let lab = Lab::new();
    fs::create_dir(lab.path("open")).unwrap();
    fs::set_permissions(lab.path("open"), Permissions::from_mode(0o777)).unwrap();
    lab.write("open/bs.ring", "stale");
    fs::create_dir_all(lab.path("new/air")).unwrap();
    fs::set_permissions(lab.path("new/air"), Permissions::from_mode(0o700)).unwrap();
    ["ring", "lock"].iter().for_each(|end| lab.write(&format!("new/air/killed.{end}"), ""));
    for air in ["open", "new/air", "newer/air"] {
        let options = format!("single-hop --frames 3 --air {air} --json");
        let stations = ["bs", "ms"].map(|role| lab.start(&format!("{role} {options}")));
        stations.into_iter().for_each(|station| drop(station.wait().json()));
    }
    assert!(!lab.path("new/air/killed.ring").exists());
    let own = format!("open/hoplab-air-{}", rustix::process::geteuid().as_raw());
    let mode = |name: &str| lab.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(
        [mode("open"), mode(&own), mode("newer/air"), mode("newer/air/ms.lock")],
        [0o777, 0o700, 0o700, 0o600]
    );
}
