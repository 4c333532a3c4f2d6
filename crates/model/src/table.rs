//! What was measured on the modems, as a text of one row a line.
//!
//! # The rows
//!
//! | row | figures, in dB unless they are shares |
//! | --- | --- |
//! | `… block BYTES` | One FEC block, sent once: the SNRs for 90 %, 50 %, 10 % and 1 % errors. The model interpolates on a normal scale, and goes straight on beyond them. Turbo blocks get ten times the trials, since on two hops 0.005 dB can be worth 5 % of the goodput. |
//! | `… packet BYTES in SLOTS` | The same for SPID 0 of a CTC-IR packet, at each length that an MCS asks for. |
//! | `… sets` | The SNR for 50 % errors with each set of SPIDs: {1}, {0, 1}, {2}, {0, 2} and so on, counting in binary. `inf` is never. |
//! | `… chase` | The same for three copies of the largest block. |
//! | `… long` | The same for an uplink burst of two and of four such blocks, sent once. |
//! | `… ped-b` | The same for one block on Pedestrian B, as effective SNRs: for one copy, for three, and for SPIDs 0 and 1. |
//! | `… energy` | For QAM, the correlation of a block's energy with the luck that decides whether it decodes. |
//! | `fch`, `code …` | The curves of the FCH with its copies added, and of a lone CDMA code. |
//! | `word …` | A codebook's curve; how often silence reads as a word; and the share of errors that are wrong words at each of the four points. |

use std::fmt;

use hoplab_fec::{Code, EncoderPacket, Increment, Mcs, Profile};
use hoplab_wire::{Acid, Allocation, Cid, Codebook, Direction, HarqInfo, Slots};

use crate::energy::is_qam;

const BUILT_IN: &str = include_str!("../tables/curves.txt");
const HEADING: &str =
    "# Made by `hoplab fit`. docs/background/burst-model.md says what the rows mean.";
pub(crate) const CODEBOOKS: [(Codebook, &str); 6] = [
    (Codebook::Ack, "ack"),
    (Codebook::HopCyclic, "hop-cyclic"),
    (Codebook::HopFree, "hop-free"),
    (Codebook::ThreeBit, "3-bit"),
    (Codebook::FourBit, "4-bit"),
    (Codebook::SixBit, "6-bit"),
];
/// The copies of a packet in a row of Chase combining.
pub(crate) const CHASE_COPIES: usize = 3;
/// The blocks of an uplink burst share one estimate of the channel, so longer ones are measured too.
pub(crate) const LONG_BLOCKS: [u16; 2] = [2, 4];
pub(crate) const SPID_SETS: usize = 14;
/// Subpackets are combined on the turbo-coded packet that is nearest to this size.
const REFERENCE_BYTES: usize = 60;

/// A direction, a code and an MCS: what has error curves of its own.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Grade {
    pub(crate) direction: Direction,
    pub(crate) profile: Profile,
}

impl Grade {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        let profiles = || Code::ALL.into_iter().flat_map(|code| Mcs::ALL.map(|mcs| (code, mcs)));
        [Direction::Downlink, Direction::Uplink].into_iter().flat_map(move |direction| {
            profiles().filter_map(move |(code, mcs)| {
                Some(Self { direction, profile: Profile::new(code, mcs, 1)? })
            })
        })
    }

    /// The slots of its largest FEC block (8.4.9.2).
    pub(crate) fn largest_block(self) -> u16 {
        let bytes = if self.profile.code() == Code::Cc { 36 } else { 60 };
        (bytes / self.profile.mcs().bytes_per_slot()) as u16
    }

    /// A Chase burst.
    pub(crate) fn burst(self, count: u16) -> Allocation {
        let (slots, harq) = (Slots { first: 0, count }, Some(HarqInfo::chase(Acid(0), false)));
        Allocation { cid: Cid(1), slots, profile: self.profile, harq }
    }

    /// The first subpacket of a turbo-coded packet, at the length that is most like this MCS.
    pub(crate) fn packet(self, packet: EncoderPacket) -> Option<Allocation> {
        let is_uplink = self.direction == Direction::Uplink;
        let count = packet.length_like(self.profile.mcs(), is_uplink)?;
        let profile = Profile::new(Code::Ctc, packet.mcs(count, is_uplink), 1)?;
        Some(with(Self { profile, ..self }.burst(count), Increment::Ctc { packet, spid: 0 }))
    }

    /// The packets on which incremental redundancy is measured: one for each code rate, since
    /// that decides which bits each subpacket has.
    pub(crate) fn references(self) -> Vec<Allocation> {
        if self.profile.code() == Code::Cc {
            return vec![with(self.burst(self.largest_block()), Increment::Cc { spid: 0 })];
        }
        let mut packets = self.packets();
        packets.sort_by_key(|it| (rate(it), it.bytes().abs_diff(REFERENCE_BYTES)));
        packets.dedup_by_key(|it| rate(it));
        packets
    }

    /// The first two subpackets of the packet that is measured on Pedestrian B. A grade that has
    /// no packets of its own sends its largest block twice instead.
    pub(crate) fn faded_subpackets(self) -> [Allocation; 2] {
        let distance = |it: &Allocation| it.bytes().abs_diff(REFERENCE_BYTES);
        let first = self
            .references()
            .into_iter()
            .min_by_key(distance)
            .unwrap_or(self.burst(self.largest_block()));
        [first, first.with_spid(1)]
    }

    /// The sizes of packet, and their bursts, that have this MCS's curves.
    pub(crate) fn packets(self) -> Vec<Allocation> {
        let alike = Self::all().filter(|it| it.direction == self.direction);
        let single = EncoderPacket::all().filter(|packet| packet.pieces() == 1);
        let mut bursts = Vec::new();
        for burst in alike.flat_map(|it| single.clone().filter_map(move |size| it.packet(size))) {
            if burst.profile == self.profile && !bursts.contains(&burst) {
                bursts.push(burst);
            }
        }
        bursts.sort_by_key(|burst| (burst.bytes(), burst.slots.count));
        bursts
    }
}

/// Bytes in a thousand distinct slots.
pub(crate) fn rate(burst: &Allocation) -> usize {
    1000 * burst.bytes() * usize::from(burst.profile.repetition()) / usize::from(burst.slots.count)
}

fn with(burst: Allocation, increment: Increment) -> Allocation {
    Allocation { harq: burst.harq.map(|harq| HarqInfo { increment, ..harq }), ..burst }
}

/// The sets of SPIDs other than 0 alone. Each is the bits of a number, counting from 2.
pub(crate) fn spid_sets() -> [Vec<u8>; SPID_SETS] {
    std::array::from_fn(|index| (0..4).filter(|spid| (index + 2) >> spid & 1 == 1).collect())
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Subject {
    /// The curve of one FEC block or encoder packet, sent once.
    Block(Direction, Allocation),
    /// The median of several copies of the largest block.
    Chase(Grade),
    /// The medians of uplink bursts of [`LONG_BLOCKS`] largest blocks.
    Long(Grade),
    /// The median of each set of subpackets.
    Subpackets(Direction, Allocation),
    /// The medians on Pedestrian B, as effective SNRs: of one and of several copies of it, and of
    /// two subpackets.
    Selective(Grade),
    /// The correlation of a QAM block's energy with its luck.
    Energy(Profile),
    /// The curve of the FCH, with its four copies added.
    Prefix,
    /// The curve of a codebook, then how often it gives a wrong word: in silence, and as a share of
    /// the errors at each point of the curve.
    Word(Codebook),
    /// The curve of a lone ranging code, or of a relay's own code.
    Code { is_report: bool },
}

/// One measurement of a [`Table`]. It displays as its name.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Row(pub(crate) Subject);

impl Row {
    /// Every row that the model needs.
    pub fn all() -> Vec<Self> {
        let mut all = vec![Subject::Prefix];
        all.extend([false, true].map(|is_report| Subject::Code { is_report }));
        all.extend(CODEBOOKS.map(|(codebook, _)| Subject::Word(codebook)));
        for grade in Grade::all() {
            let blocks = (1..=grade.largest_block()).map(|slots| grade.burst(slots));
            all.extend(blocks.chain(grade.packets()).map(|it| Subject::Block(grade.direction, it)));
            all.extend((grade.direction == Direction::Uplink).then_some(Subject::Long(grade)));
            all.extend([Subject::Chase(grade), Subject::Selective(grade)]);
            all.extend(
                grade.references().into_iter().map(|it| Subject::Subpackets(grade.direction, it)),
            );
        }
        let one_way = Grade::all().filter(|it| it.direction == Direction::Downlink);
        all.extend(one_way.map(|it| it.profile).filter(|it| is_qam(it.mcs())).map(Subject::Energy));
        all.into_iter().map(Self).collect()
    }
}

impl fmt::Display for Row {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |Grade { direction, profile }| {
            let direction = if direction == Direction::Downlink { "down" } else { "up" };
            format!("{direction} {} {}", profile.code().name(), profile.mcs())
        };
        let sized = |direction, burst: Allocation| {
            let (grade, bytes) = (name(Grade { direction, profile: burst.profile }), burst.bytes());
            match burst.coding().increment {
                Increment::Ctc { .. } => format!("{grade} packet {bytes} in {}", burst.slots.count),
                _ => format!("{grade} block {bytes}"),
            }
        };
        match self.0 {
            Subject::Block(direction, burst) => write!(out, "{}", sized(direction, burst)),
            Subject::Subpackets(direction, burst) => {
                write!(out, "{} sets", sized(direction, burst))
            }
            Subject::Long(grade) => write!(out, "{} long", name(grade)),
            Subject::Chase(grade) => write!(out, "{} chase", name(grade)),
            Subject::Selective(grade) => write!(out, "{} ped-b", name(grade)),
            Subject::Energy(profile) => {
                write!(out, "{} {} energy", profile.code().name(), profile.mcs())
            }
            Subject::Prefix => write!(out, "fch"),
            Subject::Word(codebook) => {
                let known = CODEBOOKS.iter().find(|(it, _)| *it == codebook);
                write!(out, "word {}", known.map_or("?", |(_, name)| name))
            }
            Subject::Code { is_report } => {
                write!(out, "code {}", if is_report { "report" } else { "ranging" })
            }
        }
    }
}

/// Rows with their figures. It displays as the text of the built-in one.
#[derive(Clone, Debug, PartialEq)]
pub struct Table(pub(crate) Vec<(String, Vec<f32>)>);

impl Table {
    /// The table that [`Links`](crate::Links) uses.
    pub fn built_in() -> Self {
        let row = |line: &str| {
            let (name, figures) = line.split_once(':')?;
            let figures = figures.split_whitespace().map(|figure| figure.parse().ok());
            Some((name.to_owned(), figures.collect::<Option<_>>()?))
        };
        let rows = BUILT_IN.lines().filter(|line| !line.starts_with('#')).map(row);
        Self(rows.collect::<Option<_>>().expect("`fit` wrote it"))
    }

    /// The figures of a row.
    pub fn get(&self, row: Row) -> Option<&[f32]> {
        let wanted = row.to_string();
        self.0.iter().find(|(name, _)| *name == wanted).map(|(_, figures)| &figures[..])
    }
}

impl fmt::Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{HEADING}")?;
        for (name, figures) in &self.0 {
            write!(out, "\n{name}:")?;
            for (index, figure) in figures.iter().enumerate() {
                let is_share = name.starts_with("word") && index >= 4;
                write!(out, " {figure:.*}", if is_share { 5 } else { 3 })?;
            }
        }
        Ok(())
    }
}
