//! What we know about particular radios. Times are estimates, not measured on hardware.

use soapysdr::Direction::{self, Rx, Tx};

use super::arguments::Arguments;

/// Divides into both 5.6 and 11.2 Msps.
const B2XX_MASTER_CLOCK_HZ: f64 = 44.8e6;

const LIME_PACKET: usize = 1020;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Family {
    B2xx,
    Lime,
    Other,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Preset {
    family: Family,
    remote: bool,
}

impl Preset {
    /// Goes by arguments: the driver key of an open device is `b200` or `FX3`, not `uhd` or `lime`.
    pub(super) fn of(arguments: &Arguments) -> Self {
        let family = match arguments.get("driver") {
            Some("uhd") if arguments.get("type").is_none_or(|kind| kind == "b200") => Family::B2xx,
            Some("lime") => Family::Lime,
            Some("hoplab") if arguments.get("personality") == Some("lime") => Family::Lime,
            Some("hoplab") => Family::B2xx,
            None if arguments.get("type") == Some("b200") => Family::B2xx,
            _ => Family::Other,
        };
        Self { family, remote: arguments.is_remote() }
    }

    pub(super) fn name(self) -> Option<&'static str> {
        match self.family {
            Family::B2xx => Some("USRP B2xx"),
            Family::Lime => Some("LimeSDR"),
            Family::Other => None,
        }
    }

    pub(super) fn lead_us(self) -> u32 {
        match self.family {
            _ if self.remote => 10_000,
            Family::B2xx => 4_000,
            Family::Lime => 5_000,
            Family::Other => 8_000,
        }
    }

    /// The least time from the radio to the host and back. A burst with less to spare is late.
    pub(super) fn round_trip_s(self) -> f64 {
        let bus = if self.family == Family::B2xx { 400e-6 } else { 700e-6 };
        bus + if self.remote { 1e-3 } else { 0.0 }
    }

    pub(super) fn add_device_arguments(self, arguments: &mut Arguments, sample_rate: f64) {
        if self.family == Family::B2xx {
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
        for key in ["latency", "remote:prot", "remote:mtu", "remote:window", "remote:priority"] {
            if let Some(value) = device.0.get(key) {
                stream.set_default(key, value);
            }
        }
        match (self.family, direction) {
            // Otherwise the tail of a late burst still goes out.
            (Family::B2xx, Tx) => stream.set_default("underflow_policy", "next_burst"),
            // Four packets a transfer at 11.2 Msps, where the default is eight.
            (Family::Lime, _) => stream.set_default("latency", "0.3"),
            _ => {}
        }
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
        if self.family == Family::Lime && !self.remote { LIME_PACKET } else { mtu.max(1) }
    }

    pub(super) fn antenna(
        self,
        direction: Direction,
        hardware: &str,
        frequency_hz: f64,
    ) -> Option<&'static str> {
        // The Mini's transmit bands are matched the other way round from the LimeSDR USB's.
        let is_band_1 = (frequency_hz >= 2e9) == hardware.contains("Mini");
        match (self.family, direction) {
            (Family::B2xx, Rx) => Some("RX2"),
            (Family::B2xx, Tx) => Some("TX/RX"),
            (Family::Lime, Rx) => Some(if frequency_hz >= 1.7e9 { "LNAH" } else { "LNAW" }),
            (Family::Lime, Tx) => Some(if is_band_1 { "BAND1" } else { "BAND2" }),
            (Family::Other, _) => None,
        }
    }

    /// About the middle of the range. A B2xx starts at 0 dB, where it hears next to nothing.
    pub(super) fn rx_gain_db(self) -> Option<f64> {
        match self.family {
            Family::B2xx => Some(38.0),
            Family::Lime => Some(32.0),
            Family::Other => None,
        }
    }

    pub(super) fn bandwidth_hz(self, sample_rate: f64) -> Option<f64> {
        match self.family {
            Family::B2xx => Some(sample_rate),
            // Its transmit filter goes no lower.
            Family::Lime => Some(sample_rate.max(5e6)),
            Family::Other => None,
        }
    }

    /// srsRAN's figures for 5.76 and 11.52 Msps.
    pub(super) fn tx_delay_samples(self, sample_rate: f64) -> i32 {
        match (self.family, sample_rate < 8e6) {
            (Family::B2xx, true) => 92,
            (Family::B2xx, false) => 120,
            (Family::Lime, true) => 74,
            (Family::Lime, false) => 78,
            (Family::Other, _) => 0,
        }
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
