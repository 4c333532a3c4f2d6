//! `harq.policy`, and its decisions in captures.

use crate::support::{Lab, NARROW, Running, list, python};

/// Each flow's goodput with eight fading mobiles.
fn goodputs(policy: &str, sets: &str) -> Vec<f64> {
    let summary = Lab::new().json(&format!(
        "hoplab run eight-mobiles --fidelity burst --frames 4000 --set harq.policy={policy} {sets}"
    ));
    list(&summary["flows"]).iter().map(|flow| flow["goodput_bps"].as_f64().unwrap()).collect()
}

/// One MCS for all, so that nothing but the choice of mobile differs. The MR-BS schedules in either way.
const SETTINGS: [&str; 2] = [
    "--set flow.*.mcs=64qam-2/3",
    "--set flow.*.mcs=64qam-2/3 --set harq.scheme=hop-by-hop --set harq.scheduler=distributed",
];

#[test]
fn serving_mobiles_at_their_peaks_gives_each_more_than_taking_turns() {
    for sets in SETTINGS {
        let [turns, fair] = ["round-robin", "proportional-fair"].map(|it| goodputs(it, sets));
        let sum = |flows: &[f64]| flows.iter().sum::<f64>();
        assert!(fair.iter().zip(&turns).all(|(fair, turns)| fair > turns), "{fair:?}, {turns:?}");
        assert!(sum(&fair) > 1.2 * sum(&turns), "{sets}: {fair:?} against {turns:?}");
    }
}

#[test]
fn only_max_rate_lets_a_strong_mobile_shut_the_others_out() {
    for sets in SETTINGS.map(|sets| format!("{sets} --set link.0.snr_db=35")) {
        let [fair, greedy] = ["proportional-fair", "max-rate"]
            .map(|policy| goodputs(policy, &sets))
            .map(|flows| flows[0] / flows.iter().sum::<f64>());
        assert!(fair < 0.3 && greedy > 0.7, "{sets}: shares of {fair} and {greedy}");
    }
}

#[test]
fn a_replay_follows_the_recorded_decisions_and_not_the_policy() {
    let lab = Lab::new();
    let mobile = |name: &str, mcs: &str| {
        format!(
            "[[station]]\nname = '{name}'\nrole = 'ms'\nparent = 'bs'\n[[link]]\n\
             between = ['bs', '{name}']\n[[flow]]\nfrom = '{name}'\nto = 'bs'\nmcs = '{mcs}'\n"
        )
    };
    let base = "[harq]\npolicy = 'max-rate'\n[[station]]\nname = 'bs'\nrole = 'bs'\n".to_owned();
    lab.write("net.toml", base + &mobile("slow", "qpsk-1/2") + &mobile("fast", "16qam-1/2"));
    lab.json(&format!("hoplab run net.toml {NARROW} --frames 90 --record --out live"));
    let replay = |edit: &str, out: &str| {
        let script = format!("import h5py\nfile = h5py.File('live/bs.h5', 'r+')\n{edit}");
        let mut command = python();
        command.args(["-c", &script]).current_dir(lab.path(""));
        Running::start(command).wait().text();
        lab.json(&format!("hoplab replay live/bs.h5 --out {out}"));
        lab.events(out, "bs")
    };
    let other_policy = "run = file['run'].attrs\ntext = run['flowgraph']\nassert 'max-rate' in text\n\
                        run.modify('flowgraph', text.replace('max-rate', 'proportional-fair'))";
    let live = lab.events("live", "bs");
    assert!(replay(other_policy, "same") == live);
    assert!(replay("del file['policy']", "other") != live);
}
