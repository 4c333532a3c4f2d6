//! A flowgraph as text again, with every default spelled out.

use std::fmt;

use hoplab_mac::Adaptation;
use toml::Value;

use crate::channel::impairment_values;
use crate::flows::AUTO;
use crate::{Flowgraph, TEST_CARD, Traffic, harq, role_name};

type Entry = (&'static str, Option<Value>);

fn entry(key: &'static str, value: impl Into<Value>) -> Entry {
    (key, Some(value.into()))
}

fn optional(key: &'static str, value: Option<impl Into<Value>>) -> Entry {
    (key, value.map(Into::into))
}

fn section(out: &mut fmt::Formatter<'_>, header: &str, entries: &[Entry]) -> fmt::Result {
    writeln!(out, "{header}")?;
    for (key, value) in entries {
        value.iter().try_for_each(|value| writeln!(out, "{key} = {value}"))?;
    }
    writeln!(out)
}

/// Reading this text gives the same experiment, even in a release with other defaults.
impl fmt::Display for Flowgraph {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.write_settings(out)?;
        self.write_topology(out)?;
        self.write_flows_and_faults(out)
    }
}

impl Flowgraph {
    fn write_settings(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (network, access) = (&self.network, self.network.cells[0].map_profile);
        let relay = network
            .cells
            .iter()
            .find(|cell| !cell.is_access() && cell.transparent.is_none())
            .map(|cell| cell.map_profile);
        let phy = [
            entry("fft", self.fft.size() as u32),
            // Left out unless it was given, because giving it is what lets a real radio send.
            optional("frequency_hz", self.has_frequency.then_some(self.frequency_hz)),
            entry("lead_us", self.lead_us),
            entry("code", access.code().name()),
            entry("map_repetition", access.repetition()),
            optional("relay_map_mcs", relay.map(|profile| profile.mcs().name())),
            optional("relay_map_repetition", relay.map(|profile| profile.repetition())),
        ];
        section(out, "[phy]", &phy)?;
        let harq: Vec<_> =
            harq::KEYS.into_iter().zip(harq::values(network, |id| self.name(id))).collect();
        section(out, "[harq]", &harq)
    }

    fn write_topology(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, (station, site)) in self.stations.iter().zip(&self.network.sites).enumerate() {
            let cell = self.network.cells.iter().find(|cell| cell.server.0 == index);
            let parent = match site.parents.iter().map(|&id| self.name(id)).collect::<Vec<_>>()[..]
            {
                [] => None,
                [one] => Some(one.into()),
                ref group => Some(group.to_vec().into()),
            };
            let entries = [
                entry("name", station.name.as_str()),
                entry("role", role_name(site.role)),
                ("parent", parent),
                optional("transparent", site.is_transparent.then_some(true)),
                optional(
                    "preamble",
                    cell.filter(|_| !site.is_transparent).map(|cell| cell.preamble.index()),
                ),
                entry("clock_ppm", station.clock_ppm),
                optional("radio", station.radio.args.as_deref()),
                optional("tx_gain_db", station.radio.tx_gain_db),
                optional("rx_gain_db", station.radio.rx_gain_db),
                optional("tx_antenna", station.radio.tx_antenna.as_deref()),
                optional("rx_antenna", station.radio.rx_antenna.as_deref()),
                optional("clock_source", station.radio.clock_source.as_deref()),
                optional("tx_delay_samples", station.radio.tx_delay_samples),
            ];
            let faults = impairment_values(&station.impairments).map(|(key, on)| optional(key, on));
            section(out, "[[station]]", &[&entries[..], &faults].concat())?;
        }
        for link in &self.links {
            let entries = [
                entry("between", link.between.map(|end| self.name(end)).to_vec()),
                entry("snr_db", link.snr_db),
                entry("profile", link.propagation.profile.name()),
                entry("speed_kmh", link.propagation.speed_kmh),
                entry("distance_m", link.propagation.distance_m),
                entry("burst_error_rate", link.burst_error_rate),
                optional(
                    "feedback_error_rate",
                    Some(link.feedback_error_rate).filter(|&it| it > 0.0),
                ),
                optional("map_error_rate", Some(link.map_error_rate).filter(|&it| it > 0.0)),
            ];
            section(out, "[[link]]", &entries)?;
        }
        Ok(())
    }

    fn write_flows_and_faults(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (flow, traffic) in self.network.flows.iter().zip(&self.traffic) {
            let [from, to] = flow.ends(&self.network).map(|end| self.name(end));
            let source = match traffic {
                Traffic::Backlogged => ("file", None),
                Traffic::Rate(bps) => entry("rate_bps", *bps),
                Traffic::File(path) => entry("file", path.to_string_lossy().as_ref()),
                Traffic::TestCard => entry("file", TEST_CARD),
            };
            let mcs =
                if flow.adaptation == Adaptation::None { flow.profile.mcs().name() } else { AUTO };
            let size = match flow.adaptation {
                Adaptation::LargerPackets => entry("burst_slots", u32::from(flow.slots)),
                _ => entry("burst_bytes", flow.packet_bytes() as u32),
            };
            section(
                out,
                "[[flow]]",
                &[entry("from", from), entry("to", to), entry("mcs", mcs), size, source],
            )?;
        }
        for fault in &self.faults {
            let entries = [
                entry("kind", fault.kind.name()),
                entry("from", self.name(fault.from)),
                entry("to", self.name(fault.to)),
                optional("nth", Some(fault.nth.clone()).filter(|nth| !nth.is_empty())),
                optional("first_frame", Some(*fault.frames.start()).filter(|&frame| frame > 0)),
                optional("last_frame", Some(*fault.frames.end()).filter(|&frame| frame < u32::MAX)),
                optional("word", fault.word),
            ];
            section(out, "[[fault]]", &entries)?;
        }
        Ok(())
    }
}
