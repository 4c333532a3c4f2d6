//! A network on ideal links, whose flows are kept full and whose deliveries are checked.

#![expect(missing_docs, reason = "its methods are named for the tests that read like sentences")]

use std::sync::Arc;

use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_mac::{Arrival, Event, Flow, FlowId, Kind, Mac, Network};
use hoplab_phy::NoFaults;
use hoplab_wire::StationId;

use crate::{Hooks, Ideal, Losses, Runner};

#[derive(Clone, Default)]
pub struct Node {
    pub events: Vec<Event>,
}

#[derive(Clone)]
pub struct Air {
    pub network: Arc<Network>,
    pub runner: Runner<Ideal>,
    pub nodes: Vec<Node>,
    pub losses: Losses,
    /// The SNR that each station's hop shows.
    pub snr_db: Vec<f32>,
    /// For each flow, the numbers of the SDUs that arrived.
    pub received: Vec<Vec<u64>>,
    /// For each flow, the numbers of those that it was given.
    pub offered: Vec<Vec<u64>>,
    /// Whether the flows are kept full.
    pub is_fed: bool,
    /// Every station's events, if they are wanted whatever becomes of those in `nodes`.
    pub(super) log: Option<Vec<(StationId, Event)>>,
    next_sdu: u64,
}

fn sdu(number: u64, bytes: usize) -> Vec<u8> {
    let mut sdu = number.to_be_bytes().repeat(bytes.div_ceil(8));
    sdu.truncate(bytes);
    sdu
}

impl Air {
    pub fn new(text: &str, sets: &[&str], seed: u64) -> Self {
        let mut draft = Draft::parse("test", text).unwrap();
        sets.iter().for_each(|set| draft.set(set).unwrap());
        Self::of(draft.resolve().unwrap(), seed)
    }

    pub fn of(flowgraph: Flowgraph, seed: u64) -> Self {
        let network = flowgraph.network.clone();
        let links = Ideal::new(network.sites.len(), seed);
        Self {
            nodes: vec![Node::default(); network.sites.len()],
            losses: links.losses,
            snr_db: links.snr_db.clone(),
            received: vec![Vec::new(); network.flows.len()],
            offered: vec![Vec::new(); network.flows.len()],
            is_fed: true,
            log: None,
            next_sdu: 0,
            runner: Runner::new(&flowgraph, links),
            network,
        }
    }

    /// Each SDU fills one packet, if that has room for its number.
    pub fn sdu_bytes(flow: &Flow) -> usize {
        flow.payload_bytes().max(8)
    }

    pub fn mac(&mut self, index: usize) -> &mut Mac {
        self.runner.mac(StationId(index))
    }

    pub fn switch_off(&mut self, index: usize) {
        self.runner.switch_off(StationId(index));
    }

    /// Replaces a station by one that has just been started.
    pub fn restart(&mut self, index: usize) {
        self.runner.restart(StationId(index));
    }

    pub fn count(&self, index: usize, wanted: impl Fn(&Kind) -> bool) -> usize {
        self.nodes[index].events.iter().filter(|event| wanted(&event.kind)).count()
    }

    pub fn count_all(&self, wanted: impl Fn(&Kind) -> bool) -> usize {
        (0..self.nodes.len()).map(|index| self.count(index, &wanted)).sum()
    }

    pub fn run(&mut self, frames: u32) {
        self.run_with(frames, &mut NoFaults);
    }

    pub fn run_with(&mut self, frames: u32, hooks: &mut (impl Hooks + ?Sized)) {
        self.runner.medium.losses = self.losses;
        self.runner.medium.snr_db.clone_from(&self.snr_db);
        for _ in 0..frames {
            self.feed();
            self.runner.run_frame(hooks);
            self.collect();
        }
    }

    /// Ends the run, which delivers what waits behind gaps.
    pub fn stop(&mut self) {
        self.runner.stop();
        self.collect();
    }

    /// Gives a flow so many SDUs, each the size of a packet, and returns their numbers.
    pub fn offer(&mut self, index: usize, count: usize) -> Vec<u64> {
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
            let known = node.events.len();
            node.events.extend(mac.poll_events());
            if let Some(log) = &mut self.log {
                log.extend(node.events[known..].iter().map(|it| (StationId(index), it.clone())));
            }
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
