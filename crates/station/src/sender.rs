//! Turns the MAC's zones into timed bursts.

use std::sync::Arc;

use crossbeam_channel::{Receiver, bounded};
use hoplab_mac::Revision;
use hoplab_phy::{FrameClock, Modulator};
use hoplab_radio::{Sent, Transmitter};
use hoplab_wire::{Action, Duty, Side};
use num_complex::Complex32;

use crate::Error;
use crate::controller::End;
use crate::listener::Turn;
use crate::recorder::Notes;
use crate::scheduling::{RealTime, Urgency};
use crate::status::SharedStatus;

/// Orders that may wait for the thread.
const QUEUE: usize = 64;

#[expect(clippy::large_enum_variant, reason = "a box would cost an allocation for every zone")]
pub(crate) enum Order {
    Send {
        turn: Turn,
        duties: Arc<[Duty]>,
        clock: FrameClock,
        gain_db: f32,
        action: Action,
    },
    /// No later order sends before this sample.
    Advance(i64),
    Finish {
        ends_run: bool,
    },
}

/// A modulator for each duty in which the station sends.
pub(crate) fn modulators(duties: &[Duty], revision: Revision) -> Vec<Option<Modulator>> {
    let served = duties.iter().find(|duty| duty.side == Side::Server);
    let delay = served.and_then(|duty| duty.cell.transparent).map_or(0, |it| it.cyclic_delay);
    let modulator = |duty: &Duty| {
        let plain = Modulator::new(&duty.cell).with_uplink_delay(delay);
        if revision.suits_cheap_radios() { plain.shaped() } else { plain }
    };
    duties.iter().map(|duty| duty.sends().then(|| modulator(duty))).collect()
}

pub(crate) struct Sender {
    pub(crate) modulators: Vec<Option<Modulator>>,
    /// The duties that those are for.
    pub(crate) duties: Arc<[Duty]>,
    pub(crate) revision: Revision,
    pub(crate) radio: Box<dyn Transmitter>,
    pub(crate) notes: Notes,
    pub(crate) status: SharedStatus,
    pub(crate) samples: Vec<Complex32>,
}

/// The way to a [`Sender`].
pub(crate) enum Orders {
    Direct(Sender),
    Queued(crossbeam_channel::Sender<Order>),
}

/// The thread that sends in real time, so that the listener need not wait for the radio.
pub(crate) struct Courier(Sender, Receiver<Order>);

impl Sender {
    /// Unpaced, the stations take turns, and handing an order over would only make them wait.
    pub(crate) fn into_orders(self, is_paced: bool) -> (Orders, Option<Courier>) {
        self.status.update(|status| status.driver = self.radio.reports());
        if !is_paced {
            return (Orders::Direct(self), None);
        }
        let (orders, ordered) = bounded(QUEUE);
        (Orders::Queued(orders), Some(Courier(self, ordered)))
    }

    fn obey(&mut self, order: Order) -> Result<(), Error> {
        match order {
            Order::Send { turn, duties, clock, gain_db, action } => {
                // A roaming mobile has changed its cell.
                if duties[turn.duty].cell != self.duties[turn.duty].cell {
                    (self.modulators, self.duties) = (modulators(&duties, self.revision), duties);
                }

                self.send(turn, &clock, gain_db, &action)?
            }
            Order::Advance(mark) => self.radio.advance(mark.max(0) as u64),
            Order::Finish { ends_run } => self.radio.finish(ends_run),
        }
        Ok(())
    }

    fn send(
        &mut self,
        turn: Turn,
        clock: &FrameClock,
        gain_db: f32,
        action: &Action,
    ) -> Result<(), Error> {
        let samples = &mut self.samples;
        let start = match (action, &mut self.modulators[turn.duty]) {
            (Action::SendDownlink(zone), Some(modulator)) => {
                modulator.downlink(zone, clock, turn.frame, samples)
            }
            (Action::Silence, _) => return Ok(()),
            (Action::SendUplink(zone), _) if zone.is_empty() => return Ok(()),
            (Action::SendUplink(zone), Some(modulator)) => {
                modulator.uplink(zone, clock, turn.frame, samples)
            }
            _ => unreachable!("the MAC fills each zone as its duty says"),
        };
        if gain_db != 0.0 {
            let gain = 10f32.powf(gain_db / 20.0);
            samples.iter_mut().for_each(|sample| *sample *= gain);
        }
        let sent = self.radio.send(start as u64, samples)?;
        self.status.update(|status| status.driver = self.radio.reports());
        if sent == Sent::Late {
            self.status.update(|status| status.late_bursts += 1);
            self.notes.dropped_burst(start as u64);
        } else {
            self.status.update(|status| status.sent_bursts += 1);
        }
        Ok(())
    }
}

impl Orders {
    /// A thread that has failed reports that itself.
    pub(crate) fn give(&mut self, order: Order) -> Result<(), End> {
        match self {
            Self::Direct(sender) => sender.obey(order).map_err(End::Failure),
            Self::Queued(orders) => orders.send(order).map_err(|_| End::Stream),
        }
    }
}

impl Courier {
    pub(crate) fn run(self) -> Result<(), Error> {
        let _urgent = RealTime::ask(Urgency::Radio);
        let Self(mut sender, orders) = self;
        orders.into_iter().try_for_each(|order| sender.obey(order))
    }
}
