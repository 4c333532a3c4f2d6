//! The papers' exchanges over IQ: one packet, scripted faults, and the events that must follow.

mod compact_report;
mod hop_code;

use serde_json::{Value, json};

use crate::support::{Lab, assert_sound, count};

/// One packet's way along a chain of stations `s0` to `sN`.
struct Exchange {
    hops: usize,
    is_uplink: bool,
    text: String,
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
        Self { hops, is_uplink, text }
    }

    /// Erases the first burst on a hop.
    fn failing(mut self, hop: usize) -> Self {
        let [from, to] = if self.is_uplink { [hop, hop - 1] } else { [hop - 1, hop] };
        self.text +=
            &format!("[[fault]]\nkind = 'burst'\nfrom = 's{from}'\nto = 's{to}'\nnth = 1\n");
        self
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
        // The last answers to an uplink packet come after it has arrived, which would end the run.
        let frames = if self.is_uplink { "--frames 130" } else { "" };
        let summary = lab.json(&format!("hoplab run case.toml --send f --out out {frames}"));
        assert_sound(&summary);
        assert_eq!(summary["flows"][0]["offered"], 1);
        let mut events: Vec<_> =
            (0..=self.hops).flat_map(|id| lab.events("out", &format!("s{id}"))).collect();
        events.sort_by_key(|event| count(&event["time_us"]));
        Trace { events, is_delivered: summary["flows"][0]["delivered"] == 1 }
    }
}

/// Every station's events, in order of time.
struct Trace {
    events: Vec<Value>,
    is_delivered: bool,
}

impl Trace {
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

    /// The first hop of each round.
    fn rounds(&self) -> Value {
        self.column(json!({"kind": "allocate"}), "first_hop")
    }
}
