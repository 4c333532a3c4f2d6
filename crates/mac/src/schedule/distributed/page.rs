//! A MAP that its own server is filling, and the clients that the MR-BS still polls through it.

use hoplab_wire::{Cell, Cid, FrameNumber, Schedule, StationId};

use crate::Network;

pub(crate) struct Page<'a> {
    network: &'a Network,
    /// The cell's index in the network.
    pub(crate) index: usize,
    pub(crate) cell: &'a Cell,
    pub(crate) schedule: &'a mut Schedule,
    /// The MAPs for other relays that follow it in its burst.
    shipped_bytes: usize,
    before: Schedule,
}

impl<'a> Page<'a> {
    pub(crate) fn new(
        network: &'a Network,
        index: usize,
        schedule: &'a mut Schedule,
        shipped_bytes: usize,
    ) -> Self {
        Self {
            network,
            index,
            cell: &network.cells[index],
            schedule,
            shipped_bytes,
            before: Schedule::default(),
        }
    }

    /// Makes a change, if all still fits.
    pub(crate) fn add(&mut self, change: impl FnOnce(&mut Schedule)) -> bool {
        self.before.copy_from(self.schedule);
        change(self.schedule);
        let fits = self.network.fits(self.cell, self.schedule, self.shipped_bytes);
        if !fits {
            std::mem::swap(self.schedule, &mut self.before);
        }
        fits
    }

    /// Whether a client has a grant outside HARQ.
    pub(crate) fn polls(&self, cid: Cid) -> bool {
        self.schedule.uplink.split_grants().0.iter().any(|grant| grant.cid == cid)
    }
}

/// When the MR-BS last polled each station. A server schedules only those that it still polls: a
/// client takes any grant as a sign that it is in the network, and would never enter again.
#[derive(Clone)]
pub(crate) struct Attendance {
    polled: Vec<Option<FrameNumber>>,
    patience: u32,
}

impl Attendance {
    pub(crate) fn new(network: &Network) -> Self {
        Self { polled: vec![None; network.sites.len()], patience: network.silence_frames() / 3 }
    }

    /// Takes in a MAP as the MR-BS ordered it.
    pub(crate) fn note(&mut self, page: &Page, frame: FrameNumber) {
        for station in
            page.schedule.uplink.grants.iter().filter_map(|it| page.network.station(it.cid))
        {
            self.polled[station.0] = Some(frame);
        }
    }

    pub(crate) fn has(&self, station: StationId, frame: FrameNumber) -> bool {
        self.polled[station.0].is_some_and(|polled| frame <= polled + self.patience)
    }
}
