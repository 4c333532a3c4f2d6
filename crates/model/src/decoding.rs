//! The chance that a burst fails, from the SNRs of its transmissions and the measured curves.

use std::ops::Range;

use hoplab_fec::{Code, Increment, POINTS_PER_SLOT};
use hoplab_wire::{Allocation, Direction};

use crate::curve::{Curve, bisect, interpolate, ratio};
use crate::energy::{Energies, is_qam};
use crate::estimation::{Estimation, Medians, rayleigh};
use crate::information::{Information, pooled};
use crate::table::{Grade, LONG_BLOCKS, SPID_SETS, Subject, rate, spid_sets};
use crate::{Arrival, Signal, Table};

/// No FEC block has this many slots (8.4.9.2).
const FORBIDDEN_SLOTS: usize = 7;
/// The error rates at which a packet is worth encoding, to find its energy.
const IN_DOUBT: Range<f32> = 0.002..0.9995;

/// What was measured of one [`Grade`].
pub(crate) struct Decoder {
    grade: Grade,
    /// By slots, less one.
    blocks: Vec<Curve>,
    /// Encoder packets of the turbo code with this modulation, and their first subpackets.
    packets: Vec<(Allocation, Curve)>,
    /// No first transmission fails above this SNR.
    pub(crate) sure: f32,
    estimation: Estimation,
    /// One for each code rate.
    increments: Vec<Increments>,
    /// What different subpackets gain on Pedestrian B, beyond what they do on a flat channel.
    selective_increment_db: f32,
    /// How much of a block's luck is its energy, as a correlation.
    by_energy: f32,
    /// What bursts of [`LONG_BLOCKS`] gain beyond what [`Estimation`] says, as ratios.
    long_gains: [f32; 2],
}

/// What subpackets of one code rate do beyond what their information says.
struct Increments {
    rate: usize,
    /// For each of [`spid_sets`], a gain in SNR. It is 0 for a set that never decodes, as one
    /// with too few systematic bits does not.
    gains: [f32; SPID_SETS],
    /// For each set, how many dB of a single subpacket's SNR its information gains with one of its own.
    slopes: [f32; SPID_SETS],
}

/// The transmissions of one subpacket, added up.
struct Subpacket {
    allocation: Allocation,
    signal: Signal,
}

impl Decoder {
    pub(crate) fn new(grade: Grade, table: &Table) -> Self {
        let curve = |burst| Curve::new(table.figures(Subject::Block(grade.direction, burst)));
        let blocks: Vec<_> = (1..=grade.largest_block()).map(|it| curve(grade.burst(it))).collect();
        let modulation = |grade: Grade| Information::of(grade.profile.mcs()).bits_per_point;
        let packets: Vec<_> = Grade::all()
            .filter(|it| {
                it.direction == grade.direction && it.profile.code() == grade.profile.code()
            })
            .filter(|&it| modulation(it) == modulation(grade))
            .flat_map(Grade::packets)
            .map(|burst| (burst, curve(burst)))
            .collect();
        let curves = blocks.iter().chain(packets.iter().map(|(_, curve)| curve));
        let sure = curves.map(|curve| curve.sure).fold(0.0, f32::max);

        let [chase_db] = table.figures(Subject::Chase(grade));
        let [alone_db, copies_db, subpackets_db] = table.figures(Subject::Selective(grade));
        let medians = Medians {
            flat: [blocks[blocks.len() - 1].median_db(), chase_db],
            selective: [alone_db, copies_db],
        };
        let estimation = Estimation::new(grade, &medians);
        let profile = grade.profile;
        let [by_energy] =
            if is_qam(profile.mcs()) { table.figures(Subject::Energy(profile)) } else { [0.0] };
        let mut decoder = Self {
            grade,
            blocks,
            packets,
            sure,
            estimation,
            increments: Vec::new(),
            selective_increment_db: 0.0,
            by_energy,
            long_gains: [1.0; 2],
        };
        if grade.direction == Direction::Uplink {
            decoder.match_long_bursts(table.figures(Subject::Long(grade)));
        }
        let increments = |first| decoder.increments(first, table);
        decoder.increments = grade.references().into_iter().map(increments).collect();
        decoder.selective_increment_db = decoder.shortfall_db(subpackets_db);
        decoder
    }

    fn match_long_bursts(&mut self, medians_db: [f32; 2]) {
        for (at, (blocks, median_db)) in LONG_BLOCKS.into_iter().zip(medians_db).enumerate() {
            let allocation = self.grade.burst(blocks * self.grade.largest_block());
            let signal = Signal::Flat(ratio(median_db));
            let arrivals = [Arrival { allocation, signal, luck: 0.0, is_stale: false }];
            self.long_gains[at] = bisect([0.8, 1.2], |gain| {
                self.long_gains[at] = gain;
                self.error_rate(&arrivals, 0.0) < 0.5
            });
        }
    }

    fn long_gain(&self, slots: usize) -> f32 {
        let ([two, four], [shorter, longer]) = (LONG_BLOCKS.map(f32::from), self.long_gains);
        let blocks = (slots as f32 / self.blocks.len() as f32).clamp(1.0, four);
        interpolate(&[1.0, two, four], &[1.0, shorter, longer], blocks)
    }

    /// The gain that gives [`Grade::faded_subpackets`] their measured median.
    fn shortfall_db(&mut self, median_db: f32) -> f32 {
        let signal = rayleigh(Information::of(self.grade.profile.mcs()), ratio(median_db));
        let arrival =
            |allocation| Arrival { allocation, signal: signal.clone(), luck: 0.0, is_stale: false };
        let arrivals = self.grade.faded_subpackets().map(arrival);
        bisect([-3.0, 3.0], |gain_db| {
            self.selective_increment_db = gain_db;
            self.error_rate(&arrivals, 1.0) < 0.5
        })
    }

    /// With its gain, each set has at its median what the first subpacket has at its own.
    fn increments(&self, first: Allocation, table: &Table) -> Increments {
        let direction = self.grade.direction;
        let information = |spids: &[u8], snr: f32| {
            let subpacket =
                |&spid| Subpacket { allocation: first.with_spid(spid), signal: Signal::Flat(snr) };
            pool(&spids.iter().map(subpacket).collect::<Vec<_>>(), &(0..1), 1)
        };
        let alone_db = Curve::new(table.figures(Subject::Block(direction, first))).median_db();
        let usable = |snr| self.estimation.usable(snr, first.slots.count.into());
        let alone = usable(ratio(alone_db));
        let needed = information(&[0], alone);
        let medians_db = table.figures::<SPID_SETS>(Subject::Subpackets(direction, first));
        let sets = spid_sets();
        let enough: [f32; SPID_SETS] = std::array::from_fn(|set| {
            ratio(bisect([-25.0, 25.0], |it| information(&sets[set], ratio(it)) >= needed))
        });
        let gains = std::array::from_fn(|set| {
            let median = ratio(medians_db[set]);
            if median.is_finite() { enough[set] / usable(median) } else { 0.0 }
        });
        let growth = |spids: &[u8], snr| {
            information(spids, snr * ratio(0.5)) - information(spids, snr / ratio(0.5))
        };
        let slopes =
            std::array::from_fn(|set| growth(&sets[set], enough[set]) / growth(&[0], alone));
        Increments { rate: rate(&first), gains, slopes }
    }

    /// One transmission in the measure that adds, with its repeated slots added.
    ///
    /// `roughness` is its link's delay spread as a share of Pedestrian B's.
    pub(crate) fn prepare(
        &self,
        signal: &Signal,
        repetition: u8,
        slots: u16,
        roughness: f32,
    ) -> Signal {
        let usable = self.estimation.usable_signal(signal, slots.into(), roughness);
        if repetition > 1 { usable.folded(repetition.into(), slots.into()) } else { usable }
    }

    /// The SNR that the curve of so many slots takes for some subcarriers that were prepared.
    pub(crate) fn equivalent(&self, snrs: &[f32], slots: usize) -> f32 {
        self.estimation.plain(Information::of(self.grade.profile.mcs()).effective_snr(snrs), slots)
    }

    /// Each FEC block of a prepared burst of so many distinct slots, with its error rate.
    pub(crate) fn block_error_rates(
        &self,
        signal: &Signal,
        slots: usize,
        energies: Option<&Energies>,
    ) -> impl Iterator<Item = (Range<usize>, f32)> {
        let gain = self.long_gain(slots);
        blocks(slots, self.blocks.len()).map(move |block| {
            let snr = gain * self.equivalent(signal.part(&block, slots), block.len());
            let energy = energies.map(|it| it.of_block(&block, slots));
            (block.clone(), self.block_error_rate(&self.blocks[block.len() - 1], snr, energy))
        })
    }

    fn block_error_rate(&self, curve: &Curve, snr: f32, energy: Option<f32>) -> f32 {
        match energy {
            Some(energy) => curve.error_rate_given(snr, energy, self.by_energy),
            None => curve.error_rate(snr),
        }
    }

    /// The chance that these transmissions together do not give a random packet.
    pub(crate) fn error_rate(&self, arrivals: &[Arrival], roughness: f32) -> f32 {
        self.error_rate_with(arrivals, roughness, None)
    }

    /// The same for the packet that the newest carries.
    pub(crate) fn packet_error_rate(
        &self,
        arrivals: &[Arrival],
        roughness: f32,
        data: &[u8],
    ) -> f32 {
        let rate = self.error_rate(arrivals, roughness);
        match arrivals.last() {
            Some(newest) if self.by_energy != 0.0 && IN_DOUBT.contains(&rate) => {
                let energies = Energies::of_packet(&newest.allocation, data);
                self.error_rate_with(arrivals, roughness, Some(&energies))
            }
            _ => rate,
        }
    }

    fn error_rate_with(
        &self,
        arrivals: &[Arrival],
        roughness: f32,
        energies: Option<&Energies>,
    ) -> f32 {
        let mut subpackets = self.subpackets(arrivals, roughness);
        let Some(newest) = arrivals.last().map(|it| it.allocation) else { return 1.0 };
        let slots = usize::from(newest.slots.count / u16::from(newest.profile.repetition()));
        let spid = |it: &Subpacket| it.allocation.coding().increment.spid().unwrap_or(0);
        let set = subpackets.iter().fold(0, |set, it| set | 1 << spid(it));
        let increment = newest.coding().increment;
        if set == 1 && !matches!(increment, Increment::Ctc { .. }) {
            return any(self
                .block_error_rates(&subpackets[0].signal, slots, energies)
                .map(|(_, rate)| rate));
        }
        let measured = self.increments.iter().min_by_key(|it| it.rate.abs_diff(rate(&newest)));
        if let Some(Increments { gains, .. }) = measured.filter(|_| set > 1) {
            let share = self.estimation.selective_share(subpackets[0].signal.mean(), roughness);
            // A lone subpacket is combined with nothing.
            let share = if subpackets.len() > 1 { share } else { 0.0 };
            let gain = gains[set - 2] * ratio(share * self.selective_increment_db);
            subpackets.iter_mut().for_each(|it| it.signal = it.signal.scaled(gain));
        }
        let information = Information::of(self.grade.profile.mcs());
        // The turbo code's errors follow the information. The convolutional code's fall by as much
        // for each dB at any rate, and so more slowly than the information of several subpackets rises.
        let is_flatter = set > 1 && newest.profile.code() == Code::Cc;
        let slope = measured.filter(|_| is_flatter).map(|it| it.slopes[set - 2]);
        let fails = |part: Range<usize>, parts: usize, curve: &Curve, curve_slots: usize| {
            let bits = curve_slots * POINTS_PER_SLOT * information.bits_per_point;
            let mut snr = information.snr(pool(&subpackets, &part, parts) / bits as f32);
            if let Some(slope) = slope {
                let median = self.estimation.usable(ratio(curve.median_db()), curve_slots);
                snr = median * (snr / median).powf(slope.recip());
            }
            // Other subpackets have other points.
            let energy = energies.filter(|_| set == 1).map(|it| it.of_block(&part, parts));
            self.block_error_rate(curve, self.estimation.plain(snr, curve_slots), energy)
        };
        let Increment::Ctc { packet, .. } = increment else {
            let blocks = blocks(slots, self.blocks.len());
            return any(
                blocks.map(|it| fails(it.clone(), slots, &self.blocks[it.len() - 1], it.len()))
            );
        };
        // A length that no MCS asks for has no curve, and takes that of the nearest.
        let pieces = packet.pieces();
        let nearest = self.packets.iter().min_by_key(|(burst, _)| {
            let length = usize::from(burst.slots.count);
            (burst.bytes().abs_diff(packet.bytes() / pieces), length.abs_diff(slots / pieces))
        });
        let Some((burst, curve)) = nearest else { return 1.0 };
        any((0..pieces)
            .map(|piece| fails(piece..piece + 1, pieces, curve, burst.slots.count.into())))
    }

    fn subpackets(&self, arrivals: &[Arrival], roughness: f32) -> Vec<Subpacket> {
        let (mut subpackets, mut wanted, mut unwanted) = (Vec::<Subpacket>::new(), 0.0, 0.0);
        for &Arrival { allocation, ref signal, is_stale, .. } in arrivals {
            let (repetition, slots) = (allocation.profile.repetition(), allocation.slots.count);
            let signal = self.prepare(signal, repetition, slots, roughness);
            *(if is_stale { &mut unwanted } else { &mut wanted }) += signal.mean();
            let is_alike = |it: &&mut Subpacket| {
                it.allocation.coding() == allocation.coding() && it.allocation.slots.count == slots
            };
            match subpackets.iter_mut().find(is_alike) {
                _ if is_stale => {}
                Some(known) => known.signal = known.signal.zip(&signal, |a, b| a + b),
                None => subpackets.push(Subpacket { allocation, signal }),
            }
        }
        if unwanted > 0.0 {
            // Another packet's copies bring their noise, and their signal is more of it.
            let share = wanted / (wanted + unwanted + unwanted * unwanted);
            subpackets.iter_mut().for_each(|it| it.signal = it.signal.scaled(share));
        }
        subpackets
    }
}

/// The information that subpackets give of one FEC block, which is `part` of their `parts`.
fn pool(subpackets: &[Subpacket], part: &Range<usize>, parts: usize) -> f32 {
    let window = |Subpacket { allocation, signal }: &Subpacket| {
        let information = Information::of(allocation.profile.mcs());
        let slots =
            usize::from(allocation.slots.count / u16::from(allocation.profile.repetition()));
        let bits = slots * POINTS_PER_SLOT * information.bits_per_point * part.len() / parts;
        // A rotated puncturing overlaps the last one as much as the next window would.
        let start = bits * usize::from(allocation.coding().increment.spid().unwrap_or(0));
        information.window(start, bits, signal.part(part, parts))
    };
    let first = subpackets[0].allocation;
    let per_bit = if first.profile.code() == Code::Cc { 2 } else { 3 };
    let length = per_bit * 8 * first.bytes() * part.len() / parts;
    pooled(&subpackets.iter().map(window).collect::<Vec<_>>(), length)
}

/// The chance of at least one of some independent errors.
fn any(rates: impl Iterator<Item = f32>) -> f32 {
    rates.fold(0.0, |before, rate| before + (1.0 - before) * rate)
}

/// The slots of each FEC block: full ones, and then two that share the rest (8.4.9.2).
fn blocks(slots: usize, largest: usize) -> impl Iterator<Item = Range<usize>> {
    let full = (slots / largest).saturating_sub(usize::from(!slots.is_multiple_of(largest)));
    let rest = slots - full * largest;
    let last = match rest / 2 {
        _ if rest <= largest && rest != FORBIDDEN_SLOTS => 0,
        half if half == FORBIDDEN_SLOTS || rest - half == FORBIDDEN_SLOTS => half - 1,
        half => half,
    };
    (0..full)
        .map(move |block| block * largest..(block + 1) * largest)
        .chain([slots - rest..slots - last, slots - last..slots])
        .filter(|block| !block.is_empty())
}
