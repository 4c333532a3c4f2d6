//! A summary as tables for a terminal.

use std::fmt::{self, Write};
use std::path::Path;

use crate::{FileSummary, FlowSummary, Summary};

const UNKNOWN: &str = "-";

impl Summary {
    /// The tables, the ladder diagram and what became of the files, which lie in `folder`.
    pub fn text(&self, folder: &Path) -> String {
        let mut text = String::new();
        self.write(&mut text, folder).expect("a string takes any text");
        text
    }

    /// The ladder of the packet that was asked for, if the logs hold its life.
    pub fn wanted_ladder(&self) -> Option<&str> {
        self.sample.found.as_ref().and(self.ladder.as_deref())
    }

    fn write(&self, out: &mut String, folder: &Path) -> fmt::Result {
        let stopped = if self.interrupted { ", stopped early" } else { "" };
        writeln!(
            out,
            "{} frames: {:.2} s of air time in {:.2} s{stopped}.\n",
            self.frames, self.air_seconds, self.wall_seconds
        )?;
        let header = [
            "flow",
            "offered",
            "delivered",
            "lost",
            "in flight",
            "goodput",
            "latency p50 / p99",
            "bursts used / allocated",
        ];
        table(out, header, self.flows.iter().map(flow_row))?;
        let hops = self.hops.iter().map(|hop| {
            let share = known(
                (hop.bursts > 0)
                    .then(|| format!("{:.1} %", 100.0 * hop.failed as f64 / hop.bursts as f64)),
            );
            [
                format!("{} -> {}", hop.from, hop.to),
                hop.bursts.to_string(),
                hop.failed.to_string(),
                share,
            ]
        });
        table(out, ["hop", "bursts", "failed", "share"], hops)?;
        self.write_signalling(out)?;
        self.ladder.iter().try_for_each(|ladder| writeln!(out, "{ladder}"))?;

        for station in
            self.stations.iter().filter(|station| station.late_bursts + station.overflows > 0)
        {
            writeln!(
                out,
                "{}: {} late bursts, {} gaps in its samples.",
                station.name, station.late_bursts, station.overflows
            )?;
        }
        self.flows.iter().try_for_each(|flow| remarks(out, flow, folder))
    }

    fn write_signalling(&self, out: &mut String) -> fmt::Result {
        let total =
            |of: fn(&FlowSummary) -> Option<f64>| self.flows.iter().map(of).sum::<Option<f64>>();
        let packets = total(|flow| Some(flow.offered? as f64)).filter(|&packets| packets > 0.0);
        let bits = total(|flow| {
            Some(flow.offered? as f64 * flow.signalling_bits_per_packet.unwrap_or(0.0))
        });
        let has_grants = self.flows.iter().any(|flow| flow.signalling_bits_per_packet.is_some());
        let Some((packets, bits)) = packets.zip(bits).filter(|_| has_grants) else { return Ok(()) };
        let maps = self.map_bytes.map_or(String::new(), |bytes| {
            format!(", {:.1} bytes of MAPs in all", bytes as f64 / packets)
        });
        writeln!(
            out,
            "Signalling per packet: {:.1} bits of HARQ state for the mobile{maps}.\n",
            bits / packets
        )
    }
}

pub(crate) fn remarks(out: &mut String, flow: &FlowSummary, folder: &Path) -> fmt::Result {
    let name = format!("{} -> {}", flow.from, flow.to);
    if let (None, Some(acknowledged), Some(given_up)) =
        (flow.lost, flow.acknowledged, flow.given_up)
    {
        writeln!(out, "{name}: {acknowledged} packets acknowledged, {given_up} given up.")?;
    }
    if let [Some(corrupt), Some(duplicate)] = [flow.corrupt, flow.duplicate]
        && corrupt + duplicate > 0
    {
        writeln!(
            out,
            "{name}: {corrupt} corrupt and {duplicate} duplicate packets reached the user."
        )?;
    }
    if let (Some(removed), Some(wrong)) = (flow.copies_removed, flow.wrong_combinings) {
        writeln!(
            out,
            "{name}: the MR-BS removed {removed} second copies, and relays combined two different packets {wrong} times."
        )?;
    }
    let Some(FileSummary { path, bytes, size, identical }) = &flow.file else { return Ok(()) };
    let Some(path) = path else { return writeln!(out, "{name}: nothing of the file arrived.") };
    let verdict = match (*size == Some(*bytes), identical) {
        (true, Some(true)) => format!("{bytes} bytes, identical to the original"),
        (true, Some(false)) => format!("{bytes} bytes, but the original now differs"),
        (true, None) => format!("all {bytes} bytes"),
        (false, _) => format!(
            "incomplete, only {bytes} of {} bytes",
            size.map_or("its".into(), |size| size.to_string())
        ),
    };
    writeln!(out, "{name}: {} ({verdict}).", folder.join(path).display())
}

fn known(value: Option<impl ToString>) -> String {
    value.map_or(UNKNOWN.into(), |value| value.to_string())
}

fn flow_row(flow: &FlowSummary) -> [String; 8] {
    let latency = flow.latency_ms.p50.zip(flow.latency_ms.p99);
    [
        format!("{} -> {}", flow.from, flow.to),
        known(flow.offered),
        known(flow.delivered),
        known(flow.lost),
        known(flow.in_flight),
        known(flow.goodput_bps.map(|bps| format!("{:.1} kbit/s", bps / 1e3))),
        known(latency.map(|(p50, p99)| format!("{p50:.0} / {p99:.0} ms"))),
        format!("{} / {}", known(flow.bursts_used), known(flow.bursts_allocated)),
    ]
}

/// Names to the left, and numbers to the right.
fn table<const N: usize>(
    out: &mut String,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> fmt::Result {
    let rows: Vec<_> = std::iter::once(header.map(String::from)).chain(rows).collect();
    if rows.len() == 1 {
        return Ok(());
    }
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).fold(0, usize::max)
    });
    for row in &rows {
        write!(out, "{:1$}", row[0], widths[0])?;
        row.iter()
            .zip(widths)
            .skip(1)
            .try_for_each(|(cell, width)| write!(out, "  {cell:>width$}"))?;
        writeln!(out)?;
    }
    writeln!(out)
}
