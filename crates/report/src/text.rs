//! A summary as tables for a terminal.

use std::fmt::{self, Write};
use std::path::Path;

use crate::{Delay, FileSummary, FlowSummary, HandoverSummary, SduSummary, Summary};

const UNKNOWN: &str = "-";
const LISTED_HANDOVERS: usize = 12;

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
        if self.warmup_frames > 0 {
            writeln!(out, "The figures leave out the first {} frames.\n", self.warmup_frames)?;
        }
        table(out, DELAY_HEADER, self.flows.iter().filter_map(|flow| delay_row(flow, "->")))?;
        let header = [
            "HARQ packets",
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
        self.write_handovers(out)?;
        self.write_remarks(out, folder)
    }

    /// Each handover while they are few, and else their sum.
    fn write_handovers(&self, out: &mut String) -> fmt::Result {
        let journeys = self.journeys.of.values();
        let mut all: Vec<_> = journeys
            .flat_map(|it| it.handovers.iter().map(|handover| (&it.name, handover)))
            .collect();
        if all.len() > LISTED_HANDOVERS {
            all.sort_by(|a, b| a.1.gap_ms.total_cmp(&b.1.gap_ms));
            let [median, longest] = [all.len() / 2, all.len() - 1].map(|at| all[at].1.gap_ms);
            return writeln!(
                out,
                "{} handovers, with a median gap of {median:.0} ms and a longest of {longest:.0} ms.",
                all.len()
            );
        }
        let row = |(name, it): (&String, &HandoverSummary)| {
            [
                format!("{name}: {} -> {}", it.from, it.to),
                it.frame.to_string(),
                format!("{:.0} ms", it.gap_ms),
            ]
        };
        table(out, ["handover", "frame", "gap"], all.into_iter().map(row))
    }

    /// What there is to say of each flow beside its figures, one sentence to a line.
    pub(crate) fn write_remarks(&self, out: &mut String, folder: &Path) -> fmt::Result {
        for (flow, history) in self.flows.iter().zip(&self.histories) {
            let (name, (early, frame)) = (flow.label("->"), history.early);
            if let Some(SduSummary { arrived, on_time: Some(on_time), .. }) =
                flow.sdus.filter(|it| it.arrived > 0)
            {
                writeln!(
                    out,
                    "{name}: {:.2} % of the SDUs met their deadline.",
                    100.0 * on_time as f64 / arrived as f64
                )?;
            }
            if flow.sdus.is_some_and(|it| early > 1 && 1000 * early > it.arrived)
                && history.is_open_loop
            {
                writeln!(
                    out,
                    "{name}: {early} SDUs waited for the flow to open in frame {frame}, which lengthens the delay's tail; --warmup leaves them out."
                )?;
            }
            flow.mos.iter().try_for_each(|mos| {
                writeln!(out, "{name}: the E-model gives a MOS of {mos:.2}.")
            })?;
            flow.tcp_bps.iter().try_for_each(|bps| {
                writeln!(out, "{name}: TCP carried {:.1} kbit/s.", bps / 1e3)
            })?;
            remarks(out, flow, folder)?;
        }
        Ok(())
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

fn remarks(out: &mut String, flow: &FlowSummary, folder: &Path) -> fmt::Result {
    let name = flow.label("->");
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
    writeln!(out, "{name}: {} ({verdict}).", folder.join(path).display())?;
    if *size != Some(*bytes) && flow.sdus.is_some_and(|sdus| sdus.lost > 0) {
        writeln!(
            out,
            "{name}: with arq = \"end-to-end\" on this flow, what HARQ loses is sent again."
        )?;
    }
    Ok(())
}

fn known(value: Option<impl ToString>) -> String {
    value.map_or(UNKNOWN.into(), |value| value.to_string())
}

pub(crate) const DELAY_HEADER: [&str; 8] = [
    "SDUs",
    "arrived",
    "delivered",
    "dropped",
    "lost",
    "in flight",
    "delay p50 / p99 / max",
    "mean = queue + air + reordering",
];

pub(crate) fn delay_row(flow: &FlowSummary, arrow: &str) -> Option<[String; 8]> {
    let sdus = flow.sdus?;
    let (Delay { mean, p50, p99, max, .. }, shown) =
        (sdus.delay_ms, |ms: Option<f64>| ms.map(|ms| format!("{ms:.1}")));
    let joined = |times: [Option<f64>; 3], sign| {
        Some(times.map(shown).into_iter().collect::<Option<Vec<_>>>()?.join(sign) + " ms")
    };
    let parts = shown(mean).zip(joined([sdus.queue_ms, sdus.air_ms, sdus.reorder_ms], " + "));
    let [arrived, delivered, dropped, lost, in_flight] =
        [sdus.arrived, sdus.delivered, sdus.dropped, sdus.lost, sdus.in_flight]
            .map(|it| it.to_string());
    let (tail, parts) = (
        known(joined([p50, p99, max], " / ")),
        known(parts.map(|(mean, parts)| format!("{mean} = {parts}"))),
    );
    Some([flow.label(arrow), arrived, delivered, dropped, lost, in_flight, tail, parts])
}

fn flow_row(flow: &FlowSummary) -> [String; 8] {
    let latency = flow.latency_ms.p50.zip(flow.latency_ms.p99);
    [
        flow.label("->"),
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
pub(crate) fn table<const N: usize>(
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
