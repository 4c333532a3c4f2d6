//! Flowgraphs as people write and save them.

use hoplab_flowgraph::{BUILT_IN, Draft, Error, Flowgraph};
use proptest::prelude::*;

const DEMO: &str = BUILT_IN[0].1;

fn resolve(text: &str, sets: &[&str]) -> Result<Flowgraph, Error> {
    let mut draft = Draft::parse("f.toml", text)?;
    sets.iter().try_for_each(|set| draft.set(set))?;
    draft.resolve()
}

fn open(bytes: &[u8]) -> Result<String, Error> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Ok(Draft::open(file.path())?.resolve()?.to_string())
}

fn chain(hops: usize) -> String {
    let mut text = format!(
        "flow = [{{ from = 's0', to = 's{hops}' }}]\n[[station]]\nname = 's0'\nrole = 'bs'\n"
    );
    for (above, here) in (0..hops).zip(1..) {
        let role = if here == hops { "ms" } else { "rs" };
        text += &format!("[[station]]\nname = 's{here}'\nrole = '{role}'\nparent = 's{above}'\n");
        text += &format!("[[link]]\nbetween = ['s{above}', 's{here}']\n");
    }
    text
}

#[test]
fn a_resolved_flowgraph_reads_back_to_the_same_network() {
    for (name, text) in BUILT_IN {
        let first = resolve(text, &[]).unwrap();
        let second = resolve(&first.to_string(), &[]).unwrap();
        let [a, b] = [&first, &second].map(|it| {
            format!(
                "{:?}",
                (&it.network.cells, &it.network.flows, &it.network.harq, it.network.delays)
            )
        });
        assert_eq!(a, b, "{name}");
        assert_eq!(
            (&first.stations, &first.links, &first.traffic, &first.faults),
            (&second.stations, &second.links, &second.traffic, &second.faults)
        );
    }
}

#[test]
fn every_chain_up_to_five_hops_has_defaults_that_fit() {
    for (hops, fft) in (1..=5).flat_map(|hops| [(hops, "phy.fft=512"), (hops, "phy.fft=1024")]) {
        let network = resolve(&chain(hops), &[fft])
            .unwrap_or_else(|error| panic!("{hops} hops, {fft}: {error}"))
            .network;
        assert!(hoplab_mac::bursts_per_frame(&network, 1)[0] > 0.0);
    }
}

#[test]
fn cells_that_hear_each_other_share_no_subcarriers() {
    let network = resolve(&chain(5), &[]).unwrap().network;
    let relay_cell =
        |hop| network.cells.iter().find(|cell| cell.hop == hop && !cell.is_access()).unwrap();
    for (near, far) in [(relay_cell(1), relay_cell(3)), (relay_cell(2), relay_cell(4))] {
        assert!(near.downlink == far.downlink && near.subchannels.end <= far.subchannels.start);
        assert!(near.groups.from(0).all(|group| far.groups.from(0).all(|other| other != group)));
    }
    let segments: Vec<_> = (1..=4).map(|hop| relay_cell(hop).preamble.segment()).collect();
    assert_eq!(segments, [0, 1, 2, 0]);
}

#[test]
fn delays_grow_with_the_lead() {
    let delays = |lead| {
        resolve(DEMO, &[lead]).map(|it| {
            (it.network.delays.forward, it.network.delays.ack, it.network.delays.retransmission)
        })
    };
    assert_eq!(delays("phy.lead_us=1000").unwrap(), (1, 1, 2));
    assert_eq!(delays("phy.lead_us=10000").unwrap(), (3, 3, 4));
}

#[test]
fn keys_select_by_index_name_or_star() {
    let sets = [
        "link.*.snr_db=3",
        "link.RS1-ms.snr_db = 4",
        "station.ms.clock_ppm=-1",
        "flow.0.rate_bps=1e3",
    ];
    let flowgraph = resolve(DEMO, &sets).unwrap();
    assert_eq!(
        [flowgraph.links[0].snr_db, flowgraph.links[1].snr_db, flowgraph.stations[2].clock_ppm],
        [3.0, 4.0, -1.0]
    );
    assert!(!flowgraph.is_finite());
}

#[test]
fn encodings_line_ends_and_letter_case_do_not_matter() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(bytes).collect::<Vec<_>>()
    };
    let marked = format!("\u{FEFF}{}", DEMO.replace('\n', "\r\n"));
    let shouted = DEMO
        .replace("role = \"rs\"", "Role = \"RS\"")
        .replace("hop-code", "Hop-Code")
        .replacen("[[link]]", "[[LINK]]", 1);
    let forms = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(DEMO, u16::to_le_bytes),
        marked.into_bytes(),
        DEMO.replace('\n', "\r").into_bytes(),
        [b"# 5 \xB5s\n", DEMO.as_bytes()].concat(),
        shouted.into_bytes(),
        DEMO.replace(" = ", "\u{A0}= ").into_bytes(),
    ];
    for form in forms {
        assert_eq!(open(&form).unwrap(), open(DEMO.as_bytes()).unwrap());
    }
    assert!(
        open(b"\n[[station]]\nname = '#\xE9'")
            .unwrap_err()
            .to_string()
            .ends_with(":3: this is not UTF-8 or UTF-16 text; save the file as UTF-8")
    );
}

#[test]
fn each_refusal_names_its_option_and_cause() {
    for (set, cause) in [
        ("phy.fft=2048", "must be one of 1024, 512, not 2048"),
        ("harq.scheme=hopcode", "must be one of end-to-end, hop-code"),
        ("harq.max_transmission=3", "did you mean `max_transmissions`?"),
        ("harq.ack_delay=0", "must be at least 1"),
        ("link.0.snr_db=nan", "must be a number"),
        ("link.0.burst_error_rate=10", "from 0 to 1"),
        ("station.ms.parent=rs2", "did you mean `rs1`?"),
        ("station.ms.parent=bs", "cannot hear its parent"),
        ("station.rs1.parent=rs1", "form a loop"),
        ("station.ms.name=../x", "becomes a file name"),
        ("station.ms.name=RS1", "two stations are named"),
        ("station.ms.clock_ppm=40", "finds at most 70 kHz"),
        ("flow.0.to=rs1", "between the MR-BS and a mobile"),
        ("flow.0.burst_bytes=2040", "it runs with --set flow.0.burst_bytes=1"),
        ("harq.queue_packets=0", "from 1 to 16"),
        ("harq.report_bits=4", "must be one of 3, 6"),
        ("harq.dedicated_reports=ms", "must name relays"),
        ("harq.dedicated_reports=['rs1', 'rs9']", "did you mean `rs1`?"),
        ("snr_db=3", "a key is like"),
    ] {
        let message = resolve(DEMO, &["flow.0.mcs=qpsk-1/2", set]).unwrap_err().to_string();
        assert!(
            message.starts_with(&format!("--set {set}: ")) && message.contains(cause),
            "{message}"
        );
    }
    assert_eq!(
        resolve("[phy]\nfft = = 1", &[]).unwrap_err().to_string().split(": ").next(),
        Some("f.toml:2")
    );
}

#[test]
fn a_flowgraph_that_cannot_work_is_refused_with_what_to_change() {
    let compact = "harq.scheme=compact-report";
    let too_few = [compact, "flow.0.burst_bytes=60", "flow.0.rate_bps=50000", "harq.channels=4"];
    let cases: [(usize, &[&str], &str); 6] = [
        (8, &[], "8 hops from the MR-BS; the most is 7"),
        (
            6,
            &["harq.scheme=hop-code"],
            "only to 5; shorten the path, or use \"end-to-end\" or \"compact-report\"",
        ),
        (7, &[compact, "phy.relay_map_repetition=4"], "--set phy.relay_map_repetition=1"),
        (
            3,
            &too_few,
            "takes 7 frames, so this rate needs 5 HARQ channels, and the 4 that there are carry 40228 bit/s; it runs with --set harq.channels=5",
        ),
        (1, &["harq.combining=cc-ir", "phy.code=ctc"], "needs phy.code = \"cc\""),
        (
            1,
            &["harq.combining=ctc-ir", "flow.0.from=s1", "flow.0.to=s0", "flow.0.mcs=64qam-1/2"],
            "no 64-QAM",
        ),
    ];
    for (hops, sets, advice) in cases {
        let message = resolve(&chain(hops), sets).unwrap_err().to_string();
        assert!(message.contains(advice), "{message}");
    }
    assert_eq!(resolve(&chain(3), &too_few[1..]).unwrap().warnings.len(), 1);
    assert!(resolve(&chain(3), &too_few[..3]).unwrap().warnings.is_empty());
}

#[test]
fn a_topology_that_its_scheme_cannot_serve_is_refused_with_the_reason() {
    let built_in = |name| BUILT_IN.iter().find(|it| it.0 == name).unwrap().1;
    let cases: [(&str, &[&str], &str); 25] = [
        ("soft-handover", &["harq.scheme=hop-code"], "cannot use an active set"),
        ("soft-handover", &["harq.channels=4"], "`channels` is 4, and the delays need 5 ACIDs"),
        ("soft-handover", &["flow.0.burst_bytes=1200"], "it runs with --set flow.0.burst_bytes="),
        (
            "timing-partial",
            &["harq.uplink_ack_delay=16"],
            "the delays need 17 ACIDs, and `channels` can be 16 at most",
        ),
        ("timing-partial", &["flow.0.mcs=auto"], "`mcs` cannot be \"auto\""),
        ("uplink-repair", &["harq.timing=synchronous"], "a mobile's own server must schedule it"),
        ("uplink-repair", &["harq.scheduler=distributed"], "has only scheduler = \"centralised\""),
        ("dedicated-channel", &["harq.dedicated_acids=2"], "the delays need 3 ACIDs"),
        (
            "dedicated-channel",
            &["harq.uplink_ack_delay=7", "harq.dedicated_period=2", "harq.dedicated_acids=3"],
            "need 4 ACIDs",
        ),
        (
            "dedicated-channel",
            &["harq.retransmission=asynchronous", "harq.dedicated_acids=9"],
            "need 10 ACIDs",
        ),
        (
            "dedicated-channel",
            &["harq.retransmission=asynchronous", "harq.max_transmissions=12"],
            "need 34 ACIDs",
        ),
        (
            "demo",
            &["harq.scheme=rs-assisted"],
            "needs transparent relays; set `transparent = true`",
        ),
        ("demo", &["station.rs1.transparent=true"], "\"ms\" must hear the MR-BS's MAPs"),
        ("demo", &["station.ms.transparent=true"], "only a relay can be transparent"),
        ("demo", &["station.ms.parent=['bs', 'rs1']"], "may list only relays"),
        ("hop-by-hop", &["harq.scheme=hop-code"], "needs relays that send their own MAPs"),
        ("hop-by-hop", &["station.rs1.preamble=3"], "not for a transparent relay"),
        ("hop-by-hop", &["fault.0.kind=map"], "acts from the MR-BS"),
        ("hop-by-hop", &["harq.scheme=compact-report", "harq.dummy=skip"], "must be \"pilots\""),
        ("dedicated-channel", &["flow.0.mcs=auto"], "`mcs` cannot be \"auto\""),
        (
            "multicast",
            &["harq.scheme=hop-by-hop"],
            "cannot use a group of relays; give each station one `parent`, or use \"multicast\"",
        ),
        ("multicast", &["station.ms.parent=['rs1', 'RS1']"], "lists \"rs1\" twice"),
        (
            "multicast",
            &["station.rs2.parent=rs1", "link.bs-rs2.between=['rs1', 'rs2']"],
            "must hear the MR-BS",
        ),
        ("multicast", &["harq.designated=ms"], "must name relays"),
        ("three-hops", &["station.rs2.transparent=true"], "cannot hold both kinds"),
    ];
    for (name, sets, advice) in cases {
        let message = resolve(built_in(name), sets).expect_err(sets[0]).to_string();
        assert!(message.contains(advice), "{message}");
    }
    let deeper = format!("{}[[link]]\nbetween = ['rs1', 'rs2']", built_in("multicast"));
    let refusal = |sets: &[&str]| resolve(&deeper, sets).unwrap_err().to_string();
    assert!(refusal(&["station.rs2.parent=rs1"]).contains("need the same `parent`"));
    let sets = ["station.rs2.parent=rs1", "station.ms.parent=rs2", "harq.scheme=rs-assisted"];
    assert!(refusal(&sets).contains("counts only to 2"));
}

#[test]
fn every_size_of_packet_reads_back_under_incremental_redundancy() {
    for (mcs, bytes) in ["qpsk-3/4", "16qam-1/2", "64qam-5/6"]
        .into_iter()
        .flat_map(|mcs| [25, 61, 601, 1800].map(|it| (mcs, it)))
    {
        let sets = [
            format!("flow.0.mcs={mcs}"),
            format!("flow.0.burst_bytes={bytes}"),
            "harq.combining=ctc-ir".into(),
        ];
        let first = resolve(&chain(1), &sets.each_ref().map(String::as_str)).unwrap();
        assert!(first.network.flows[0].packet_bytes() >= bytes);
        assert_eq!(resolve(&first.to_string(), &[]).unwrap().to_string(), first.to_string());
    }
}

proptest! {
    #[test]
    fn a_damaged_flowgraph_is_refused_or_still_reads_back(
        which in 0..BUILT_IN.len(),
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<prop::sample::Index>(), 0..3u8), 1..4),
    ) {
        let mut lines: Vec<String> = BUILT_IN[which].1.lines().map(String::from).collect();
        for (at, other, edit) in edits {
            let (at, other) = (at.index(lines.len()), other.get(&lines).clone());
            let [key, value] = [lines[at].split('=').next(), other.split('=').nth(1)].map(Option::unwrap_or_default);
            lines[at] = [String::new(), other.clone(), format!("{key}={value}")][usize::from(edit)].clone();
        }
        match resolve(&lines.join("\n"), &[]) {
            Ok(flowgraph) => prop_assert_eq!(resolve(&flowgraph.to_string(), &[]).unwrap().to_string(), flowgraph.to_string()),
            Err(error) => prop_assert!(error.to_string().starts_with("f.toml")),
        }
    }
}

#[test]
fn a_flow_that_never_fits_is_named_and_is_not_advised_a_wider_channel_in_vain() {
    let text = "station = [{name = 'bs', role = 'bs'}, {name = 'rs', role = 'rs', parent = 'bs', transparent = true},\n\
        {name = 'a', role = 'ms', parent = 'rs'}, {name = 'b', role = 'ms', parent = 'rs'}]\n\
        link = [{between = ['bs', 'rs']}, {between = ['rs', 'a']}, {between = ['rs', 'b']},\n\
        {between = ['bs', 'a']}, {between = ['bs', 'b']}]\n\
        flow = [{from = 'a', to = 'bs'}, {from = 'b', to = 'bs', burst_bytes = 2000}]\n\
        harq = {scheme = 'dedicated-channel', retransmission = 'asynchronous'}\n";
    for fft in [512, 1024] {
        let draft = Draft::parse("wide", &format!("{text}phy.fft = {fft}")).unwrap();
        let refusal = draft.resolve().unwrap_err().to_string();
        assert!(refusal.contains("--set flow.1.burst_bytes="), "{refusal}");
        assert!(!refusal.contains("phy.fft"), "{refusal}");
    }
}

#[test]
fn other_spellings_mean_the_same() {
    let resolved = |changes: &[&str]| {
        let mut draft = Draft::open("demo".as_ref()).unwrap();
        changes.iter().for_each(|change| draft.set(change).unwrap());
        draft.resolve().unwrap().to_string()
    };
    let plain = resolved(&[
        "link.rs1-ms.burst_error_rate=0.1",
        "link.0.snr_db=-0.5",
        "harq.scheduler=centralised",
        "harq.policy=max-rate",
    ]);
    let loose = resolved(&[
        "link.MS-rs1.burst_error_rate=.1",
        "link.0.snr_db=-.5",
        "harq.scheduler=Centralized",
        "harq.policy=max_rate",
    ]);
    assert_eq!(loose, plain);
    let typed = plain.replace("= 0.1\n", "= .1 # a tenth\n").replace("= false", "= False");
    assert_ne!(typed, plain);
    assert_eq!(Draft::parse("typed", &typed).unwrap().resolve().unwrap().to_string(), plain);
}

#[test]
fn keys_overlap_if_one_can_replace_the_other() {
    let draft = Draft::open("demo".as_ref()).unwrap();
    assert!(draft.check_apart("link.*.snr_db", "link.1.snr_db").is_err());
    assert!(draft.check_apart("link.ms-rs1.snr_db", "link.1.SNR_dB").is_err());
    assert!(draft.check_apart("flow.0.burst_bytes", "flow.*.burst_slots").is_err());
    assert!(draft.check_apart("link.0.snr_db", "link.1.snr_db").is_ok());
    assert!(draft.check_apart("link.*.snr_db", "link.*.burst_error_rate").is_ok());
}
