//! A LimeSDR USB or Mini, of which the first channel works: its control packets, and its FPGA.
//!
//! The numbers are those of LimeSuite 22.09, in `src/protocols` and `src/FPGA_common`.

mod lms7002m;

use std::collections::BTreeMap;

use self::lms7002m::Lms7002m;
use crate::antenna::Antenna;
use crate::bus::{Board, Identity};
use crate::options::{Model, Options};

/// A control packet has a command, a status and a count of blocks, and its data from this byte on.
const CONTROL_BYTES: usize = 64;
const CONTROL_DATA: usize = 8;
const COMPLETED: u8 = 1;

const GET_INFO: u8 = 0x00;
const CHIP_WRITE: u8 = 0x21;
const CHIP_READ: u8 = 0x22;
const FPGA_WRITE: u8 = 0x55;
const FPGA_READ: u8 = 0x56;

/// The LimeSDR USB takes control packets as vendor requests, and the Mini on endpoints.
const REQUEST_COMMAND: u8 = 0xc1;
const REQUEST_REPLY: u8 = 0xc0;
const MINI_COMMANDS: u8 = 0x02;
const MINI_REPLIES: u8 = 0x82;

const STREAM_CONTROL: u16 = 0x0a;
const STREAMS: u16 = 1;

/// A stream packet has flags, its payload's length if it is sent, and at byte 8 its count.
const HEADER_BYTES: usize = 16;
const PACKET_BYTES: usize = 4096;
const PACKET_SAMPLES: u64 = 1020;
const TX_PACKET_WAS_LATE: u8 = 1 << 3;

const FIFO_PACKETS: u64 = 16;
const TX_DELAY_SAMPLES: u64 = 74;

/// How the two boards differ.
struct Variant {
    vendor_and_product: [u16; 2],
    product: &'static str,
    device_code: u8,
    /// For samples. The host reads from the same number with the top bit set.
    stream_endpoint: u8,
    reference_hz: f64,
    /// The clock that the FPGA counts the reference against.
    usb_clock_hz: f64,
}

const USB: Variant = Variant {
    vendor_and_product: [0x1d50, 0x6108],
    product: "LimeSDR-USB",
    device_code: 14,
    stream_endpoint: 1,
    reference_hz: 30.72e6,
    usb_clock_hz: 100.6e6,
};

const MINI: Variant = Variant {
    vendor_and_product: [0x0403, 0x601f],
    product: "LimeSDR Mini",
    device_code: 17,
    stream_endpoint: 3,
    reference_hz: 40e6,
    usb_clock_hz: 100e6,
};

impl Variant {
    /// The registers that the FPGA sets itself.
    fn read_only(&self, address: u16) -> Option<u16> {
        let reference_count = (self.reference_hz / self.usb_clock_hz * 16_777_210.0) as u32;
        Some(match address {
            // The gateware is 2.23, on hardware 4.
            0x01 => 2,
            0x02 => 23,
            0x03 => 4,
            // Its PLLs are configured and in phase, and it has counted the reference.
            0x21 => 5,
            0x65 => 4,
            0x72 => reference_count as u16,
            0x73 => (reference_count >> 16) as u16,
            _ => return None,
        })
    }
}

pub(crate) struct Lime {
    options: Options,
    variant: &'static Variant,
    chip: Lms7002m,
    fpga: BTreeMap<u16, u16>,
    reply: [u8; CONTROL_BYTES],
    /// Its count 0 is the start of the stream.
    antenna: Option<Antenna>,
    next_received: u64,
    /// The count after the last packet that was sent.
    sent: u64,
    was_late: bool,
}

impl Lime {
    pub(crate) fn new(options: Options) -> Self {
        let variant = if options.model == Model::LimeMini { &MINI } else { &USB };
        Self {
            options,
            variant,
            chip: Lms7002m::new(variant.reference_hz),
            fpga: BTreeMap::new(),
            reply: [0; CONTROL_BYTES],
            antenna: None,
            next_received: 0,
            sent: 0,
            was_late: false,
        }
    }

    fn obey(&mut self, packet: &[u8]) {
        let Ok(packet) = <[u8; CONTROL_BYTES]>::try_from(packet) else { return };
        let [command, _, blocks, ..] = packet;
        let words: Vec<_> =
            packet[CONTROL_DATA..].as_chunks().0.iter().map(|&it| u16::from_be_bytes(it)).collect();
        let writes = words.as_chunks::<2>().0.iter().take(blocks.into());
        let reads = words.iter().copied().take(blocks.into());
        let with_address = |address: u16, value: u16| [address, value].map(u16::to_be_bytes);
        let mut answer = Vec::new();
        match command {
            // The firmware's version, the board, the protocol's version and the hardware's.
            GET_INFO => answer.extend([[4, self.variant.device_code], [1, 4]]),
            CHIP_WRITE => writes.for_each(|&[address, value]| self.chip.write(address, value)),
            FPGA_WRITE => writes.for_each(|&[address, value]| self.write_fpga(address, value)),
            CHIP_READ => answer.extend(reads.flat_map(|at| with_address(at, self.chip.read(at)))),
            FPGA_READ => answer.extend(reads.flat_map(|at| with_address(at, self.read_fpga(at)))),
            _ => {}
        }
        self.reply = [0; CONTROL_BYTES];
        self.reply[..3].copy_from_slice(&[command, COMPLETED, blocks]);
        let data = self.reply[CONTROL_DATA..].iter_mut();
        data.zip(answer.as_flattened()).for_each(|(to, from)| *to = *from);
    }

    fn take_reply(&self, data: &mut [u8]) -> usize {
        let length = data.len().min(CONTROL_BYTES);
        data[..length].copy_from_slice(&self.reply[..length]);
        length
    }

    fn read_fpga(&self, address: u16) -> u16 {
        self.variant.read_only(address).or(self.fpga.get(&address).copied()).unwrap_or(0)
    }

    fn write_fpga(&mut self, address: u16, value: u16) {
        // The top bit marks a write.
        let address = address & 0x7fff;
        self.fpga.insert(address, value);
        if address == STREAM_CONTROL && value & STREAMS == 0 {
            self.antenna = None;
        } else if address == STREAM_CONTROL && self.antenna.is_none() {
            self.antenna = Antenna::join(&self.options, self.chip.sample_rate(), TX_DELAY_SAMPLES);
            (self.next_received, self.sent) = (0, 0);
        }
    }

    /// A transfer ends only when it is full. Lost packets show in the counts, and nowhere else.
    fn receive(&mut self, data: &mut [u8]) -> Option<usize> {
        let (packets, chain) = (data.as_chunks_mut::<PACKET_BYTES>().0, self.chip.rx_chain());
        let antenna = self.antenna.as_mut()?;
        if let Some(resumed) = antenna.overflow_at(self.next_received) {
            self.next_received = resumed.next_multiple_of(PACKET_SAMPLES);
        }
        if antenna.arrived() < self.next_received + packets.len() as u64 * PACKET_SAMPLES {
            return None;
        }
        for packet in packets.iter_mut() {
            let start = self.next_received;
            let Some(samples) = antenna.receive(start, PACKET_SAMPLES as usize, chain) else {
                self.next_received = antenna.now().next_multiple_of(PACKET_SAMPLES);
                return None;
            };
            packet[..8].fill(0);
            packet[0] = if std::mem::take(&mut self.was_late) { TX_PACKET_WAS_LATE } else { 0 };
            packet[8..HEADER_BYTES].copy_from_slice(&start.to_le_bytes());
            let values = packet[HEADER_BYTES..].as_chunks_mut().0.iter_mut();
            values.zip(samples.as_flattened()).for_each(|(to, from)| *to = from.to_le_bytes());
            self.next_received += PACKET_SAMPLES;
        }
        Some(packets.len() * PACKET_BYTES)
    }

    /// Each packet is compared with the clock, and dropped if it is late.
    fn transmit(&mut self, mut data: &[u8]) -> Option<()> {
        let (antenna, chain) = (self.antenna.as_mut()?, self.chip.tx_chain());
        while let Some((header, rest)) = data.split_first_chunk::<HEADER_BYTES>() {
            let length = u16::from_le_bytes([header[1], header[2]]);
            let (start, payload);
            (payload, data) = rest.split_at_checked(length.into())?;
            start = u64::from_le_bytes(*header.last_chunk()?);
            let samples = payload
                .as_chunks()
                .0
                .iter()
                .map(|&[a, b, c, d]| [i16::from_le_bytes([a, b]), i16::from_le_bytes([c, d])]);
            let count = samples.len() as u64;
            if antenna.is_late(start, start != self.sent) {
                self.was_late = true;
            } else {
                antenna.send(start, samples, chain);
            }
            if count < PACKET_SAMPLES {
                antenna.end_burst();
            }
            self.sent = start + count;
        }
        Some(())
    }
}

impl Board for Lime {
    fn identity(&self) -> Identity {
        let [vendor_id, product_id] = self.variant.vendor_and_product;
        let strings = ["Myriad-RF", self.variant.product, "0000000000001143"];
        Identity { vendor_id, product_id, strings, is_usb_2: self.options.is_usb_2 }
    }

    fn control(&mut self, request: u8, _index: u16, data: &mut [u8]) {
        match request {
            REQUEST_COMMAND => self.obey(data),
            REQUEST_REPLY => _ = self.take_reply(data),
            _ => {}
        }
    }

    fn write(&mut self, endpoint: u8, data: &[u8]) {
        if endpoint == self.variant.stream_endpoint {
            self.transmit(data);
        } else if endpoint == MINI_COMMANDS {
            self.obey(data);
        }
    }

    fn read(&mut self, endpoint: u8, data: &mut [u8]) -> Option<usize> {
        if endpoint == MINI_REPLIES { Some(self.take_reply(data)) } else { self.receive(data) }
    }

    fn drop_backlog(&mut self) {
        let arrived = self.antenna.as_ref().map_or(0, Antenna::arrived) / PACKET_SAMPLES;
        let oldest_kept = arrived.saturating_sub(FIFO_PACKETS) * PACKET_SAMPLES;
        self.next_received = self.next_received.max(oldest_kept);
    }

    fn antenna(&mut self) -> &mut Option<Antenna> {
        &mut self.antenna
    }
}
