//! Goes over the whole table of keys: which of them stations must agree on, and which do nothing.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicBool;

use hoplab_flowgraph::{BUILT_IN, Draft, Flowgraph, key_names};
use hoplab_mac::{Entry, FlowId, Mac, Revision, Role};
use hoplab_model::{Ideal, Losses, Runner};
use hoplab_phy::NoFaults;
use hoplab_station::Simulation;
use hoplab_wire::StationId;

/// The first revision whose checksum follows from the table.
const REVISION: Revision = Revision(4);
const FRAMES: u64 = 400;

/// Another value for every key. `RELAY` stands for the first relay's name.
const CHANGES: &[&str] = &[
    "phy.fft=512",
    "phy.frequency_hz=3.5e9",
    "phy.lead_us=6000",
    "phy.clock_divider=2",
    "phy.zones=auto",
    "phy.shares=even",
    "phy.code=cc",
    "phy.map_repetition=1",
    "phy.relay_map_mcs=16qam-3/4",
    "phy.relay_map_repetition=1",
    "harq.scheme=compact-report",
    "harq.policy=max-rate",
    "harq.snr_reports=true",
    "harq.combining=ctc-ir",
    "harq.max_transmissions=2",
    "harq.budget=hop",
    "harq.channels=7",
    "harq.bursts_per_mobile=1",
    "harq.ack_delay=3",
    "harq.uplink_ack_delay=4",
    "harq.forward_delay=3",
    "harq.retransmission_delay=9",
    "harq.codebook=free",
    "harq.queue_packets=2",
    "harq.rs_reports=any-grant",
    "harq.report_bits=3",
    "harq.recovery=none",
    "harq.dummy=skip",
    "harq.dedicated_reports=RELAY",
    "harq.dedicated_below_db=50",
    "harq.feedback=compact",
    "harq.scheduling=pre-scheduled",
    "harq.designated=RELAY",
    "harq.scheduler=centralised",
    "harq.timing=asynchronous",
    "harq.retransmission=asynchronous",
    "harq.retry_grant=assignment",
    "harq.dedicated_period=2",
    "harq.dedicated_acids=20",
    "harq.rcid_bits=16",
    "harq.dedicated_downlink_boost_db=6",
    "harq.dedicated_downlink_period=2",
    "harq.listen=scheduled",
    "harq.sequence_bits=1",
    "station.0.preamble=7",
    "flow.0.mcs=16qam-3/4",
    "flow.0.burst_bytes=36",
    "flow.0.burst_slots=5",
    "flow.0.priority=1",
    "flow.0.deadline_ms=40",
    "flow.0.arq=end-to-end",
    "flow.0.feedback=encoded",
];

/// What each host may set for itself, in any flowgraph.
const OWN_BUSINESS: &[&str] = &[
    "phy.frequency_hz=3.5e9",
    "station.0.clock_ppm=1.5",
    "station.0.radio=driver=hoplab",
    "station.0.host=lab@pc2",
    "station.0.tx_gain_db=10",
    "station.0.max_tx_gain_db=20",
    "station.0.rx_gain_db=10",
    "station.0.rx_gain_db=auto",
    "station.0.lo_offset_hz=4e6",
    "station.0.tx_antenna=A",
    "station.0.rx_antenna=B",
    "station.0.clock_source=external",
    "station.0.tx_delay_samples=9",
    "station.0.tx_backoff_db=12",
    "station.0.clock_drift_ppm_per_s=0.1",
    "station.0.dc_offset_dbc=-30",
    "station.0.iq_gain_db=0.2",
    "station.0.iq_phase_deg=2",
    "station.0.phase_noise_deg=1",
    "station.0.tx_clip_dbc=9",
    "station.0.leakage_dbc=5",
    "link.0.snr_db=9",
    "link.0.snr_trace=[[0,20],[1,9]]",
    "link.0.reverse_offset_db=-8",
    "link.0.impulse_response=[[0,0,1,0],[0,1e-6,0,0.5]]",
    "station.0.position_m=[0,0]",
    "station.0.route=[[0,0,0],[1,9,0]]",
    "station.0.height_m=20",
    "station.0.tx_power_dbm=30",
    "station.0.antenna_gain_dbi=3",
    "station.0.noise_figure_db=9",
    "link.0.profile=veh-a",
    "link.0.speed_kmh=50",
    "link.0.distance_m=900",
    "link.0.burst_error_rate=0.4",
    "link.0.feedback_error_rate=0.1",
    "link.0.map_error_rate=0.1",
    "flow.0.file=photo.jpg",
    "flow.0.rate_bps=1000",
    "flow.0.name=a",
    "flow.0.traffic=voip",
    "flow.0.sdu_bytes=100",
    "flow.0.on_s=2",
    "flow.0.off_s=2",
    "flow.0.start_s=1",
    "flow.0.stop_s=1",
    "flow.0.arq_lifetime_ms=100",
    "harq.reorder_ms=20",
    "harq.handover_hysteresis_db=2",
    "harq.handover_trigger_ms=50",
];

/// The keys that shape the tree, which a test changes by editing a flowgraph's text, and the one that
/// the Python package writes.
const SHAPES: &[&str] = &[
    "harq.scheme_table",
    "station.name",
    "station.role",
    "station.parent",
    "station.transparent",
    "station.roaming",
    "link.between",
    "world.path_loss",
    "world.relay_path_loss",
    "world.shadowing_db",
    "world.profile",
    "flow.from",
    "flow.to",
];

fn draft(name: &str) -> Draft {
    let mut draft = Draft::open(name.as_ref()).unwrap();
    draft.set("phy.lead_us=1000").unwrap();
    draft
}

/// The flowgraph with one key changed, unless that is refused.
fn changed(draft: &Draft, plain: &Flowgraph, change: &str) -> Option<Flowgraph> {
    let relay = plain.network.stations(Role::Relay).next().map_or("none", |id| plain.name(id));
    let mut draft = draft.clone();
    draft.set(&change.replace("RELAY", relay)).unwrap();
    draft.resolve_for(REVISION).ok()
}

/// Every scheme in each direction, and most of them on one hop too, with errors on every link.
fn small_networks() -> impl Iterator<Item = (String, Draft, Flowgraph)> {
    let lines = [
        "three-hops",
        "uplink-repair",
        "compact-report",
        "hop-by-hop",
        "rs-assisted",
        "multicast",
        "distributed",
        "dedicated-channel",
        "timing-partial",
        "soft-handover",
        "tree",
        "uplink-repair harq.scheme=compact-report",
        "rs-assisted flow.0.from=ms flow.0.to=bs",
        "single-hop harq.scheme=hop-code",
        "single-hop harq.scheme=rs-assisted",
        "single-hop harq.scheme=compact-report",
        "single-hop harq.scheme=dedicated-channel",
    ];
    lines.into_iter().map(|line| {
        let mut words = line.split(' ');
        let mut draft = draft(words.next().unwrap());
        for change in words.chain(["link.*.burst_error_rate=0.3", "flow.*.burst_bytes=60"]) {
            draft.set(change).unwrap();
        }
        let plain = draft.resolve_for(REVISION).unwrap();
        (line.into(), draft, plain)
    })
}

/// The SDUs that arrive, and how far each station has entered, if all but the MR-BS run `others`.
fn run_mixed(base: &Flowgraph, others: &Flowgraph) -> (usize, Vec<Entry>) {
    let network = &base.network;
    let stations = || (0..network.sites.len()).map(StationId);
    let mut runner = Runner::new(base, Ideal::new(network.sites.len(), 1));
    for station in stations().filter(|&station| station != network.base()) {
        *runner.mac(station) = Mac::new(&others.network, station);
    }
    runner.medium.losses = Losses { burst: 0.2, ..Losses::default() };
    let mut delivered = 0;
    for _ in 0..FRAMES {
        for (index, flow) in network.flows.iter().enumerate() {
            let source = runner.mac(flow.ends(network)[0]);
            while source.backlog(FlowId(index)) < 4000 {
                source.handle_sdu(FlowId(index), vec![0; 50], hoplab_mac::Arrival::OnDemand);
            }
        }
        runner.run_frame(&mut NoFaults);
        for station in stations() {
            runner.mac(station).poll_events().for_each(drop);
            delivered += runner.mac(station).poll_sdus().count();
        }
    }
    (delivered, stations().map(|station| runner.mac(station).entry()).collect())
}

fn events(flowgraph: &Flowgraph) -> Vec<String> {
    let (folder, stop, mut events) = (tempfile::tempdir().unwrap(), AtomicBool::new(false), vec![]);
    let (frames, out) = (Some(FRAMES), folder.path().into());
    let simulation = Simulation {
        policy: &|_| None,
        flowgraph,
        seed: 1,
        frames,
        out,
        logs: Default::default(),
        warmup: 0,
        is_watched: false,
        stop: &stop,
    };
    let note = |station, event: &_| events.push(format!("{station:?} {event:?}"));
    simulation.run(note, |_| Vec::new()).unwrap();
    events
}

#[test]
fn these_tests_cover_every_key() {
    let name = |change: &&str| change.split('=').next().unwrap().replace(".0.", ".");
    let covered: Vec<_> = CHANGES.iter().chain(OWN_BUSINESS).chain(SHAPES).map(name).collect();
    // A fault acts inside one receiver, and the MAC is not told of it.
    for key in key_names().filter(|[section, _]| *section != "fault").map(|key| key.join(".")) {
        assert!(covered.contains(&key), "{key}");
    }
}

#[test]
fn a_station_with_another_value_says_so_or_works_as_well() {
    for (name, draft, plain) in small_networks() {
        let (usual, _) = run_mixed(&plain, &plain);
        assert!(usual > 0, "{name}");
        for change in CHANGES {
            let Some(other) = changed(&draft, &plain, change) else { continue };
            if other.network.checksum == plain.network.checksum {
                let (delivered, _) = run_mixed(&plain, &other);
                // Entry takes longer for a station that has to adopt its parent's delays or codings.
                let is_adopted = (change.contains("_delay") || change.contains("map_"))
                    && 4 * delivered > 3 * usual;
                assert!(
                    delivered == usual || is_adopted,
                    "{name}, {change}: {delivered} of {usual}"
                );
            }
        }
    }
}

#[test]
fn a_relay_with_other_channels_stays_out() {
    let plain = draft("three-hops").resolve_for(REVISION).unwrap();
    let other = changed(&draft("three-hops"), &plain, "harq.channels=4").unwrap();
    let (delivered, entries) = run_mixed(&plain, &other);
    assert_eq!((delivered, entries[1]), (0, Entry::Mismatched));
}

#[test]
fn stations_need_not_agree_on_their_own_business() {
    for (name, draft, plain) in small_networks() {
        for change in OWN_BUSINESS {
            let other = changed(&draft, &plain, change).unwrap();
            // The slots that are kept for dedicated channels follow from the flows' rates.
            let reserves =
                plain.network.features.has_dedicated_channels && change.starts_with("flow");
            assert!(
                reserves || other.network.checksum == plain.network.checksum,
                "{name}: {change}"
            );
        }
    }
}

#[test]
fn the_checksum_knows_the_shape_of_the_tree_but_not_its_names() {
    let text = "station = [{name = 'bs', role = 'bs', preamble = 0}, {name = 'a', role = 'rs', parent = 'bs'},\n\
        {name = 'ms', role = 'ms', parent = 'a'}, {name = 'idle', role = 'ms', parent = 'bs'}]\n\
        link = [{between = ['bs', 'a']}, {between = ['a', 'ms']}, {between = ['bs', 'idle']}]\n\
        flow = [{from = 'bs', to = 'ms', burst_bytes = 30}]\n";
    let sum = |text: &str| {
        Draft::parse("tree", text).unwrap().resolve_for(REVISION).unwrap().network.checksum
    };
    assert_eq!(sum(&text.replace("'a'", "'Relay 1'")), sum(text));
    assert_eq!(sum(&text.replace("['bs', 'a']", "['a', 'bs']")), sum(text));
    let fault = "fault = [{kind = 'map', from = 'a', to = 'ms', nth = 3}]";
    assert_eq!(sum(&format!("{text}{fault}")), sum(text));
    for (old, new) in [
        ("'idle', role = 'ms'", "'idle', role = 'rs'"),
        ("from = 'bs', to = 'ms'", "from = 'ms', to = 'bs'"),
        ("to = 'ms'", "to = 'idle'"),
        ("link = [", "link = [{between = ['bs', 'ms']}, "),
    ] {
        assert_ne!(sum(&text.replace(old, new)), sum(text), "{new}");
    }
    let heard = text.replace("link = [", "link = [{between = ['bs', 'ms']}, ")
        + "harq.scheme = 'compact-report'";
    assert_ne!(sum(&heard.replace("parent = 'a'", "parent = 'bs'")), sum(&heard));
    assert_ne!(sum(&heard.replace("role = 'rs'", "role = 'rs', transparent = true")), sum(&heard));
}

#[test]
fn a_key_that_is_said_to_have_no_effect_has_none() {
    let (mut warned, mut wrongly) = (BTreeSet::new(), Vec::new());
    for (name, draft, plain) in small_networks() {
        let usual = events(&plain);
        let rates = ["burst_error_rate", "feedback_error_rate", "map_error_rate"];
        let of_link = |link| rates.map(|rate| format!("link.{link}.{rate}=0.5"));
        let changes = CHANGES.iter().map(|&change| change.into());
        for change in changes.chain((0..plain.links.len()).flat_map(of_link)) {
            let Some(other) = changed(&draft, &plain, &change) else { continue };
            let key = change.split('=').next().unwrap();
            let is_idle = |warning: &String| {
                warning.starts_with(&format!("--set {key}=")) && warning.contains("no effect")
            };
            if other.warnings.iter().any(is_idle) {
                wrongly.extend((events(&other) != usual).then(|| format!("{name}, {change}")));
                warned.insert(key.rsplit('.').next().unwrap().to_owned());
            }
        }
    }
    assert!(wrongly.is_empty(), "{wrongly:#?}");
    let expected = "ack_delay budget burst_error_rate codebook dedicated_acids dedicated_below_db dedicated_period \
         dedicated_reports dummy feedback feedback_error_rate forward_delay map_error_rate queue_packets \
         rcid_bits recovery relay_map_mcs relay_map_repetition report_bits retransmission \
         retransmission_delay retry_grant scheme timing uplink_ack_delay";
    let missing: Vec<_> = expected.split(' ').filter(|&key| !warned.contains(key)).collect();
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn a_warning_names_the_place_and_the_reason_once() {
    let mut draft = draft("three-hops");
    draft.set("harq.timing=asynchronous").unwrap();
    draft.set("station.*.rx_gain_db=20").unwrap();
    let warnings = draft.resolve().unwrap().warnings;
    let [gain, timing] = &warnings[..] else { panic!("{warnings:?}") };
    assert!(
        gain.starts_with("--set station.*.rx_gain_db=20: `rx_gain_db` has no effect on the file")
    );
    assert!(timing.starts_with("--set harq.timing=asynchronous: `timing` has no effect "));
}

#[test]
fn no_built_in_flowgraph_has_an_idle_key_even_with_its_defaults_spelled_out() {
    for (name, _) in BUILT_IN {
        let flowgraph = Draft::open(name.as_ref()).unwrap().resolve().unwrap();
        let again = Draft::parse(name, &flowgraph.to_string()).unwrap().resolve().unwrap();
        let mut warnings = flowgraph.warnings.iter().chain(&again.warnings);
        assert_eq!(warnings.find(|warning| warning.contains("no effect")), None);
        assert_eq!(again.network.checksum, flowgraph.network.checksum, "{name}");
    }
}
