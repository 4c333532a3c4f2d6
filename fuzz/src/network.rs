//! Whole networks whose stations hear what nobody sent.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{LazyLock, Mutex};

use hoplab_flowgraph::{Draft, Flowgraph};
use hoplab_mac::{Arrival, FlowId, Mac};
use hoplab_model::{Hooks, Ideal, Runner};
use hoplab_phy::{
    DownlinkReceiver, Faults, FrameClock, Modulator, NoFaults, Samples, UplinkReceiver,
};
use hoplab_wire::{
    Action, BurstOutcome, BurstResult, DetectedCode, DownlinkPlan, DownlinkZone, Duty, FrameNumber,
    HARQ_CRC_BYTES, Map, Schedule, StationId, ZoneReport,
};
use num_complex::Complex32;

use crate::seal;

/// Between them they have every scheme, and every kind of relay, feedback and combining.
const CASES: [&str; 24] = [
    "repair",
    "uplink-repair harq.queue_packets=2",
    "pedestrian",
    "compact-report harq.dummy=amplify",
    "pedestrian harq.scheme=compact-report",
    "redundancy",
    "hop-by-hop",
    "rs-assisted harq.feedback=compact",
    "multicast",
    "distributed harq.combining=cc-ir",
    "dedicated-channel",
    "dedicated-channel harq.scheduler=centralised harq.retransmission=asynchronous",
    "timing-synchronous harq.combining=ctc-ir",
    "timing-asynchronous",
    "soft-handover",
    "soft-handover harq.listen=scheduled",
    "eight-mobiles harq.policy=proportional-fair",
    "eight-mobiles harq.scheme=hop-by-hop harq.policy=max-rate",
    "uplink-repair flow.*.arq=end-to-end flow.*.arq_lifetime_ms=100",
    "distributed flow.*.arq=hop-by-hop",
    "voice-and-data",
    "soft-handover station.ms.roaming=false",
    "drive",
    "hop-by-hop station.ms.roaming=true",
];
/// Where tampering may start.
const STARTS: [Start; 8] = [
    Start::Entering(4),
    Start::Entering(16),
    Start::Entering(32),
    Start::Entered(0),
    Start::Entered(9),
    Start::Entered(20),
    Start::Entered(41),
    Start::Entered(62),
];
/// Modems are a hundred times as slow as the MAC, so only one input in so many gets them. The sum of
/// its bytes decides, since the fuzzer would learn to set a flag.
const INPUTS_PER_MODEM_RUN: usize = 64;
const MAX_FRAMES: usize = 40;
/// The frames that follow the last change, for it to take effect.
const AFTERMATH: usize = 16;
/// The frames for which a station that was lied to has real modems, which check its zones.
const WATCH: u32 = 4;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Start {
    /// So many frames after the stations were started.
    Entering(u32),
    /// So many frames after the last one entered.
    Entered(u32),
}

pub(crate) static FLOWGRAPHS: LazyLock<[Flowgraph; CASES.len()]> = LazyLock::new(|| {
    CASES.map(|case| {
        let mut words = case.split(' ');
        let mut draft =
            Draft::open(Path::new(words.next().unwrap_or(case))).expect("it is built in");
        words.for_each(|assignment| draft.set(assignment).expect("the key is there"));
        draft.resolve().expect("the case can run")
    })
});

/// What takes long to make, by case and then by start or by station and zone.
#[derive(Default)]
struct Cache {
    networks: BTreeMap<(usize, Start), Runner<Ideal>>,
    modems: BTreeMap<(usize, StationId, u32, StationId), Modem>,
}

static CACHE: LazyLock<Mutex<Cache>> = LazyLock::new(Mutex::default);

/// A case, a start, and then changes of five bytes each: the reports to leave alone first, what to
/// change, where, and by which bits.
pub fn roles(input: &[u8]) {
    let [case, start, changes @ ..] = input else { return };
    let sum: usize = input.iter().map(|&byte| usize::from(byte)).sum();
    let has_modems = sum.is_multiple_of(INPUTS_PER_MODEM_RUN);
    let (case, start) =
        (usize::from(*case) % CASES.len(), STARTS[usize::from(*start) % STARTS.len()]);
    let mut cache = CACHE.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
    let (flowgraph, Cache { networks, modems }) = (&FLOWGRAPHS[case], &mut *cache);
    let begin = || {
        let mut runner = Runner::new(flowgraph, Ideal::new(flowgraph.stations.len(), 1));
        runner.medium.losses.burst = 0.2;
        while matches!(start, Start::Entered(_))
            && runner.mac(flowgraph.network.base()).missing().is_some()
        {
            run_frame(&mut runner, flowgraph, &mut NoFaults);
        }
        let (Start::Entering(frames) | Start::Entered(frames)) = start;
        (0..frames).for_each(|_| run_frame(&mut runner, flowgraph, &mut NoFaults));
        runner
    };
    let mut runner = networks.entry((case, start)).or_insert_with(begin).clone();
    let (changes, plan, watched) =
        (changes.as_chunks().0, DownlinkPlan::default(), BTreeMap::new());
    let mut liar =
        Liar { case, has_modems, changes, spared: 0, plan, watched, modems, faults: NoFaults };
    let mut calm_frames = 0;
    for _ in 0..MAX_FRAMES {
        run_frame(&mut runner, flowgraph, &mut liar);
        calm_frames += usize::from(liar.changes.is_empty());
        if calm_frames > AFTERMATH {
            break;
        }
    }
    runner.stop();
}

fn run_frame(runner: &mut Runner<Ideal>, flowgraph: &Flowgraph, hooks: &mut impl Hooks) {
    for (index, flow) in flowgraph.network.flows.iter().enumerate() {
        let source = runner.mac(flow.ends(&flowgraph.network)[0]);
        if source.backlog(FlowId(index)) < 2000 {
            source.handle_sdu(FlowId(index), vec![index as u8; 700], Arrival::OnDemand);
        }
    }
    runner.run_frame(hooks);
    for station in (0..flowgraph.stations.len()).map(StationId) {
        runner.mac(station).poll_events().for_each(drop);
        runner.mac(station).poll_sdus().for_each(drop);
    }
}

struct Modem {
    modulator: Modulator,
    downlink: DownlinkReceiver,
    uplink: UplinkReceiver,
    samples: Vec<Complex32>,
}

struct Liar<'a> {
    case: usize,
    has_modems: bool,
    changes: &'a [[u8; 5]],
    /// Reports since the last change.
    spared: u8,
    /// That of the downlink zone which is being received.
    plan: DownlinkPlan,
    /// Until when each station has modems.
    watched: BTreeMap<StationId, FrameNumber>,
    modems: &'a mut BTreeMap<(usize, StationId, u32, StationId), Modem>,
    faults: NoFaults,
}

impl Liar<'_> {
    fn modem(&mut self, station: StationId, duty: &Duty) -> &mut Modem {
        let key = (self.case, station, duty.zone().start, duty.cell.server);
        self.modems.entry(key).or_insert_with(|| Modem {
            modulator: Modulator::new(&duty.cell),
            downlink: DownlinkReceiver::new(&duty.cell),
            uplink: UplinkReceiver::new(&duty.cell),
            samples: Vec::new(),
        })
    }

    /// Has the real receiver follow a changed MAP, and then reports the bursts that it names.
    fn reread(
        &mut self,
        station: StationId,
        frame: FrameNumber,
        duty: &Duty,
        report: &mut ZoneReport,
    ) {
        let (cell, plan) = (&duty.cell, self.plan.clone());
        let Some(mut control) = report.map.take() else { return };
        let parsed = Map::parse(&control.bytes)
            .and_then(|(map, rest)| Ok((Schedule::from_map(&map, cell)?, rest.len())));
        let sent = std::mem::take(&mut report.bursts);
        let Ok((schedule, rest)) = parsed else { return };
        let is_changed = schedule.downlink != control.schedule.downlink;
        if self.has_modems && is_changed && cell.map_sender() == cell.server {
            let (clock, modem) = (FrameClock::master(cell.fft, 0), self.modem(station, duty));
            let zone =
                DownlinkZone { map_burst: control.bytes.to_vec(), ..DownlinkZone::default() };
            let start = modem.modulator.downlink(&zone, &clock, frame, &mut modem.samples);
            // An echo of the MAP makes the later slots look used.
            let (early, late) = modem.samples.split_at_mut(5 * cell.fft.symbol());
            late.iter_mut().zip(early[1..].iter().cycle()).for_each(|(sum, echo)| *sum += echo);
            modem.downlink.receive(
                Samples { start, data: &modem.samples },
                &clock,
                frame,
                &plan,
                &mut NoFaults,
            );
        }
        for (index, request) in plan.requests(&schedule, cell).into_iter().enumerate() {
            let allocation = request.allocation;
            let mut outcome = sent.get(index).map_or(BurstOutcome::Failed, |it| it.outcome.clone());
            if let BurstOutcome::Decoded(data) = &mut outcome {
                let crc = if allocation.harq.is_some() { HARQ_CRC_BYTES } else { 0 };
                data.resize(allocation.bytes().saturating_sub(crc), 0xFF);
            }
            let symbols =
                (plan.wants_symbols && outcome == BurstOutcome::Failed).then(Default::default);
            report.bursts.push(BurstResult {
                allocation,
                outcome,
                copies: 1,
                snr_db: Some(20.0),
                symbols,
            });
        }
        (control.map_bytes, control.schedule) = (control.bytes.len() - rest, schedule.into());
        report.map = Some(control);
    }
}

/// Changes a byte before the padding.
fn flip(bytes: &mut [u8], place: usize, bits: u8) {
    let used = bytes.iter().rposition(|&byte| byte != 0xFF).map_or(1, |last| last + 1);
    bytes.get_mut(place % used).into_iter().for_each(|byte| *byte ^= bits);
}

impl Hooks for Liar<'_> {
    fn faults(&mut self, _: StationId) -> &mut dyn Faults {
        &mut self.faults
    }

    fn stepped(
        &mut self,
        station: StationId,
        frame: FrameNumber,
        duty: &Duty,
        action: &Action,
        mac: &mut Mac,
    ) {
        if let Action::ReceiveDownlink(plan) = action {
            self.plan = plan.clone();
        }
        if self.watched.get(&station).is_none_or(|&until| frame > until) {
            return;
        }
        let clock = FrameClock::master(duty.cell.fft, 0).trimmed(mac.trim(duty));
        let Modem { modulator, uplink, samples, .. } = self.modem(station, duty);
        match action {
            Action::SendDownlink(zone) => _ = modulator.downlink(zone, &clock, frame, samples),
            Action::SendUplink(zone) if !zone.is_empty() => {
                _ = modulator.uplink(zone, &clock, frame, samples)
            }
            Action::ReceiveUplink(plan) => {
                uplink.receive(Samples { start: 0, data: &[] }, &clock, frame, plan, &mut NoFaults);
            }
            _ => {}
        }
    }

    fn received(
        &mut self,
        station: StationId,
        frame: FrameNumber,
        duty: &Duty,
        report: &mut ZoneReport,
    ) {
        while let Some((&[wait, kind, high, low, bits], rest)) = self.changes.split_first() {
            if self.spared < wait % 8 {
                return self.spared += 1;
            }
            let (place, pick) =
                (usize::from(u16::from_be_bytes([high, low])), usize::from(kind / 4));
            let decoded = report.bursts.iter_mut().filter_map(|burst| match &mut burst.outcome {
                BurstOutcome::Decoded(data) => Some(data),
                _ => None,
            });
            let mut decoded: Vec<_> = decoded.collect();
            match (kind % 4, &mut report.map, decoded.len(), report.words.len()) {
                (0 | 1, Some(control), ..) => {
                    let mut bytes = control.bytes.to_vec();
                    flip(&mut bytes, place, bits);
                    seal::control(&mut bytes);
                    control.bytes = bytes.into();
                    self.reread(station, frame, duty, report);
                }
                (0..=2, _, count @ 1.., _) => {
                    flip(decoded[pick % count], place, bits);
                    seal::units(decoded[pick % count]);
                }
                (3, .., count @ 1..) if pick < 48 => {
                    let word = &mut report.words[place % count];
                    word.value =
                        Some(bits).filter(|&it| it < 128).map(|it| it % word.codebook.words());
                }
                (3, None, ..) if duty.direction == hoplab_wire::Direction::Uplink => {
                    let codes = duty.cell.initial_codes().start..=duty.cell.periodic_code();
                    let code = codes.cycle().nth(pick).unwrap_or_default();
                    let [delay_samples, cfo_hz] = [place as i16, i16::from(bits as i8) << 8];
                    report.codes.push(DetectedCode {
                        code,
                        delay_samples,
                        cfo_hz,
                        snr_db: low as i8,
                    });
                }
                // This report has nothing of the kind, so the change waits for one that has.
                _ => return,
            }
            (self.changes, self.spared) = (rest, 0);
            self.watched.extend(self.has_modems.then_some((station, frame + WATCH)));
        }
    }
}
