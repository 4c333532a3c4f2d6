//! Draws valid flowgraphs from a seed: every scheme and scheduler, on trees with several mobiles.

use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_mac::{Revision, Role};
use hoplab_wire::StationId;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// A scheme with one of the kinds of relay and scheduler that it allows.
pub(crate) struct Kind {
    keys: &'static str,
    relays: Relays,
    max_hops: usize,
    /// Keys that matter under it, each with the values to draw from.
    options: &'static [Choice],
    /// The same for each flow.
    flow_options: &'static [Choice],
    is_uplink_only: bool,
    /// The keys of `[phy]`, unless they are drawn.
    phy: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq)]
enum Relays {
    NonTransparent,
    Transparent,
    Groups,
    ActiveSets,
}

type Choice = (&'static str, &'static [&'static str]);

const QUEUE: Choice = ("queue_packets", &["1", "2", "4", "8"]);
const BITS: Choice = ("report_bits", &["3"]);
const RECOVERY: Choice = ("recovery", &["'dedicated'", "'none'"]);
const TIMING: Choice = ("timing", &["'synchronous'", "'partial'", "'asynchronous'"]);
const RETRANSMISSION: Choice = ("retransmission", &["'asynchronous'"]);
const RETRY_GRANT: Choice = ("retry_grant", &["'assignment'"]);
const PERIOD: Choice = ("dedicated_period", &["2", "4", "8"]);
const DEDICATED: &[Choice] = &[QUEUE, RETRANSMISSION, RETRY_GRANT, PERIOD];

const fn kind(keys: &'static str, relays: Relays, hops: usize, options: &'static [Choice]) -> Kind {
    Kind {
        keys,
        relays,
        max_hops: hops,
        options,
        flow_options: &[],
        is_uplink_only: false,
        phy: None,
    }
}

const CENTRAL_DEDICATED: Kind = kind(
    "scheme = 'dedicated-channel'\nscheduler = 'centralised'",
    Relays::NonTransparent,
    7,
    DEDICATED,
);
const TRANSPARENT_DEDICATED: Kind =
    kind("scheme = 'dedicated-channel'", Relays::Transparent, 7, DEDICATED);
const SOFT_HANDOVER: Kind = kind(
    "scheme = 'soft-handover'",
    Relays::ActiveSets,
    4,
    &[QUEUE, TIMING, ("listen", &["'scheduled'"]), ("sequence_bits", &["1", "3"])],
);

/// A seed picks by its remainder, so one more entry would change the network of every seed.
pub(crate) const KINDS: &[Kind] = &[
    kind("scheme = 'end-to-end'", Relays::NonTransparent, 7, &[]),
    kind("scheme = 'hop-code'", Relays::NonTransparent, 5, &[QUEUE, ("codebook", &["'free'"])]),
    kind(
        "scheme = 'compact-report'",
        Relays::NonTransparent,
        7,
        &[BITS, RECOVERY, ("dummy", &["'amplify'", "'skip'"]), ("dedicated_below_db", &["30"])],
    ),
    kind("scheme = 'compact-report'", Relays::Transparent, 7, &[BITS, RECOVERY]),
    kind("scheme = 'hop-by-hop'", Relays::Transparent, 7, &[]),
    kind("scheme = 'hop-by-hop'", Relays::NonTransparent, 7, &[QUEUE, TIMING]),
    kind(
        "scheme = 'rs-assisted'",
        Relays::Transparent,
        2,
        &[("feedback", &["'encoded'", "'compact'"])],
    ),
    kind("scheme = 'multicast'", Relays::Groups, 4, &[("scheduling", &["'pre-scheduled'"])]),
    kind(
        "scheme = 'dedicated-channel'",
        Relays::NonTransparent,
        7,
        &[QUEUE, RETRANSMISSION, RETRY_GRANT, PERIOD, TIMING],
    ),
    Kind { is_uplink_only: true, ..CENTRAL_DEDICATED },
    Kind { is_uplink_only: true, ..TRANSPARENT_DEDICATED },
    SOFT_HANDOVER,
    kind("scheme = 'soft-handover'", Relays::NonTransparent, 7, &[QUEUE, TIMING]),
];

const FEEDBACK: Choice = ("feedback", &["'direct'", "'encoded'", "'compact'"]);
const LIMIT: Choice = ("bursts_per_mobile", &["1", "2", "3"]);

/// What [`KINDS`] does not draw.
pub(crate) const FURTHER_KINDS: &[Kind] = &[
    kind("scheme = 'hop-code'\nbursts_per_mobile = 2", Relays::NonTransparent, 5, &[QUEUE]),
    kind("scheme = 'hop-by-hop'\nbursts_per_mobile = 1", Relays::Transparent, 7, &[]),
    kind("scheme = 'hop-by-hop'\nbursts_per_mobile = 1", Relays::NonTransparent, 7, &[QUEUE]),
    kind("scheme = 'compact-report'", Relays::Transparent, 7, &[LIMIT]),
    kind("scheme = 'end-to-end'", Relays::Transparent, 7, &[LIMIT]),
    Kind {
        flow_options: &[FEEDBACK],
        ..kind("scheme = 'rs-assisted'", Relays::Transparent, 2, &[FEEDBACK, LIMIT])
    },
    kind("scheme = 'hop-code'\nrs_reports = 'any-grant'", Relays::NonTransparent, 5, &[QUEUE]),
    kind(
        "scheme = 'dedicated-channel'\ndedicated_period = 4\ndedicated_downlink_period = 4",
        Relays::NonTransparent,
        7,
        &[QUEUE, ("scheduler", &["'centralised'"]), ("dedicated_downlink_boost_db", &["6"])],
    ),
    CENTRAL_DEDICATED,
    TRANSPARENT_DEDICATED,
    Kind { phy: Some("fft = 512\n"), ..SOFT_HANDOVER },
];

const COMMON: [Choice; 4] = [
    ("combining", &["'cc-ir'", "'ctc-ir'"]),
    ("max_transmissions", &["1", "2", "8", "16"]),
    ("budget", &["'hop'"]),
    ("channels", &["2", "4", "8"]),
];
const ARQ: Choice = ("arq", &["'end-to-end'", "'hop-by-hop'"]);
const PHY: [Choice; 2] = [("lead_us", &["500", "3000", "10000"]), ("fft", &["512"])];
const CODING: [Choice; 2] = [
    ("mcs", &["'qpsk-3/4'", "'16qam-1/2'", "'16qam-3/4'", "'64qam-2/3'", "'64qam-3/4'", "'auto'"]),
    ("burst_bytes", &["24", "36", "60", "100", "120", "240", "480", "1000"]),
];

/// A flowgraph in two parts, so that each flow can be run alone too.
pub(crate) struct Drawn {
    /// All but the flows.
    pub(crate) network: String,
    pub(crate) flows: Vec<String>,
}

impl Drawn {
    /// The first flowgraph from this seed that is not refused.
    pub(crate) fn valid(kinds: &[Kind], seed: u64) -> (Self, Flowgraph) {
        let mut dice = Dice(Xoshiro256PlusPlus::seed_from_u64(seed));
        // The kind is not drawn again, or those that are often refused would be rare.
        let kind = &kinds[seed as usize % kinds.len()];
        loop {
            let drawn = dice.flowgraph(kind);
            if let Some(flowgraph) = resolve(&drawn.text()) {
                return (drawn, flowgraph);
            }
        }
    }

    /// The same with ARQ on most flows, and a second flow beside some.
    pub(crate) fn with_services(kinds: &[Kind], seed: u64) -> (Self, Flowgraph) {
        let (mut dice, (plain, _)) =
            (Dice(Xoshiro256PlusPlus::seed_from_u64(!seed)), Self::valid(kinds, seed));
        for attempt in 0.. {
            let mut flows = Vec::new();
            for (index, flow) in plain.flows.iter().enumerate() {
                // Feedback takes room, which the plain flowgraph's sizes may not leave.
                let lines =
                    flow.lines().filter(|line| attempt < 20 || !line.starts_with("burst_bytes"));
                let flow = lines.collect::<Vec<_>>().join("\n");
                for copy in 0..*dice.pick(&[1, 1, 2]) {
                    let arq = dice.keys(&[ARQ], if attempt < 40 { 0.75 } else { 0.1 });
                    flows.push(format!("{flow}\nname = 'f{index}{copy}'\n{arq}"));
                }
            }
            let drawn = Self { network: plain.network.clone(), flows };
            if let Some(flowgraph) = resolve(&drawn.text()).or_else(|| {
                resolve(&drawn.text().replace("arq = 'hop-by-hop'", "arq = 'end-to-end'"))
            }) {
                return (drawn, flowgraph);
            }
        }
        unreachable!("the attempts never run out")
    }

    /// The same with automatic zones, or with links between cells, or both.
    pub(crate) fn with_shared_frame(kinds: &[Kind], seed: u64) -> (Self, Flowgraph) {
        let (mut dice, (plain, flowgraph)) =
            (Dice(Xoshiro256PlusPlus::seed_from_u64(!seed)), Self::valid(kinds, seed));
        let sites = &flowgraph.network.sites;
        let pairs = (0..sites.len()).flat_map(|a| (0..a).map(move |b| [a, b]));
        let unlinked: Vec<_> =
            pairs.filter(|&[a, b]| !sites[a].neighbours.contains(&StationId(b))).collect();
        let mut chance = *dice.pick(&[0.0, 0.3, 1.0]);
        loop {
            let is_automatic = chance == 0.0 || dice.0.random_bool(0.5);
            let zones = if is_automatic { "[phy]\nzones = 'auto'" } else { "[phy]" };
            let mut network = plain.network.replace("[phy]", zones);
            for ends in unlinked.iter().filter(|_| dice.0.random_bool(chance)) {
                let names = ends.map(|end| flowgraph.name(StationId(end)));
                network += &format!("[[link]]\nbetween = {names:?}\nsnr_db = 35\n");
            }
            let drawn = Self { network, flows: plain.flows.clone() };
            match resolve(&drawn.text()) {
                Some(flowgraph) => return (drawn, flowgraph),
                None => assert!(chance > 0.0, "automatic zones refuse what fixed ones take"),
            }
            chance = if chance > 0.05 { chance / 2.0 } else { 0.0 };
        }
    }

    /// The same as [`Self::with_services`], but most mobiles roam among some servers. There is none of a
    /// kind that does not let them.
    pub(crate) fn with_roaming(kinds: &[Kind], seed: u64) -> Option<(Self, Flowgraph)> {
        let kind = &kinds[seed as usize % kinds.len()];
        if kind.keys.contains("dedicated-channel") && kind.relays == Relays::Transparent {
            return None;
        }
        let (mut dice, (plain, flowgraph)) = (
            Dice(Xoshiro256PlusPlus::seed_from_u64(seed ^ 1 << 63)),
            Self::with_services(kinds, seed),
        );
        let (network, name) = (&flowgraph.network, |id| flowgraph.name(id));
        let servers: Vec<_> =
            network.stations(Role::Base).chain(network.stations(Role::Relay)).collect();
        for attempt in 0..200 {
            let mut text = plain.network.clone();
            for (index, mobile) in network.stations(Role::Mobile).enumerate() {
                if index > 0 && dice.0.random_bool(if attempt < 50 { 0.3 } else { 0.9 }) {
                    continue;
                }
                let site = &network.sites[mobile.0];
                let (head, parents) = (
                    format!("'{}'\nrole = 'ms'\n", name(mobile)),
                    Vec::from_iter(site.parents.iter().map(|&id| name(id))),
                );
                text = text.replace(
                    &format!("{head}parent = {parents:?}"),
                    &format!("{head}roaming = true\nparent = '{}'", parents[0]),
                );
                for &server in servers
                    .iter()
                    .filter(|it| !site.neighbours.contains(it) && dice.0.random_bool(0.7))
                {
                    text += &format!(
                        "[[link]]\nbetween = ['{}', '{}']\nsnr_db = {}\n",
                        name(server),
                        name(mobile),
                        if attempt % 2 == 0 { 35 } else { -20 }
                    );
                }
            }
            // Cells that overlap share the frame, which may leave no room for the plain flowgraph's sizes.
            let is_kept = |line: &&str| {
                attempt < 10
                    || !line.starts_with("burst_bytes")
                        && (attempt < 100 || !line.starts_with("arq"))
            };
            let flow = |flow: &String| {
                flow.lines()
                    .filter(is_kept)
                    .map(|line| line.replace("hop-by-hop", "end-to-end") + "\n")
                    .collect()
            };
            let zones =
                if attempt >= 20 && attempt % 4 < 2 { "[phy]\nzones = 'auto'" } else { "[phy]" };
            let drawn = Self {
                network: text.replace("[phy]", zones),
                flows: plain.flows.iter().map(flow).collect(),
            };
            if let Some(flowgraph) = resolve(&drawn.text()) {
                return Some((drawn, flowgraph));
            }
        }
        Self::with_roaming(kinds, seed + ((kinds.len() as u64) << 32))
    }

    /// Any flowgraph from this seed, which may be refused.
    pub(crate) fn any(seed: u64) -> Self {
        Dice(Xoshiro256PlusPlus::seed_from_u64(seed)).flowgraph(&KINDS[seed as usize % KINDS.len()])
    }

    pub(crate) fn has_automatic_zones(&self) -> bool {
        self.network.contains("zones = 'auto'")
    }

    pub(crate) fn text(&self) -> String {
        self.network.clone() + &self.flows.concat()
    }

    /// The same network with one flow, whose defaults are chosen anew.
    pub(crate) fn alone(&self, flow: usize) -> Option<Flowgraph> {
        resolve(&(self.network.clone() + &self.flows[flow]))
    }
}

fn resolve(text: &str) -> Option<Flowgraph> {
    Draft::parse("drawn", text).unwrap().resolve_for(Revision::CURRENT).ok()
}

/// Stations that have one parent, and are all the parents of their children.
struct Group {
    names: Vec<String>,
    depth: usize,
}

struct Dice(Xoshiro256PlusPlus);

impl Dice {
    fn pick<'a, T>(&mut self, items: &'a [T]) -> &'a T {
        &items[self.0.random_range(0..items.len())]
    }

    /// Gives each key with this chance.
    fn keys(&mut self, choices: &[Choice], chance: f64) -> String {
        let mut text = String::new();
        for (key, values) in choices {
            if self.0.random_bool(chance) {
                text += &format!("{key} = {}\n", self.pick(values));
            }
        }
        text
    }

    fn flowgraph(&mut self, kind: &Kind) -> Drawn {
        let phy = kind.phy.map_or_else(|| self.keys(&PHY, 0.2), String::from);
        let mut network = format!("[phy]\n{phy}[harq]\n{}\n", kind.keys);
        network += &(self.keys(&COMMON, 0.25) + &self.keys(kind.options, 0.4));
        network += "[[station]]\nname = 'bs'\nrole = 'bs'\n";
        let mut servers = vec![Group { names: vec!["bs".into()], depth: 0 }];
        for number in 1..=*self.pick(&[1, 1, 2, 2, 2, 3, 3, 4, 5, 6]) {
            let open: Vec<_> = servers.iter().filter(|it| it.depth + 1 < kind.max_hops).collect();
            // Half of the relays lengthen the newest branch, so that deep paths are common.
            let parent =
                if self.0.random_bool(0.5) { open[open.len() - 1] } else { *self.pick(&open) };
            let size = match kind.relays {
                Relays::Groups => self.0.random_range(1..=2),
                Relays::ActiveSets if number == 1 => self.0.random_range(2..=3),
                _ => 1,
            };
            let names: Vec<_> = (0..size).map(|member| format!("rs{number}{member}")).collect();
            let all = if kind.relays == Relays::ActiveSets { 1 } else { parent.names.len() };
            for name in &names {
                network += &station(name, "rs", &parent.names[..all], kind.relays);
            }
            servers.push(Group { names, depth: parent.depth + 1 });
        }
        let mut flows = Vec::new();
        let directions = if kind.is_uplink_only { 2 } else { *self.pick(&[1, 2, 3, 0, 0]) };
        for number in 1..=self.0.random_range(2..=6) {
            let name = format!("ms{number}");
            // The first mobile is behind the last relay, and the others are anywhere.
            let parent =
                if number == 1 { &servers[servers.len() - 1] } else { self.pick(&servers) };
            network += &station(&name, "ms", &parent.names, kind.relays);
            let directions = if directions == 0 { self.0.random_range(1..=3) } else { directions };
            for (bit, [from, to]) in [(1, ["bs", &name]), (2, [&name, "bs"])] {
                if directions & bit != 0 {
                    let coding = self.keys(&CODING, 0.5) + &self.keys(kind.flow_options, 0.8);
                    flows.push(format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\n{coding}"));
                }
            }
        }
        Drawn { network, flows }
    }
}

/// A station with its links, which are strong enough for every MCS.
fn station(name: &str, role: &str, parents: &[String], relays: Relays) -> String {
    let is_transparent = matches!(relays, Relays::Transparent | Relays::Groups);
    let mut text = format!("[[station]]\nname = '{name}'\nrole = '{role}'\nparent = {parents:?}\n");
    if is_transparent && role == "rs" {
        text += "transparent = true\n";
    }
    let base = (is_transparent && parents != ["bs"]).then_some("bs");
    for other in parents.iter().map(String::as_str).chain(base) {
        text += &format!("[[link]]\nbetween = ['{other}', '{name}']\nsnr_db = 35\n");
    }
    text
}
