//! The words of the uplink feedback channels, as one orthogonal vector for each tile.

/// A set of feedback words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Codebook {
    /// ACK and NAK (8.4.5.4.13).
    Ack,
    /// Hop codes C0 to C5 by table 3a of IEEE C802.16j-06/197r1.
    HopCyclic,
    /// Hop codes C0 to C5 by table 3b of IEEE C802.16j-06/197r1.
    HopFree,
    /// 3-bit fast feedback (8.4.5.4.10).
    ThreeBit,
    /// 4-bit fast feedback (8.4.5.4.10).
    FourBit,
    /// 6-bit fast feedback (8.4.5.4.10).
    SixBit,
}

const HOP_CYCLIC: [[u8; 3]; 6] = [[0, 0, 0], [4, 7, 2], [3, 5, 1], [7, 2, 4], [5, 1, 3], [2, 4, 7]];
const HOP_FREE: [[u8; 3]; 6] = [[0, 0, 0], [4, 7, 2], [3, 5, 1], [6, 2, 3], [5, 1, 7], [2, 6, 5]];
/// The powers of a root of x^3 + x + 1, which make the 6-bit words an MDS code over GF(8).
const POWERS: [u8; 7] = [1, 2, 4, 3, 6, 7, 5];

impl Codebook {
    /// The number of words in the codebook. They are numbered from 0.
    pub fn words(self) -> u8 {
        match self {
            Self::Ack => 2,
            Self::HopCyclic | Self::HopFree => 6,
            Self::ThreeBit => 8,
            Self::FourBit => 16,
            Self::SixBit => 64,
        }
    }

    /// The number of tiles that a word takes: half a slot, or a whole one.
    pub fn tiles(self) -> usize {
        if matches!(self, Self::FourBit | Self::SixBit) { 6 } else { 3 }
    }

    /// The vector, 0 to 7, that `word` puts on each of its tiles.
    pub fn vectors(self, word: u8) -> impl Iterator<Item = u8> {
        let (high, low) = (usize::from(word / 8), word % 8);
        (0..self.tiles()).map(move |tile| match self {
            Self::Ack | Self::HopCyclic => HOP_CYCLIC[usize::from(word)][tile],
            Self::HopFree => HOP_FREE[usize::from(word)][tile],
            _ if high == 0 => low,
            Self::SixBit => low ^ POWERS[(high + tile) % 7],
            _ => (low + tile as u8) % 8,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows(table: &str) -> Option<Vec<Vec<String>>> {
        let text =
            String::from_utf8(hoplab_testdata::bytes(&format!("air/tables/{table}"))?).ok()?;
        Some(text.lines().skip(1).map(|row| row.split(',').map(String::from).collect()).collect())
    }

    fn assert_row(codebook: Codebook, word: &str, tiles: &[String]) {
        let ours: Vec<_> = codebook.vectors(word.parse().unwrap()).map(|v| v.to_string()).collect();
        assert_eq!(ours, tiles, "{codebook:?} word {word}");
    }

    #[test]
    fn words_match_the_reference_tables() {
        let Some(hop_codes) = rows("feedback-ack-and-hop-codes.csv") else { return };
        assert_eq!(hop_codes.len(), 14);
        for row in hop_codes {
            let codebook = match row[0].as_str() {
                "ack" => Codebook::Ack,
                "hop-cyclic" => Codebook::HopCyclic,
                _ => Codebook::HopFree,
            };
            assert_row(codebook, &row[1], &row[2..]);
        }
        for (codebook, bits) in
            [(Codebook::ThreeBit, 3), (Codebook::FourBit, 4), (Codebook::SixBit, 6)]
        {
            let table = rows(&format!("feedback-{bits}bit.csv")).unwrap();
            assert_eq!(table.len(), usize::from(codebook.words()));
            table.iter().for_each(|row| assert_row(codebook, &row[0], &row[2..]));
        }
    }

    #[test]
    fn words_have_the_confirmed_digest() {
        use Codebook::*;
        let books = [Ack, HopCyclic, HopFree, ThreeBit, FourBit, SixBit].into_iter();
        let words = books.flat_map(|book| (0..book.words()).flat_map(move |it| book.vectors(it)));
        hoplab_testdata::assert_digest(words, "c122470fa129cbdd");
    }

    #[test]
    fn words_keep_their_distance() {
        use Codebook::*;
        for (book, least) in
            [(Ack, 3), (HopCyclic, 3), (HopFree, 3), (ThreeBit, 3), (FourBit, 5), (SixBit, 5)]
        {
            let distance =
                |(a, b)| book.vectors(a).zip(book.vectors(b)).filter(|(x, y)| x != y).count();
            let pairs = (0..book.words()).flat_map(|a| (0..a).map(move |b| (a, b)));
            assert_eq!(pairs.map(distance).min(), Some(least), "{book:?}");
        }
    }
}
