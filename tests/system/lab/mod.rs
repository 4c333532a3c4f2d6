//! A whole lab from one command: stations on hosts behind `ssh`, and stations that stay up.

mod network;
mod staying_up;

use std::fs;
use std::time::Duration;

use rustix::process::Signal;
use serde_json::Value;

use self::network::{AWKWARD, HOSTS, Network, write_script};
use crate::live::Page;
use crate::support::{Lab, assert_sound, count, list};

/// In lockstep no burst is late, however slow the machine.
const LOCKSTEP: &str = "lockstep=1";

/// A host ends its station and removes its folder a moment after the user's command has ended.
fn await_quiet(network: &Network) {
    while HOSTS.iter().any(|host| network.is_busy(host)) {
        std::thread::sleep(Duration::from_millis(20));
    }
}

#[test]
fn one_command_carries_a_file_through_a_relay_on_three_hosts_whatever_the_folders_are_called() {
    let Some(network) = Network::new(LOCKSTEP) else { return };
    let (desk, file) = (&network.desk, format!("{AWKWARD}/-{AWKWARD}.bin"));
    // More than one message holds.
    let data: Vec<u8> = (0..20_000u32).flat_map(u32::to_be_bytes).collect();
    fs::create_dir(desk.path(AWKWARD)).unwrap();
    desk.write(&file, &data);
    let mut command = network.command(
        "hoplab run lab.toml --json --set flow.0.mcs=16qam-1/2 --set flow.0.burst_bytes=240",
    );
    let out = format!("{AWKWARD}/{AWKWARD}");
    let ran = network.user.start(command.args(["--send", &file, "--out", &out])).wait();

    let summary = ran.json();
    assert_sound(&summary);
    assert_eq!(summary["flows"][0]["file"]["identical"], true);
    assert!(desk.read(&format!("{out}/received/-{AWKWARD}.bin")) == data);
    for station in ["bs", "rs1", "ms"] {
        assert!(ran.stderr.contains(&format!(" {station}: ")), "{ran:?}");
        assert_eq!(desk.events(&out, station).last().unwrap()["kind"], "stop");
        assert!(desk.read(&format!("{out}/{station}.pcapng")).len() > 1000);
    }
    assert!(
        String::from_utf8(desk.read(&format!("{out}/report.html")))
            .unwrap()
            .contains("rs1: the downlink from bs")
    );
    await_quiet(&network);
    for host in HOSTS {
        assert!(network.left_on(host).is_empty() && !network.home(host).join("canary").exists());
    }
    assert!(!desk.path("canary").exists() && !desk.path(format!("{out}/hosts.json")).exists());
}

#[test]
fn recordings_stay_on_their_hosts_until_they_are_fetched() {
    let Some(network) = Network::new(LOCKSTEP) else { return };
    let desk = &network.desk;
    let ran = network.run("hoplab run lab.toml --frames 30 --record --out out");
    ran.text();
    await_quiet(&network);
    let [folder] = &network.left_on("pc3")[..] else { panic!("{ran:?}") };
    assert!(
        ran.stderr.contains(&format!("ms: its recording is on root@pc3, in {}", folder.display())),
        "{ran:?}"
    );
    assert!(ran.stderr.contains("hoplab fetch out") && !desk.path("out/ms.h5").exists());

    // As if an earlier copy had been cut off.
    let recording = fs::read(folder.join("ms.h5")).unwrap();
    desk.write("out/ms.h5", &recording[..100_001]);
    assert_eq!(network.run("hoplab fetch out").text().lines().count(), 3);
    assert!(desk.read("out/ms.h5") == recording);
    assert!(network.run("hoplab fetch out").text().contains("nothing"));
    desk.json("hoplab replay out/rs1.h5 --out again");
    assert_eq!(desk.events("again", "rs1"), desk.events("out", "rs1"));
}

#[test]
fn a_host_that_is_cut_off_is_named_stops_sending_and_keeps_its_log() {
    // On the wall clock nothing but the silence of ssh can stop its station.
    let Some(network) = Network::new("speed=0.1") else { return };
    let mut run = network.start("hoplab run lab.toml --out out");
    network.desk.await_events(&mut run, "out", "rs1", "lock", 1);
    network.user.run("ip link set pc2 down").text();
    let ran = run.wait();
    ran.assert_fails(1, "rs1: root@pc2 dropped out");
    assert!(ran.stderr.contains("rs1: its files are on root@pc2"), "{ran:?}");
    await_quiet(&network);
    assert_eq!(network.desk.events("out", "bs").last().unwrap()["kind"], "stop");
    network.run("hoplab fetch out").assert_fails(1, "rs1: root@pc2 cannot be reached");

    network.user.run("ip link set pc2 up").text();
    assert!(network.run("hoplab fetch out").text().contains("rs1.pcapng"));
    let log = fs::read(network.left_on("pc2")[0].join("rs1.events.jsonl")).unwrap();
    assert!(network.desk.read("out/rs1.events.jsonl") == log);
    assert_eq!(network.desk.events("out", "rs1").last().unwrap()["kind"], "stop");
    network.desk.json("hoplab report out");
}

#[test]
fn every_bad_host_is_named_at_once_and_no_station_starts() {
    let Some(network) = Network::new(LOCKSTEP) else { return };
    let replace = |host, script: Option<&str>| {
        fs::remove_file(network.program_on(host)).unwrap();
        script.into_iter().for_each(|text| write_script(network.program_on(host), text));
    };
    replace("pc2", None);
    let ran = network.run("hoplab run lab.toml --set station.ms.host=nowhere --out out");
    ran.assert_fails(1, "rs1: root@pc2 has no hoplab");
    ran.assert_fails(1, "ms: nowhere cannot be reached");
    await_quiet(&network);
    assert!(network.left_on("pc1").is_empty());
    assert_eq!(fs::read_dir(network.desk.path("out")).unwrap().count(), 0);

    replace(
        "pc1",
        Some(
            r#"echo; echo '[{"Hello":{"version":"9.9.9","protocol":7,"air_revision":8}},0]'; cat"#,
        ),
    );
    replace(
        "pc3",
        Some("echo 'error: the following required arguments were not provided' >&2; exit 2"),
    );
    let ran = network.run("hoplab run lab.toml --out out");
    ran.assert_fails(1, "bs: root@pc1 has hoplab 9.9.9, and this is");
    ran.assert_fails(1, "ms: root@pc3 has an older hoplab");
}

#[test]
fn a_host_that_could_pass_for_an_option_or_a_command_is_refused() {
    for (host, cause) in [
        ("-oProxyCommand=false", "must not start with `-`"),
        ("lab@-x", "must not start with `-`"),
        ("pc2;false", "must be one name"),
        ("$(false)", "must be one name"),
    ] {
        Lab::new()
            .run(&format!("hoplab check --set station.ms.host={host} demo"))
            .assert_fails(2, cause);
    }
}

#[test]
fn the_live_page_covers_every_host_and_ctrl_c_stops_them_all() {
    let Some(network) = Network::new(LOCKSTEP) else { return };
    let mut run = network
        .start("hoplab run lab.toml --live --out out --json --set station.rs1.max_tx_gain_db=45");
    let page = Page::of(&mut run, Some(&network.user));
    page.await_panel(&mut run, "receiver=2", "signals", ", from frame");
    for host in HOSTS {
        assert!(page.panel("", "network").contains(&format!("on root@{host}")));
    }
    for (station, gain_db, status) in
        [(0, 40.5, 422), (0, 30.0, 200), (1, 45.5, 422), (1, 45.0, 200)]
    {
        assert_eq!(page.change("TxGain", station, gain_db).0, status, "{station}: {gain_db}");
    }
    assert_eq!(page.change("Snr", 1, -20.0).0, 200);
    page.await_panel(&mut run, "", "network", "searching for the preamble of rs1");

    let summary = run.signal(Signal::INT).json();
    assert!(summary["interrupted"] == true && list(&summary["stations"]).len() == 3);
    let changes = |station| {
        let events = network.desk.events_of("out", station, "change");
        events
            .iter()
            .map(|it| format!("{} {}", it["key"].as_str().unwrap(), it["value"]))
            .collect::<Vec<_>>()
    };
    assert_eq!(changes("bs"), ["station.bs.tx_gain_db 30.0"]);
    assert_eq!(changes("rs1"), ["station.rs1.tx_gain_db 45.0", "link.rs1-ms.snr_db -20.0"]);
    await_quiet(&network);
    assert!(HOSTS.iter().all(|host| network.left_on(host).is_empty()));
}

#[test]
fn a_sweep_on_radios_does_one_point_after_another_and_goes_on_after_a_failure() {
    let Some(network) = Network::new(LOCKSTEP) else { return };
    let sweep = "hoplab sweep lab.toml --frames 120 --out out --vary link.1.burst_error_rate=0,0.3 --vary station.ms.host=pc3,pc2";
    network.run(&format!("{sweep} --jobs 2")).assert_fails(2, "one run at a time");
    let rows = || String::from_utf8(network.desk.read("out/runs.jsonl")).unwrap();
    let hidden = network.home("pc3").join("hidden");
    network.run(&sweep.replace("0,0.3", "0")).text();
    let done = rows();

    fs::rename(network.program_on("pc3"), &hidden).unwrap();
    network.run(sweep).assert_fails(1, "ms: pc3 has no hoplab");
    fs::rename(&hidden, network.program_on("pc3")).unwrap();
    network.run(sweep).text();
    assert!(rows().starts_with(&done) && rows().lines().count() == 4, "{}", rows());
    let table = String::from_utf8(network.desk.read("out/results.csv")).unwrap();
    let column = table.lines().next().unwrap().split(',').position(|it| it == "delivered").unwrap();
    let delivered = table.lines().skip(1).filter(|row| row.contains("bs-ms"));
    let delivered: Vec<u64> =
        delivered.map(|row| row.split(',').nth(column).unwrap().parse().unwrap()).collect();
    assert!(matches!(delivered[..], [a, b, c, d] if a == b && c == d && a > c && c > 0), "{table}");
}

#[test]
fn on_the_air_the_mr_bs_starts_last_and_alone_sets_the_length() {
    let lab = Lab::new();
    let summary: Value = lab.json(
        "hoplab run two-radios --set station.*.radio=driver=hoplab,speed=0.1 --frames 20 --out out",
    );
    assert!(count(&summary["frames"]) == 20 && summary["interrupted"] == false, "{summary}");
}
