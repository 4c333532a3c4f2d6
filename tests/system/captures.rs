//! Recordings when the station is killed or the disk is full.

use std::process::Command;

use rustix::process::Signal;

use crate::namespaces::skip;
use crate::support::{Lab, NARROW, Running, assert_sound, count, program, python};

/// The seconds that are committed, those that h5py can read, and those in gaps.
fn lengths(lab: &Lab, capture: &str) -> Vec<f64> {
    let script = "
import h5py, sys
f = h5py.File(sys.argv[1])
iq, counts = f['rx/iq'], f['committed'][()]
gaps = sum(int(end - start) for start, end in f['rx/gaps'][:counts['gaps']])
for samples in counts['samples'], len(iq[:counts['samples']]), gaps:
    print(samples / iq.attrs['sample_rate'])";
    let mut command = python();
    command.args(["-c", script]).arg(lab.path(capture));
    Running::start(command).wait().text().lines().map(|line| line.parse().unwrap()).collect()
}

#[test]
fn after_a_kill_a_capture_opens_and_replays_and_lacks_under_200_ms() {
    for (fft, packets) in [(512, 0), (512, 90), (1024, 1), (1024, 170)] {
        let lab = Lab::new();
        let options = format!("single-hop --set phy.fft={fft} --air air --out out");
        let (base, mut mobile) =
            (lab.start(&format!("bs {options}")), lab.start(&format!("ms {options} --record")));
        while !lab.path("out/ms.h5").exists() {
            mobile.assert_alive();
        }
        lab.await_events(&mut mobile, "out", "ms", "deliver", packets);
        mobile.signal(Signal::KILL);
        // The MR-BS keeps in step with the mobile, so its log says how far that came.
        base.signal(Signal::INT);
        let reached_us = lab.events("out", "bs").iter().map(|it| count(&it["time_us"])).max();
        let [committed, readable, gaps] = lengths(&lab, "out/ms.h5")[..] else { panic!() };
        assert_eq!((readable, gaps), (committed, 0.0));
        assert!(
            committed > reached_us.unwrap_or(0) as f64 / 1e6 - 0.2,
            "{committed}, {reached_us:?}"
        );

        lab.json("hoplab replay out/ms.h5 --out again");
        let [live, again] = ["out", "again"].map(|out| lab.events_of(out, "ms", "receive"));
        let both = live.len().min(again.len());
        assert!(live[..both] == again[..both] && (packets < 100 || both > 0));
    }
}

#[test]
fn a_full_disk_leaves_a_marked_gap_and_the_link_up() {
    let lab = Lab::new();
    let in_namespace = |script: &str| {
        let mut command = Command::new("unshare");
        command
            .args(["--map-root-user", "--mount", "sh", "-ec"])
            .arg(script)
            .arg(program("hoplab"));
        command.current_dir(lab.path(""));
        Running::start(command).wait()
    };
    let mount = "mkdir -p small; mount -t tmpfs -o size=40m none small";
    if in_namespace(mount).code != Some(0) {
        return skip("a mount namespace").unwrap_or(());
    }
    let run = format!("\"$0\" run single-hop {NARROW} --frames 300 --json --out");
    let full = in_namespace(&format!("{mount}; {run} small --record; cp -r small out"));
    assert!(full.stderr.contains("ms.h5: the disk is full"), "{full:?}");
    assert_sound(&full.json());
    assert_eq!(full.json()["flows"], in_namespace(&format!("{run} roomy")).json()["flows"]);
    let [committed, readable, gaps] = lengths(&lab, "out/ms.h5")[..] else { panic!() };
    assert!(
        (committed, readable) == (1.5, 1.5) && (0.7..1.4).contains(&gaps),
        "{committed}, {gaps}"
    );
    lab.json("hoplab replay out/ms.h5 --out again");

    // With no room even for the logs, the run still goes to its end, and then fails.
    let fill = "head -c 41840000 /dev/zero >small/other";
    let choked = in_namespace(&format!("{mount}; {fill}; {run} small"));
    choked.assert_fails(1, "No space left");
    let summary: serde_json::Value = serde_json::from_str(&choked.stdout).unwrap();
    assert!(summary["stations"][0]["sent_bursts"].as_u64() >= Some(295), "{summary}");
    assert!(choked.stderr.contains("the figures leave out all later frames"), "{choked:?}");
}
