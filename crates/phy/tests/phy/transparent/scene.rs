//! An MR-BS, its transparent relays, and one client of them all.

use std::f32::consts::TAU;

use hoplab_channel::{Link, Oscillator, Path, Profile, Propagation};
use hoplab_fec::{Code, Mcs};
use hoplab_phy::DownlinkReceiver;
use hoplab_wire::{
    Burst, BurstOutcome, BurstResult, Cell, Direction, DownlinkPlan, DownlinkZone, Fft,
    FrameLayout, FrameNumber, Schedule, Slots, TransparentFrame, ZoneKind,
};
use num_complex::Complex32;

use crate::air::{CID, Chance, Eraser, STATION, Signal, cell, master, profile};
use crate::hop::FREQUENCY_HZ;

pub(super) const SLOTS: u16 = 10;

/// The way from one sender to the receiver, whose noise is always at 0 dB.
#[derive(Clone, Copy, Default)]
pub(super) struct Route {
    pub(super) snr_db: f32,
    pub(super) turns: f32,
    pub(super) delay: i64,
    pub(super) cfo_hz: f64,
    pub(super) profile: Profile,
    /// Seeds the fading.
    pub(super) draw: u64,
}

impl Route {
    pub(super) fn at(snr_db: f32) -> Self {
        Self { snr_db, ..Self::default() }
    }

    /// Adds what arrives of `sent` to `heard`.
    pub(super) fn add(self, fft: Fft, mut sent: Signal, heard: Signal) -> Signal {
        if self.profile != Profile::Awgn {
            sent = self.faded(fft, &sent);
        }
        if self.cfo_hz != 0.0 {
            sent = sent.with_offset(fft, self.cfo_hz);
        }
        sent.start += self.delay;
        heard.plus(&sent, Complex32::from_polar(10_f32.powf(self.snr_db / 20.0), TAU * self.turns))
    }

    /// Keeps the mean power, so that a threshold shows the draw's shape and not its level.
    fn faded(self, fft: Fft, sent: &Signal) -> Signal {
        let end = Oscillator { start_s: 0.0, error_ppm: 0.0 };
        let path = Path { sample_rate: fft.sample_rate(), frequency_hz: FREQUENCY_HZ, gain: 1.0 };
        let propagation = Propagation { profile: self.profile, speed_kmh: 3.0, distance_m: 0.0 };
        let link = Link::new(end, path, end).through(propagation, self.draw);
        let mut data = vec![Complex32::ZERO; (sent.data.len() + 256).next_multiple_of(Link::BLOCK)];
        for (at, block) in (sent.start as u64..).step_by(Link::BLOCK).zip(data.as_chunks_mut().0) {
            link.add(at, &sent.during(link.source_span(at)).data, block);
        }
        let [before, after] =
            [&sent.data, &data].map(|all| all.iter().map(Complex32::norm_sqr).sum::<f32>());
        data.iter_mut().for_each(|sample| *sample *= (before / after).sqrt());
        Signal { start: sent.start, data }
    }
}

/// The access cell of the `member`-th station at a depth.
pub(super) fn overlaid(fft: Fft, relays: u32, depth: u32, member: u8) -> Cell {
    let overlay = TransparentFrame {
        base: STATION,
        layout: FrameLayout::transparent(relays),
        cyclic_delay: 3 * member,
    };
    Cell {
        hop: depth + 1,
        downlink: overlay.downlink(),
        uplink: FrameLayout::new(relays).zone(Direction::Uplink, ZoneKind::Access).unwrap(),
        map_profile: hoplab_fec::Profile::new(Code::Ctc, Mcs::Qpsk12, 4).unwrap(),
        transparent: Some(overlay),
        ..cell(fft, ZoneKind::Access, 40)
    }
}

pub(super) fn sending(burst: &Burst) -> DownlinkZone {
    DownlinkZone { bursts: vec![burst.clone()], ..DownlinkZone::default() }
}

pub(super) fn arrived(result: &BurstResult, burst: &Burst) -> bool {
    result.outcome == BurstOutcome::Decoded(burst.data.clone())
}

/// g1 g2 / (g1 + g2 + 1), where the relay has turned the second hop down by its own SNR.
pub(super) fn two_hops_db(first_db: f32, second_db: f32) -> f32 {
    let [g1, full] = [first_db, second_db].map(|db| 10_f32.powf(db / 10.0));
    let g2 = full * (g1 / (1.0 + g1)).powi(2);
    10.0 * (g1 * g2 / (g1 + g2 + 1.0)).log10()
}

pub(super) struct Scene {
    relays: u32,
    cell: Cell,
    receiver: DownlinkReceiver,
    chance: Chance,
    packets: u8,
    pub(super) plan: DownlinkPlan,
    pub(super) faults: Eraser,
    pub(super) frame: FrameNumber,
    /// The MR-BS's SNR while relays send.
    pub(super) base_db: f32,
}

impl Scene {
    /// The client is behind `relays` relays in a row.
    pub(super) fn new(fft: Fft, relays: u32) -> Self {
        let cell = overlaid(fft, relays, relays, 0);
        Self {
            relays,
            receiver: DownlinkReceiver::new(&cell),
            cell,
            chance: Chance::new(1),
            packets: 0,
            plan: DownlinkPlan { cids: vec![CID], ..DownlinkPlan::default() },
            faults: Eraser::default(),
            frame: FrameNumber(1),
            base_db: 10.0,
        }
    }

    /// A packet in the second pair of symbols of the transparent zone.
    pub(super) fn packet(&mut self, mcs: Mcs) -> Burst {
        let first = self.cell.slots_of(self.cell.server_zone()).start + self.cell.downlink_height();
        self.packets = (self.packets + 1) % 16;
        self.chance.burst(profile(Code::Ctc, mcs), Slots { first, count: SLOTS }, self.packets)
    }

    /// The MR-BS sends it, at the end of its own zone.
    pub(super) fn direct(&mut self, burst: &Burst, route: Route) -> BurstResult {
        let mut burst = burst.clone();
        burst.allocation.slots.first = self.cell.slots_of(self.cell.map_zone()).end - SLOTS;
        self.hear(&burst, (sending(&burst), route), &[])
    }

    /// The MR-BS announces it, and each of a group sends its own zone.
    pub(super) fn relayed(
        &mut self,
        burst: &Burst,
        group: &[(DownlinkZone, Route)],
    ) -> BurstResult {
        self.hear(burst, (DownlinkZone::default(), Route::at(self.base_db)), group)
    }

    fn hear(
        &mut self,
        burst: &Burst,
        (mut zone, route): (DownlinkZone, Route),
        group: &[(DownlinkZone, Route)],
    ) -> BurstResult {
        let (fft, frame, clock) = (self.cell.fft, self.frame, master(&self.cell));
        self.frame = frame + 1;
        let base = overlaid(fft, self.relays, 0, 0);
        let (downlink, orders) = (vec![burst.allocation], Some(Box::default()));
        zone.map_burst =
            Schedule { downlink, r_map: orders, ..Schedule::default() }.to_map(&base, frame).emit();
        let sent = Signal::downlink(&base, frame, &zone);
        let span = sent.start - 256..clock.time(frame, self.cell.downlink.end()) as i64 + 256;
        let mut heard = route.add(fft, sent, Signal { start: 0, data: Vec::new() }.during(span));
        for (member, (zone, route)) in (0..).zip(group) {
            let cell = overlaid(fft, self.relays, self.relays, member);
            heard = route.add(fft, Signal::downlink(&cell, frame, zone), heard);
        }
        let heard = self.chance.noisy(heard, 0.0);
        let (_, mut report) =
            self.receiver.receive(heard.samples(), &clock, frame, &self.plan, &mut self.faults);
        report.bursts.pop().expect("the MAP is read")
    }
}
