//! An exhaustive search over faults, in the real MACs.
//!
//! Three packets cross a path on two HARQ channels, or two packets cross each of the paths of two
//! mobiles at different depths. While any is under way, every burst may be
//! erased, every MAP lost, and every word read as any other or as silence. Each choice of up to two
//! such faults is run to its end, and then:
//!
//! - nothing corrupt, doubled or out of order was delivered, which [`Air`] checks throughout;
//! - no packet used up its budget, which two faults cannot honestly cost;
//! - every packet has arrived, unless a word was misread or a MAP lost;
//! - no station still holds a packet;
//! - a new packet gets through on every channel, in one round.
//!
//! Under ARQ a packet has one transmission, so that a fault does lose it. Then every SDU must arrive.

mod air;

use hoplab_flowgraph::Flowgraph;
use hoplab_mac::{Arq, Closure, Event, FlowId, Kind, Listening, Network, Role};
use hoplab_phy::Faults;
use hoplab_wire::{Allocation, FrameNumber, StationId};

pub use self::air::Air;
use crate::Hooks;

const CHANNELS: usize = 2;
const PACKETS: usize = CHANNELS + 1;
/// Longer than every timer of the MAC on these paths.
const SETTLING_FRAMES: u32 = 1000;

/// What goes wrong between two stations, which are named by their indexes.
#[derive(Clone, Copy, Debug, PartialEq)]
#[expect(missing_docs, reason = "the module's text has them")]
pub enum Fault {
    Burst { from: usize, to: usize },
    Map { to: usize },
    Word { to: usize, sent: Option<u8>, read: Option<u8> },
}

/// Numbers the faults that one frame allows, and lets the chosen ones happen.
struct Script<'a> {
    chosen: &'a [usize],
    possible: Vec<Fault>,
    /// The words of a relay's codebook. A mobile has two.
    words: u8,
    network: &'a Network,
    receiver: usize,
}

impl Script<'_> {
    fn happens(&mut self, fault: Fault) -> bool {
        self.possible.push(fault);
        self.chosen.contains(&(self.possible.len() - 1))
    }
}

impl Hooks for Script<'_> {
    fn faults(&mut self, station: StationId) -> &mut dyn Faults {
        self.receiver = station.0;
        self
    }
}

impl Faults for Script<'_> {
    fn loses_preamble(&mut self, _: StationId, _: FrameNumber) -> bool {
        false
    }

    fn loses_map(&mut self, _: StationId, _: FrameNumber) -> bool {
        self.happens(Fault::Map { to: self.receiver })
    }

    fn erases_burst(&mut self, from: StationId, _: FrameNumber, _: &Allocation) -> bool {
        self.happens(Fault::Burst { from: from.0, to: self.receiver })
    }

    fn hears(&mut self, from: StationId, _: FrameNumber, sent: Option<u8>) -> Option<u8> {
        let is_mobile = self.network.sites[from.0].role == Role::Mobile;
        let (to, words) = (self.receiver, if is_mobile { 2 } else { self.words });
        let mut others = (0..words).map(Some).chain([None]).filter(|&read| read != sent);
        others.find(|&read| self.happens(Fault::Word { to, sent, read })).unwrap_or(sent)
    }
}

/// A fault at its place in a run.
#[derive(Clone, Copy, Debug)]
pub struct TimedFault {
    /// Its frame.
    pub frame: FrameNumber,
    /// What happens.
    pub fault: Fault,
    /// Its number among those that the frame allows.
    index: usize,
}

/// A run that ends badly.
#[derive(Clone, Debug)]
pub struct Violation {
    /// How.
    pub what: &'static str,
    /// What led to that.
    pub faults: Vec<TimedFault>,
}

/// The search on one network, and what it found.
pub struct ModelCheck {
    /// The runs that were taken to their end.
    pub runs: u32,
    /// Those that ended badly.
    pub violations: Vec<Violation>,
    /// The network with its packets offered.
    start: Air,
    words: u8,
    /// The faults on the way to the run in hand.
    path: Vec<TimedFault>,
}

impl ModelCheck {
    /// What a flowgraph needs for the search. A misread report can cost a round for each hop, as
    /// recovery walks back one relay at a time.
    pub const KEYS: [&str; 3] =
        ["harq.channels=2", "harq.max_transmissions=7", "harq.report_bits=3"];

    /// Searches for as long as it `may_go_on`. With `has_fields`, relays answer in fields of 3 bits.
    pub fn run(flowgraph: Flowgraph, has_fields: bool, may_go_on: &dyn Fn() -> bool) -> Self {
        let mut air = Air::of(flowgraph, 1);
        air.is_fed = false;
        assert!(comes_to(&mut air, |air| air.mac(0).missing().is_none()), "a station never enters");
        // A dedicated channel, or an ARQ connection, takes a few cycles to open.
        air.run(if air.network.features.has_dedicated_channels || has_arq(&air) {
            100
        } else {
            10
        });
        let flows = air.received.len();
        (0..flows).for_each(|flow| _ = air.offer(flow, PACKETS.div_ceil(flows)));
        let words = if has_fields { 8 } else { air.network.features.codebook.words() };
        let (runs, violations, path) = Default::default();
        let mut check = Self { runs, violations, start: air.clone(), words, path };
        check.explore(&air, &[], may_go_on);
        check
    }

    /// Every station's events in the run of a violation, in the order of time.
    pub fn events(&self, Violation { faults, .. }: &Violation) -> Vec<(StationId, Event)> {
        let mut air = self.start.clone();
        air.log = Some(Vec::new());
        while faults.last().is_some_and(|last| air.runner.frame() <= last.frame) {
            let now = faults.iter().filter(|it| it.frame == air.runner.frame());
            let chosen: Vec<_> = now.map(|it| it.index).collect();
            self.run_frame(&mut air, &chosen);
        }
        violation(&mut air, faults);
        let mut log = air.log.unwrap_or_default();
        log.sort_by_key(|(_, event)| event.time_us);
        log
    }

    /// Runs a frame in which the faults `chosen` happen, and gives all that it allows.
    fn run_frame(&self, air: &mut Air, chosen: &[usize]) -> Vec<Fault> {
        let network = &self.start.network;
        let mut script =
            Script { chosen, possible: Vec::new(), words: self.words, network, receiver: 0 };
        air.run_with(1, &mut script);
        script.possible
    }

    /// Goes on from the start of such a frame.
    fn explore(&mut self, before: &Air, chosen: &[usize], may_go_on: &dyn Fn() -> bool) {
        let (mut air, frame) = (before.clone(), before.runner.frame());
        let possible = self.run_frame(&mut air, chosen);
        if self.path.len() < 2 {
            let first = chosen.last().map_or(0, |last| last + 1);
            for (index, &fault) in possible.iter().enumerate().skip(first).filter(|_| may_go_on()) {
                self.path.push(TimedFault { frame, fault, index });
                self.explore(before, &[chosen, &[index]].concat(), may_go_on);
                self.path.pop();
            }
        }
        air.nodes.iter_mut().for_each(|node| node.events.retain(|it| is_given_up(&it.kind)));
        let has_settled = frame > self.start.runner.frame() + SETTLING_FRAMES;
        if self.path.len() < 2 && is_busy(&mut air) && !has_settled {
            self.explore(&air, &[], may_go_on);
        } else {
            self.runs += 1;
            let found = violation(&mut air, &self.path);
            self.violations.extend(found.map(|what| Violation { what, faults: self.path.clone() }));
        }
    }
}

fn is_given_up(kind: &Kind) -> bool {
    matches!(kind, Kind::Close { outcome: Closure::GivenUp, .. })
}

fn has_arq(air: &Air) -> bool {
    air.network.flows[0].service.arq != Arq::None
}

fn is_busy(air: &mut Air) -> bool {
    let network = air.network.clone();
    let schedulers = if network.has_per_hop_harq() || has_arq(air) { air.nodes.len() } else { 1 };
    let mut sources = network.flows.iter().map(|flow| flow.ends(&network)[0]).enumerate();
    sources.any(|(flow, source)| air.mac(source.0).backlog(FlowId(flow)) > 0)
        || (0..schedulers).any(|id| air.mac(id).held_packets() > 0)
}

/// Runs until something holds, and says whether it came to that.
fn comes_to(air: &mut Air, holds: impl Fn(&mut Air) -> bool) -> bool {
    (0..SETTLING_FRAMES).any(|_| holds(air) || (air.run(1), false).1)
}

fn violation(air: &mut Air, faults: &[TimedFault]) -> Option<&'static str> {
    if !comes_to(air, |air| !is_busy(air)) {
        return Some("a channel sticks");
    }
    if has_arq(air) && air.received != air.offered {
        return Some("an SDU is lost");
    }
    if !has_arq(air) && air.count_all(is_given_up) > 0 {
        return Some("futile retries use up the budget");
    }
    let has_only_erasures = faults.iter().all(|it| matches!(it.fault, Fault::Burst { .. }));
    if has_only_erasures && !comes_to(air, |air| air.received == air.offered) {
        return Some("a packet is lost though all feedback was read rightly");
    }
    if !comes_to(air, |air| (0..air.nodes.len()).all(|id| air.mac(id).held_packets() == 0)) {
        return Some("a buffer leaks");
    }
    air.nodes.iter_mut().for_each(|node| node.events.clear());
    let offered: Vec<_> = (0..air.received.len()).map(|flow| air.offer(flow, CHANNELS)).collect();
    let arrives = comes_to(air, |air| {
        air.received.iter().zip(&offered).all(|(received, offered)| received.ends_with(offered))
    });
    // A member that hears only what it scheduled passes over one burst whose new-data bit surprises it.
    let rounds = 1 + u32::from(air.network.harq.listening == Listening::Scheduled);
    let is_retry = |kind: &Kind| matches!(kind, Kind::Allocate { round, .. } if *round > rounds);
    (!arrives || air.count_all(is_retry) > 0).then_some("the next packet is harmed")
}
