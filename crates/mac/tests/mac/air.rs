//! A network on ideal links, whose flows are kept full and whose deliveries are checked.

use std::sync::Arc;

use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_mac::{Arrival, Event, Flow, FlowId, Kind, Mac, Network};
pub(crate) use hoplab_model::Losses;
use hoplab_model::{Hooks, Ideal, Runner};
use hoplab_phy::NoFaults;
use hoplab_wire::StationId;

/// A flowgraph of one chain, with a flow each way if `both_ways`.
pub(crate) fn chain(hops: usize, both_ways: bool) -> String {
    let mut text = "[[station]]\nname = 's0'\nrole = 'bs'\n".to_owned();
    for here in 1..=hops {
        text += &station(
            &format!("s{here}"),
            if here == hops { "ms" } else { "rs" },
            &format!("s{}", here - 1),
        );
    }
    text += &format!("[[flow]]\nfrom = 's0'\nto = 's{hops}'\nburst_bytes = 30\n");
    if both_ways {
        text += &format!("[[flow]]\nfrom = 's{hops}'\nto = 's0'\nburst_bytes = 30\n");
    }
    text
}

/// The same with just one flow.
pub(crate) fn one_way(hops: usize, is_uplink: bool) -> String {
    let [down, up] =
        [format!("from = 's0'\nto = 's{hops}'"), format!("from = 's{hops}'\nto = 's0'")];
    chain(hops, false).replace(&down, if is_uplink { &up } else { &down })
}

/// Groups of transparent relays of these sizes, between `bs` and `ms`, with one flow.
pub(crate) fn transparent(groups: &[usize], is_uplink: bool) -> String {
    let (mut text, mut parents) =
        ("[[station]]\nname = 'bs'\nrole = 'bs'\n".to_owned(), vec!["bs".to_owned()]);
    for (depth, &size) in (1..).zip(groups) {
        let names: Vec<_> = (1..=size).map(|member| format!("r{depth}{member}")).collect();
        names.iter().for_each(|name| text += &overlaid(name, "rs", &parents));
        parents = names;
    }
    let [from, to] = if is_uplink { ["ms", "bs"] } else { ["bs", "ms"] };
    text + &overlaid("ms", "ms", &parents)
        + &format!("[[flow]]\nfrom = '{from}'\nto = '{to}'\nburst_bytes = 30\n")
}

/// A station of such a network, with its links.
pub(crate) fn overlaid(name: &str, role: &str, parents: &[impl AsRef<str>]) -> String {
    let mut heard: Vec<_> = parents.iter().map(AsRef::as_ref).collect();
    let text = format!(
        "[[station]]\nname = '{name}'\nrole = '{role}'\nparent = {heard:?}\ntransparent = {}\n",
        role == "rs"
    );
    heard.extend((heard != ["bs"]).then_some("bs"));
    heard
        .iter()
        .fold(text, |text, other| text + &format!("[[link]]\nbetween = ['{other}', '{name}']\n"))
}

/// An uplink from `ms`, whose active set has so many relays.
pub(crate) fn active_set(members: usize) -> String {
    let names: Vec<_> = (1..=members).map(|member| format!("r{member}")).collect();
    let mut text = "[[station]]\nname = 'bs'\nrole = 'bs'\n".to_owned();
    for name in &names {
        text += &(station(name, "rs", "bs") + &format!("[[link]]\nbetween = ['{name}', 'ms']\n"));
    }
    text + &format!(
        "[[station]]\nname = 'ms'\nrole = 'ms'\nparent = {names:?}\n[[flow]]\nfrom = 'ms'\nto = 'bs'\nburst_bytes = 30\n"
    )
}

pub(crate) fn station(name: &str, role: &str, parent: &str) -> String {
    format!(
        "[[station]]\nname = '{name}'\nrole = '{role}'\nparent = '{parent}'\n[[link]]\nbetween = ['{parent}', '{name}']\n"
    )
}

#[derive(Clone, Default)]
pub(crate) struct Node {
    pub(crate) events: Vec<Event>,
}

#[derive(Clone)]
pub(crate) struct Air {
    pub(crate) network: Arc<Network>,
    pub(crate) runner: Runner<Ideal>,
    pub(crate) nodes: Vec<Node>,
    pub(crate) losses: Losses,
    /// The SNR that each station's hop shows.
    pub(crate) snr_db: Vec<f32>,
    /// For each flow, the numbers of the SDUs that arrived.
    pub(crate) received: Vec<Vec<u64>>,
    /// For each flow, the numbers of those that it was given.
    pub(crate) offered: Vec<Vec<u64>>,
    /// Whether the flows are kept full.
    pub(crate) is_fed: bool,
    next_sdu: u64,
}

fn sdu(number: u64, bytes: usize) -> Vec<u8> {
    let mut sdu = number.to_be_bytes().repeat(bytes.div_ceil(8));
    sdu.truncate(bytes);
    sdu
}

impl Air {
    pub(crate) fn new(text: &str, sets: &[&str], seed: u64) -> Self {
        let mut draft = Draft::parse("test", text).unwrap();
        sets.iter().for_each(|set| draft.set(set).unwrap());
        Self::of(draft.resolve().unwrap(), seed)
    }

    pub(crate) fn of(flowgraph: Flowgraph, seed: u64) -> Self {
        let network = flowgraph.network.clone();
        let links = Ideal::new(network.sites.len(), seed);
        Self {
            nodes: vec![Node::default(); network.sites.len()],
            losses: links.losses,
            snr_db: links.snr_db.clone(),
            received: vec![Vec::new(); network.flows.len()],
            offered: vec![Vec::new(); network.flows.len()],
            is_fed: true,
            next_sdu: 0,
            runner: Runner::new(&flowgraph, links),
            network,
        }
    }

    /// Each SDU fills one packet, if that has room for its number.
    pub(crate) fn sdu_bytes(flow: &Flow) -> usize {
        flow.payload_bytes().max(8)
    }

    pub(crate) fn mac(&mut self, index: usize) -> &mut Mac {
        self.runner.mac(StationId(index))
    }

    pub(crate) fn switch_off(&mut self, index: usize) {
        self.runner.switch_off(StationId(index));
    }

    /// Replaces a station by one that has just been started.
    pub(crate) fn restart(&mut self, index: usize) {
        self.runner.restart(StationId(index));
    }

    pub(crate) fn count(&self, index: usize, wanted: impl Fn(&Kind) -> bool) -> usize {
        self.nodes[index].events.iter().filter(|event| wanted(&event.kind)).count()
    }

    pub(crate) fn count_all(&self, wanted: impl Fn(&Kind) -> bool) -> usize {
        (0..self.nodes.len()).map(|index| self.count(index, &wanted)).sum()
    }

    pub(crate) fn run(&mut self, frames: u32) {
        self.run_with(frames, &mut NoFaults);
    }

    pub(crate) fn run_with(&mut self, frames: u32, hooks: &mut (impl Hooks + ?Sized)) {
        self.runner.medium.losses = self.losses;
        self.runner.medium.snr_db.clone_from(&self.snr_db);
        for _ in 0..frames {
            self.feed();
            self.runner.run_frame(hooks);
            self.collect();
        }
    }

    /// Ends the run, which delivers what waits behind gaps.
    pub(crate) fn stop(&mut self) {
        self.runner.stop();
        self.collect();
    }

    /// Gives a flow so many SDUs, each the size of a packet, and returns their numbers.
    pub(crate) fn offer(&mut self, index: usize, count: usize) -> Vec<u64> {
        let (flow, numbers) =
            (self.network.flows[index], self.next_sdu..self.next_sdu + count as u64);
        let mac = self.runner.mac(flow.ends(&self.network)[0]);
        for number in numbers.clone() {
            mac.handle_sdu(FlowId(index), sdu(number, Self::sdu_bytes(&flow)), Arrival::OnDemand);
        }
        self.next_sdu = numbers.end;
        self.offered[index].extend(numbers.clone());
        numbers.collect()
    }

    fn feed(&mut self) {
        for index in 0..self.network.flows.len() {
            let source = self.network.flows[index].ends(&self.network)[0];
            // That lasts from one poll to the next, at any rate.
            let full = 250 * Self::sdu_bytes(&self.network.flows[index]);
            while self.is_fed && self.runner.mac(source).backlog(FlowId(index)) < full {
                self.offer(index, 1);
            }
        }
    }

    fn collect(&mut self) {
        for (index, node) in self.nodes.iter_mut().enumerate() {
            let mac = self.runner.mac(StationId(index));
            node.events.extend(mac.poll_events());
            for (flow, data) in mac.poll_sdus() {
                let number = u64::from_be_bytes(*data.first_chunk().unwrap());
                assert_eq!(
                    data,
                    sdu(number, Self::sdu_bytes(&self.network.flows[flow.0])),
                    "a corrupt SDU"
                );
                assert!(
                    self.received[flow.0].last() < Some(&number),
                    "an SDU twice, or out of order"
                );
                self.received[flow.0].push(number);
            }
        }
    }
}
