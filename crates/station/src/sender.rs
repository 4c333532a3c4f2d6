//! The sending thread: the MAC's zones to timed bursts.

use crossbeam_channel::Receiver;
use hoplab_phy::{FrameClock, Modulator};
use hoplab_radio::{Sent, Transmitter};
use hoplab_wire::{Action, Duty, Side};

use crate::Error;
use crate::listener::Turn;
use crate::recorder::Notes;
use crate::status::SharedStatus;

pub(crate) enum Order {
    Send {
        turn: Turn,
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
pub(crate) fn modulators(duties: &[Duty]) -> Vec<Option<Modulator>> {
    let served = duties.iter().find(|duty| duty.side == Side::Server);
    let delay = served.and_then(|duty| duty.cell.overlay).map_or(0, |it| it.cyclic_delay);
    let modulator = |duty: &Duty| Modulator::new(&duty.cell).with_uplink_delay(delay);
    duties.iter().map(|duty| duty.sends().then(|| modulator(duty))).collect()
}

pub(crate) fn run(
    mut modulators: Vec<Option<Modulator>>,
    orders: Receiver<Order>,
    mut radio: Box<dyn Transmitter>,
    notes: Notes,
    status: SharedStatus,
) -> Result<(), Error> {
    let mut samples = Vec::new();
    for order in orders {
        match order {
            Order::Send { turn, clock, gain_db, action } => {
                let start = match (&action, &mut modulators[turn.duty]) {
                    (Action::SendDownlink(zone), Some(modulator)) => {
                        modulator.downlink(zone, &clock, turn.frame, &mut samples)
                    }
                    (Action::Silence, _) => continue,
                    (Action::SendUplink(zone), _) if zone.is_empty() => continue,
                    (Action::SendUplink(zone), Some(modulator)) => {
                        modulator.uplink(zone, &clock, turn.frame, &mut samples)
                    }
                    _ => unreachable!("the MAC fills each zone as its duty says"),
                };
                if gain_db != 0.0 {
                    let gain = 10f32.powf(gain_db / 20.0);
                    samples.iter_mut().for_each(|sample| *sample *= gain);
                }
                if radio.send(start as u64, &samples)? == Sent::Late {
                    status.update(|status| status.late_bursts += 1);
                    notes.dropped_burst(start as u64);
                } else {
                    status.update(|status| status.sent_bursts += 1);
                }
            }
            Order::Advance(mark) => radio.advance(mark as u64),
            Order::Finish { ends_run } => radio.finish(ends_run),
        }
    }
    Ok(())
}
