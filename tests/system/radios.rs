//! Stations on the virtual radio, through the real libSoapySDR. In lockstep, a run does not depend
//! on the machine's speed.

use serde_json::Value;

use crate::namespaces::{hosts, system_command};
use crate::support::{Finished, Lab, NARROW, assert_sound, count, list};

const PERSONALITIES: [&str; 2] = ["b2xx", "lime"];
const STATIONS: [&str; 3] = ["bs", "rs1", "ms"];
/// At FFT 512.
const FRAME_SAMPLES: u64 = 28_000;

/// Two clean hops with a flow each way. `extra` is added to each station's device arguments.
fn run(lab: &Lab, personality: &str, extra: [&str; 3], options: &str) -> Finished {
    let radio = |(name, extra)| {
        format!(
            "--set station.{name}.radio=driver=hoplab,lockstep=1,personality={personality}{extra} "
        )
    };
    let radios: String = STATIONS.into_iter().zip(extra).map(radio).collect();
    let flows = "flow = [{ from = 'bs', to = 'ms', rate_bps = 1e5, burst_bytes = 120 }, { from = 'ms', to = 'bs', rate_bps = 3e4, burst_bytes = 60 }]";
    let demo = crate::support::flowgraph("demo");
    lab.write(
        "both.toml",
        format!(
            "{flows}\n{}",
            &demo[demo.find("[[station]]").unwrap()..demo.find("[[flow]]").unwrap()]
        ),
    );
    lab.run(&format!(
        "hoplab run both.toml {NARROW} --set link.*.snr_db=25 {radios} {options} --out out --json"
    ))
}

fn failed_bursts(summary: &Value) -> u64 {
    list(&summary["hops"]).iter().map(|hop| count(&hop["failed"])).sum()
}

#[test]
fn a_file_crosses_both_personalities_and_replays() {
    for personality in PERSONALITIES {
        let lab = Lab::new();
        lab.write("data", [5; 8000]);
        let output = run(&lab, personality, [""; 3], "--send data --record");
        assert!(output.stderr.contains("forward_delay = 2"), "{output:?}");
        assert_eq!(
            (failed_bursts(&output.json()), lab.read("out/received/data")),
            (0, vec![5; 8000])
        );
        lab.json("hoplab replay out/rs1.h5 --out again");
        assert_eq!(lab.events("again", "rs1"), lab.events("out", "rs1"));
    }
}

#[test]
fn a_file_crosses_radios_whose_clocks_cannot_make_the_rate_and_replays() {
    let n310 = ",type=n3xx,master_clock_rate=122.88e6";
    // In the second case the relay does not resample, so no error can cancel between its neighbours.
    for (radios, fft) in
        [([",type=x300", n310, ",type=usrp2"], 1024), ([",defect=rate", "", n310], 512)]
    {
        let lab = Lab::new();
        lab.write("data", [5; 8000]);
        let options = format!(
            "--send data --record --set phy.fft={fft} --set link.*.snr_db=35 --set flow.*.mcs=64qam-3/4"
        );
        let summary = run(&lab, "b2xx", radios, &options).json();
        assert_eq!((failed_bursts(&summary), lab.read("out/received/data")), (0, vec![5; 8000]));
        for station in ["rs1", "ms"] {
            let advance = &lab.events_of("out", station, "correct")[0]["advance_samples"];
            assert!(advance.as_i64().unwrap().abs() <= 5, "{station} sends {advance} early");
        }
        lab.json("hoplab replay out/rs1.h5 --out again");
        assert_eq!(lab.events("again", "rs1"), lab.events("out", "rs1"));
    }
}

#[test]
fn transparent_relays_work_on_both_personalities_and_replay() {
    let cases = [
        ("hop-by-hop", "--set harq.combining=cc-ir"),
        ("hop-by-hop", "--set harq.scheme=compact-report"),
        ("rs-assisted", "--set harq.combining=ctc-ir"),
        ("multicast", "--set harq.scheduling=pre-scheduled --set harq.max_transmissions=8"),
    ];
    for ((flowgraph, options), personality) in
        cases.into_iter().zip(PERSONALITIES.into_iter().cycle())
    {
        let lab = Lab::new();
        lab.write("data", [5; 4000]);
        let radio =
            format!("--set station.*.radio=driver=hoplab,lockstep=1,personality={personality}");
        assert_sound(&lab.json(&format!(
            "hoplab run {flowgraph} {radio} {options} --send data --record --out out"
        )));
        assert_eq!(lab.read("out/received/data"), [5; 4000], "{flowgraph} {options}");
        for station in ["rs1", "ms"] {
            lab.json(&format!("hoplab replay out/{station}.h5 --out {station}"));
            assert_eq!(lab.events(station, station), lab.events("out", station));
        }
    }
}

#[test]
fn a_fault_costs_only_the_frames_concerned() {
    // Each fault with its frame, and the frames that it may spoil.
    let faults = [
        ("stall=@:3", 160, 1),
        ("stall=@:20", 200, 4),
        ("stall=@:200", 240, 40),
        ("overflow=@:30000", 330, 2),
        ("jump=@:30000", 370, 2),
    ];
    let argument = |kind: &str| {
        let own = faults.iter().filter_map(|(fault, frame, _)| {
            Some(fault.strip_prefix(kind)?.replace("=@", &(frame * FRAME_SAMPLES).to_string()))
        });
        format!(",{kind}={}", own.collect::<Vec<_>>().join("/"))
    };
    let arguments = ["stall", "overflow", "jump"].map(argument).concat()
        + &format!(",false_late={}", 410 * FRAME_SAMPLES);
    for (personality, victim) in
        PERSONALITIES.into_iter().flat_map(|it| (0..3).map(move |victim| (it, victim)))
    {
        let lab = Lab::new();
        let extra = std::array::from_fn(|index| if index == victim { &arguments[..] } else { "" });
        let summary =
            run(&lab, personality, extra, "--frames 450 --set harq.max_transmissions=8").json();
        assert_sound(&summary);
        let case = format!("{personality}, {}", STATIONS[victim]);
        assert!(
            count(&summary["stations"][victim]["late_bursts"]) > 0
                && count(&summary["stations"][victim]["overflows"]) >= 2,
            "{case}: {summary}"
        );
        assert!(list(&summary["flows"]).iter().all(|flow| flow["lost"] == 0), "{case}: {summary}");
        for event in STATIONS.iter().flat_map(|station| lab.events("out", station)) {
            assert!(event["kind"] != "unlock" && event["kind"] != "leave", "{case}: {event}");
            // A radio counts from a few frames before the network does, and harm travels on for a few.
            let is_concerned = faults.iter().any(|(_, start, length)| {
                (start - 8..start + length + 8).contains(&count(&event["frame"]))
            });
            let is_harm = event["kind"] == "map-lost"
                || event["kind"] == "receive" && event["outcome"] != "decoded";
            assert!(is_concerned || !is_harm, "{case}: {event}");
        }
    }
}

#[test]
fn ranging_absorbs_an_unknown_delay_of_160_samples_on_every_radio() {
    for (personality, guess) in [("b2xx", 92), ("lime", 74)] {
        for errors in [[160, 160, 160], [-160, -160, -160], [160, -160, 0]] {
            let (lab, extra) =
                (Lab::new(), errors.map(|error| format!(",tx_delay={}", guess + error)));
            let summary =
                run(&lab, personality, extra.each_ref().map(String::as_str), "--frames 200").json();
            assert!(
                list(&summary["flows"]).iter().all(|flow| count(&flow["delivered"]) > 20),
                "{personality} {errors:?}: {summary}"
            );
            assert_eq!(failed_bursts(&summary), 0, "{personality} {errors:?}: {summary}");
            for (station, expected) in
                [("rs1", errors[0] + errors[1]), ("ms", errors[1] + errors[2])]
            {
                let advance = lab.events_of("out", station, "correct")[0]["advance_samples"]
                    .as_i64()
                    .unwrap();
                assert!(
                    advance.abs_diff(expected) <= 5,
                    "{personality} {errors:?}: {station} sends {advance} early"
                );
            }
        }
    }
}

#[test]
fn a_relay_that_loses_its_parent_does_not_lock_to_its_own_preamble() {
    for personality in PERSONALITIES {
        // It finds its parent again after the small step. After the large one it has to search, while
        // it still hears its own last frames.
        for (samples, count_of_locks) in [(9000, 1), (10 * FRAME_SAMPLES + 9000, 2)] {
            let lab = Lab::new();
            let step = format!(",echo_db=0,step={}:{samples}", 150 * FRAME_SAMPLES);
            run(&lab, personality, ["", &step, ""], "--frames 450").json();
            let locks = lab.events_of("out", "rs1", "lock");
            assert_eq!(locks.len(), count_of_locks, "{locks:?}");
            assert!(locks.iter().all(|lock| lock["preamble"] == 0), "{locks:?}");
            assert!(count(&lab.events_of("out", "ms", "deliver").last().unwrap()["frame"]) > 430);
        }
    }
}

#[test]
fn a_radio_that_cannot_be_used_says_why() {
    let lab = Lab::new();
    for (defect, code, message) in
        [("absent", 1, "no radio"), ("busy", 1, "busy"), ("no-time", 2, "hardware time")]
    {
        for personality in PERSONALITIES {
            let output = lab.run(&format!("bs demo --radio driver=hoplab,air=air,personality={personality},defect={defect} --out out"));
            output.assert_fails(code, message);
        }
    }
    for slow in ["personality=lime,defect=rate", "master_clock_rate=10e6"] {
        lab.run(&format!("bs demo --radio driver=hoplab,air=air,{slow} --out out"))
            .assert_fails(2, "sample rate of 11.2 Msps or more");
    }
    assert_eq!(std::fs::read_dir(lab.path("out")).unwrap().count(), 0);
}

#[test]
fn a_lead_that_is_too_short_for_lockstep_is_refused_and_the_least_one_runs() {
    let lab = Lab::new();
    let lead =
        |lead_us| format!("--set phy.clock_divider=4 --set phy.lead_us={lead_us} --frames 60");
    let radios = [",type=usrp2", "", ",defect=rate"];
    run(&lab, "b2xx", radios, &lead(2925)).assert_fails(2, "phy.lead_us must be at least 2926");
    assert!(count(&run(&lab, "b2xx", radios, &lead(2926)).json()["flows"][0]["delivered"]) > 0);
}

#[test]
fn a_station_that_may_not_have_real_time_priority_says_how_to_allow_it() {
    let Some([host]) = hosts() else { return };
    let lab = Lab::new();
    let station = lab.command("bs single-hop --realtime --air air --frames 4 --out out");
    // A station that is nice asks for no priority, and root may have any until it gives that up.
    let niceness = rustix::process::getpriority_process(None).unwrap();
    let mut command = system_command(&format!(
        "nice -n {} prlimit --rtprio=0 setpriv --bounding-set=-sys_nice --inh-caps=-sys_nice",
        -niceness
    ));
    command.arg(station.get_program()).args(station.get_args()).current_dir(lab.path(""));
    let output = host.start(command.env("USER", "ada")).wait();
    let stayed_nice = output.stderr.contains("cannot set niceness");
    assert!(output.stderr.contains("the line `ada - rtprio 20`") || stayed_nice, "{output:?}");
    output.text();
}

#[test]
fn nothing_is_sent_on_a_real_radio_without_a_frequency_and_a_gain() {
    let lab = Lab::new();
    lab.run("bs demo --radio driver=uhd")
        .assert_fails(2, "until you give phy.frequency_hz and station.bs.tx_gain_db");
    lab.run("hoplab calibrate --radio driver=lime --set phy.frequency_hz=2.4e9")
        .assert_fails(2, "until you give station.bs.tx_gain_db");
    lab.run("hoplab run --set station.*.radio=driver=uhd --set station.*.tx_gain_db=0")
        .assert_fails(2, "until you give phy.frequency_hz");
}

#[test]
fn an_unplugged_radio_leaves_its_recording_intact() {
    for personality in PERSONALITIES {
        let lab = Lab::new();
        let unplug = format!(",unplug={}", 150 * FRAME_SAMPLES);
        run(&lab, personality, ["", "", &unplug], "--frames 400 --record")
            .assert_fails(1, "unplugged");
        assert!(
            count(&lab.json("hoplab replay out/ms.h5 --out again")["flows"][0]["delivered"]) > 0
        );
        assert_eq!(lab.events_of("again", "ms", "deliver"), lab.events_of("out", "ms", "deliver"));
    }
}

#[test]
fn probe_lists_and_checks_and_calibrate_measures() {
    let lab = Lab::new();
    assert!(lab.run("hoplab probe").text().contains("hoplab"));
    for personality in PERSONALITIES {
        let radio = format!("--radio driver=hoplab,lockstep=1,personality={personality}");
        assert!(lab.run(&format!("hoplab probe demo {radio}")).text().contains("11.2"));
        lab.run(&format!("hoplab probe demo {radio},defect=no-time"))
            .assert_fails(1, "cannot run the flowgraph");
        assert_eq!(
            lab.json(&format!("hoplab calibrate {radio},tx_delay=201"))["tx_delay_samples"],
            201
        );
    }
}

#[test]
fn a_radio_without_hardware_time_records_a_cell_that_scan_then_decodes() {
    // The second radio is slower than the cell, but wide enough, and the third is faster.
    for (phy, clock) in [
        ("fft = 512", ""),
        ("fft = 512", ",master_clock_rate=5e6"),
        ("fft = 512\nclock_divider = 4", ",master_clock_rate=2.4e6"),
    ] {
        let lab = Lab::new();
        lab.write(
            "cell.toml",
            format!("[phy]\n{phy}\n{}", crate::support::flowgraph("single-hop")),
        );
        let radio = "--radio driver=hoplab,lockstep=1,flowgraph=cell.toml,air=air";
        let _base = lab.start(&format!("bs cell.toml {radio},station=bs --frames 60 --out out"));
        let recorded = lab.json(&format!(
            "hoplab record cell.h5 cell.toml {radio},station=ms,defect=no-time{clock} --frames 40"
        ));
        assert_eq!(recorded, serde_json::json!({ "samples": 40 * FRAME_SAMPLES, "overflows": 0 }));
        let found = lab.json("hoplab scan cell.h5");
        let decoded = list(&found["frames"]).iter().filter(|frame| frame["dl_map_hex"].is_string());
        assert!(decoded.count() >= 33, "{clock}: {found}");
    }
}
