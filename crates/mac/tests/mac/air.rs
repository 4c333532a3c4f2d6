//! Runs every station's MAC zone by zone. MAPs and messages cross as bytes, and a report reaches
//! its MAC only once the lead has passed.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_flowgraph::Draft;
use hoplab_mac::{Event, FlowId, Kind, Mac, Network, PACKET_OVERHEAD};
use hoplab_wire::{
    Action, Burst, BurstRequest, BurstResult, Control, Duty, FRAME_TICKS, FrameNumber,
    HARQ_CRC_BYTES, HeardCode, Map, Outcome, Schedule, StationId, WordResult, ZoneReport,
};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// The chances of each kind of damage.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Losses {
    pub(crate) burst: f64,
    /// A MAP, a ranging code or a burst outside HARQ.
    pub(crate) control: f64,
    /// A word reads as a random one, or as silence.
    pub(crate) word: f64,
}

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

pub(crate) fn station(name: &str, role: &str, parent: &str) -> String {
    format!(
        "[[station]]\nname = '{name}'\nrole = '{role}'\nparent = '{parent}'\n[[link]]\nbetween = ['{parent}', '{name}']\n"
    )
}

pub(crate) struct Node {
    pub(crate) mac: Mac,
    pub(crate) is_on: bool,
    pub(crate) events: Vec<Event>,
    duties: Vec<Duty>,
    /// Each with the tick from which the MAC may know it.
    reports: VecDeque<(i64, FrameNumber, usize, ZoneReport)>,
}

pub(crate) struct Air {
    pub(crate) network: Arc<Network>,
    pub(crate) nodes: Vec<Node>,
    pub(crate) losses: Losses,
    /// The SNR that each station's hop shows.
    pub(crate) snr_db: Vec<f32>,
    pub(crate) frame: FrameNumber,
    /// For each flow, the numbers of the SDUs that arrived.
    pub(crate) received: Vec<Vec<u64>>,
    next_sdu: u64,
    lead_ticks: i64,
    random: Xoshiro256PlusPlus,
}

fn sdu(number: u64, bytes: usize) -> Vec<u8> {
    number.to_be_bytes().into_iter().cycle().take(bytes).collect()
}

impl Air {
    pub(crate) fn new(text: &str, sets: &[&str], seed: u64) -> Self {
        let mut draft = Draft::parse("test", text).unwrap();
        sets.iter().for_each(|set| draft.set(set).unwrap());
        let flowgraph = draft.resolve().unwrap();
        let network = flowgraph.network;
        let node = |id| Node {
            mac: Mac::new(&network, id),
            is_on: true,
            events: Vec::new(),
            duties: network.duties(id),
            reports: VecDeque::new(),
        };
        Self {
            nodes: (0..network.sites.len()).map(StationId).map(node).collect(),
            losses: Losses::default(),
            snr_db: vec![20.0; network.sites.len()],
            frame: FrameNumber(0),
            received: vec![Vec::new(); network.flows.len()],
            next_sdu: 0,
            lead_ticks: i64::from(flowgraph.lead_us) * 28 / 5,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
            network,
        }
    }

    /// Replaces a station by one that has just been started.
    pub(crate) fn restart(&mut self, index: usize) {
        self.nodes[index].mac = Mac::new(&self.network, StationId(index));
        self.nodes[index].reports.clear();
        self.nodes[index].is_on = true;
    }

    pub(crate) fn count(&self, index: usize, wanted: impl Fn(&Kind) -> bool) -> usize {
        self.nodes[index].events.iter().filter(|event| wanted(&event.kind)).count()
    }

    pub(crate) fn run(&mut self, frames: u32) {
        let mut starts: Vec<_> =
            self.nodes.iter().flat_map(|node| &node.duties).map(|duty| duty.zone().start).collect();
        starts.sort();
        starts.dedup();
        for _ in 0..frames {
            self.feed();
            starts.iter().for_each(|&start| self.run_zone(start));
            self.collect();
            self.frame = self.frame + 1;
        }
    }

    fn feed(&mut self) {
        for (index, flow) in self.network.flows.iter().enumerate() {
            let mac = &mut self.nodes[flow.ends(&self.network)[0].0].mac;
            while mac.backlog(FlowId(index)) < 20_000 {
                mac.handle_sdu(
                    FlowId(index),
                    sdu(self.next_sdu, flow.packet_bytes() - PACKET_OVERHEAD),
                );
                self.next_sdu += 1;
            }
        }
    }

    fn collect(&mut self) {
        for node in &mut self.nodes {
            node.events.extend(node.mac.poll_events());
            for (flow, data) in node.mac.poll_sdus() {
                let number = u64::from_be_bytes(*data.first_chunk().unwrap());
                assert_eq!(
                    data,
                    sdu(number, self.network.flows[flow.0].packet_bytes() - PACKET_OVERHEAD),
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

    fn run_zone(&mut self, start: u32) {
        let (frame, zero) = (self.frame, self.frame.0 * i64::from(FRAME_TICKS));
        let mut actions = Vec::new();
        for (index, node) in self.nodes.iter_mut().enumerate().filter(|(_, node)| node.is_on) {
            let Some(duty) = node.duties.iter().position(|duty| duty.zone().start == start) else {
                continue;
            };
            while node.reports.front().is_some_and(|(ready, ..)| *ready <= zero + i64::from(start))
            {
                let (_, frame, duty, report) = node.reports.pop_front().unwrap();
                node.mac.handle_report(frame, &node.duties[duty], report);
            }
            actions.push((index, duty, node.mac.step(frame, &node.duties[duty])));
        }
        for (index, duty, action) in &actions {
            let own = self.nodes[*index].duties[*duty].clone();
            let in_cell = actions.iter().filter(|(other, at, _)| {
                self.nodes[*other].duties[*at].cell.server == own.cell.server
            });
            let heard: Vec<_> = in_cell.map(|(other, _, action)| (*other, action)).collect();
            if let Some(report) = self.hear(*index, &own, action, &heard) {
                self.nodes[*index].reports.push_back((
                    zero + i64::from(own.zone().end()) + self.lead_ticks,
                    frame,
                    *duty,
                    report,
                ));
            }
        }
    }

    fn hear(
        &mut self,
        index: usize,
        duty: &Duty,
        action: &Action,
        heard: &[(usize, &Action)],
    ) -> Option<ZoneReport> {
        let mut report = ZoneReport::default();
        match action {
            Action::HearDownlink(plan) => {
                let zone = heard.iter().find_map(|(_, it)| {
                    if let Action::SendDownlink(zone) = it { Some(zone) } else { None }
                });
                let Some(zone) = zone.filter(|_| !self.random.random_bool(self.losses.control))
                else {
                    return Some(report);
                };
                let (map, rest) = Map::parse(&zone.control).unwrap();
                let schedule = Schedule::from_map(&map, &duty.cell).unwrap();
                assert!(
                    schedule.leaves_room_for(zone.control.len(), &duty.cell),
                    "the MAP runs into a burst"
                );
                for request in plan.requests(&schedule, duty.cell.server) {
                    report
                        .bursts
                        .push(self.decode(request, zone.bursts.iter().map(|burst| (index, burst))));
                }
                let (prefix, map_bytes) =
                    (duty.cell.prefix(zone.control.len())?, zone.control.len() - rest.len());
                report.control = Some(Control {
                    prefix,
                    frame: self.frame,
                    schedule: schedule.into(),
                    bytes: zone.control.clone().into(),
                    map_bytes,
                    snr_db: self.snr_db[index],
                });
            }
            Action::HearUplink(plan) => {
                let zones = || {
                    heard.iter().filter_map(|&(from, it)| {
                        if let Action::SendUplink(zone) = it { Some((from, zone)) } else { None }
                    })
                };
                for &request in &plan.bursts {
                    report.bursts.push(self.decode(
                        request,
                        zones().flat_map(|(from, zone)| {
                            zone.bursts.iter().map(move |burst| (from, burst))
                        }),
                    ));
                }
                for request in &plan.words {
                    let sent = zones()
                        .flat_map(|(_, zone)| &zone.words)
                        .find(|word| word.channel == request.channel);
                    let garbled = Some(self.random.random_range(0..=request.codebook.words()))
                        .filter(|&word| word < request.codebook.words());
                    let value = if self.random.random_bool(self.losses.word) {
                        garbled
                    } else {
                        sent.map(|word| word.value)
                    };
                    report.words.push(WordResult {
                        channel: request.channel,
                        codebook: request.codebook,
                        value,
                    });
                }
                let codes = zones()
                    .flat_map(|(_, zone)| &zone.ranging)
                    .filter(|sent| Some(sent.subchannel) == plan.ranging);
                report.codes = codes
                    .map(|sent| HeardCode {
                        code: sent.code,
                        delay_samples: 0,
                        cfo_hz: 0,
                        snr_db: 20,
                    })
                    .collect();
                report.codes.sort_by_key(|heard| heard.code);
                report.codes.dedup();
                report.codes.retain(|_| !self.random.random_bool(self.losses.control));
            }
            _ => return None,
        }
        Some(report)
    }

    /// `sent` pairs each burst with the station at the lower end of its hop.
    fn decode<'a>(
        &mut self,
        request: BurstRequest,
        sent: impl Iterator<Item = (usize, &'a Burst)>,
    ) -> BurstResult {
        let allocation = request.allocation;
        let here: Vec<_> =
            sent.filter(|(_, burst)| burst.allocation.slots == allocation.slots).collect();
        let (chance, crc) = if allocation.harq.is_some() {
            (self.losses.burst, HARQ_CRC_BYTES)
        } else {
            (self.losses.control, 0)
        };
        let outcome = match here[..] {
            [] => Outcome::Empty,
            [(_, burst)] if !self.random.random_bool(chance) => {
                assert!(
                    burst.data.len() + crc <= allocation.bytes(),
                    "a burst overflows its slots"
                );
                Outcome::Decoded(
                    burst
                        .data
                        .iter()
                        .copied()
                        .chain(std::iter::repeat(0xFF))
                        .take(allocation.bytes() - crc)
                        .collect(),
                )
            }
            _ => Outcome::Failed,
        };
        BurstResult {
            allocation,
            outcome,
            copies: 1,
            symbols: None,
            snr_db: here.first().map(|(lower, _)| self.snr_db[*lower]),
        }
    }
}
