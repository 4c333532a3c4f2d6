//! Runs that repeat, and recordings that play again.

use std::sync::atomic::{AtomicBool, Ordering};

use serde_json::Value;

use crate::support::{Lab, NARROW, Running, count, list, python, repository};

const STATIONS: [&str; 3] = ["bs", "rs1", "ms"];

fn logs(lab: &Lab, out: &str) -> Vec<Vec<u8>> {
    let names = STATIONS
        .iter()
        .flat_map(|station| ["events.jsonl", "pcapng"].map(|end| format!("{out}/{station}.{end}")));
    names.map(|name| lab.read(&name)).collect()
}

#[test]
fn one_seed_gives_the_same_events_under_any_load() {
    let (lab, is_done) = (Lab::new(), AtomicBool::new(false));
    lab.write("data", [7; 40_000]);
    let quiet = lab.json("hoplab run --send data --seed 5 --out quiet");
    let loaded = std::thread::scope(|scope| {
        for _ in 0..2 * std::thread::available_parallelism().unwrap().get() {
            scope.spawn(|| {
                while !is_done.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        let loaded = lab.run("hoplab run --send data --seed 5 --out loaded --json");
        is_done.store(true, Ordering::Relaxed);
        loaded
    });
    assert_eq!(
        ["frames", "flows"].map(|key| quiet[key].clone()),
        ["frames", "flows"].map(|key| loaded.json()[key].clone())
    );
    assert!(logs(&lab, "quiet") == logs(&lab, "loaded"));
    lab.json("hoplab run --send data --seed 6 --out other");
    assert!(lab.events("quiet", "ms") != lab.events("other", "ms"));
}

#[test]
fn a_replay_gives_each_stations_events_again_without_the_file_that_was_sent() {
    let lab = Lab::new();
    lab.write("data", [9; 12_000]);
    let summary = lab.json(&format!(
        "hoplab run {NARROW} --set flow.0.burst_bytes=240 --send data --record --out live"
    ));
    assert!(list(&summary["hops"]).iter().all(|hop| count(&hop["failed"]) > 0), "{summary}");
    std::fs::remove_file(lab.path("data")).unwrap();
    STATIONS.iter().for_each(|station| {
        drop(lab.json(&format!("hoplab replay live/{station}.h5 --out again")))
    });
    assert!(logs(&lab, "live") == logs(&lab, "again"));
    assert!(lab.read("again/received/data") == [9; 12_000]);
}

#[test]
fn a_capture_of_revision_2_is_replayed_with_the_uplink_receiver_of_that_time() {
    let lab = Lab::new();
    let network = "[[station]]\nname = 'bs'\nrole = 'bs'\n[[station]]\nname = 'ms'\nrole = 'ms'\n\
                   parent = 'bs'\n[[link]]\nbetween = ['bs', 'ms']\nsnr_db = 7.2\n\
                   [[flow]]\nfrom = 'ms'\nto = 'bs'\nmcs = '16qam-1/2'\nburst_bytes = 240";
    lab.write("up.toml", network);
    lab.json(&format!("hoplab run up.toml {NARROW} --frames 60 --record --out live"));
    let script =
        "import h5py, sys; h5py.File(sys.argv[1], 'r+')['run'].attrs.modify('air_revision', 2)";
    let mut command = python();
    command.args(["-c", script]).arg(lab.path("live/bs.h5"));
    Running::start(command).wait().text();
    lab.json("hoplab replay live/bs.h5 --out again");
    let [now, then] = ["live", "again"].map(|out| {
        let received = lab.events_of(out, "bs", "receive");
        received.iter().take(20).filter(|event| event["outcome"] == "decoded").count()
    });
    assert!(now >= 18 && then < 15, "{now} and {then}");

    let mut command = python();
    command.args(["-c", &script.replace(", 2)", ", 1)")]).arg(lab.path("live/bs.h5"));
    Running::start(command).wait().text();
    lab.run("hoplab replay live/bs.h5 --out never").assert_fails(2, "only a mobile's capture");
}

#[test]
fn h5py_reads_a_capture_and_scan_finds_its_frames() {
    let lab = Lab::new();
    lab.json("hoplab run single-hop --frames 60 --record --out out");
    let script = "import h5py, sys; iq = h5py.File(sys.argv[1])['rx/iq']; iq[:].tofile(sys.argv[2]); print(iq.dtype, iq.shape, iq.attrs['sample_rate'])";
    let mut command = python();
    command.args(["-c", script]).args([lab.path("out/ms.h5"), lab.path("h5py.cf32")]);
    assert_eq!(Running::start(command).wait().text(), "complex64 (3360000,) 11200000.0\n");
    lab.run("hoplab convert out/ms.h5 ours.cf32").text();
    assert!(lab.read("ours.cf32") == lab.read("h5py.cf32"));

    lab.run("hoplab convert ours.cf32 back.h5 --rate 11.2e6").text();
    let found = lab.json("hoplab scan out/ms.h5");
    assert!(
        list(&found["frames"]).iter().filter(|frame| frame["dl_map_hex"].is_string()).count() >= 55,
        "{found}"
    );
    assert_eq!([&lab.json("hoplab scan ours.cf32"), &lab.json("hoplab scan back.h5")], [&found; 2]);

    lab.json("hoplab replay out/ms.h5 --out again");
    assert_eq!(lab.events("again", "ms"), lab.events("out", "ms"));
}

#[test]
fn the_shipped_capture_replays_to_the_shipped_events() {
    let lab = Lab::new();
    std::fs::copy(repository("captures/ms.h5"), lab.path("ms.h5")).unwrap();
    let summary = lab.json("hoplab replay ms.h5 --out out");
    assert!(
        count(&summary["flows"][0]["delivered"]) > 0 && count(&summary["hops"][0]["failed"]) > 0,
        "{summary}"
    );
    let expected = std::fs::read_to_string(repository("captures/ms.events.jsonl")).unwrap();
    // The first release wrote them. Another processor may round the measured offset the other way.
    let expected: Vec<Value> =
        expected.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let mut events = lab.events("out", "ms");
    events.retain(|event| event["kind"] != "sdu-deliver");
    assert_eq!(events.len(), expected.len());
    for (event, expected) in events.iter().zip(&expected) {
        let mut fields = expected.as_object().unwrap().iter().filter(|(name, _)| *name != "cfo_hz");
        assert!(fields.all(|(name, value)| event[name] == *value), "{event}, not {expected}");
    }
}
