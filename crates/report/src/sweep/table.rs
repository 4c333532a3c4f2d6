//! `results.csv`.

use super::{Run, Sweep, number};
use crate::FlowSummary;

/// A column's heading, and its cell for one flow of a run.
type Column = (&'static str, fn(&Run, &FlowSummary) -> Option<String>);

/// Scripts may count on the places of these columns, so new ones go at the end.
const COLUMNS: &[Column] = &[
    ("from", |_, flow| Some(as_text(&flow.from))),
    ("to", |_, flow| Some(as_text(&flow.to))),
    ("frames", |run, _| count(Some(run.frames))),
    ("offered", |_, flow| count(flow.offered)),
    ("delivered", |_, flow| count(flow.delivered)),
    ("lost", |_, flow| count(flow.lost)),
    ("in_flight", |_, flow| count(flow.in_flight)),
    ("corrupt", |_, flow| count(flow.corrupt)),
    ("duplicate", |_, flow| count(flow.duplicate)),
    ("goodput_bps", |_, flow| real(flow.goodput_bps)),
    ("latency_mean_ms", |_, flow| real(flow.latency_ms.mean)),
    ("latency_p50_ms", |_, flow| real(flow.latency_ms.p50)),
    ("latency_p99_ms", |_, flow| real(flow.latency_ms.p99)),
    ("bursts_allocated", |_, flow| count(flow.bursts_allocated)),
    ("bursts_used", |_, flow| count(flow.bursts_used)),
    ("signalling_bits_per_packet", |_, flow| real(flow.signalling_bits_per_packet)),
    ("wrong_combinings", |_, flow| count(flow.wrong_combinings)),
    ("map_bytes", |run, _| count(run.map_bytes)),
    ("name", |_, flow| Some(as_text(&flow.name))),
    ("sdus_arrived", |_, flow| count(Some(flow.sdus?.arrived))),
    ("sdus_delivered", |_, flow| count(Some(flow.sdus?.delivered))),
    ("sdus_dropped", |_, flow| count(Some(flow.sdus?.dropped))),
    ("sdus_lost", |_, flow| count(Some(flow.sdus?.lost))),
    ("sdus_in_flight", |_, flow| count(Some(flow.sdus?.in_flight))),
    ("sdus_on_time", |_, flow| count(flow.sdus?.on_time)),
    ("delay_mean_ms", |_, flow| real(flow.sdus?.delay_ms.mean)),
    ("delay_p50_ms", |_, flow| real(flow.sdus?.delay_ms.p50)),
    ("delay_p99_ms", |_, flow| real(flow.sdus?.delay_ms.p99)),
    ("delay_p999_ms", |_, flow| real(flow.sdus?.delay_ms.p999)),
    ("delay_max_ms", |_, flow| real(flow.sdus?.delay_ms.max)),
    ("queue_ms", |_, flow| real(flow.sdus?.queue_ms)),
    ("air_ms", |_, flow| real(flow.sdus?.air_ms)),
    ("reorder_ms", |_, flow| real(flow.sdus?.reorder_ms)),
    ("mos", |_, flow| real(flow.mos)),
    ("tcp_bps", |_, flow| real(flow.tcp_bps)),
    ("warnings", |run, _| Some(as_text(&run.warnings.as_ref()?.join(" | ")))),
];

impl Sweep {
    /// One row for each run and flow. It holds nothing that depends on the machine.
    pub fn csv(&self) -> Vec<u8> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        let mut write = |row: Vec<String>| {
            writer.write_record(row).expect("the rows are as long as the header")
        };
        write(
            self.leading_headings().chain(COLUMNS.iter().map(|(name, _)| (*name).into())).collect(),
        );
        for (&key, run) in &self.runs {
            for flow in &run.flows {
                let figures = COLUMNS.iter().map(|(_, cell)| cell(run, flow).unwrap_or_default());
                write(self.leading_cells(key).chain(figures).collect());
            }
        }
        writer.into_inner().expect("memory takes any bytes")
    }

    /// The headings of the columns that tell the runs apart.
    pub fn leading_headings(&self) -> impl Iterator<Item = String> {
        self.grid.axes.iter().map(|axis| as_text(&axis.key)).chain(["seed".into()])
    }

    /// A run's cells in those columns.
    pub fn leading_cells(&self, (point, seed): (usize, u64)) -> impl Iterator<Item = String> {
        self.grid.values(point).map(|(_, value)| as_text(value)).chain([seed.to_string()])
    }
}

fn count(value: Option<u64>) -> Option<String> {
    value.map(|value| value.to_string())
}

fn real(value: Option<f64>) -> Option<String> {
    value.map(|value| format!("{value:.3}"))
}

/// A spreadsheet would run a cell that starts like a formula. An apostrophe before it keeps it text.
fn as_text(cell: &str) -> String {
    let is_formula = cell.starts_with(['=', '+', '-', '@', '\t', '\r']) && number(cell).is_none();
    format!("{}{cell}", if is_formula { "'" } else { "" })
}
