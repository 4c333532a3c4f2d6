//! The LMS7002M transceiver, with enough of its oscillators and its microcontroller to be tuned.
//!
//! The addresses and formulae are those of LimeSuite's `LMS7002M.cpp`.

use std::ops::RangeInclusive;

use crate::antenna::Chain;

/// Some bits of a register: its address, the top bit and the bottom one.
#[derive(Clone, Copy)]
struct Field(u16, u16, u16);

/// Registers from here on exist for channel A and for B. For a synthesiser, those are RX and TX.
const FIRST_PAIRED: u16 = 0x100;
const A: usize = 0;
const B: usize = 1;
const CHANNEL_SELECT: Field = Field(0x020, 1, 0);

const MCU_PROCEDURE: u16 = 0x000;
const MCU_RESULT: u16 = 0x001;
const MCU_CONTROL: u16 = 0x002;
const MCU_OWNS_BUS: Field = Field(0x006, 0, 0);
const MCU_RUN: u16 = 1 << 3;
const CALIBRATE_TX: u16 = 1;
const CALIBRATE_RX: u16 = 2;
const GET_PROGRAM_ID: u16 = 255;
const CALIBRATION_PROGRAM: u16 = 5;
const LOOPBACK_SIGNAL_WEAK: u16 = 5;

const VERSION: u16 = 0x02f;
const REVISION_3: u16 = 0x3841;

const CLOCK_FRACTION: u16 = 0x087;
const CLOCK_DIVIDER: Field = Field(0x089, 10, 3);
const CLOCK_IS_ADC_CLOCK_DIVIDED: Field = Field(0x086, 11, 11);
const CLOCK_HALVINGS: Field = Field(0x089, 12, 11);
const CLOCK_CAPACITORS: Field = Field(0x08b, 8, 1);
const CLOCK_COMPARATORS: u16 = 0x08c;

const SYNTHESISER_IS_OFF: Field = Field(0x11c, 1, 1);
const SYNTHESISER_DOUBLES: Field = Field(0x11c, 10, 10);
const SYNTHESISER_FRACTION: u16 = 0x11d;
const SYNTHESISER_HALVINGS: Field = Field(0x11f, 8, 6);
const SYNTHESISER_CAPACITORS: Field = Field(0x121, 10, 3);
const SYNTHESISER_COMPARATORS: u16 = 0x123;

/// Every oscillator locks with its capacitor bank in this range.
const LOCKING: RangeInclusive<u16> = 100..=110;

const PAD_LOSS: Field = Field(0x101, 5, 1);
const IAMP: Field = Field(0x108, 15, 10);
const LNA: Field = Field(0x113, 9, 6);
const TIA: Field = Field(0x113, 1, 0);
const PGA: Field = Field(0x119, 4, 0);
const RX_HALVINGS: Field = Field(0x403, 14, 12);
const RSSI: u16 = 0x40f;

/// LimeSuite raises `IAMP` until the RSSI is at half scale, and calls that 0 dB. Here that is at
/// 40 of 63 steps, which leaves 4 dB.
const RSSI_PER_IAMP: u16 = 200;
const IAMP_AT_0_DB: f64 = 40.0;

/// The gains at which the links have the flowgraph's SNR.
const NOMINAL_RX_GAIN_DB: f64 = 32.0;
const NOMINAL_TX_GAIN_DB: f64 = 40.0;

/// Below this transmit gain, the chip does not hear its own calibration signal.
const CALIBRATION_GAIN_DB: f64 = 20.0;

/// A digital mixer: whether it is bypassed, whether it shifts down, and its first frequency word.
struct Mixer(Field, Field, u16);

const TX_MIXER: Mixer = Mixer(Field(0x208, 8, 8), Field(0x208, 13, 13), 0x242);
const RX_MIXER: Mixer = Mixer(Field(0x40c, 7, 7), Field(0x40c, 13, 13), 0x442);

pub(super) struct Lms7002m {
    reference_hz: f64,
    /// By channel.
    registers: [[u16; 0x800]; 2],
    mcu_result: u16,
}

impl Lms7002m {
    pub(super) fn new(reference_hz: f64) -> Self {
        Self { reference_hz, registers: [[0; 0x800]; 2], mcu_result: 0 }
    }

    fn get(&self, channel: usize, Field(address, top, bottom): Field) -> u16 {
        self.registers[channel][usize::from(address)] << (15 - top) >> (15 - top + bottom)
    }

    pub(super) fn write(&mut self, address: u16, value: u16) {
        let address = address & 0x7ff;
        let selected = if address < FIRST_PAIRED { 1 } else { self.get(A, CHANNEL_SELECT) };
        for channel in [A, B].into_iter().filter(|channel| selected >> channel & 1 != 0) {
            self.registers[channel][usize::from(address)] = value;
        }
        if address == MCU_CONTROL && value & MCU_RUN != 0 && self.get(A, MCU_OWNS_BUS) == 1 {
            self.mcu_result = self.run(self.registers[A][usize::from(MCU_PROCEDURE)]);
        }
    }

    fn run(&self, procedure: u16) -> u16 {
        if procedure == CALIBRATE_TX || procedure == CALIBRATE_RX {
            eprintln!("mock board: sends a calibration signal");
        }
        match procedure {
            GET_PROGRAM_ID => CALIBRATION_PROGRAM,
            CALIBRATE_TX if self.tx_gain_db() < CALIBRATION_GAIN_DB => LOOPBACK_SIGNAL_WEAK,
            _ => 0,
        }
    }

    pub(super) fn read(&self, address: u16) -> u16 {
        let address = address & 0x7ff;
        let channel =
            if address >= FIRST_PAIRED && self.get(A, CHANNEL_SELECT) == 2 { B } else { A };
        let stored = self.registers[channel][usize::from(address)];
        let compared = |capacitors: Field| {
            let setting = self.get(channel, capacitors);
            let [is_not_below, is_above] = [setting >= *LOCKING.start(), setting > *LOCKING.end()];
            stored & !0x3000 | u16::from(is_not_below) << 13 | u16::from(is_above) << 12
        };
        match address {
            MCU_RESULT => self.mcu_result,
            VERSION => REVISION_3,
            CLOCK_COMPARATORS => compared(CLOCK_CAPACITORS),
            SYNTHESISER_COMPARATORS => compared(SYNTHESISER_CAPACITORS),
            RSSI => RSSI_PER_IAMP * self.get(channel, IAMP),
            _ => stored,
        }
    }

    /// A loop's ratio: 20 bits of fraction from `address` on, and 10 of integer above those.
    fn ratio(&self, channel: usize, address: u16) -> f64 {
        let [low, high] = [Field(address, 15, 0), Field(address + 1, 13, 0)];
        (f64::from(self.get(channel, high)) * 65536.0 + f64::from(self.get(channel, low)))
            / 1_048_576.0
    }

    /// The clocks of the receiver's and of the transmitter's signal processors.
    fn processor_clocks_hz(&self) -> [f64; 2] {
        let divider = 2.0 * f64::from(self.get(A, CLOCK_DIVIDER) + 1);
        let high = self.reference_hz * (self.ratio(A, CLOCK_FRACTION) + 1.0) / divider;
        let low = high / f64::from(1 << self.get(A, CLOCK_HALVINGS));
        if self.get(A, CLOCK_IS_ADC_CLOCK_DIVIDED) == 0 {
            [high / 4.0, low]
        } else {
            [low / 4.0, high]
        }
    }

    pub(super) fn sample_rate(&self) -> f64 {
        // 7 bypasses the half-band filters.
        let halvings = self.get(A, RX_HALVINGS) % 7;
        self.processor_clocks_hz()[0] / f64::from(2 << halvings)
    }

    fn oscillator_hz(&self, synthesiser: usize) -> f64 {
        let ratio = self.ratio(synthesiser, SYNTHESISER_FRACTION) + 4.0;
        let doubling = f64::from(self.get(synthesiser, SYNTHESISER_DOUBLES) + 1);
        self.reference_hz * ratio * doubling
            / f64::from(2 << self.get(synthesiser, SYNTHESISER_HALVINGS))
    }

    fn shift_hz(&self, Mixer(bypass, is_down, word): Mixer, clock_hz: f64) -> f64 {
        let [high, low] =
            [word, word + 1].map(|address| f64::from(self.get(A, Field(address, 15, 0))));
        let size_hz = clock_hz * (high * 65536.0 + low) / 2f64.powi(32);
        match (self.get(A, bypass), self.get(A, is_down)) {
            (1, _) => 0.0,
            (_, 1) => -size_hz,
            _ => size_hz,
        }
    }

    fn tx_gain_db(&self) -> f64 {
        // Beyond 10 dB, a step of the loss is 2 dB.
        let loss = f64::from(self.get(A, PAD_LOSS));
        let iamp_db = 20.0 * (f64::from(self.get(A, IAMP)) / IAMP_AT_0_DB).log10();
        52.0 - loss - (loss - 10.0).max(0.0) + iamp_db
    }

    pub(super) fn tx_chain(&self) -> Chain {
        let oscillator_hz = self.oscillator_hz(B);
        let carrier_hz = oscillator_hz + self.shift_hz(TX_MIXER, self.processor_clocks_hz()[1]);
        Chain { oscillator_hz, carrier_hz, gain_db: self.tx_gain_db() - NOMINAL_TX_GAIN_DB }
    }

    pub(super) fn rx_chain(&self) -> Chain {
        // For TDD, the receiver uses the transmitter's oscillator.
        let oscillator_hz =
            self.oscillator_hz(if self.get(A, SYNTHESISER_IS_OFF) == 1 { B } else { A });
        let carrier_hz = oscillator_hz - self.shift_hz(RX_MIXER, self.processor_clocks_hz()[0]);
        // The LNA's steps are 3 dB up to 24 dB, and 1 dB from there.
        let lna = f64::from(self.get(A, LNA));
        let lna_db = (3.0 * (lna - 1.0)).min(lna + 15.0);
        let tia_db = [0.0, 0.0, 9.0, 12.0][usize::from(self.get(A, TIA))];
        let gain_db = lna_db + tia_db + f64::from(self.get(A, PGA)) - 12.0;
        Chain { oscillator_hz, carrier_hz, gain_db: gain_db - NOMINAL_RX_GAIN_DB }
    }
}
