//! The data randomiser (8.4.9.1).

/// The longest FEC block, an encoder packet of 4800 bits.
const LONGEST_BLOCK: usize = 600;

/// Cells 1 to 15 of the generator, from the top bit down.
const SEED: u16 = 0b011_0111_0001_0101;

/// The output of 1 + x^14 + x^15. It is a constant, because every block restarts from the seed.
static MASK: [u8; LONGEST_BLOCK] = {
    let mut mask = [0; LONGEST_BLOCK];
    let mut cells = SEED;
    let mut index = 0;
    while index < 8 * LONGEST_BLOCK {
        let bit = (cells ^ cells >> 1) & 1;
        cells = cells >> 1 | bit << 14;
        mask[index / 8] = mask[index / 8] << 1 | bit as u8;
        index += 1;
    }
    mask
};

/// Randomises one FEC block, or undoes that.
pub(crate) fn randomise(block: &mut [u8]) {
    let mask = &MASK[..block.len()];
    for (byte, mask) in block.iter_mut().zip(mask) {
        *byte ^= mask;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_standards_example() {
        let mut block = hex::decode("ACBCD2114DAE1577C6DBF4C9").unwrap();
        randomise(&mut block);
        assert_eq!(hex::encode_upper(block), "558AC4A53A1724E163AC2BF9");
    }
}
