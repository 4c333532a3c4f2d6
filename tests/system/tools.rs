//! `scan` and `curve` as commands. Their libraries have the closer tests.

use serde_json::json;

use crate::support::{Lab, count, list};

#[test]
fn scan_decodes_another_implementations_frame() {
    let name = "vectors/downlink/oracle/frame-1024";
    let Some(samples) = hoplab_testdata::bytes(&format!("{name}.cf32")) else { return };
    let (lab, stages) = (Lab::new(), hoplab_testdata::json(&format!("{name}.json")).unwrap());
    lab.write("frame.bin", samples);
    let found = lab.json("hoplab scan frame.bin --format CF32 --rate 11.2e6");
    let [frame] = list(&found["frames"]) else { panic!("{found}") };
    assert_eq!((&frame["preamble"], &frame["fch_hex"]), (&json!(2), &stages["fch"]));
    assert_eq!(format!("{}ff", frame["dl_map_hex"].as_str().unwrap()), stages["dl_map_burst"]);
}

#[test]
fn finding_no_frame_is_a_result() {
    let lab = Lab::new();
    lab.write("quiet.cf32", vec![0; 800_000]);
    assert_eq!(lab.json("hoplab scan quiet.cf32"), json!({ "frames": [] }));
}

#[test]
fn a_curve_falls_through_its_one_percent_point() {
    for (options, snr) in [
        ("--code ctc --mcs qpsk-1/2 --bytes 60", "1,2"),
        ("--code ack", "-6,-4"),
        ("--code cc --bytes 36 --receiver", "2.5,4"),
    ] {
        let curve = Lab::new().json(&format!("hoplab curve {options} --snr {snr} --blocks 2000"));
        let [low, high] = list(&curve["points"]) else { panic!("{curve}") };
        assert!(
            low["blocks"] == 2000 && count(&low["errors"]) > 20 && count(&high["errors"]) < 20,
            "{curve}"
        );
    }
}
