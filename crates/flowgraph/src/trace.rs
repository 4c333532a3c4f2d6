//! A CSV file that lists the arrivals of a flow's SDUs.

use std::path::Path;

use crate::csv::letters;
use crate::error::Result;
use crate::keys::flow::{MAX_SDU_BYTES, MAX_SECONDS};
use crate::{Csv, CsvRow};

const MAX_MIB: u64 = 64;
/// The headings of the two columns: ours, and those of a packet list that Wireshark exports.
const HEADINGS: [[&str; 2]; 2] = [["time_s", "time"], ["bytes", "length"]];

/// The time in seconds and the size of each SDU of a trace, in order of time.
pub fn read_trace(path: &Path) -> Result<Vec<(f64, u32)>> {
    let csv = Csv::read(path, MAX_MIB)?;
    let (headings, rows) = csv.split_headings();
    let columns = headings.map_or(Ok([0, 1]), |headings| columns(&csv, headings))?;
    let mut arrivals: Vec<(f64, u32)> = Vec::with_capacity(rows.len());
    for row in rows {
        let [time, size] = columns.map(|column| row.cells.get(column).map_or("", String::as_str));
        let Some(time_s) = time.parse().ok().filter(|it| (0.0..=MAX_SECONDS).contains(it)) else {
            let cause = format!(
                "the time must be 0 to {MAX_SECONDS} seconds from the flow's start, not {time:?}"
            );
            return Err(csv.error(row.line, cause));
        };
        let is_size =
            |bytes: &f64| bytes.fract() == 0.0 && (1.0..=MAX_SDU_BYTES.into()).contains(bytes);
        let Some(bytes) = size.parse().ok().filter(is_size) else {
            let cause = format!(
                "the size must be a whole number of 1 to {MAX_SDU_BYTES} bytes, not {size:?}"
            );
            return Err(csv.error(row.line, cause));
        };
        if let Some((before_s, _)) = arrivals.last().filter(|(before_s, _)| *before_s > time_s) {
            let cause =
                format!("the time {time} is before the {before_s} above it; sort the rows by time");
            return Err(csv.error(row.line, cause));
        }
        arrivals.push((time_s, bytes as u32));
    }
    match arrivals.is_empty() {
        true => Err(csv.error(1, "the trace lists no SDU; each row needs `time_s` and `bytes`")),
        false => Ok(arrivals),
    }
}

fn columns(csv: &Csv, headings: &CsvRow) -> Result<[usize; 2]> {
    let [time, size] = HEADINGS.map(|names| {
        let found = names
            .iter()
            .find_map(|name| headings.cells.iter().position(|cell| letters(cell) == letters(name)));
        found.ok_or_else(|| csv.error(headings.line, format!("no column is headed `{}`", names[0])))
    });
    Ok([time?, size?])
}
