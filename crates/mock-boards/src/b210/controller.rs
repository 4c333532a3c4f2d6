//! The FX3 USB controller, with its firmware already loaded. It takes any FPGA image.

use super::SERIAL;

const FPGA_START: u8 = 0x02;
const FPGA_DATA: u8 = 0x12;
const GET_COMPATIBILITY: u8 = 0x15;
const FPGA_CONFIGURE: u8 = 0x55;
const GET_USB_SPEED: u8 = 0x80;
const GET_STATE: u8 = 0x83;
const READ_EEPROM: u8 = 0xbb;

const FIRMWARE_VERSION: u8 = 8;

/// At address 0, it marks the layout of the EEPROM.
const EEPROM_SIGNATURE: u32 = 0xB214_5943;

/// The board's record starts with its revision and its product code, and has the serial number here.
const REVISION_4_OF_B210: [u8; 4] = [4, 0, 2, 0];
const SERIAL_OFFSET: usize = 27;

#[derive(Clone, Copy)]
enum State {
    FpgaReady = 1,
    ConfiguringFpga = 2,
    Running = 4,
}

pub(super) struct Controller {
    is_usb_2: bool,
    state: State,
}

impl Controller {
    pub(super) fn new(is_usb_2: bool) -> Self {
        Self { is_usb_2, state: State::Running }
    }

    pub(super) fn answer(&mut self, request: u8, index: u16, data: &mut [u8]) {
        let mut reply = |offset: usize, bytes: &[u8]| {
            data.iter_mut().skip(offset).zip(bytes).for_each(|(to, from)| *to = *from);
        };
        match request {
            FPGA_CONFIGURE => self.state = State::FpgaReady,
            FPGA_START => self.state = State::ConfiguringFpga,
            FPGA_DATA => self.state = State::Running,
            GET_COMPATIBILITY => reply(0, &[FIRMWARE_VERSION]),
            GET_USB_SPEED => reply(0, &[if self.is_usb_2 { 2 } else { 3 }]),
            GET_STATE => reply(0, &[self.state as u8]),
            READ_EEPROM if index == 0 => reply(0, &EEPROM_SIGNATURE.to_le_bytes()),
            READ_EEPROM => {
                reply(0, &REVISION_4_OF_B210);
                reply(SERIAL_OFFSET, SERIAL.as_bytes());
            }
            _ => {}
        }
    }
}
