//! The papers' exchanges over IQ: one packet, scripted faults, and the events that must follow.

mod compact_report;
mod dedicated_channel;
mod hop_code;
mod multicast;
mod soft_handover;
mod timing;
mod transparent;

use serde_json::{Value, json};

use crate::support::{Lab, assert_sound, count, transparent};

/// One packet's way along a chain of stations `s0` to `sN`.
struct Exchange {
    stations: Vec<String>,
    is_uplink: bool,
    text: String,
    options: String,
}

impl Exchange {
    fn new(hops: usize, is_uplink: bool, harq: &str) -> Self {
        let [from, to] = if is_uplink { [hops, 0] } else { [0, hops] };
        let mut text =
            format!("[harq]\n{harq}\n[[flow]]\nfrom = 's{from}'\nto = 's{to}'\nburst_bytes = 60\n");
        text += "[[station]]\nname = 's0'\nrole = 'bs'\n";
        for (above, here) in (0..hops).zip(1..) {
            let (role, ppm) = (if here == hops { "ms" } else { "rs" }, [2, -3, 4][above]);
            text += &format!(
                "[[station]]\nname = 's{here}'\nrole = '{role}'\nparent = 's{above}'\nclock_ppm = {ppm}\n"
            );
            text += &format!("[[link]]\nbetween = ['s{above}', 's{here}']\n");
        }
        Self {
            stations: (0..=hops).map(|id| format!("s{id}")).collect(),
            is_uplink,
            text,
            options: String::new(),
        }
    }

    /// The same from `bs` to `ms`, over one group of transparent relays `rs1` to `rsN`.
    fn transparent(relays: usize, is_uplink: bool, harq: &str) -> Self {
        let names = (1..=relays).map(|member| format!("rs{member}"));
        let stations = ["bs".into(), "ms".into()].into_iter().chain(names).collect();
        Self {
            stations,
            is_uplink,
            text: format!("[harq]\n{harq}\n{}", transparent(relays, is_uplink)),
            options: String::new(),
        }
    }

    /// Erases the first burst that one station gets from another.
    fn erasing(mut self, from: &str, to: &str) -> Self {
        self.text += &format!("[[fault]]\nkind = 'burst'\nfrom = '{from}'\nto = '{to}'\nnth = 1\n");
        self
    }

    /// Loses one station's MAP in one frame.
    fn deafening(mut self, from: &str, to: &str, frame: u64) -> Self {
        self.text += &format!(
            "[[fault]]\nkind = 'map'\nfrom = '{from}'\nto = '{to}'\nfirst_frame = {frame}\nlast_frame = {frame}\n"
        );
        self
    }

    /// Changes a key, as `--set` does.
    fn with(mut self, set: &str) -> Self {
        self.options += &format!(" --set {set}");
        self
    }

    /// Erases the first burst on a hop.
    fn failing(self, hop: usize) -> Self {
        let [from, to] = if self.is_uplink { [hop, hop - 1] } else { [hop - 1, hop] };
        self.erasing(&format!("s{from}"), &format!("s{to}"))
    }

    /// Changes the first word that the MR-BS hears.
    fn misread_as(mut self, word: u8) -> Self {
        self.text += &format!(
            "[[fault]]\nkind = 'feedback'\nfrom = 's1'\nto = 's0'\nnth = 1\nword = {word}\n"
        );
        self
    }

    fn run(self) -> Trace {
        let lab = Lab::new();
        lab.write("case.toml", self.text);
        // An empty file of a short name is one packet.
        lab.write("f", "");
        // The last answers to a packet may come after it has arrived, which would end the run.
        let frames = if self.is_uplink || self.stations[0] == "bs" { "--frames 130" } else { "" };
        let summary =
            lab.json(&format!("hoplab run case.toml --send f --out out {frames}{}", self.options));
        assert_sound(&summary);
        assert_eq!(summary["flows"][0]["offered"], 1);
        Trace::new(&lab, &self.stations, summary)
    }

    /// The same for a packet every 20 frames.
    fn stream(self, frames: u32) -> Trace {
        let lab = Lab::new();
        lab.write("case.toml", self.text);
        let summary = lab.json(&format!(
            "hoplab run case.toml --set flow.0.rate_bps=3520 --out out --frames {frames}{}",
            self.options
        ));
        assert_sound(&summary);
        Trace::new(&lab, &self.stations, summary)
    }
}

/// Every station's events, in order of time.
struct Trace {
    events: Vec<Value>,
    is_delivered: bool,
    flow: Value,
}

impl Trace {
    fn new(lab: &Lab, stations: &[String], summary: Value) -> Self {
        let mut events: Vec<_> = stations.iter().flat_map(|name| lab.events("out", name)).collect();
        events.sort_by_key(|event| count(&event["time_us"]));
        Self {
            events,
            is_delivered: summary["flows"][0]["delivered"] == 1,
            flow: summary["flows"][0].clone(),
        }
    }

    /// The events that have all the fields of `pattern`.
    fn like(&self, pattern: Value) -> impl Iterator<Item = &Value> {
        let matches = move |event: &&Value| {
            pattern.as_object().unwrap().iter().all(|(key, value)| event[key] == *value)
        };
        self.events.iter().filter(matches)
    }

    /// One field of each of them.
    fn column(&self, pattern: Value, name: &str) -> Value {
        self.like(pattern).map(|event| event[name].clone()).collect()
    }

    /// Two fields of each event of a kind.
    fn pairs(&self, kind: &str, names: [&str; 2]) -> Value {
        self.like(json!({"kind": kind}))
            .map(|event| json!(names.map(|name| &event[name])))
            .collect()
    }

    fn frames(&self, pattern: Value) -> Vec<u64> {
        self.like(pattern).map(|event| count(&event["frame"])).collect()
    }

    /// The hops on which the packet was really sent.
    fn sends(&self) -> Value {
        self.column(json!({"kind": "send"}), "hop")
    }

    /// The stations that really sent it.
    fn senders(&self) -> Value {
        self.column(json!({"kind": "send"}), "station")
    }

    /// What became of each burst at one station, with the copies that it combined.
    fn receptions(&self, station: &str) -> Value {
        let events = self.like(json!({"kind": "receive", "station": station}));
        events.map(|event| json!([event["outcome"], event["copies"]])).collect()
    }

    /// The first hop of each round.
    fn rounds(&self) -> Value {
        self.column(json!({"kind": "allocate"}), "first_hop")
    }
}
