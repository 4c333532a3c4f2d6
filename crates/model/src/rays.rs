//! What a receiver has of a burst that was amplified on its way, or that several relays send at once.

use std::f32::consts::TAU;

use crate::Signal;
use crate::signal::superpose;

/// The least power at which a transparent relay amplifies, as a share of its full power.
const LEAST_POWER: f32 = 0.01;
/// The samples that each slot of a sum gets, at least.
const SAMPLES_PER_SLOT: usize = 6;
/// Steps of this part of a turn cover the circle evenly, however many there are.
const GOLDEN_TURN: f32 = 0.618_034;

/// One sender's transmission, against the receiver's own noise.
pub(crate) struct Ray {
    wanted: Signal,
    /// The noise that it brings along, if it is amplified.
    noise: Option<Signal>,
}

impl Ray {
    /// `before` is the signal that its sender had, if that only amplifies.
    ///
    /// Such a relay equalises for the least mean square error. So what is left of the first hop's
    /// fading is noise on every subcarrier alike. A transparent one also turns itself down by the
    /// share of that noise, so as not to drown the others of its group.
    pub(crate) fn new(link: Signal, before: Option<&Signal>, is_transparent: bool) -> Self {
        let Some(before) = before else { return Self { wanted: link, noise: None } };
        let errors = before.samples().iter().map(|snr| 1.0 / (1.0 + snr));
        let noise = errors.clone().sum::<f32>() / errors.len() as f32;
        let power = if is_transparent { (1.0 - noise).powi(2).max(LEAST_POWER) } else { 1.0 };
        Self { wanted: link.scaled(power * (1.0 - noise)), noise: Some(link.scaled(power * noise)) }
    }

    /// Its energy, with that of the rays before it.
    pub(crate) fn add_energy(&self, others: Option<Signal>) -> Signal {
        self.noise
            .iter()
            .chain(&others)
            .fold(self.wanted.clone(), |sum, it| sum.zip(it, |a, b| a + b))
    }

    fn signal(self) -> Signal {
        let Some(noise) = self.noise else { return self.wanted };
        self.wanted.zip(&noise, |wanted, noise| wanted / (1.0 + noise))
    }

    /// Relays' cyclic delays turn their phases against each other across the band. So two copies of
    /// one burst add their amplitudes at every angle in turn.
    fn add(self, other: Self, slots: usize) -> Self {
        let count = self.wanted.samples().len().max(other.wanted.samples().len());
        let spread = Signal::Selective(vec![0.0; count.max(SAMPLES_PER_SLOT * slots)]);
        let [a, b] = [&self, &other].map(|ray| spread.zip(&ray.wanted, |_, snr| snr));
        let sums = (a.samples().iter().zip(b.samples()).enumerate()).map(|(at, (a, b))| {
            let turn = (GOLDEN_TURN * at as f32).fract();
            (a + b + 2.0 * a.sqrt() * b.sqrt() * (TAU * turn).cos()).max(0.0)
        });
        let noise =
            self.noise.into_iter().chain(other.noise).reduce(|a, b| a.zip(&b, |a, b| a + b));
        Self { wanted: Signal::Selective(sums.collect()), noise }
    }
}

/// What comes of all the rays in a burst of so many slots.
pub(crate) fn interfere<T: PartialEq>(
    mut rays: impl Iterator<Item = (T, Ray)>,
    slots: usize,
) -> Option<(T, Signal)> {
    let first = rays.next()?;
    let Some(second) = rays.next() else { return Some((first.0, first.1.signal())) };
    let mut sums = vec![first];
    for (content, mut ray) in [second].into_iter().chain(rays) {
        if let Some(same) = sums.iter().position(|(other, _)| *other == content) {
            ray = sums.swap_remove(same).1.add(ray, slots);
        }
        sums.push((content, ray));
    }
    superpose(sums.into_iter().map(|(content, ray)| (content, ray.signal())))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn mean(rays: Vec<Ray>) -> f32 {
        interfere(rays.into_iter().map(|ray| ((), ray)), 100).unwrap().1.mean()
    }

    #[test]
    fn amplifying_at_full_power_gives_the_closed_form() {
        let ray = Ray::new(Signal::Flat(20.0), Some(&Signal::Flat(4.0)), false);
        assert!((mean(vec![ray]) - 4.0 * 20.0 / (4.0 + 20.0 + 1.0)).abs() < 1e-4);
    }

    #[test]
    fn two_relays_add_their_powers_on_average_and_noise_alone_hardly_hurts() {
        let clean = |snr| Ray::new(Signal::Flat(snr), None, true);
        assert!((mean(vec![clean(10.0), clean(5.0)]) - 15.0).abs() < 0.1);
        let noise = Ray::new(Signal::Flat(10.0), Some(&Signal::NONE), true);
        assert!((mean(vec![clean(10.0), noise]) - 10.0 / 1.1).abs() < 0.01);
    }
}
