//! What we know about particular radios. Times are estimates, not measured on hardware.
//!
//! # The presets
//!
//! Device arguments of your own override the preset's.
//!
//! | preset | `rx_gain_db` | antennas, RX and TX | delay below and above 8 Msps | also sets |
//! | --- | --- | --- | --- | --- |
//! | USRP B2xx | 38 | `RX2`, `TX/RX` | 92, 120 | The filter, `master_clock_rate=44.8e6`, and longer USB buffers |
//! | other USRPs | mid-range | `RX2`, `TX/RX` | 45 | |
//! | LimeSDR | 32 | `LNAH` from 1.7 GHz, else `LNAW`; `BAND1` or `BAND2`, by frequency and board | 74, 78 | The filter, and `latency=0.3` |
//! | LimeSuiteNG | 32 | The same | 74, 78 | The filter, and asks for a calibration |
//! | bladeRF | mid-range | its only ones | 16, 21 | The filter, `buflen=2048`, `buffers=256` and `transfers=32` |
//!
//! The delays are in the radio's samples, and are guesses. They are srsRAN's figures at the nearest
//! LTE rates, with that of the X300 for every USRP on a network.

use soapysdr::Direction::{self, Rx, Tx};
use soapysdr::Range;

use super::arguments::Arguments;

/// Divides into every rate of a station.
const B2XX_MASTER_CLOCK_HZ: f64 = 44.8e6;

const LIME_PACKET: usize = 1020;

/// Arguments that drivers look for among those of a stream, where a flowgraph has only the device's.
const STREAM_KEYS: [&str; 8] = [
    "latency",
    "buflen",
    "buffers",
    "transfers",
    "remote:prot",
    "remote:mtu",
    "remote:window",
    "remote:priority",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Family {
    B2xx,
    /// A USRP with daughterboards and a fixed master clock, and its name.
    NetworkUsrp(&'static str),
    Lime,
    LimeNg,
    BladeRf,
    Other,
}

use Family::{B2xx, BladeRf, Lime, LimeNg, NetworkUsrp, Other};

/// How a driver is told to put its oscillator beside the channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mixer {
    /// By the tuning argument `OFFSET`.
    FollowsOffset,
    /// It ignores that, so the oscillator and the digital mixer are tuned one by one.
    SetApart,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Preset {
    family: Family,
    remote: bool,
}

impl Preset {
    /// Goes by arguments: the driver key of an open device is `b200` or `FX3`, not `uhd` or `lime`.
    pub(super) fn of(arguments: &Arguments) -> Self {
        let family = match (arguments.get("driver"), arguments.get("type")) {
            (Some("lime"), _) => Lime,
            (Some("hoplab"), _) if arguments.get("personality") == Some("lime") => Lime,
            (Some("limesuiteng"), _) => LimeNg,
            (Some("bladerf"), _) => BladeRf,
            (Some("uhd" | "hoplab") | None, Some("x300")) => NetworkUsrp("USRP X3xx"),
            (Some("uhd" | "hoplab") | None, Some("usrp2")) => NetworkUsrp("USRP N2xx"),
            (Some("uhd" | "hoplab") | None, Some("n3xx")) => NetworkUsrp("USRP N3xx"),
            (Some("uhd") | None, Some("b200")) | (Some("uhd"), None) | (Some("hoplab"), _) => B2xx,
            (Some("uhd"), Some(_)) => NetworkUsrp("USRP"),
            _ => Other,
        };
        Self { family, remote: arguments.is_remote() }
    }

    pub(super) fn name(self) -> Option<&'static str> {
        match self.family {
            B2xx => Some("USRP B2xx"),
            NetworkUsrp(name) => Some(name),
            Lime => Some("LimeSDR"),
            LimeNg => Some("LimeSDR under LimeSuiteNG"),
            BladeRf => Some("bladeRF"),
            Other => None,
        }
    }

    /// What to look at when the driver is there but finds no radio.
    pub(super) fn advice_if_absent(self) -> &'static str {
        match self.family {
            B2xx => {
                "check its cable, and that no other program has it. A B2xx also needs the package \
                 uhd-host, which lets you open it, and the firmware that `sudo \
                 uhd_images_downloader -t b2xx` fetches; replug it after that"
            }
            NetworkUsrp(_) => {
                "check its cable, that this host has an address on its network, and that its FPGA \
                 image suits this UHD; give `addr=` if a router lies between"
            }
            Lime | LimeNg => {
                "check its cable, and that no other program has it. A LimeSDR also needs the \
                 package limesuite-udev, which lets you open it; replug it after that"
            }
            BladeRf | Other => {
                "check its cable, firmware and permissions, and that no other program has it"
            }
        }
    }

    pub(super) fn lead_us(self) -> u32 {
        match self.family {
            _ if self.remote => 10_000,
            B2xx => 4_000,
            Lime => 5_000,
            NetworkUsrp(_) | LimeNg | BladeRf | Other => 8_000,
        }
    }

    /// The least time from the radio to the host and back. A burst with less to spare is late.
    pub(super) fn round_trip_s(self) -> f64 {
        let bus = if self.family == B2xx { 400e-6 } else { 700e-6 };
        bus + if self.remote { 1e-3 } else { 0.0 }
    }

    /// Whether its rates are its master clock over a whole number.
    pub(super) fn divides_a_master_clock(self) -> bool {
        matches!(self.family, B2xx | NetworkUsrp(_))
    }

    pub(super) fn mixer(self) -> Option<Mixer> {
        match self.family {
            B2xx | NetworkUsrp(_) => Some(Mixer::FollowsOffset),
            Lime | LimeNg => Some(Mixer::SetApart),
            BladeRf | Other => None,
        }
    }

    pub(super) fn is_lime(self) -> bool {
        matches!(self.family, Lime | LimeNg)
    }

    /// LimeSuite calibrates when a stream is activated. LimeSuiteNG does only when it is told to.
    pub(super) fn calibrates_on_request(self) -> bool {
        self.family == LimeNg
    }

    /// The transmit gain above which the board sets the limit, and the element that adds the rest.
    pub(super) fn uncertain_tx_gain(self) -> Option<(f64, &'static str)> {
        (self.family == Lime).then_some((52.0, "IAMP"))
    }

    /// The true range, where the driver gives that of the chip.
    pub(super) fn frequency_range_hz(self, hardware: &str) -> Option<[f64; 2]> {
        (self.is_lime() && hardware.contains("Mini")).then_some([10e6, 3.5e9])
    }

    pub(super) fn add_device_arguments(self, arguments: &mut Arguments, sample_rate: f64) {
        if self.family == B2xx {
            if B2XX_MASTER_CLOCK_HZ % sample_rate == 0.0 {
                arguments.set_default("master_clock_rate", &B2XX_MASTER_CLOCK_HZ.to_string());
            }
            // UHD's 16 frames last 2.9 ms at 11.2 Msps, and these 47 ms and 23 ms.
            arguments.set_default("num_recv_frames", "256");
            arguments.set_default("num_send_frames", "128");
        }
    }

    /// Those that the user put among the device's arguments override the preset's.
    pub(super) fn stream_arguments(self, direction: Direction, device: &Arguments) -> Arguments {
        let mut stream = Arguments::default();
        for key in STREAM_KEYS {
            if let Some(value) = device.0.get(key) {
                stream.set_default(key, value);
            }
        }
        let defaults: &[_] = match (self.family, direction) {
            // Otherwise the tail of a late burst still goes out.
            (B2xx | NetworkUsrp(_), Tx) => &[("underflow_policy", "next_burst")],
            // Four packets a transfer at 11.2 Msps, where the default is eight.
            (Lime, _) => &[("latency", "0.3")],
            // Samples move a whole buffer at a time, so each is one message of recent firmware.
            (BladeRf, _) => &[("buflen", "2048"), ("buffers", "256"), ("transfers", "32")],
            _ => &[],
        };
        defaults.iter().for_each(|(key, value)| stream.set_default(key, value));
        if self.remote {
            // The largest datagram that SoapyRemote can send. TCP would lose none, but its client
            // can spin for ever on a connection that the server has closed.
            stream.set_default("remote:mtu", "4096");
        }
        stream
    }

    /// How much to read at once. A longer read can hide a gap under one timestamp, and through
    /// SoapyRemote a shorter one leaves a remainder that has none.
    pub(super) fn packet_samples(self, mtu: usize) -> usize {
        if self.is_lime() && !self.remote { LIME_PACKET } else { mtu.max(1) }
    }

    /// Drivers differ in the letter case of these names.
    pub(super) fn antenna(
        self,
        direction: Direction,
        hardware: &str,
        frequency_hz: f64,
    ) -> Option<&'static str> {
        // The Mini's transmit bands are matched the other way round from the LimeSDR USB's.
        let is_band_1 = (frequency_hz >= 2e9) == hardware.contains("Mini");
        match (self.family, direction) {
            (B2xx | NetworkUsrp(_), Rx) => Some("RX2"),
            (B2xx | NetworkUsrp(_), Tx) => Some("TX/RX"),
            (Lime | LimeNg, Rx) => Some(if frequency_hz >= 1.7e9 { "LNAH" } else { "LNAW" }),
            (Lime | LimeNg, Tx) => Some(if is_band_1 { "BAND1" } else { "BAND2" }),
            (BladeRf | Other, _) => None,
        }
    }

    /// About the middle of the range. A USRP starts at 0 dB, where it hears next to nothing.
    pub(super) fn rx_gain_db(self, range: &Range) -> Option<f64> {
        match self.family {
            B2xx => Some(38.0),
            Lime | LimeNg => Some(32.0),
            // The range depends on the daughterboard, or on the frequency.
            NetworkUsrp(_) | BladeRf => Some(((range.minimum + range.maximum) / 2.0).round()),
            Other => None,
        }
    }

    /// The analogue filter for a band of `width_hz`, if the driver's own choice will not do.
    pub(super) fn bandwidth_hz(self, width_hz: f64) -> Option<f64> {
        match self.family {
            B2xx => Some(width_hz),
            // Their transmit filters go no lower.
            Lime | LimeNg => Some(width_hz.max(5e6)),
            BladeRf => Some(width_hz.max(1.5e6)),
            NetworkUsrp(_) | Other => None,
        }
    }

    /// In the radio's samples. These are srsRAN's figures for 5.76 and 11.52 Msps, and its one
    /// figure for the X300.
    pub(super) fn tx_delay_samples(self, radio_rate: f64) -> i32 {
        let [slow, fast] = match self.family {
            B2xx => [92, 120],
            NetworkUsrp(_) => [45, 45],
            Lime | LimeNg => [74, 78],
            BladeRf => [16, 21],
            Other => [0, 0],
        };
        if radio_rate < 8e6 { slow } else { fast }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{default_lead_us, is_virtual};

    #[test]
    fn arguments_alone_tell_the_lead_and_whether_a_radio_is_virtual() {
        for (args, lead_us, virtual_radio) in [
            ("driver=uhd", 4_000, false),
            ("type=b200", 4_000, false),
            ("driver=uhd,type=x300", 8_000, false),
            (" driver = lime , serial=1", 5_000, false),
            ("driver=lime,remote:driver=hoplab", 5_000, false),
            ("", 8_000, false),
            ("driver=hoplab", 4_000, true),
            ("driver=hoplab,personality=lime", 5_000, true),
            ("driver=remote,remote:driver=uhd", 10_000, false),
            ("driver=remote,remote:driver=hoplab", 10_000, true),
        ] {
            assert_eq!(
                (default_lead_us(args), is_virtual(args)),
                (lead_us, virtual_radio),
                "{args}"
            );
        }
    }

    #[test]
    fn a_bladerf_gets_short_buffers_unless_the_user_gave_others() {
        let device = Arguments::parse("driver=bladerf,serial=1,buflen=4096");
        let stream = Preset::of(&device).stream_arguments(Rx, &device);
        assert_eq!(stream.0, Arguments::parse("buflen=4096,buffers=256,transfers=32").0);
    }

    #[test]
    fn the_master_clock_is_set_only_where_it_fits_and_the_user_gave_none() {
        let master_clock = |args: &str, rate: f64| {
            let mut arguments = Arguments::parse(args);
            Preset::of(&arguments).add_device_arguments(&mut arguments, rate);
            arguments.0.remove("master_clock_rate")
        };
        assert_eq!(master_clock("driver=uhd,type=b200", 5.6e6).unwrap(), "44800000");
        assert_eq!(master_clock("driver=uhd,master_clock_rate=22.4e6", 5.6e6).unwrap(), "22.4e6");
        assert_eq!(master_clock("driver=uhd,type=b200", 10e6), None);
        assert_eq!(master_clock("driver=remote,remote:driver=uhd,remote:type=x300", 5.6e6), None);
    }
}
