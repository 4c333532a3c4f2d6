//! Mobiles that pick and change their servers, as a user runs them.

use serde_json::Value;

use crate::support::{Lab, NARROW, assert_sound, count, flowgraph, list};

const BURST: &str = "--fidelity burst";
const BOTH_WAYS: &str = "flow = [
    {from = 'bs', to = 'ms', rate_bps = 32e3, sdu_bytes = 20, burst_bytes = 48, arq = 'end-to-end'},
    {from = 'ms', to = 'bs', rate_bps = 16e3, sdu_bytes = 20, burst_bytes = 48, arq = 'end-to-end'}]\n";

/// A mobile that is nearest to the MR-BS, to `rs1`, to `rs2` behind that, and to the MR-BS again, for
/// a second and a half each.
const TOUR: &str = "
station = [{name = 'bs', role = 'bs'}, {name = 'rs1', role = 'rs', parent = 'bs'},
    {name = 'rs2', role = 'rs', parent = 'rs1'}, {name = 'ms', role = 'ms', roaming = true}]
link = [{between = ['bs', 'rs1'], snr_db = 30}, {between = ['rs1', 'rs2'], snr_db = 30},
    {between = ['bs', 'ms'], snr_trace = [[0, 28], [1, 28], [1.2, 12], [4, 12], [4.2, 28]]},
    {between = ['rs1', 'ms'], snr_trace = [[0, 12], [1, 12], [1.2, 28], [2.5, 28], [2.7, 12]]},
    {between = ['rs2', 'ms'], snr_trace = [[0, 12], [2.5, 12], [2.7, 28], [4, 28], [4.2, 12]]}]
phy.zones = 'auto'
";

/// Two relays side by side, and the mobile's links to them.
fn border(links: [&str; 2]) -> String {
    format!(
        "station = [{{name = 'bs', role = 'bs'}}, {{name = 'a', role = 'rs', parent = 'bs'}},
            {{name = 'b', role = 'rs', parent = 'bs'}}, {{name = 'ms', role = 'ms', roaming = true}}]
        link = [{{between = ['bs', 'a'], snr_db = 30}}, {{between = ['bs', 'b'], snr_db = 30}},
            {{between = ['a', 'ms'], {}}}, {{between = ['b', 'ms'], {}}}]\n{BOTH_WAYS}",
        links[0], links[1]
    )
}

fn run(lab: &Lab, text: &str, options: &str) -> Value {
    lab.write("net.toml", text);
    let summary = lab.json(&format!("hoplab run net.toml {options} --out out --force"));
    assert_sound(&summary);
    summary
}

fn handovers(summary: &Value) -> &[Value] {
    list(&list(&summary["stations"]).last().unwrap()["handovers"])
}

fn targets(summary: &Value) -> Vec<&str> {
    handovers(summary).iter().map(|it| it["to"].as_str().unwrap()).collect()
}

fn gap_ms(handover: &Value) -> f64 {
    handover["gap_ms"].as_f64().unwrap()
}

#[track_caller]
fn assert_all_arrived(summary: &Value) {
    for flow in list(&summary["flows"]) {
        let [delivered, dropped, lost, left] =
            ["delivered", "dropped", "lost", "in_flight"].map(|fate| count(&flow["sdus"][fate]));
        assert!(delivered > 100 && dropped + lost == 0 && left < 30, "{flow}");
    }
}

/// The longest time without a delivery at a station, after the first.
fn longest_pause_ms(lab: &Lab, station: &str) -> u64 {
    let frames: Vec<_> =
        lab.events_of("out", station, "sdu-deliver").iter().map(|it| count(&it["frame"])).collect();
    5 * frames.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap()
}

#[test]
fn a_tour_of_three_cells_loses_nothing_and_has_short_gaps() {
    for options in [BURST, "--fidelity iq"] {
        for scheme in ["hop-code", "hop-by-hop"] {
            let lab = Lab::new();
            let options = format!("{options} --frames 1200 --set harq.scheme={scheme}");
            let summary = run(&lab, &format!("{TOUR}{BOTH_WAYS}"), &options);
            assert_eq!(targets(&summary), ["rs1", "rs2", "bs"], "{options}");
            assert_all_arrived(&summary);
            let gaps_ms: Vec<_> = handovers(&summary).iter().map(gap_ms).collect();
            assert!(
                gaps_ms[0].max(gaps_ms[1]) < 150.0 && gaps_ms[2] < 50.0,
                "{options}: {gaps_ms:?}"
            );
            let pauses_ms = ["ms", "bs"].map(|it| longest_pause_ms(&lab, it));
            assert!(pauses_ms.iter().all(|&ms| ms < 150), "{options}: {pauses_ms:?}");
            // On these links no burst fails, but for a few that were on their way to the old cell.
            let failed: u64 = list(&summary["hops"]).iter().map(|hop| count(&hop["failed"])).sum();
            assert!(
                failed < 10 && list(&summary["hops"]).len() == 10,
                "{options}: {}",
                summary["hops"]
            );
        }
    }
}

#[test]
fn the_drive_passes_both_relays_and_its_page_shows_that() {
    let lab = Lab::new();
    let summary = run(&lab, &flowgraph("drive"), &format!("{BURST} --frames 20000"));
    assert_eq!(targets(&summary), ["rs1", "rs2"]);
    assert_all_arrived(&summary);
    let page = String::from_utf8(lab.read("out/report.html")).unwrap();
    assert!(page.contains("The server of car") && page.contains("rs1 → rs2"));
    assert_eq!(handovers(&lab.json("hoplab report out")), handovers(&summary));
}

#[test]
fn on_a_border_in_fading_only_a_mobile_without_hysteresis_goes_back_and_forth() {
    let (lab, options) = (Lab::new(), format!("{BURST} --frames 12000"));
    for fading in ["profile = 'ped-a', speed_kmh = 3", "profile = 'veh-a', speed_kmh = 30"] {
        let link = format!("snr_db = 18, {fading}");
        let eager = "--set harq.handover_hysteresis_db=0 --set harq.handover_trigger_ms=0";
        let [calm, eager] = ["", eager].map(|sets| {
            handovers(&run(&lab, &border([&link; 2]), &format!("{options} {sets}"))).len()
        });
        assert!(calm <= 1 && eager >= 10, "{fading}: {calm} and {eager}");
    }
}

#[test]
fn a_mobile_whose_server_falls_silent_enters_at_another() {
    for options in [BURST, NARROW] {
        let text = border(["snr_trace = [[0, 28], [2.5, 28], [2.505, -60]]", "snr_db = 16"]);
        let summary =
            run(&Lab::new(), &text, &format!("{options} --frames 900 --set phy.zones=auto"));
        let last = handovers(&summary).last().unwrap();
        assert!(
            last["from"] == "a" && last["to"] == "b" && gap_ms(last) < 500.0,
            "{options}: {last}"
        );
        assert_all_arrived(&summary);
    }
}

#[test]
fn a_mobile_whose_flowgraph_names_no_relay_enters_and_hands_over_on_the_virtual_radio() {
    let lab = Lab::new();
    lab.write("net.toml", format!("{TOUR}{BOTH_WAYS}"));
    let alone = "station = [{name = 'bs', role = 'bs'}, {name = 'ms', role = 'ms', roaming = true}]
        link = [{between = ['bs', 'ms']}]\n";
    lab.write("alone.toml", format!("{alone}{BOTH_WAYS}"));
    let stations = [("bs", "bs"), ("rs", "rs1"), ("rs", "rs2"), ("ms", "ms")].map(|(role, name)| {
        let file = if role == "ms" { "alone" } else { "net" };
        let radio = format!("driver=hoplab,lockstep=1,flowgraph=net.toml,station={name},air=air");
        lab.start(&format!("{role} {file}.toml --name {name} --set station.{name}.radio={radio} --frames 1300 --out {name} --json"))
    });
    let [base, .., mobile] = stations.map(|station| station.wait().json());
    assert_eq!(handovers(&mobile).len(), 3, "{mobile}");
    assert!(targets(&mobile)[1].starts_with("preamble "));
    assert_eq!(lab.events_of("bs", "bs", "attach").len(), 4);
    assert!(
        count(&mobile["flows"][0]["delivered"]) > 800
            && count(&base["flows"][1]["delivered"]) > 400
    );
}

#[test]
fn each_stations_recording_of_a_tour_replays() {
    let lab = Lab::new();
    let summary =
        run(&lab, &format!("{TOUR}{BOTH_WAYS}"), &format!("{NARROW} --frames 480 --record"));
    assert_eq!(targets(&summary), ["rs1"]);
    for station in ["bs", "rs1", "ms"] {
        lab.json(&format!("hoplab replay out/{station}.h5 --out again"));
        assert_eq!(lab.events("again", station), lab.events("out", station), "{station}");
    }
}

#[test]
fn members_join_and_leave_an_active_set_and_the_anchor_switches() {
    let text = "
station = [{name = 'bs', role = 'bs'}, {name = 'a', role = 'rs', parent = 'bs'},
    {name = 'b', role = 'rs', parent = 'bs'}, {name = 'ms', role = 'ms', roaming = true}]
link = [{between = ['bs', 'a'], snr_db = 30}, {between = ['bs', 'b'], snr_db = 30},
    {between = ['bs', 'ms'], snr_trace = [[0, 22], [2, 22], [2.2, 4]]},
    {between = ['a', 'ms'], snr_trace = [[0, 25], [3.5, 25], [3.7, 6]]},
    {between = ['b', 'ms'], snr_trace = [[0, 5], [2, 5], [2.2, 24]]}]
flow = [{from = 'ms', to = 'bs', rate_bps = 16e3, sdu_bytes = 20, burst_bytes = 48, mcs = '16qam-1/2'}]
harq.scheme = 'soft-handover'";
    for options in [BURST, "--fidelity iq"] {
        let lab = Lab::new();
        let summary = run(&lab, text, &format!("{options} --frames 1200"));
        assert_eq!(targets(&summary), ["a", "b"], "{options}");
        let sets: Vec<_> = lab
            .events_of("out", "ms", "active-set")
            .iter()
            .map(|it| it["members"].to_string())
            .collect();
        // A station's CID is its place in the flowgraph, from 1.
        assert!(sets[0] == "[1,2]" && sets.contains(&"[2,3]".into()), "{options}: {sets:?}");
        let flow = &summary["flows"][0];
        assert!(
            count(&flow["copies_removed"]) > 100 && count(&flow["sdus"]["delivered"]) > 540,
            "{options}: {flow}"
        );
    }
}

#[test]
fn a_mobile_with_two_parents_outlives_its_anchor_unless_it_may_not_roam() {
    let fault = "[[fault]]\nkind = 'map'\nfrom = 'rs1'\nto = 'ms'\nfirst_frame = 200\n";
    let (lab, text) = (Lab::new(), flowgraph("soft-handover") + fault);
    let [free, fixed] = ["", "--set station.ms.roaming=false"]
        .map(|set| run(&lab, &text, &format!("{BURST} --frames 1000 {set}")));
    assert_eq!((targets(&free), targets(&fixed)), (vec!["rs2"], vec![]));
    let [free, fixed] = [free, fixed].map(|it| count(&it["flows"][0]["delivered"]));
    assert!(free > 600 && fixed < 250, "{free} and {fixed}");
}

#[test]
fn a_set_that_cannot_change_its_anchor_runs_with_a_warning() {
    let sets = "--set flow.0.arq=hop-by-hop --frames 300";
    let summary = run(&Lab::new(), &flowgraph("soft-handover"), &format!("{BURST} {sets}"));
    assert!(summary["warnings"].to_string().contains("ms keeps its first parent"), "{summary}");
}

#[test]
fn check_says_what_it_costs_two_mobiles_that_their_anchors_may_change() {
    let lab = Lab::new();
    lab.write("net.toml", "station = [{name = 'bs', role = 'bs'}, {name = 'a', role = 'rs', parent = 'bs'},
    {name = 'b', role = 'rs', parent = 'bs'}, {name = 'x', role = 'ms', parent = ['a', 'b']}, {name = 'y', role = 'ms', parent = ['a', 'b']}]
link = [{between = ['bs', 'a']}, {between = ['bs', 'b']}, {between = ['a', 'x']}, {between = ['b', 'x']},
    {between = ['a', 'y']}, {between = ['b', 'y']}]
flow = [{from = 'x', to = 'bs'}, {from = 'y', to = 'bs'}]
harq.scheme = 'soft-handover'");
    let fixed = "--set station.x.roaming=false --set station.y.roaming=false";
    let warns = |sets| {
        lab.run(&format!("hoplab check net.toml {sets}")).stderr.contains("keeps room to become")
    };
    assert_eq!(["", fixed].map(warns), [true, false]);
}

#[test]
fn under_transparent_relays_the_mr_bs_picks_a_relay_or_none() {
    let text = "
station = [{name = 'bs', role = 'bs'}, {name = 'a', role = 'rs', parent = 'bs', transparent = true},
    {name = 'b', role = 'rs', parent = 'bs', transparent = true}, {name = 'ms', role = 'ms', roaming = true}]
link = [{between = ['bs', 'a'], snr_db = 30}, {between = ['bs', 'b'], snr_db = 30},
    {between = ['bs', 'ms'], snr_trace = [[0, 25], [1, 25], [1.2, 6], [7, 6], [7.2, 28]]},
    {between = ['a', 'ms'], snr_trace = [[0, 10], [1, 10], [1.2, 28], [4, 28], [4.2, 8]]},
    {between = ['b', 'ms'], snr_trace = [[0, 8], [4, 8], [4.2, 28], [7, 28], [7.2, 8]]}]\n";
    for (options, scheme) in
        [(BURST, "hop-by-hop"), (BURST, "rs-assisted"), ("--fidelity iq", "hop-by-hop")]
    {
        let options = format!("{options} --frames 1900 --set harq.scheme={scheme}");
        let summary = run(&Lab::new(), &format!("{text}{BOTH_WAYS}"), &options);
        // Its first code may be heard by a relay alone.
        assert!(
            targets(&summary).ends_with(&["a", "b", "bs"]) && handovers(&summary).len() < 5,
            "{options}: {:?}",
            targets(&summary)
        );
        assert_all_arrived(&summary);
    }
}
