//! The four cases of table 4 in IEEE C802.16j-06/197r1, over IQ.

use serde_json::{Value, json};

use crate::support::{Lab, count, flowgraph};

const STATIONS: [&str; 4] = ["bs", "rs1", "rs2", "ms"];
const C0: [u8; 3] = [0, 0, 0];
const C1: [u8; 3] = [4, 7, 2];
const C2: [u8; 3] = [3, 5, 1];
const C3: [u8; 3] = [6, 2, 3];

/// The events of the first packet, in order of time, when its first burst on one hop is erased.
fn first_packet(failed_hop: Option<usize>) -> Vec<Value> {
    let (lab, mut text) = (Lab::new(), flowgraph("repair"));
    text.truncate(text.find("[[fault]]").unwrap());
    if let Some(hop) = failed_hop {
        text += &format!(
            "[[fault]]\nkind = 'burst'\nfrom = '{}'\nto = '{}'\nnth = 1",
            STATIONS[hop - 1],
            STATIONS[hop]
        );
    }
    lab.write("case.toml", text);
    // An empty file of a short name is one packet.
    lab.write("f", "");
    let summary = lab.json("hoplab run case.toml --send f --out out");
    assert_eq!(
        (&summary["flows"][0]["offered"], &summary["flows"][0]["delivered"]),
        (&json!(1), &json!(1))
    );
    let mut events: Vec<_> =
        STATIONS.iter().flat_map(|station| lab.events("out", station)).collect();
    events.sort_by_key(|event| count(&event["time_us"]));
    events
}

fn fields(events: &[Value], kind: &str, names: [&str; 2]) -> Value {
    events
        .iter()
        .filter(|event| event["kind"] == kind)
        .map(|event| json!(names.map(|name| &event[name])))
        .collect()
}

/// `first_answers` are the hops and tiles of the first round, from the mobile's side up.
fn assert_repair(failed_hop: usize, first_answers: &[(usize, [u8; 3])]) {
    let events = first_packet(Some(failed_hop));
    let answers = [first_answers, &[(3, C0), (2, C0), (1, C0)]].concat();
    assert_eq!(fields(&events, "answer", ["hop", "tiles"]), json!(answers));
    let at_base: Vec<_> = events.iter().filter(|event| event["station"] == "bs").cloned().collect();
    assert_eq!(fields(&at_base, "hear", ["hop", "word"]), json!([[1, failed_hop], [1, 0]]));
    assert_eq!(
        fields(&events, "allocate", ["first_hop", "bursts"]),
        json!([[1, 3], [failed_hop, 4 - failed_hop]])
    );

    let hops = (1..=failed_hop).chain(failed_hop..=3).map(|hop| (STATIONS[hop - 1], hop));
    assert_eq!(fields(&events, "send", ["station", "hop"]), json!(hops.collect::<Vec<_>>()));
    let tries: Vec<_> = events
        .iter()
        .filter(|event| event["kind"] == "send" && event["hop"] == failed_hop)
        .collect();
    assert_eq!(tries[0]["first_slot"], tries[1]["first_slot"]);
    // Two frames for the MR-BS to react, and one for each relay that its MAP must reach.
    let heard = at_base.iter().find(|event| event["kind"] == "hear").unwrap();
    assert_eq!(count(&tries[1]["frame"]) - count(&heard["frame"]), 2 + failed_hop as u64 - 1);
}

#[test]
fn without_a_failure_c0_crosses_every_hop() {
    let events = first_packet(None);
    assert_eq!(
        fields(&events, "send", ["station", "hop"]),
        json!([["bs", 1], ["rs1", 2], ["rs2", 3]])
    );
    assert_eq!(fields(&events, "answer", ["hop", "tiles"]), json!([(3, C0), (2, C0), (1, C0)]));
    assert_eq!(
        fields(&events, "hear", ["station", "word"]),
        json!([["rs2", 0], ["rs1", 0], ["bs", 0]])
    );
    assert_eq!(fields(&events, "close", ["outcome", "rounds"]), json!([["acknowledged", 1]]));
}

#[test]
fn a_failure_on_hop_3_is_repaired_by_the_second_relay() {
    assert_repair(3, &[(3, C1), (2, C2), (1, C3)]);
}

#[test]
fn a_failure_on_hop_2_is_repaired_by_the_first_relay() {
    assert_repair(2, &[(2, C1), (1, C2)]);
}

#[test]
fn a_failure_on_hop_1_is_repaired_by_the_base_station() {
    assert_repair(1, &[(1, C1)]);
}
