//! The live page: in a browser, against requests that it must refuse, and in a replay.

use std::io::Write;
use std::net::TcpStream;

use rustix::process::Signal;
use serde_json::{Value, json};

use crate::namespaces::{Host, system_command, wait_until};
use crate::support::{Lab, Running, assert_sound, count, list};

/// A run's page, as `curl` sees it.
pub(crate) struct Page<'a> {
    /// Such as `127.0.0.1:8000`.
    authority: String,
    token: String,
    host: Option<&'a Host>,
}

impl<'a> Page<'a> {
    pub(crate) fn of(run: &mut Running, host: Option<&'a Host>) -> Self {
        Self::at(&run.await_line("http://127.0.0.1:"), host)
    }

    /// The page whose address is in some text.
    pub(crate) fn at(text: &str, host: Option<&'a Host>) -> Self {
        let address =
            text.split_whitespace().find_map(|word| word.strip_prefix("http://")).unwrap();
        let (authority, token) = address.split_once("/?token=").unwrap();
        Self { authority: authority.into(), token: token.into(), host }
    }

    fn address(&self) -> String {
        format!("http://{}/?token={}", self.authority, self.token)
    }

    /// The status and the body. `TOKEN` in the path stands for the true one.
    fn request(&self, path: &str, options: &[&str]) -> (u16, String) {
        let mut curl = system_command("curl --silent --noproxy * --write-out %{http_code}");
        curl.args(options).arg(format!(
            "http://{}{}",
            self.authority,
            path.replace("TOKEN", &self.token)
        ));
        let answer =
            self.host.map(|host| host.start(&curl)).unwrap_or_else(|| Running::start(curl)).wait();
        let (body, status) = answer.text().split_at(answer.stdout.len() - 3);
        (status.parse().unwrap(), body.into())
    }

    pub(crate) fn change(&self, key: &str, entry: usize, value: f64) -> (u16, String) {
        let body = json!({"setting": {"key": key, "entry": entry}, "value": value});
        self.request("/change?token=TOKEN", &["--json", &body.to_string()])
    }

    pub(crate) fn panel(&self, choice: &str, id: &str) -> String {
        let (status, body) = self.request(&format!("/panels?token=TOKEN&{choice}"), &[]);
        assert_eq!(status, 200, "{body}");
        serde_json::from_str::<Value>(&body).unwrap()["panels"][id].as_str().unwrap().into()
    }

    pub(crate) fn await_panel(&self, run: &mut Running, choice: &str, id: &str, words: &str) {
        wait_until(run, || {
            std::thread::sleep(std::time::Duration::from_millis(100));
            self.panel(choice, id).contains(words)
        });
    }
}

/// The file device searches for no radio, so these need no namespace of their own.
fn start(lab: &Lab, line: &str) -> (Running, Page<'static>) {
    let mut run = Running::start(lab.command(line));
    let page = Page::of(&mut run, None);
    (run, page)
}

#[test]
fn in_a_browser_a_lower_snr_makes_the_relay_repair() {
    let lab = Lab::new();
    let (run, page) = start(&lab, "hoplab run --live --out out --json");
    let seen =
        lab.python("tests/system/watch.py", &[&page.address(), &run.id().to_string()]).json();
    assert_eq!(seen["before"], json!({"retransmissions": 0, "snr": "14 dB"}));
    assert!(
        count(&seen["after"]["retransmissions"]) >= 10 && seen["after"]["snr"] == "6 dB",
        "{seen}"
    );
    // A page that is loaded anew knows all that the old one did.
    assert!(
        count(&seen["reloaded"]["retransmissions"]) >= count(&seen["after"]["retransmissions"])
    );
    assert_eq!(seen["reloaded"]["snr"], "6 dB");
    assert!(list(&seen["arrows"]).contains(&json!(["rs1", "ms", "false"])), "{seen}");
    assert!(!list(&seen["arrows"]).contains(&json!(["bs", "rs1", "false"])), "{seen}");
    let plots = [
        "Retransmissions",
        "SNR",
        "Block errors",
        "Level",
        "MCS",
        "Goodput",
        "Delay",
        "Constellation",
        "Spectrum",
    ];
    assert!(plots.iter().all(|plot| list(&seen["pictures"]).contains(&json!(plot))), "{seen}");
    assert_eq!((&seen["console"], &seen["hosts"]), (&json!([]), &json!([page.authority])));
    assert!(seen["overflow"].as_i64() <= Some(0), "{seen}");

    let summary = run.wait().json();
    assert_sound(&summary);
    assert!(summary["warnings"].to_string().contains("link.rs1-ms.snr_db"), "{summary}");
}

#[test]
fn changes_are_events_and_a_replay_repeats_them() {
    let lab = Lab::new();
    // At a quarter of the rate, the recordings stay small however long this takes.
    let (mut run, page) =
        start(&lab, "hoplab run --live --record --out out --set phy.clock_divider=4");
    lab.await_events(&mut run, "out", "ms", "deliver", 1);
    for (key, link, value) in [
        ("BurstErrors", 1, 0.5),
        ("FeedbackErrors", 0, 0.2),
        ("MapErrors", 1, 0.1),
        ("Snr", 0, 30.0),
    ] {
        assert_eq!(page.change(key, link, value), (200, String::new()));
    }
    lab.await_events(&mut run, "out", "ms", "map-lost", 3);
    run.signal(Signal::INT).text();

    let changes = lab.events_of("out", "ms", "change");
    assert_eq!(
        changes.iter().map(|it| &it["key"]).collect::<Vec<_>>(),
        ["link.rs1-ms.burst_error_rate", "link.rs1-ms.map_error_rate"]
    );
    let received = lab.events_of("out", "ms", "receive");
    let first_failure = received.iter().find(|it| it["outcome"] == "failed").unwrap();
    assert!(count(&first_failure["frame"]) >= count(&changes[0]["frame"]));
    let snr_db = |event: Option<&Value>| event.unwrap()["snr_db"].as_f64().unwrap();
    let at_relay = lab.events_of("out", "rs1", "receive");
    assert!((9.0..15.0).contains(&(snr_db(at_relay.last()) - snr_db(at_relay.first()))));

    lab.run("hoplab convert out/ms.h5 packed.h5").text();
    for (station, capture) in [("bs", "out/bs.h5"), ("rs1", "out/rs1.h5"), ("ms", "packed.h5")] {
        lab.json(&format!("hoplab replay {capture} --out {station}"));
        assert!(lab.events(station, station) == lab.events("out", station), "{station}");
    }
}

#[test]
fn it_needs_its_token_and_its_own_origin_and_keeps_values_in_range() {
    let lab = Lab::new();
    let (mut run, page) = start(&lab, "hoplab run --fidelity burst --live --out out --json");
    let body = r#"{"setting":{"key":"Snr","entry":1},"value":3}"#;
    let own_origin = format!("Origin: http://{}", page.authority);
    for (path, options, status) in [
        ("/?token=TOKEN", &[][..], 200),
        ("/?token=TOKEN", &["-H", "Host: localhost:9000"], 200),
        ("/panels?token=TOKEN&link=99&flow=99&receiver=99", &["-H", &own_origin], 200),
        ("/", &[], 403),
        ("/?token=", &[], 403),
        ("/?token=TOKEN0", &[], 403),
        ("/panels", &[], 403),
        ("/other", &[], 403),
        ("/change", &["--json", body], 403),
        ("/?token=TOKEN", &["-H", "Host: example.test"], 403),
        ("/?token=TOKEN", &["-H", "Host: 127.0.0.1.example.test"], 403),
        ("/change?token=TOKEN", &["--json", body, "-H", "Origin: http://example.test"], 403),
        ("/change?token=TOKEN", &["--json", body, "-H", "Origin: http://127.0.0.1:1"], 403),
        ("/change?token=TOKEN", &["--json", body, "-H", "Origin: null"], 403),
        ("/change?token=TOKEN", &["--data", body], 415),
        ("/change?token=TOKEN", &["--json", &" ".repeat(5000)], 413),
        ("/panels?token=TOKEN&link=-1", &[], 400),
    ] {
        assert_eq!(page.request(path, options).0, status, "{path} {options:?}");
    }
    for (key, entry, value, cause) in [
        ("BurstErrors", 1, 1.5, "must be from 0 to 1"),
        ("Snr", 0, 1e9, "must be from -100 to 100"),
        ("Snr", 2, 10.0, "no such setting"),
        ("TxGain", 0, 10.0, "no such setting"),
    ] {
        let (status, refusal) = page.change(key, entry, value);
        assert!(status == 422 && refusal.contains(cause), "{refusal}");
    }
    let port = page.authority.rsplit(':').next().unwrap();
    let sockets = Running::start(system_command(&format!("ss -Hltn sport {port}"))).wait();
    assert!(sockets.text().lines().all(|line| line.contains(&page.authority)), "{sockets:?}");
    let mut second = Running::start(lab.command(&format!("hoplab run --live {port}")));
    second.await_line("leave out the port");

    lab.await_events(&mut run, "out", "ms", "deliver", 1);
    assert_eq!(run.signal(Signal::INT).json()["warnings"], json!([]));
}

#[test]
fn browsers_that_stall_change_nothing_in_a_run() {
    let lab = Lab::new();
    let line = "hoplab run classroom --frames 300 --set link.*.snr_db=7";
    lab.json(&format!("{line} --out plain"));
    let (run, page) = start(&lab, &format!("{line} --live --out watched --json"));
    let request =
        format!("GET /panels?token={}&receiver=2 HTTP/1.1\r\nHost: 127.0.0.1\r\n\r\n", page.token);
    // One never finishes its request, and the other asks much and never reads.
    let _stalled = [&request[..20], &request.repeat(100)].map(|text| {
        let stream = TcpStream::connect(&page.authority).ok();
        stream.inspect(|mut stream| drop(stream.write_all(text.as_bytes())))
    });
    run.wait().json();
    assert!(
        ["bs", "rs1", "ms"].iter().all(|it| lab.events("watched", it) == lab.events("plain", it))
    );
}

#[test]
fn at_burst_fidelity_each_of_several_mobiles_links_changes_alone() {
    let lab = Lab::new();
    let (mut run, page) = start(&lab, "hoplab run tree --fidelity burst --live --json");
    let flowgraph = hoplab_flowgraph::Draft::open("tree".as_ref()).unwrap().resolve().unwrap();
    let last = flowgraph.links.len() - 1;
    page.await_panel(&mut run, &format!("link={last}"), "links", "Block errors");
    let has_all =
        || page.panel("", "network").matches(" running").count() == flowgraph.stations.len();
    wait_until(&mut run, has_all);
    assert_eq!(page.change("Snr", last, -20.0).0, 200);
    // The model always finds a preamble, so that search is over within a frame.
    page.await_panel(&mut run, "", "network", "waiting for a MAP from west");
    assert!(!page.panel("", "network").contains("MAP from east"));
    assert_eq!(page.change("Snr", last, 20.0).0, 200);
    wait_until(&mut run, has_all);
    assert_sound(&run.signal(Signal::INT).json());
}

#[test]
fn a_station_alone_shows_and_changes_only_what_it_receives() {
    let lab = Lab::new();
    let _others = ["bs", "rs"]
        .map(|role| Running::start(lab.command(&format!("{role} classroom --air air"))));
    let (mut mobile, page) = start(&lab, "ms classroom --air air --live --out ms");
    page.await_panel(&mut mobile, "", "flows", "Goodput");
    page.await_panel(&mut mobile, "receiver=2", "signals", "16qam-1/2, from frame");
    let links = page.panel("", "links");
    assert!(links.contains("rs1 → ms") && !links.contains("bs → rs1"));
    assert_eq!((page.change("Snr", 0, 5.0).0, page.change("BurstErrors", 1, 0.5).0), (422, 200));
    lab.await_events(&mut mobile, "ms", "ms", "change", 1);
    mobile.signal(Signal::INT).text();
}
