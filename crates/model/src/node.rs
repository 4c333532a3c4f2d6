//! One station: its MAC, its hold on its parent, and the reports that the MAC may not know yet.

use std::collections::VecDeque;
use std::sync::Arc;

use hoplab_mac::{Mac, Network, Role};
use hoplab_wire::{Duty, FrameNumber, StationId, ZoneReport};

use crate::buffers::Buffers;
use crate::sent::Echoes;

/// Frames without a MAP after which a station searches again. A parent's stall of 200 ms must not
/// do it.
pub const COAST_FRAMES: u32 = 80;

/// How far a station has come in finding its parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    /// It is switched off.
    Off,
    /// It is looking for the preamble.
    Searching,
    /// It has the preamble, but no MAP yet.
    Synchronising,
    /// It follows the frame, or as the MR-BS sets it.
    Running,
}

#[derive(Clone)]
pub(crate) struct Pending {
    /// The tick from which a zone's step may depend on it.
    pub(crate) ready: i64,
    pub(crate) frame: FrameNumber,
    pub(crate) duty: usize,
    /// The duties that a roaming mobile had then.
    pub(crate) roaming_duties: Option<Arc<[Duty]>>,
    pub(crate) report: ZoneReport,
}

#[derive(Clone)]
pub(crate) struct Node {
    pub(crate) mac: Mac,
    pub(crate) lock: Lock,
    frames_missed: u32,
    pub(crate) reports: VecDeque<Pending>,
    /// By the direction of the bursts.
    pub(crate) buffers: [Buffers; 2],
    pub(crate) echoes: [Echoes; 2],
}

impl Node {
    pub(crate) fn new(network: &Arc<Network>, station: StationId) -> Self {
        let is_base = network.sites[station.0].role == Role::Base;
        Self {
            mac: Mac::new(network, station),
            lock: if is_base { Lock::Running } else { Lock::Searching },
            frames_missed: 0,
            reports: VecDeque::new(),
            buffers: Default::default(),
            echoes: Default::default(),
        }
    }

    /// Gives the MAC the reports that are ready by this tick.
    pub(crate) fn catch_up(&mut self, duties: &[Duty], tick: i64) {
        while self.reports.front().is_some_and(|pending| pending.ready <= tick) {
            let Some(Pending { frame, duty, roaming_duties, report, .. }) =
                self.reports.pop_front()
            else {
                break;
            };
            let duties = roaming_duties.as_deref().unwrap_or(duties);
            if duties[duty].is_timing_reference() {
                self.frames_missed = if report.map.is_some() { 0 } else { self.frames_missed + 1 };
            }
            self.mac.handle_report(frame, &duties[duty], report);
            if self.frames_missed >= COAST_FRAMES {
                (self.lock, self.frames_missed) = (Lock::Searching, 0);
                self.reports.clear();
                self.mac.handle_unlock();
            }
        }
    }
}
