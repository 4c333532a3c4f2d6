//! Stations as processes: started by hand, interrupted and killed.

use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Lab, NARROW, assert_sound, count};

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

#[test]
#[cfg(target_os = "linux")]
fn a_killed_station_ends_the_run_with_its_name() {
    let lab = Lab::new();
    let mut run = lab.start(&format!("hoplab run three-hops {NARROW} --frames 1000000 --out out"));
    lab.await_events(&mut run, "out", "ms", "deliver", 1);
    let is_its_mobile = |pid: &i32| {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
        status.starts_with("Name:\tms\n") && status.contains(&format!("\nPPid:\t{}\n", run.id()))
    };
    let pids = std::fs::read_dir("/proc")
        .unwrap()
        .filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
    let mobile = pids.into_iter().find(is_its_mobile).unwrap();
    kill_process(Pid::from_raw(mobile).unwrap(), Signal::KILL).unwrap();
    let output = run.wait();
    output.assert_fails(1, "died before the end of the run");
    assert!(output.stderr.contains("ms"), "{output:?}");
    assert_eq!(lab.events("out", "bs").last().unwrap()["kind"], "stop");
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
    for air in ["open", "new/air"] {
        let options = format!("single-hop --frames 3 --air {air} --json");
        let stations = ["bs", "ms"].map(|role| lab.start(&format!("{role} {options}")));
        stations.into_iter().for_each(|station| drop(station.wait().json()));
    }
    let own = format!("open/hoplab-air-{}", rustix::process::geteuid().as_raw());
    let mode = |name: &str| lab.path(name).metadata().unwrap().permissions().mode() & 0o777;
    assert_eq!(
        [mode("open"), mode(&own), mode("new/air"), mode("new/air/ms.lock")],
        [0o777, 0o700, 0o700, 0o600]
    );
}
