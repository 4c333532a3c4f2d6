//! The compact HARQ report channel: several packets' reports in one fast-feedback word.
//!
//! The packing is that of tables aaa, bbb and ccc in "HARQ in Multi-hop Relay System". The IE that
//! tells a relay what each word holds is our own.

use crate::bits::{BitReader, BitWriter, ParseError, Parsed};
use crate::{Codebook, PacketId};

/// What one field of a relay's HARQ report says. The clauses are those that "HARQ in Multi-hop
/// Relay System" proposes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReportKind {
    /// A dedicated HARQ report (6.3.17.5.4): one bit, set if the relay at this depth failed to
    /// decode the packet.
    Dedicated(u8),
    /// A recovery HARQ report (6.3.17.5.7): one bit, set if the relay at this depth does not hold
    /// what it was asked to send.
    Recovery(u8),
    /// Whether one transparent relay holds the packet: 0 if it does. A receipt mostly has an ACK
    /// channel to itself, and only that of a lone relay at depth 1 can be a field of a word.
    Receipt {
        /// The relay's depth.
        depth: u8,
        /// Its place in its group.
        member: u8,
    },
    /// A HARQ status report (6.3.17.5.1) of 2 or 3 bits: 0, or the number of the hop that failed.
    Status(u8),
}

impl ReportKind {
    /// The status report that is wide enough for a path of this many hops.
    pub fn status(hops: u32) -> Self {
        Self::Status(if hops < 4 { 2 } else { 3 })
    }

    fn bits(self) -> u8 {
        if let Self::Status(bits) = self { bits } else { 1 }
    }

    /// The report's place in a word's configuration <D, R, n1 ... nm>.
    fn rank(self) -> u8 {
        match self {
            Self::Dedicated(_) | Self::Receipt { .. } => 0,
            Self::Recovery(_) => 1,
            Self::Status(_) => 2,
        }
    }
}

/// One packet's part of a word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReportField {
    /// The packet that is reported on.
    pub packet: PacketId,
    /// What is reported of the packet.
    pub kind: ReportKind,
}

/// Where a field lies in its word.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FieldMask(pub u8);

impl FieldMask {
    /// The field's value in a word.
    pub fn get(self, word: u8) -> u8 {
        (word & self.0) >> self.0.trailing_zeros()
    }

    /// A word that has only this field. A value too large for it is sent as the largest.
    pub fn put(self, value: u8) -> u8 {
        value.min(self.get(self.0)) << self.0.trailing_zeros()
    }
}

/// The configuration of one word of the compact HARQ report channel, which one relay sends.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CompactReportWord {
    is_six_bit: bool,
    fields: Vec<ReportField>,
}

impl CompactReportWord {
    /// An empty word of 3 bits if `bits` is 3, and otherwise of 6.
    pub fn new(bits: u8) -> Self {
        Self { is_six_bit: bits != 3, fields: Vec::new() }
    }

    /// The fast-feedback codebook in which the word is sent.
    pub fn codebook(&self) -> Codebook {
        if self.is_six_bit { Codebook::SixBit } else { Codebook::ThreeBit }
    }

    /// The number of half slots that the word takes.
    pub(crate) fn halves(&self) -> usize {
        1 + usize::from(self.is_six_bit)
    }

    fn used_bits(&self) -> u8 {
        self.fields.iter().map(|field| field.kind.bits()).sum()
    }

    /// Adds a field if the word has bits left for it, and returns whether it had.
    pub fn add(&mut self, field: ReportField) -> bool {
        let fits = self.used_bits() + field.kind.bits() <= 3 * self.halves() as u8;
        if fits {
            let place = self.fields.partition_point(|it| it.kind.rank() <= field.kind.rank());
            self.fields.insert(place, field);
        }
        fits
    }

    /// Keeps only the fields for which `keep` is true.
    pub fn retain(&mut self, keep: impl FnMut(&ReportField) -> bool) {
        self.fields.retain(keep);
    }

    /// The fields, each with its bits. Unused bits are the top ones.
    pub fn fields(&self) -> impl Iterator<Item = (ReportField, FieldMask)> {
        // Table aaa starts from the lowest bit, and the hybrid tables from the highest.
        let is_hybrid = self.fields.iter().any(|field| field.kind.bits() == 1);
        let used = self.used_bits();
        self.fields.iter().scan(0, move |before, &field| {
            let bits = field.kind.bits();
            let shift = if is_hybrid { used - *before - bits } else { *before };
            *before += bits;
            Some((field, FieldMask(((1 << bits) - 1) << shift)))
        })
    }

    /// The number of bits that the word's description takes in the IE.
    pub(crate) fn described_bits(&self) -> usize {
        4 + 20 * self.fields.len()
    }

    /// Writes the word's width and number of fields, then each field's kind and packet.
    pub(crate) fn emit(&self, bits: &mut BitWriter) {
        bits.put(self.is_six_bit, 1).put(self.fields.len() as u8, 3);
        for field in &self.fields {
            // No relay has depth 0 or 7, so those codes are free for the other topics.
            let topic = match field.kind {
                ReportKind::Dedicated(depth) => depth,
                ReportKind::Recovery(depth) => 8 + depth,
                ReportKind::Receipt { .. } => 7,
                ReportKind::Status(bits) => 8 * (bits - 2),
            };
            bits.put(topic, 4).put(field.packet.emit(), 16);
        }
    }

    pub(crate) fn parse(bits: &mut BitReader) -> Parsed<Self> {
        let mut word = Self { is_six_bit: bits.flag("report width")?, fields: Vec::new() };
        for _ in 0..bits.get::<u8>(3, "report fields")? {
            let topic = match bits.get(4, "report topic")? {
                code @ (0 | 8) => ReportKind::Status(2 + code / 8),
                7 => ReportKind::Receipt { depth: 1, member: 0 },
                depth @ ..7 => ReportKind::Dedicated(depth),
                code => ReportKind::Recovery(code - 8),
            };
            let packet = PacketId::parse(bits.get(16, "reported packet")?);
            if !word.add(ReportField { packet, kind: topic }) {
                return Err(ParseError::Value("report fields"));
            }
        }
        if word.fields.is_empty() { Err(ParseError::Value("report fields")) } else { Ok(word) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ReportKind::{Dedicated, Recovery, Status};

    fn word(bits: u8, topics: &[ReportKind]) -> Option<CompactReportWord> {
        let mut word = CompactReportWord::new(bits);
        let field = |(acid, &topic)| ReportField { packet: PacketId::parse(acid), kind: topic };
        (0..).zip(topics).map(field).all(|field| word.add(field)).then_some(word)
    }

    /// Each row gives, for a hop that failed or 0, every channel's bits as the paper prints them.
    fn assert_table(bits: u8, topics: &[ReportKind], rows: &[&str]) {
        let word = word(bits, topics).unwrap();
        for (failed_hop, row) in (0..).zip(rows) {
            let printed = word.fields().map(|(field, mask)| {
                let value = mask.put(failed_hop);
                assert_eq!(mask.get(value | !mask.0), failed_hop.min((1 << field.kind.bits()) - 1));
                let bit = |n: u8| match mask.0 >> n & 1 {
                    0 => 'x',
                    _ => char::from(b'0' + (value >> n & 1)),
                };
                (0..bits).rev().map(bit).collect::<String>()
            });
            assert_eq!(printed.collect::<Vec<_>>().join(" "), *row);
        }
    }

    #[test]
    fn table_aaa() {
        assert_table(3, &[Status(2)], &["x00", "x01", "x10", "x11"]);
        assert_table(3, &[Status(3)], &["000", "001", "010", "011", "100", "101", "110", "111"]);
        let rows = [
            "xxxx00 xx00xx 00xxxx",
            "xxxx01 xx01xx 01xxxx",
            "xxxx10 xx10xx 10xxxx",
            "xxxx11 xx11xx 11xxxx",
        ];
        assert_table(6, &[Status(2); 3], &rows);
        let rows = [
            "xxx000 000xxx",
            "xxx001 001xxx",
            "xxx010 010xxx",
            "xxx011 011xxx",
            "xxx100 100xxx",
            "xxx101 101xxx",
            "xxx110 110xxx",
            "xxx111 111xxx",
        ];
        assert_table(6, &[Status(3); 2], &rows);
    }

    #[test]
    fn table_bbb() {
        assert_table(3, &[Status(2), Dedicated(1)], &["0xx x00", "1xx x01", "1xx x10", "1xx x11"]);
    }

    #[test]
    fn table_ccc() {
        let rows = [
            "0xxxxx x0xxxx xx00xx xxxx00",
            "1xxxxx x1xxxx xx01xx xxxx01",
            "1xxxxx x1xxxx xx10xx xxxx10",
            "1xxxxx x1xxxx xx11xx xxxx11",
        ];
        assert_table(6, &[Status(2), Recovery(1), Status(2), Dedicated(2)], &rows);
    }

    #[test]
    fn every_configuration_that_fits_is_taken_fills_the_low_bits_and_reads_back() {
        let topics = [Dedicated(6), Recovery(1), Status(2), Status(3)];
        let mut lists = vec![vec![]];
        let mut taken = 0;
        while let Some(shorter) = lists.pop() {
            for list in topics.map(|topic| [&shorter[..], &[topic]].concat()) {
                let used: u8 = list.iter().map(|topic| topic.bits()).sum();
                assert_eq!([3, 6].map(|bits| word(bits, &list).is_some()), [used <= 3, used <= 6]);
                for word in [3, 6].into_iter().filter_map(|bits| word(bits, &list)) {
                    let masks: u8 = word.fields().map(|(_, mask)| mask.0).sum();
                    assert_eq!(masks, (1 << used) - 1, "{list:?}");
                    let mut bits = BitWriter::default();
                    word.emit(&mut bits);
                    assert_eq!(
                        CompactReportWord::parse(&mut BitReader::new(&bits.into_bytes())),
                        Ok(word)
                    );
                    taken += 1;
                }
                lists.extend((used < 6).then_some(list));
            }
        }
        // The lists of n bits number a(n) = 2a(n - 1) + a(n - 2) + a(n - 3), from a(0) = 1.
        assert_eq!(taken, (2 + 5 + 13) + (2 + 5 + 13 + 33 + 84 + 214));
    }
}
