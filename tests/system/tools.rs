//! The commands that run no experiment. Their libraries have the closer tests.

use hoplab_wire::Map;
use serde_json::json;

use crate::support::{Lab, count, list, repository};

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

#[test]
fn bench_gives_every_figure_and_each_stations_load() {
    let figures = Lab::new().json("hoplab bench two-radios --set phy.fft=512");
    let names = "ctc-480 ctc-4800 ctc-480-single viterbi-288 receiver-qpsk receiver-64qam fading";
    assert!(names.split(' ').all(|name| figures[name].as_f64() > Some(0.0)), "{figures}");
    let stations = list(&figures["flowgraph"]["stations"]);
    assert!(stations.len() == 2 && stations.iter().all(|it| it["cores"].as_f64() > Some(0.0)));
}

#[test]
fn every_program_has_a_man_page_and_completions() {
    let lab = Lab::new();
    lab.run("hoplab manual share").text();
    for (name, text) in [
        ("man/man1/hoplab-sweep.1", "vary"),
        ("man/man1/rs.1", "relay"),
        ("bash-completion/completions/hoplab.bash", "--fidelity"),
        ("zsh/vendor-completions/_ms", "--tun"),
        ("fish/vendor_completions.d/bs.fish", "radio"),
    ] {
        assert!(
            String::from_utf8(lab.read(&format!("share/{name}"))).unwrap().contains(text),
            "{name}"
        );
    }
}

#[test]
fn the_maps_of_the_shipped_capture_have_the_confirmed_digest() {
    let found = Lab::new().json(&format!("hoplab scan {}", repository("captures/ms.h5").display()));
    let fields = list(&found["frames"]).iter().flat_map(|it| [&it["fch_hex"], &it["dl_map_hex"]]);
    let bursts: Vec<_> = fields.map(hoplab_testdata::unhex).collect();
    for map in bursts.iter().skip(1).step_by(2) {
        assert_eq!(Map::parse(map).unwrap().0.emit(), *map);
    }
    hoplab_testdata::assert_digest(bursts.concat(), "f84590ed84742e59");
}
