//! Combining along a path, over IQ: incremental redundancy, and symbols that were only amplified.

use serde_json::Value;

use crate::support::{Lab, assert_sound, count};

const UPLINK: &str = "--set flow.0.from=ms --set flow.0.to=bs";

fn run(lab: &Lab, options: &str) -> Value {
    let summary =
        lab.json(&format!("hoplab run redundancy --frames 120 --out out --force {options}"));
    assert_sound(&summary);
    summary["flows"][0].clone()
}

fn decoded_from(lab: &Lab, station: &str, copies: u64) -> usize {
    let received = lab.events_of("out", station, "receive");
    received.iter().filter(|it| it["outcome"] == "decoded" && it["copies"] == copies).count()
}

#[test]
fn turbo_subpackets_get_through_where_chase_copies_crawl() {
    let lab = Lab::new();
    let [subpackets, copies] =
        ["ctc-ir", "chase"].map(|it| run(&lab, &format!("--set harq.combining={it}")));
    let cost =
        |flow: &Value| count(&flow["bursts_used"]) as f64 / count(&flow["acknowledged"]) as f64;
    assert!(
        subpackets["lost"] == 0 && 1.5 * cost(&subpackets) < cost(&copies),
        "{subpackets}, {copies}"
    );
}

#[test]
fn every_scheme_sends_the_next_subpacket_in_both_directions() {
    // Only the last hop is weak, since the relays of `end-to-end` do not combine.
    let ways = [
        ("--set link.0.snr_db=25 --set link.1.snr_db=8", "ms"),
        (&*format!("{UPLINK} --set link.0.snr_db=9 --set link.1.snr_db=25"), "bs"),
    ]
    .map(|(options, sink)| (options.to_owned(), sink));
    for (scheme, combining) in [
        ("end-to-end", "ctc-ir"),
        ("hop-code", "cc-ir"),
        ("compact-report", "cc-ir"),
        ("hop-code", "ctc-ir"),
    ] {
        for (links, sink) in &ways {
            let (lab, sizes) =
                (Lab::new(), "--set flow.0.mcs=16qam-3/4 --set flow.0.burst_bytes=240");
            let flow = run(
                &lab,
                &format!(
                    "{links} {sizes} --set harq.scheme={scheme} --set harq.combining={combining}"
                ),
            );
            let case = format!("{scheme}, {combining}, to {sink}: {flow}");
            assert!(flow["lost"] == 0 && decoded_from(&lab, sink, 2) > 10, "{case}");
            let sent = lab.events_of("out", "rs1", "send");
            let with = |spid: u8| sent.iter().filter(|it| it["spid"] == spid).count();
            assert!(with(0) >= with(1) && with(1) >= decoded_from(&lab, sink, 2), "{case}");
        }
    }
}

#[test]
fn a_packet_of_24000_bits_carries_a_file_across_a_relay() {
    let (lab, data): (_, Vec<u8>) =
        (Lab::new(), (0..30_000u32).map(|n| (n * n / 7) as u8).collect());
    lab.write("data", &data);
    let flow = run(&lab, "--set flow.0.burst_bytes=3000 --send data");
    assert!(lab.read("out/received/data") == data && flow["delivered"] == 11, "{flow}");
    assert!(decoded_from(&lab, "ms", 2) > 5);
}

#[test]
fn a_mobile_combines_what_its_relay_could_only_amplify() {
    // Each copy is 2 dB short on the first hop, and the second hop adds next to no noise.
    let options = "--set harq.combining=chase --set flow.0.mcs=16qam-1/2 --set flow.0.burst_bytes=120 \
        --set link.0.snr_db=5 --set link.1.snr_db=30 --set harq.dummy=";
    let lab = Lab::new();
    let [plain, amplified] = ["pilots", "amplify"].map(|dummy| {
        assert_eq!(run(&lab, &format!("{options}{dummy}"))["lost"], 0);
        decoded_from(&lab, "ms", 2)
    });
    assert!(plain == 0 && amplified > 10, "{plain}, {amplified}");
}
