//! Where HARQ ends at each hop: loss against closed forms, files, replay and radios.

use crate::support::{Lab, assert_sound, count, flowgraph, list};

const BURST: &str = "--fidelity burst --frames 6000";
const IQ: &str = "--frames 500";

/// One flow along stations `s0` to `sN`, whose hops all erase this share of the bursts.
fn chain(hops: i32, error: f64, is_uplink: bool, is_transparent: bool) -> String {
    let [from, to] = if is_uplink { [hops, 0] } else { [0, hops] };
    let mut text = format!(
        "[[flow]]\nfrom = 's{from}'\nto = 's{to}'\nburst_bytes = 36\n[[station]]\nname = 's0'\nrole = 'bs'\n"
    );
    for (above, here) in (0..hops).zip(1..) {
        let role = if here == hops {
            "'ms'".into()
        } else {
            format!("'rs'\ntransparent = {is_transparent}")
        };
        text += &format!(
            "[[station]]\nname = 's{here}'\nrole = {role}\nparent = 's{above}'\nclock_ppm = {here}\n\
             [[link]]\nbetween = ['s{above}', 's{here}']\nburst_error_rate = {error}\n"
        );
        if is_transparent && above > 0 {
            text += &format!("[[link]]\nbetween = ['s0', 's{here}']\n");
        }
    }
    text
}

fn check(text: &str, sets: &str, options: &str, loss: f64) {
    let lab = Lab::new();
    lab.write("case.toml", text);
    let sets: String = sets.split_whitespace().map(|set| format!(" --set {set}")).collect();
    let summary = lab.json(&format!("hoplab run case.toml{sets} {options}"));
    assert_sound(&summary);
    for flow in list(&summary["flows"]) {
        let [lost, delivered] = ["lost", "delivered"].map(|fate| count(&flow[fate]) as f64);
        let (packets, in_flight) = (lost + delivered, count(&flow["in_flight"]));
        let deviation = (loss * (1.0 - loss) / packets).sqrt();
        assert!(
            packets > 200.0 && (lost / packets - loss).abs() < 3.5 * deviation,
            "{sets}: {lost} of {packets}, not {loss}"
        );
        assert!(in_flight < 40 * list(&summary["hops"]).len() as u64, "{sets}: {in_flight}");
    }
}

/// Each hop has the whole budget.
fn check_chain(
    sets: &str,
    (hops, error, rounds): (i32, f64, i32),
    [is_uplink, is_transparent]: [bool; 2],
    options: &str,
) {
    let sets = format!("{sets} harq.max_transmissions={rounds}");
    check(
        &chain(hops, error, is_uplink, is_transparent),
        &sets,
        options,
        1.0 - (1.0 - error.powi(rounds)).powi(hops),
    );
}

const UP: [bool; 2] = [true, false];
const SETTINGS: [(i32, f64, i32); 3] = [(2, 0.3, 2), (3, 0.5, 4), (5, 0.2, 1)];

#[test]
fn distributed_hop_by_hop_loses_a_packet_only_when_one_hop_spends_its_budget() {
    for way in [UP, [false, false]] {
        SETTINGS.into_iter().for_each(|it| check_chain("harq.scheme=hop-by-hop", it, way, BURST));
        check_chain("harq.scheme=hop-by-hop", SETTINGS[0], way, IQ);
    }
}

#[test]
fn so_does_a_dedicated_channel_in_each_of_its_modes() {
    let retries = [
        "harq.retransmission=synchronous",
        "harq.retransmission=asynchronous",
        "harq.retransmission=asynchronous harq.retry_grant=assignment",
    ];
    let schedulers = [("distributed", UP), ("centralised", UP), ("centralised", [true, true])];
    for (place, (scheduler, relays)) in schedulers.into_iter().enumerate() {
        let sets = retries.map(|retry| {
            format!("harq.scheme=dedicated-channel harq.scheduler={scheduler} {retry}")
        });
        sets.iter().for_each(|sets| {
            SETTINGS[..2].iter().for_each(|&it| check_chain(sets, it, relays, BURST))
        });
        check_chain(&sets[0], SETTINGS[2], relays, BURST);
        check_chain(&sets[(place + 1) % 3], (3, 0.3, 2), relays, IQ);
    }
}

/// Over IQ a downlink burst on a downlink channel's slots would cost NAKs, and so uplink packets.
#[test]
fn and_a_downlink_beside_dedicated_channels_that_the_mr_bs_schedules() {
    let sets = "harq.scheme=dedicated-channel harq.scheduler=centralised harq.max_transmissions=2";
    for is_transparent in [false, true] {
        let text = chain(3, 0.3, true, is_transparent)
            + "[[flow]]\nfrom = 's0'\nto = 's3'\nburst_bytes = 36\n";
        for options in [BURST, "--frames 700"] {
            check(&text, sets, options, 1.0 - (1.0 - 0.3_f64.powi(2)).powi(3));
        }
    }
}

#[test]
fn a_boosted_downlink_channel_saves_the_packets_that_lost_naks_cost() {
    let weak = "--set flow.*.mcs=qpsk-1/2 --set link.0.burst_error_rate=0 --set link.0.snr_db=-0.3";
    let [plain, boosted] = [0, 6].map(|db| {
        let boost = format!("--set harq.dedicated_downlink_boost_db={db}");
        let summary =
            Lab::new().json(&format!("hoplab run dedicated-channel {weak} {boost} {BURST}"));
        list(&summary["flows"]).iter().map(|flow| count(&flow["lost"])).sum::<u64>()
    });
    assert!(plain > 15 && 3 * boosted < plain, "{plain}, {boosted}");
}

#[test]
fn and_so_does_each_timing() {
    for timing in ["synchronous", "partial", "asynchronous"] {
        let sets = format!("harq.scheme=hop-by-hop harq.timing={timing}");
        [(1, 0.5, 3), (2, 0.3, 2)].into_iter().for_each(|it| check_chain(&sets, it, UP, BURST));
    }
}

#[test]
fn soft_handover_has_its_selection_gain_only_if_every_member_listens() {
    let (two, [a, b, c]) = (flowgraph("soft-handover"), [0.7_f64, 0.6, 0.5]);
    let three = two.replace(r#"["rs1", "rs2"]"#, r#"["rs1", "rs2", "rs3"]"#)
        + &format!(
            "[[station]]\nname = 'rs3'\nrole = 'rs'\nparent = 'bs'\n[[link]]\nbetween = ['bs', 'rs3']\n[[link]]\nbetween = ['rs3', 'ms']\nburst_error_rate = {c}\n"
        );
    let rates = format!(
        "link.rs1-ms.burst_error_rate={a} link.rs2-ms.burst_error_rate={b} harq.max_transmissions=2"
    );
    for timing in ["synchronous", "partial", "asynchronous"] {
        let sets = format!("{rates} harq.timing={timing}");
        check(&two, &sets, BURST, (a * b).powi(2));
        check(&three, &sets, BURST, (a * b * c).powi(2));
        // The mobile stays with the member that it hears best.
        check(&two, &format!("{sets} harq.listen=scheduled link.rs2-ms.snr_db=25"), BURST, b * b);
    }
    check(&two, &rates, IQ, (a * b).powi(2));
    check(&three, &format!("{rates} harq.timing=synchronous"), IQ, (a * b * c).powi(2));
    // Each copy then has a way up of its own, which is lost as often as this.
    let up = 0.5_f64.powi(2);
    let in_one_round = (1.0 - a) * (1.0 - b) * up * up + ((1.0 - a) * b + a * (1.0 - b)) * up;
    let backhaul = "link.bs-rs1.burst_error_rate=0.5 link.bs-rs2.burst_error_rate=0.5";
    check(
        &two,
        &format!("{rates} {backhaul}"),
        BURST,
        (1.0 + a * b) * in_one_round + (a * b).powi(2),
    );
}

/// Four mobiles with one active set, whose links to them erase these shares of the bursts. They
/// take the first so many members for their anchors, in turn.
fn four_in_handover(errors: &[f64], anchors: usize) -> String {
    let mut members: Vec<_> = (1..=errors.len()).map(|member| format!("rs{member}")).collect();
    let mut text = "[harq]\nscheme = 'soft-handover'\nmax_transmissions = 2\n".to_owned()
        + "[[station]]\nname = 'bs'\nrole = 'bs'\n";
    for name in &members {
        text += &format!("[[station]]\nname = '{name}'\nrole = 'rs'\nparent = 'bs'\n");
        text += &format!("[[link]]\nbetween = ['bs', '{name}']\n");
    }
    for name in ["ms1", "ms2", "ms3", "ms4"] {
        text += &format!("[[station]]\nname = '{name}'\nrole = 'ms'\nparent = {members:?}\n");
        text += &format!("[[flow]]\nfrom = '{name}'\nto = 'bs'\n");
        for (member, error) in (1..).zip(errors) {
            let between = format!("between = ['rs{member}', '{name}']");
            text += &format!("[[link]]\n{between}\nburst_error_rate = {error}\n");
        }
        members[..anchors].rotate_left(1);
    }
    text
}

#[test]
fn four_mobiles_in_soft_handover_each_have_that_gain_at_both_sizes() {
    let (two, three) = ([0.7_f64, 0.6], [0.7, 0.6, 0.8]);
    let loss = |errors: &[f64]| errors.iter().product::<f64>().powi(2);
    let sets = [(&two[..], 1), (&two, 2), (&three, 1), (&three, 3)];
    let timings = ["synchronous", "partial", "asynchronous"].into_iter().cycle();
    let cases = sets.iter().map(|set| (set, 1024)).chain(sets[..3].iter().map(|set| (set, 512)));
    for ((&(errors, anchors), fft), timing) in cases.zip(timings) {
        // Bursts so small leave the members' own hop room for all copies.
        let sets = format!("phy.fft={fft} harq.timing={timing} flow.*.burst_bytes=24");
        check(&four_in_handover(errors, anchors), &sets, BURST, loss(errors));
    }
    check(&four_in_handover(&three, 1), "phy.fft=512", "--frames 1500", loss(&three));
}

#[test]
fn a_packet_that_waits_in_a_busy_member_is_not_given_up_and_its_overflows_are_told() {
    let (lab, errors) = (Lab::new(), [0.7, 0.6, 0.8]);
    lab.write("case.toml", four_in_handover(&errors, 1));
    let keys = "--set harq.timing=asynchronous --set flow.*.burst_bytes=102 --warmup 1000";
    let summary = lab.json(&format!("hoplab run case.toml {keys} {BURST}"));
    for flow in list(&summary["flows"]) {
        // The links alone lose 11.3 %, and giving up what is late would make that 35 %.
        assert!(count(&flow["lost"]) * 100 < 15 * count(&flow["offered"]), "{flow}");
    }
    assert!(summary["warnings"].to_string().contains("full queue ignored"), "{summary}");
}

#[test]
fn the_summary_shows_what_each_timing_saves() {
    let lab = Lab::new();
    let figures = ["synchronous", "partial", "asynchronous"].map(|timing| {
        let summary = lab.json(&format!("hoplab run timing-{timing} --set link.0.profile=awgn --set link.0.burst_error_rate=0.3 {BURST}"));
        (summary["flows"][0]["signalling_bits_per_packet"].as_f64().unwrap(), count(&summary["map_bytes"]))
    });
    let transmissions = 1.0 + 0.3 + 0.09 + 0.027;
    for ((bits, _), each) in figures.into_iter().zip([0.0, 1.0, 4.0]) {
        assert!((bits - each * transmissions).abs() <= 0.05 * each, "{figures:?}");
    }
    assert!(figures[0].1 < figures[1].1 && figures[1].1 < figures[2].1, "{figures:?}");
}

#[test]
fn a_file_arrives_whole_the_run_ends_and_a_relay_replays() {
    for name in ["distributed", "dedicated-channel", "soft-handover"] {
        let (lab, data) = (Lab::new(), (0..4000).map(|it| (it % 251) as u8).collect::<Vec<_>>());
        lab.write("data", &data);
        let summary = lab.json(&format!("hoplab run {name} --set flow.0.file=data --set harq.max_transmissions=6 --record --out live"));
        assert_sound(&summary);
        assert!(
            summary["flows"][0]["file"]["identical"] == true
                && lab.read("live/received/data") == data,
            "{summary}"
        );
        lab.json("hoplab replay live/rs1.h5 --out again");
        assert!(lab.read("live/rs1.events.jsonl") == lab.read("again/rs1.events.jsonl"), "{name}");
    }
}
