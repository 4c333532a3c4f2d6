//! Keys and flowgraphs in words, for the axes and titles of plots.

use hoplab_flowgraph::Flowgraph;

/// What a key measures, where its own name does not say it.
const QUANTITIES: [(&str, &str); 36] = [
    ("snr_db", "SNR"),
    ("snr_trace", "SNR trace"),
    ("tx_power_dbm", "transmit power"),
    ("fft", "FFT size"),
    ("frequency_hz", "carrier frequency"),
    ("lead_us", "transmit lead"),
    ("code", "channel code"),
    ("map_repetition", "copies of a MAP"),
    ("relay_map_mcs", "coding of the relays' MAPs"),
    ("relay_map_repetition", "copies of a relay's MAP"),
    ("scheme", "HARQ scheme"),
    ("policy", "scheduling policy"),
    ("max_transmissions", "transmission limit"),
    ("channels", "HARQ channels"),
    ("ack_delay", "ACK delay"),
    ("uplink_ack_delay", "uplink ACK delay"),
    ("queue_packets", "relay queue"),
    ("reorder_ms", "longest wait for reordering"),
    ("report_bits", "report word"),
    ("clock_ppm", "clock error"),
    ("dc_offset_dbc", "DC offset"),
    ("iq_gain_db", "IQ gain imbalance"),
    ("iq_phase_deg", "IQ phase imbalance"),
    ("tx_backoff_db", "transmit back-off"),
    ("tx_clip_dbc", "clipping level"),
    ("profile", "fading profile"),
    ("map_error_rate", "MAP error rate"),
    ("mcs", "modulation and coding"),
    ("burst_bytes", "burst size"),
    ("burst_slots", "burst size"),
    ("rate_bps", "offered rate"),
    ("sdu_bytes", "SDU size"),
    ("arq", "ARQ"),
    ("arq_lifetime_ms", "ARQ lifetime"),
    ("on_s", "mean time on"),
    ("off_s", "mean time off"),
];

/// The unit that the end of a key stands for, and whether that end is also part of its name.
const UNITS: [(&str, &str, bool); 22] = [
    ("_ppm_per_s", "ppm/s", false),
    ("_db", "dB", false),
    ("_dbc", "dBc", false),
    ("_dbm", "dBm", false),
    ("_dbi", "dBi", false),
    ("_hz", "Hz", false),
    ("_us", "µs", false),
    ("_ms", "ms", false),
    ("_s", "s", false),
    ("_m", "m", false),
    ("_kmh", "km/h", false),
    ("_ppm", "ppm", false),
    ("_deg", "degrees", false),
    ("_bps", "bit/s", false),
    ("_bytes", "bytes", false),
    ("_bits", "bits", false),
    ("_slots", "slots", false),
    ("_packets", "packets", false),
    ("_samples", "samples", false),
    ("_frames", "frames", false),
    ("_delay", "frames", true),
    ("_period", "frames", true),
];

/// The keys that a plot's conditions give, and the values that go without saying.
const CONDITIONS: [(&str, &str); 22] = [
    ("scheme", ""),
    ("combining", "chase"),
    ("max_transmissions", ""),
    ("policy", "round-robin"),
    ("arq", "none"),
    ("fft", "1024"),
    ("clock_divider", "1"),
    ("code", "ctc"),
    ("path_loss", ""),
    ("shadowing_db", ""),
    ("profile", ""),
    ("speed_kmh", "0"),
    ("snr_db", ""),
    ("burst_error_rate", "0"),
    ("feedback_error_rate", "0"),
    ("map_error_rate", "0"),
    ("mcs", ""),
    ("traffic", ""),
    ("rate_bps", ""),
    ("sdu_bytes", ""),
    ("deadline_ms", ""),
    ("reorder_ms", ""),
];

/// A key as `--set` takes it, such as `link.0.snr_db`.
#[derive(Clone, Copy)]
pub(crate) struct Key<'a>(pub(crate) &'a str);

impl<'a> Key<'a> {
    /// Its last part.
    fn name(self) -> &'a str {
        self.0.rsplit('.').next().unwrap_or_default()
    }

    fn unit(self) -> Option<(&'static str, &'static str, bool)> {
        UNITS.into_iter().find(|(end, ..)| self.name().ends_with(end))
    }

    /// What it measures, and where: "SNR of link 0".
    pub(crate) fn quantity(self) -> String {
        let name = self.name();
        let end = self.unit().filter(|(.., is_kept)| !is_kept).map_or("", |(end, ..)| end);
        let known = QUANTITIES.iter().find(|(key, _)| *key == name);
        let what = known.map_or_else(
            || name[..name.len() - end.len()].replace('_', " "),
            |(_, words)| (*words).into(),
        );
        match self.0.split('.').collect::<Vec<_>>()[..] {
            [section, entry, _] if entry != "*" => format!("{what} of {section} {entry}"),
            _ => what,
        }
    }

    /// The label of its axis: "SNR of every link (dB)".
    pub(crate) fn label(self) -> String {
        let every = self.0.split_once(".*.").map(|(section, _)| format!(" of every {section}"));
        let unit = self.unit().map(|(_, unit, _)| format!(" ({unit})"));
        capitalised(&[Some(self.quantity()), every, unit].into_iter().flatten().collect::<String>())
    }

    /// One of its values: "SNR 12 dB". A word such as `hop-code` needs no key.
    pub(crate) fn with(self, value: &str) -> String {
        let unit = self.unit().map_or(String::new(), |(_, unit, _)| format!(" {unit}"));
        let is_bare = self.quantity() == Key(self.name()).quantity()
            && ["scheme", "combining", "policy", "profile", "mcs", "file"].contains(&self.name());
        match value {
            "" => format!("{} as in the flowgraph", self.quantity()),
            _ if is_bare => value.into(),
            _ => format!("{} {value}{unit}", self.quantity()),
        }
    }
}

pub(crate) fn capitalised(text: &str) -> String {
    let mut characters = text.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).collect()
}

/// A flowgraph's main settings in one line, without the keys that a sweep has `varied`.
pub fn conditions(flowgraph: &Flowgraph, varied: &[&str]) -> String {
    let (network, text) = (&flowgraph.network, flowgraph.to_string());
    let is_varied = |name: &str| varied.iter().any(|key| Key(key).name() == name);
    let servers = network.flows.iter().flat_map(|flow| network.sites[flow.mobile.0].servers());
    let depths = servers.map(|&server| network.depth(server) + 1);
    let hops = match (depths.clone().min(), depths.max()) {
        _ if is_varied("parent") => None,
        (_, Some(1)) => Some("1 hop".into()),
        (Some(least), Some(most)) if least < most => Some(format!("{least} to {most} hops")),
        (_, most) => most.map(|most| format!("{most} hops")),
    };
    let flows = match &network.flows[..] {
        [only] => format!("one {} flow", format!("{:?}", only.direction).to_lowercase()),
        all => format!("{} flows", all.len()),
    };
    let setting = |(name, usual): (&str, &str)| {
        let values = text.lines().filter_map(|line| line.strip_prefix(name)?.strip_prefix(" = "));
        let mut values: Vec<_> =
            values.map(|it| it.trim_matches(['"', '[', ']']).trim_end_matches(".0")).collect();
        let number = |value: &str| value.parse::<f64>().ok();
        values.sort_by(|a, b| number(a).partial_cmp(&number(b)).unwrap_or(a.cmp(b)).then(a.cmp(b)));
        values.dedup();
        let value = match values[..] {
            [] => return None,
            [only] if only == usual => return None,
            [least, .., most] if number(least).is_some() => format!("{least} to {most}"),
            _ => values.join(" and "),
        };
        (!is_varied(name)).then(|| Key(name).with(&value))
    };
    let parts = hops.into_iter().chain([flows]).chain(CONDITIONS.into_iter().filter_map(setting));
    parts.collect::<Vec<_>>().join(", ")
}

#[cfg(test)]
mod tests {
    use hoplab_flowgraph::key_names;

    use super::*;

    #[test]
    fn every_key_has_words_and_its_unit() {
        assert_eq!(Key("link.*.snr_db").label(), "SNR of every link (dB)");
        assert_eq!(Key("harq.forward_delay").label(), "Forward delay (frames)");
        assert_eq!(Key("link.bs-rs1.speed_kmh").with("3"), "speed of link bs-rs1 3 km/h");
        assert!(key_names().all(|[_, key]| !Key(key).label().contains('_')));
    }
}
