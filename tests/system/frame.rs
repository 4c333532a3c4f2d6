//! How much of the frame a flow gets, and what `hoplab check` foretells of that.

use serde_json::{Value, json};

use crate::support::{Lab, list, repository};

const AUTO: &str = "--set phy.zones=auto";

/// A chain of links at 35 dB with a full downlink at 64-QAM 5/6, and any further text.
fn chain(hops: usize, more: &str) -> Lab {
    let mut text =
        "[harq]\nscheme = 'compact-report'\n[[station]]\nname = 's0'\nrole = 'bs'\n".to_owned();
    for (above, here) in (0..hops).zip(1..) {
        let role = if here == hops { "ms" } else { "rs" };
        text += &format!("[[station]]\nname = 's{here}'\nrole = '{role}'\nparent = 's{above}'\n");
        text += &format!("[[link]]\nbetween = ['s{above}', 's{here}']\nsnr_db = 35\n");
    }
    let lab = Lab::new();
    lab.write(
        "f.toml",
        text + &format!("[[flow]]\nfrom = 's0'\nto = 's{hops}'\nmcs = '64qam-5/6'\n{more}"),
    );
    lab
}

fn overheard(snr_db: i32) -> Lab {
    chain(2, &format!("[[link]]\nbetween = ['s0', 's2']\nsnr_db = {snr_db}\n"))
}

/// The first flow's goodput, over 240 frames in which every station also ranges once.
fn mbit_s(lab: &Lab, warmup: u32, options: &str) -> f64 {
    let frames = warmup + 240;
    let summary = lab.json(&format!(
        "hoplab run f.toml --frames {frames} --warmup {warmup} --keep none {options}"
    ));
    summary["flows"][0]["goodput_bps"].as_f64().unwrap() / 1e6
}

fn capacities(lab: &Lab, options: &str) -> Vec<f64> {
    let plan = lab.json(&format!("hoplab check f.toml {options}"));
    list(&plan["flows"]).iter().map(|flow| flow["capacity_bps"].as_f64().unwrap() / 1e6).collect()
}

#[test]
fn a_full_downlink_gets_the_capacity_that_check_gives_at_both_fidelities() {
    let cases = [
        (chain(3, ""), "", 200, 3.0),
        (chain(2, ""), AUTO, 120, 9.0),
        (chain(3, ""), AUTO, 200, 5.5),
        (chain(7, ""), AUTO, 500, 3.0),
        (overheard(35), AUTO, 120, 9.0),
        (overheard(35), "", 120, 6.0),
    ];
    for (lab, options, warmup, least) in cases {
        let capacity = capacities(&lab, options)[0];
        assert!(capacity >= least, "{capacity} {options}");
        for fidelity in ["burst", "iq"] {
            let goodput = mbit_s(&lab, warmup, &format!("{options} --fidelity {fidelity}"));
            assert!((goodput / capacity - 1.0).abs() < 0.04, "{goodput} of {capacity}, {fidelity}");
        }
    }
}

#[test]
fn a_link_far_under_the_noise_splits_nothing() {
    let whole = capacities(&chain(2, ""), "")[0];
    assert_eq!(capacities(&overheard(-10), "")[0], whole);
    assert!(capacities(&overheard(-9), "")[0] < 0.9 * whole);
    assert!(mbit_s(&overheard(-10), 120, "") > 0.96 * whole);
}

#[test]
fn automatic_zones_follow_the_flows() {
    let near = "[[station]]\nname = 'near'\nrole = 'ms'\nparent = 's0'\n[[link]]\nbetween = ['s0', 'near']\nsnr_db = 35\n";
    let (idle_chain, alone) = (chain(3, near), capacities(&chain(1, ""), "")[0]);
    assert!(capacities(&idle_chain, &format!("{AUTO} --set flow.0.to=near"))[0] > 0.9 * alone);

    let both_ways = chain(2, "[[flow]]\nfrom = 's2'\nto = 's0'\nmcs = '64qam-5/6'\n");
    let [down, up] = capacities(&both_ways, AUTO)[..] else { panic!("two flows") };
    assert!(up > 4.0 && down > 4.0, "{down} and {up}");
    let [down, up] = capacities(&both_ways, &format!("{AUTO} --set flow.1.rate_bps=2e5"))[..]
    else {
        panic!("two flows")
    };
    assert!(up > 0.4 && down > 9.0, "{down} and {up}");
}

#[test]
fn the_default_burst_size_is_within_five_per_cent_of_the_best() {
    let up = "--set flow.0.from=s3 --set flow.0.to=s0";
    let assisted = Lab::new();
    assisted.write("f.toml", std::fs::read(repository("comparison/transparent-2.toml")).unwrap());
    for (lab, options) in [
        (chain(3, ""), ""),
        (chain(3, ""), "--set flow.0.mcs=qpsk-1/2"),
        (chain(3, ""), &format!("{up} --set flow.0.mcs=16qam-1/2 --set harq.scheme=hop-code")),
        (
            chain(3, ""),
            &format!(
                "{up} --set flow.0.mcs=qpsk-1/2 --set harq.scheme=dedicated-channel --set harq.retransmission=asynchronous"
            ),
        ),
        (assisted, "--set flow.0.mcs=16qam-1/2 --set harq.scheme=rs-assisted"),
    ] {
        let sizes: Vec<_> =
            (0..27).map(|step| ((2040.0 * 0.91f64.powi(step)) as u32).to_string()).collect();
        let fitting = sizes
            .iter()
            .map(|bytes| format!("{options} --set flow.0.burst_bytes={bytes} --fidelity burst"));
        let best = fitting
            .filter(|options| {
                lab.run(&format!("hoplab run f.toml --frames 1 {options}")).code == Some(0)
            })
            .map(|options| mbit_s(&lab, 240, &options))
            .fold(0.0, f64::max);
        let usual = mbit_s(&lab, 240, &format!("{options} --fidelity burst"));
        assert!(best > 0.0 && usual >= 0.95 * best, "{usual} against {best} with {options}");
    }
}

#[test]
fn automatic_zones_carry_at_least_what_the_fixed_ones_do() {
    for hops in [2, 3, 4, 5] {
        let (lab, up) = (chain(hops, ""), format!("--set flow.0.from=s{hops} --set flow.0.to=s0"));
        for scheme in ["hop-code", "hop-by-hop", "dedicated-channel"] {
            for way in ["", &up] {
                let keys = format!("--set harq.scheme={scheme} --set flow.0.mcs=16qam-1/2 {way}");
                let [fixed, auto] =
                    ["", AUTO].map(|zones| capacities(&lab, &format!("{keys} {zones}"))[0]);
                assert!(auto > 0.99 * fixed, "{hops} hops, {keys}: {auto} against {fixed}");
            }
        }
    }
}

#[test]
fn a_relay_waits_for_an_uplink_zone_that_ends_just_before_its_own_map() {
    let lab = chain(3, "");
    let keys = "--set flow.0.from=s3 --set flow.0.to=s0 --set harq.scheme=hop-by-hop \
        --set phy.zones=[2,2,2,9,9,15] --fidelity burst --frames 400";
    let summary = lab.json(&format!("hoplab run f.toml {keys} --out out"));
    assert!(summary["flows"][0]["delivered"].as_u64() > Some(200), "{summary}");
    assert_eq!(lab.events_of("out", "s0", "discard"), [] as [Value; 0]);
}

#[test]
fn given_zones_are_used_or_refused_with_the_cause() {
    let lab = chain(2, "");
    let zones = |options: &str| -> Value {
        lab.json(&format!("hoplab check f.toml {options}"))["zones"].clone()
    };
    let given = zones("--set phy.zones={DL_access=8,dl_relay_1=10,ul_access=12,ul_relay_1=12}");
    assert_eq!(
        (&given[1], &given[3]["symbols"]),
        (&json!({"name": "dl_relay_1", "symbols": 10}), &json!(12))
    );
    assert_eq!(zones("--set phy.zones=[8,10,12,12]"), given);
    // The access zone has 120 slots, of which the MAP takes about a dozen.
    assert!((4.8..5.3).contains(&capacities(&lab, "--set phy.zones=[8,10,12,12]")[0]));
    for (written, cause) in [
        ("[8,10,12]", "like { dl_access = 14, dl_relay_1 = 14, ul_access = 9, ul_relay_1 = 6 }"),
        ("{dl_access=8,dl_relay=10,ul_access=12,ul_relay_1=12}", "just the 4 zones"),
        ("[8,9,12,12]", "`dl_relay_1` must be a multiple of 2"),
        ("[8,10,0,12]", "`ul_access` must be a whole number from 3"),
        ("[10,10,12,12]", "has 44 symbols in all, and the frame has 43"),
        ("wide", "\"fixed\", \"auto\" or a table"),
    ] {
        lab.run(&format!("hoplab check f.toml --set phy.zones={written}")).assert_fails(2, cause);
    }
}

#[test]
fn check_lists_links_both_ways_and_warns_of_a_rate_that_cannot_be_carried() {
    let lab = chain(3, "rate_bps = 4e6\n");
    let plan = lab
        .json("hoplab check f.toml --set link.1.distance_m=700 --set link.1.burst_error_rate=0.5");
    let back = json!({"from": "s2", "to": "s1", "distance_m": 700.0, "path_loss_db": null, "snr_db": 35.0});
    assert_eq!((list(&plan["links"]).len(), &plan["links"][3]), (6, &back));
    assert_eq!(
        plan["flows"][0]["capacity_bps"].as_f64().unwrap() / 1e6,
        capacities(&chain(3, ""), "")[0]
    );
    assert!(
        plan["warnings"][0].as_str().unwrap().contains("offers 4000.0 kbit/s, and can carry 3")
    );
    assert_eq!(std::fs::read_dir(lab.path("")).unwrap().count(), 1);
}

#[test]
fn relays_take_the_codings_of_their_maps_from_the_mr_bs() {
    let lab = chain(3, "");
    let weak = "--set phy.map_repetition=4 --set phy.relay_map_repetition=2";
    let stations = [("bs", ""), ("rs --name s1", weak), ("rs --name s2", weak), ("ms", weak)];
    let running = stations.map(|(program, options)| {
        lab.start(&format!(
            "{program} f.toml --air air --frames 200 --out out-{} {options}",
            program.replace(' ', "")
        ))
    });
    running.into_iter().for_each(|station| assert_eq!(station.wait().code, Some(0)));
    // Under their own codings the relays would have no room for the MR-BS's bursts.
    let delivered = lab.events_of("out-ms", "s3", "deliver");
    let late = delivered.iter().filter(|event| event["frame"].as_u64() >= Some(150));
    assert!(late.map(|event| event["bytes"].as_u64().unwrap()).sum::<u64>() > 45 * 2000);
}
