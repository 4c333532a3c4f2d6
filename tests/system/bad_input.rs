//! Bad input gets its place, its cause and exit status 2, and costs nothing.

use crate::support::{Lab, flowgraph};

#[test]
fn a_wrong_flowgraph_is_named_with_its_line() {
    let (lab, text) = (Lab::new(), flowgraph("demo").replacen("snr_db", "snr_bd", 1));
    let line = 1 + text.lines().position(|line| line.contains("snr_bd")).unwrap();
    lab.write("typo.toml", text);
    for program in ["hoplab run", "bs", "rs", "ms"] {
        let message = format!("typo.toml:{line}: unknown key `snr_bd`; did you mean `snr_db`?");
        lab.run(&format!("{program} typo.toml")).assert_fails(2, &message);
    }
    assert!(!lab.path("runs").exists());
}

#[test]
fn wrong_options_and_files_are_refused() {
    let lab = Lab::new();
    lab.write("text.h5", "not HDF5");
    lab.write("some.cf32", [0; 800]);
    for (line, message) in [
        ("hoplab run dmeo", "did you mean `demo`?"),
        ("hoplab run --send missing.jpg", "--send missing.jpg: cannot send"),
        ("hoplab run --send .", "not a regular file"),
        ("hoplab run --set link.7.snr_db=3", "there is no link `7`"),
        ("hoplab run --frames 0", "--frames"),
        ("hoplab run --out text.h5/x", "text.h5/x"),
        ("rs three-hops", "choose with --name from: rs1, rs2"),
        ("ms demo --name rs1", "choose from: ms"),
        ("hoplab replay text.h5", "text.h5"),
        ("hoplab scan absent.cf32", "absent.cf32"),
        ("hoplab scan some.cf32 --rate 1e6", "some.cf32"),
        ("hoplab convert some.cf32 text.h5 --rate 5.6e6", "text.h5"),
        ("hoplab curve --code ctc --bytes 7 --snr 1", "7"),
    ] {
        lab.run(line).assert_fails(2, message);
    }
    assert_eq!(lab.read("text.h5"), b"not HDF5");
}

#[test]
fn earlier_results_are_replaced_only_on_request() {
    let lab = Lab::new();
    lab.json("hoplab run single-hop --frames 5 --out out");
    let before = lab.read("out/summary.json");
    lab.run("hoplab run single-hop --frames 6 --out out").assert_fails(2, "--force");
    assert_eq!(lab.read("out/summary.json"), before);
    assert_eq!(lab.json("hoplab run single-hop --frames 6 --out out --force")["frames"], 6);
}
