//! A USRP B210, of which the first channel works: its USB controller, and its FPGA.
//!
//! The numbers are those of UHD 4.3, in `host/lib/usrp/b200` and `host/lib/usrp/cores`.

mod ad9361;
mod controller;
mod packet;

use std::collections::VecDeque;
use std::time::Instant;

use self::ad9361::Ad9361;
use self::controller::Controller;
use self::packet::Packet;
use crate::antenna::{Antenna, Chain};
use crate::bus::{Board, Identity};
use crate::options::Options;

const SERIAL: &str = "30B2100";

const TX_DATA: u8 = 0x02;
const COMMANDS: u8 = 0x04;
const RX_DATA: u8 = 0x86;
const RESPONSES: u8 = 0x88;

/// The blocks that take commands. A stream ID names one in its second hex digit.
const RADIO: usize = 1;
const CORE: usize = 4;

/// Registers of the core.
const SPI_CONTROL: usize = 9;
const SPI_DATA: usize = 10;

/// Registers of a radio block, and which of its values any block answers with.
const TEST: usize = 21;
const CODEC_IDLE: usize = 22;
const READBACK: usize = 32;
const TX_POLICY: usize = 64;
const RX_COMMAND: usize = 96;
const RX_COMMAND_LATCH: usize = 98;
const RX_PACKET_SAMPLES: usize = 100;
const RX_STREAM_ID: usize = 101;
const RX_MIXER: usize = 144;
const RX_DECIMATION: usize = 146;
const TX_MIXER: usize = 184;

const SPI_SELECTS_CODEC: u32 = 1;
const POLICY_NEXT_BURST: u32 = 4;
const COMMAND_STOP: u32 = 1 << 28;

/// What the core answers: its signature with version 16; two radios and no GPSDO; locked clocks.
const COMPATIBILITY: u64 = 0xACE0_BA5E_0010_0000;
const CORE_STATUS: u64 = 0x283_0000_0001;
const PLL_STATUS: u64 = 3;

/// The stream ID of the transmitter's reports, and the codes of those and of the receiver's.
const TX_REPORTS: u32 = 0x50_0000;
const BURST_ACK: u32 = 1;
const UNDERFLOW: u32 = 2;
const TIME_ERROR: u32 = 8;
const OVERFLOW: u32 = 8;

const FIFO_PACKETS: u64 = 4;
const TX_DELAY_SAMPLES: u64 = 92;

/// The gains at which the links have the flowgraph's SNR.
const NOMINAL_RX_GAIN_DB: f64 = 38.0;
const NOMINAL_TX_GAIN_DB: f64 = 60.0;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Burst {
    Ended,
    /// The count of its next sample.
    Running(u64),
    /// All is discarded up to its end.
    Dropped,
}

pub(crate) struct B210 {
    options: Options,
    controller: Controller,
    codec: Ad9361,
    /// By block.
    registers: [[u32; 256]; 8],
    antenna: Option<Antenna>,
    powered_at: Instant,
    /// The tick of the master clock at the antenna's count 0.
    first_tick: u64,
    /// While it streams, the count of the next sample for the host.
    next_received: Option<u64>,
    /// After an overflow, no sample before this count is left.
    lost_until: u64,
    rx_sequence: u32,
    burst: Burst,
    responses: VecDeque<Packet>,
    overflow_notice: Option<Packet>,
}

impl B210 {
    pub(crate) fn new(options: Options) -> Self {
        Self {
            controller: Controller::new(options.is_usb_2),
            options,
            codec: Ad9361::new(),
            registers: [[0; 256]; 8],
            antenna: None,
            powered_at: Instant::now(),
            first_tick: 0,
            next_received: None,
            lost_until: 0,
            rx_sequence: 0,
            burst: Burst::Ended,
            responses: VecDeque::new(),
            overflow_notice: None,
        }
    }

    /// Ticks in a sample: those of a CIC filter, doubled by each of two half-band filters.
    fn decimation(&self) -> u64 {
        let setting = self.registers[RADIO][RX_DECIMATION];
        u64::from((setting & 0xff).max(1) << (setting & 0x300).count_ones())
    }

    fn tick_of(&self, count: u64) -> u64 {
        self.first_tick + count * self.decimation()
    }

    fn tick_now(&self) -> u64 {
        match &self.antenna {
            Some(antenna) => self.tick_of(antenna.now()),
            None => (self.powered_at.elapsed().as_secs_f64() * self.codec.master_clock_hz()) as u64,
        }
    }

    fn mixer_hz(&self, register: usize) -> f64 {
        let turns = f64::from(self.registers[RADIO][register] as i32) / 2f64.powi(32);
        turns * self.codec.master_clock_hz()
    }

    fn rx_chain(&self) -> Chain {
        let oscillator_hz = self.codec.rx_oscillator_hz();
        let gain_db = self.codec.rx_gain_db() - NOMINAL_RX_GAIN_DB;
        Chain { oscillator_hz, carrier_hz: oscillator_hz - self.mixer_hz(RX_MIXER), gain_db }
    }

    fn tx_chain(&self) -> Chain {
        let oscillator_hz = self.codec.tx_oscillator_hz();
        let gain_db = self.codec.tx_gain_db() - NOMINAL_TX_GAIN_DB;
        Chain { oscillator_hz, carrier_hz: oscillator_hz + self.mixer_hz(TX_MIXER), gain_db }
    }

    /// Every command writes one register, and is answered with the value that `READBACK` selects.
    fn obey(&mut self, command: &Packet) {
        let [address, value, ..] = command.payload[..] else { return };
        let (block, address) = (command.stream_id as usize >> 4 & 7, address as usize & 0xff);
        self.registers[block][address] = value;
        match (block, address) {
            (CORE, SPI_DATA) if self.registers[CORE][SPI_CONTROL] & SPI_SELECTS_CODEC != 0 => {
                self.codec.transact(value >> 8);
            }
            (RADIO, RX_COMMAND_LATCH) if self.registers[RADIO][RX_COMMAND] & COMMAND_STOP != 0 => {
                self.next_received = None;
            }
            (RADIO, RX_COMMAND_LATCH) => self.start_receiving(),
            _ => {}
        }
        let own = &self.registers[block];
        let answer = match (block, own[READBACK]) {
            (CORE, 0) => COMPATIBILITY,
            (CORE, 1) => self.codec.last_read.into(),
            (CORE, 2) => CORE_STATUS,
            (CORE, _) => PLL_STATUS,
            (_, 0) => own[TEST].into(),
            (_, 1) => self.tick_now(),
            // The codec loops the idle sample back, and both halves show it.
            (_, 3) => u64::from(own[CODEC_IDLE]) << 32 | u64::from(own[CODEC_IDLE]),
            _ => 0,
        };
        let (stream_id, now) = (command.stream_id.rotate_left(16), self.tick_now());
        let payload = [(answer >> 32) as u32, answer as u32];
        self.responses.push_back(Packet::context(stream_id, command.sequence, now, payload));
    }

    fn start_receiving(&mut self) {
        if self.antenna.is_none() {
            self.first_tick = self.tick_now();
            let sample_rate = self.codec.master_clock_hz() / self.decimation() as f64;
            self.antenna = Antenna::join(&self.options, sample_rate, TX_DELAY_SAMPLES);
        }
        self.next_received = self.antenna.as_ref().map(|it| it.now().max(self.lost_until));
    }

    /// The stream stops until the host, which is told, starts it again.
    fn overflow(&mut self) {
        let (stream_id, now) = (self.registers[RADIO][RX_STREAM_ID], self.tick_now());
        self.overflow_notice =
            Some(Packet::context(stream_id, self.rx_sequence, now, [OVERFLOW, 0]));
        self.next_received = None;
    }

    fn receive(&mut self) -> Option<Packet> {
        let (start, chain) = (self.next_received?, self.rx_chain());
        let len = self.registers[RADIO][RX_PACKET_SAMPLES] as usize;
        let antenna = self.antenna.as_mut().filter(|it| it.arrived() >= start + len as u64)?;
        self.lost_until = antenna.overflow_at(start).unwrap_or(start);
        let Some(samples) = antenna.receive(start, len, chain).filter(|_| self.lost_until == start)
        else {
            self.overflow();
            return None;
        };
        let (stream_id, sequence) = (self.registers[RADIO][RX_STREAM_ID], self.rx_sequence);
        (self.next_received, self.rx_sequence) =
            (Some(start + len as u64), sequence.wrapping_add(1));
        Some(Packet::of_samples(stream_id, sequence, self.tick_of(start), &samples))
    }

    /// Only the start of a burst is compared with its own time. The rest must merely keep up.
    fn transmit(&mut self, packet: &Packet) {
        let (chain, decimation) = (self.tx_chain(), self.decimation());
        let Some(antenna) = &mut self.antenna else { return };
        let stamped = packet.tick.map(|tick| tick.saturating_sub(self.first_tick) / decimation);
        let mut reports = Vec::new();
        let due = match self.burst {
            Burst::Ended => Some((stamped.unwrap_or(antenna.now()), TIME_ERROR)),
            Burst::Running(next) => Some((next, UNDERFLOW)),
            Burst::Dropped => None,
        };
        if let Some((start, complaint)) = due {
            if antenna.is_late(start, self.burst == Burst::Ended) {
                let drops_burst = self.registers[RADIO][TX_POLICY] & POLICY_NEXT_BURST != 0;
                self.burst = if drops_burst { Burst::Dropped } else { Burst::Ended };
                reports.push(complaint);
            } else {
                antenna.send(start, packet.samples(), chain);
                self.burst = Burst::Running(start + packet.payload.len() as u64);
                reports.extend(packet.ends_burst.then_some(BURST_ACK));
            }
        }
        if packet.ends_burst {
            antenna.end_burst();
            self.burst = Burst::Ended;
        }
        let now = self.tick_now();
        self.responses
            .extend(reports.iter().map(|&code| Packet::context(TX_REPORTS, 0, now, [code, 0])));
    }
}

impl Board for B210 {
    fn identity(&self) -> Identity {
        let strings = ["Ettus Research LLC", "USRP B200", SERIAL];
        Identity { vendor_id: 0x2500, product_id: 0x0020, strings, is_usb_2: self.options.is_usb_2 }
    }

    fn control(&mut self, request: u8, index: u16, data: &mut [u8]) {
        self.controller.answer(request, index, data);
    }

    fn write(&mut self, endpoint: u8, data: &[u8]) {
        match (endpoint, Packet::parse(data)) {
            (COMMANDS, Some(command)) => self.obey(&command),
            (TX_DATA, Some(packet)) => self.transmit(&packet),
            _ => {}
        }
    }

    fn read(&mut self, endpoint: u8, data: &mut [u8]) -> Option<usize> {
        let packet = match endpoint {
            RESPONSES => self.responses.pop_front(),
            RX_DATA => self.overflow_notice.take().or_else(|| self.receive()),
            _ => None,
        };
        Some(packet?.emit(data))
    }

    fn drop_backlog(&mut self) {
        let fifo = FIFO_PACKETS * u64::from(self.registers[RADIO][RX_PACKET_SAMPLES]);
        let backlog = |(antenna, next): (&Antenna, u64)| antenna.arrived().saturating_sub(next);
        if self.antenna.as_ref().zip(self.next_received).map_or(0, backlog) > fifo {
            self.overflow();
        }
    }

    fn antenna(&mut self) -> &mut Option<Antenna> {
        &mut self.antenna
    }
}
