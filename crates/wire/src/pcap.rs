//! Bursts as GSMTAP packets in a pcapng file, the form that Wireshark's WiMAX dissector reads.

use std::io::{self, Write};
use std::time::Duration;

use pcap_file::DataLink;
use pcap_file::pcapng::PcapNgWriter;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketBlock;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionBlock;

use crate::{Direction, FrameNumber, StationId};

const GSMTAP_PORT: u16 = 4729;
const IP_HEADER_BYTES: usize = 20;
const UDP_AND_GSMTAP_BYTES: usize = 8 + 16;
const UPLINK_FLAG: u16 = 0x4000;

/// GSMTAP's WiMAX burst types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum GsmtapType {
    /// A ranging code, with its symbol and subchannel in its region.
    Code = 0x10,
    /// The three bytes of a frame prefix.
    Fch = 0x11,
    /// A MAP or PDUs, without the HARQ CRC.
    Burst = 0x13,
    /// A count, then subchannel, symbol, half and word for each ACK channel.
    Acks = 0x14,
}

/// One packet of the file.
#[derive(Clone, Copy, Debug)]
pub struct PcapRecord<'a> {
    /// What the bytes are.
    pub kind: GsmtapType,
    /// Air time since frame 0.
    pub time: Duration,
    /// The frame in which the bytes were sent.
    pub frame: FrameNumber,
    /// The subframe in which the bytes were sent.
    pub direction: Direction,
    /// The hop, which Wireshark shows as `gsmtap.arfcn`.
    pub hop: u32,
    /// The station that serves the cell. Station n is shown as 192.0.2.n.
    pub server: StationId,
    /// The SNR that its receiver measured, which Wireshark shows in whole dB as `gsmtap.snr_db`.
    pub snr_db: Option<f32>,
    /// The bytes, in the form that `kind` names.
    pub data: &'a [u8],
}

/// Writes records to a pcapng file.
pub struct PcapWriter<W: Write> {
    file: PcapNgWriter<W>,
    packet: Vec<u8>,
}

impl<W: Write> PcapWriter<W> {
    /// Starts a file.
    pub fn new(output: W) -> io::Result<Self> {
        let mut file = PcapNgWriter::new(output).map_err(io::Error::other)?;
        let interface = InterfaceDescriptionBlock::new(DataLink::RAW, 0);
        file.write_pcapng_block(interface).map_err(io::Error::other)?;
        Ok(Self { file, packet: Vec::new() })
    }

    /// Appends a packet.
    pub fn write(&mut self, record: &PcapRecord) -> io::Result<()> {
        record.fill_packet(&mut self.packet);
        let block = EnhancedPacketBlock {
            interface_id: 0,
            timestamp: record.time,
            original_len: self.packet.len() as u32,
            data: self.packet.as_slice().into(),
            options: Vec::new(),
        };
        self.file.write_pcapng_block(block).map(drop).map_err(io::Error::other)
    }

    /// Writes out what is buffered.
    pub fn flush(&mut self) -> io::Result<()> {
        self.file.get_mut().flush()
    }
}

impl PcapRecord<'_> {
    /// IPv4, UDP, GSMTAP and the burst. The addresses are from the block kept for documentation.
    fn fill_packet(&self, packet: &mut Vec<u8>) {
        let (server, cell) = ([192, 0, 2, self.server.0 as u8], [192, 0, 2, 255]);
        let (source, destination, flag) = match self.direction {
            Direction::Downlink => (server, cell, 0),
            Direction::Uplink => ([192, 0, 2, 254], server, UPLINK_FLAG),
        };
        let udp_length = (UDP_AND_GSMTAP_BYTES + self.data.len()) as u16;
        let [high, low] = (IP_HEADER_BYTES as u16 + udp_length).to_be_bytes();
        packet.clear();
        packet.extend([0x45, 0, high, low, 0, 0, 0, 0, 64, 17, 0, 0]);
        packet.extend([source, destination].as_flattened());
        let checksum = internet_checksum(packet);
        packet[10..12].copy_from_slice(&checksum.to_be_bytes());
        packet
            .extend([GSMTAP_PORT, GSMTAP_PORT, udp_length, 0].map(u16::to_be_bytes).as_flattened());
        packet.extend([2, 4, 7, 0]);
        packet.extend((flag | self.hop as u16).to_be_bytes());
        packet.extend([0, self.snr_db.map_or(0, |snr_db| snr_db.round() as i8 as u8)]);
        packet.extend(self.frame.low_bits(32).to_be_bytes());
        packet.extend([self.kind as u8, 0, 0, 0]);
        packet.extend(self.data);
    }
}

fn internet_checksum(header: &[u8]) -> u16 {
    let words = header.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair[1]]));
    !words.fold(0u16, |sum, word| {
        let (sum, carry) = sum.overflowing_add(word);
        sum + u16::from(carry)
    })
}
