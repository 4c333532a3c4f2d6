//! The AD9361 transceiver: every calibration succeeds at once, and every loop is locked.
//!
//! The addresses and formulae are those of UHD's `ad9361_device.cpp`.

const IS_WRITE: u32 = 1 << 23;

const RX_FILTERS: usize = 0x003;
const VCO_DIVIDERS: usize = 0x005;
const BASEBAND_PLL: usize = 0x00a;
const STATE_CONTROL: usize = 0x014;
const STATE: usize = 0x017;
const BASEBAND_FRACTION: usize = 0x041;
const BASEBAND_INTEGER: usize = 0x044;
const RX_SYNTHESISER: usize = 0x231;
const TX_SYNTHESISER: usize = 0x271;

/// Of the two channels. UHD leaves the one that is not in use at its least gain.
const TX_ATTENUATIONS: [usize; 2] = [0x073, 0x075];
const RX_GAINS: [usize; 2] = [0x109, 0x10c];

/// The registers that the chip sets itself.
const READ_ONLY: [(usize, u8); 12] = [
    // The temperature is valid, and ordinary.
    (0x00c, 0x02),
    (0x00e, 40),
    // No calibration is running.
    (0x016, 0),
    // The product's ID.
    (0x037, 0x0a),
    // The baseband loop is locked, both charge pumps are calibrated, and both synthesisers locked.
    (0x05e, 0x80),
    (0x244, 0x80),
    (0x284, 0x80),
    (0x247, 0x02),
    (0x287, 0x02),
    // The results of tuning the receive filter, from which UHD works out the converter's settings.
    (0x1e6, 1),
    (0x1eb, 5),
    (0x1ec, 40),
];

pub(super) struct Ad9361 {
    registers: [u8; 0x400],
    pub(super) last_read: u8,
}

impl Ad9361 {
    pub(super) fn new() -> Self {
        Self { registers: [0; 0x400], last_read: 0 }
    }

    /// One SPI word of 24 bits.
    pub(super) fn transact(&mut self, word: u32) {
        let (address, value) = (word as usize >> 8 & 0x3ff, word as u8);
        if word & IS_WRITE == 0 {
            let fixed = READ_ONLY.iter().find(|(fixed, _)| *fixed == address);
            self.last_read = fixed.map_or(self.registers[address], |&(_, value)| value);
            return;
        }
        self.registers[address] = value;
        if address == STATE_CONTROL {
            let [waiting, alert, duplex] = [0, 5, 10];
            self.registers[STATE] = match value {
                _ if value & 0x20 != 0 => duplex,
                _ if value & 0x01 != 0 => alert,
                _ => waiting,
            };
        }
    }

    /// A number whose least byte comes first.
    fn number(&self, address: usize, bytes: usize) -> f64 {
        self.registers[address..][..bytes]
            .iter()
            .rfold(0.0, |sum, &byte| 256.0 * sum + f64::from(byte))
    }

    pub(super) fn master_clock_hz(&self) -> f64 {
        let fraction = self.registers[BASEBAND_FRACTION..][..3].iter();
        let fraction = fraction.fold(0.0, |sum, &byte| 256.0 * sum + f64::from(byte));
        let vco_hz = 40e6 * (self.number(BASEBAND_INTEGER, 1) + fraction / 2_088_960.0);
        // The first filter divides by 1 to 3, two half-band filters by 2, and the FIR by 1, 2 or 4.
        let filters = u32::from(self.registers[RX_FILTERS]);
        let halvings = (filters & 0xc).count_ones() + (filters & 3).saturating_sub(1);
        let decimation = ((filters >> 4 & 3) + 1) << halvings;
        vco_hz / f64::from(decimation << (self.registers[BASEBAND_PLL] & 7))
    }

    fn oscillator_hz(&self, synthesiser: usize, halvings: u8) -> f64 {
        let ratio = self.number(synthesiser, 2) + self.number(synthesiser + 2, 3) / 8_388_593.0;
        80e6 * ratio / f64::from(2 << halvings)
    }

    pub(super) fn rx_oscillator_hz(&self) -> f64 {
        self.oscillator_hz(RX_SYNTHESISER, self.registers[VCO_DIVIDERS] & 0xf)
    }

    pub(super) fn tx_oscillator_hz(&self) -> f64 {
        self.oscillator_hz(TX_SYNTHESISER, self.registers[VCO_DIVIDERS] >> 4)
    }

    pub(super) fn rx_gain_db(&self) -> f64 {
        let [first, second] = RX_GAINS.map(|address| self.number(address, 1));
        first.max(second)
    }

    pub(super) fn tx_gain_db(&self) -> f64 {
        let [first, second] = TX_ATTENUATIONS.map(|address| self.number(address, 2) / 4.0);
        89.75 - first.min(second)
    }
}
