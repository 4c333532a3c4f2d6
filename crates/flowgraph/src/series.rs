//! A key whose value is rows of numbers in order of time, written inline or in a CSV file.
//!
//! The rows are read with the flowgraph and written out with it, so that a run's folder and its
//! captures need no other file.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use crate::csv::letters;
use crate::error::{Origin, Result};
use crate::keys::flow::MAX_SECONDS;
use crate::table::{Data, Value};
use crate::{Csv, CsvRow};

/// The most rows of a whole flowgraph, each of whose stations must parse them.
const MAX_ROWS: usize = 100_000;
const MAX_MIB: u64 = 16;

/// One column of a series.
pub(crate) struct Column {
    /// The headings that it may have, each with what its numbers are divided by. The first is ours.
    pub(crate) headings: &'static [(&'static str, f64)],
    pub(crate) range: RangeInclusive<f64>,
}

/// The first column of every series.
pub(crate) const TIME: Column = Column {
    headings: &[
        ("t_s", 1.0),
        ("time_s", 1.0),
        ("time", 1.0),
        ("t", 1.0),
        ("seconds", 1.0),
        ("t_ms", 1e3),
        ("time_ms", 1e3),
    ],
    range: 0.0..=MAX_SECONDS,
};

/// One row, and where it was written.
pub(crate) struct Row<const N: usize> {
    pub(crate) numbers: [f64; N],
    pub(crate) origin: Origin,
}

/// Reads the series of one flowgraph.
#[derive(Default)]
pub(crate) struct SeriesReader {
    /// Where the files that the flowgraph names are looked for.
    folder: PathBuf,
    rows_read: Cell<usize>,
}

impl SeriesReader {
    pub(crate) fn new(folder: &Path) -> Self {
        Self { folder: folder.into(), rows_read: Cell::new(0) }
    }

    /// At least one row, and none before the one above it.
    pub(crate) fn read<const N: usize>(
        &self,
        value: &Value,
        columns: &[Column; N],
    ) -> Result<Vec<Row<N>>> {
        let rows = match &value.data {
            Data::Text(name) => from_file(&self.open(value, name)?, columns)?,
            Data::List(items) => {
                items.iter().map(|it| inline(it, columns)).collect::<Result<_>>()?
            }
            _ => return value.expected(format!("rows of {}, or a CSV file", shape(columns))),
        };
        self.rows_read.set(self.rows_read.get() + rows.len());
        if rows.is_empty() {
            return value.refuse(format!("has no row of {}", shape(columns)));
        } else if self.rows_read.get() > MAX_ROWS {
            return value.refuse(format!(
                "brings the flowgraph to {} rows, and the most is {MAX_ROWS}; keep fewer times",
                self.rows_read.get()
            ));
        }
        match rows.windows(2).find(|pair| pair[1].numbers[0] < pair[0].numbers[0]) {
            Some([above, row]) => row.origin.refuse(format!(
                "the time {} s is before the {} s above it; sort the rows by time",
                row.numbers[0], above.numbers[0]
            )),
            _ => Ok(rows),
        }
    }

    fn open(&self, value: &Value, name: &str) -> Result<Csv> {
        let is_option = matches!(value.origin, Origin::Option(_));
        let path = if is_option { name.into() } else { self.folder.join(name) };
        let cause = match path.metadata() {
            Ok(metadata) if metadata.is_file() => return Csv::read(&path, MAX_MIB),
            Ok(_) => "it is not a regular file".into(),
            Err(error) => error.to_string(),
        };
        value.refuse(format!("cannot be read from {path:?}: {cause}"))
    }
}

impl Column {
    fn name(&self) -> &'static str {
        self.headings[0].0
    }

    fn bounds(&self, divisor: f64) -> String {
        let [least, most] =
            [self.range.start(), self.range.end()].map(|end| (end * divisor) as f32);
        if most.is_finite() {
            format!("a number from {least} to {most}")
        } else {
            "a number".into()
        }
    }
}

/// A row as it is written inline, such as `[t_s, snr_db]`.
fn shape(columns: &[Column]) -> String {
    format!("[{}]", columns.iter().map(Column::name).collect::<Vec<_>>().join(", "))
}

fn inline<const N: usize>(row: &Value, columns: &[Column; N]) -> Result<Row<N>> {
    if row.items().len() != N {
        return row.refuse(format!("must be a list of rows, each like {}", shape(columns)));
    }
    let mut numbers = [0.0; N];
    for ((number, cell), column) in numbers.iter_mut().zip(row.items()).zip(columns) {
        let refuse = |_| cell.expected(format!("{} as its {}", column.bounds(1.0), column.name()));
        *number = cell.number(column.range.clone()).or_else(refuse)?;
    }
    Ok(Row { numbers, origin: row.origin.clone() })
}

/// Where a column lies in a file, and under which of its headings.
#[derive(Clone, Copy)]
struct Place {
    index: usize,
    heading: &'static str,
    divisor: f64,
}

fn from_file<const N: usize>(csv: &Csv, columns: &[Column; N]) -> Result<Vec<Row<N>>> {
    let (headings, rows) = csv.split_headings();
    let place = |(index, column): (usize, &Column)| match headings {
        Some(headings) => find(csv, headings, column),
        None => Ok(Place { index, heading: column.name(), divisor: 1.0 }),
    };
    let places: Vec<_> = columns.iter().enumerate().map(place).collect::<Result<_>>()?;
    let width = headings.map_or(N, |headings| headings.cells.len());
    let read = |row: &CsvRow| {
        // A decimal comma in a file that commas separate shows only in this way.
        if row.cells.len() > width {
            let (cells, shape) = (row.cells.len(), shape(columns));
            let cause =
                format!("this row has {cells} cells, and {width} are expected, for {shape}");
            return Err(csv.error(row.line, cause));
        }
        let mut numbers = [0.0; N];
        for ((number, place), column) in numbers.iter_mut().zip(&places).zip(columns) {
            let cell = row.cells.get(place.index).map_or("", String::as_str);
            let parsed = cell.parse::<f64>().ok().map(|it| it / place.divisor);
            *number = parsed.filter(|it| column.range.contains(it)).ok_or_else(|| {
                let (heading, bounds) = (place.heading, column.bounds(place.divisor));
                csv.error(row.line, format!("`{heading}` must be {bounds}, not {cell:?}"))
            })?;
        }
        Ok(Row { numbers, origin: csv.origin(row.line) })
    };
    rows.iter().map(read).collect()
}

fn find(csv: &Csv, headings: &CsvRow, column: &Column) -> Result<Place> {
    for &(heading, divisor) in column.headings {
        let cells = headings.cells.iter().enumerate();
        let mut found = cells.filter(|(_, cell)| letters(cell) == letters(heading));
        match (found.next(), found.next()) {
            (Some((index, _)), None) => return Ok(Place { index, heading, divisor }),
            (_, Some(_)) => {
                return Err(csv.error(headings.line, format!("two columns are headed `{heading}`")));
            }
            (None, None) => {}
        }
    }
    let known: Vec<_> = column.headings.iter().map(|(heading, _)| format!("`{heading}`")).collect();
    Err(csv.error(headings.line, format!("no column is headed {}", known.join(" or "))))
}
