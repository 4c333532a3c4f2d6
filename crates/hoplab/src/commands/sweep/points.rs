//! The table of `--points`.

use std::collections::BTreeMap;
use std::path::Path;

use hoplab_experiment::{Failure, Result};
use hoplab_flowgraph::{Csv, CsvRow, Draft, key_names};
use hoplab_report::Axis;

use super::grid::canonical;

const MAX_MIB: u64 = 16;

/// A column for each key, and a row for each point.
#[derive(Default)]
pub(super) struct Points {
    pub(super) columns: Vec<Axis>,
    /// Where each row stands, as `FILE:LINE:`.
    pub(super) origins: Vec<String>,
}

impl Points {
    pub(super) fn read(path: &Path, draft: &Draft) -> Result<Self> {
        let csv = Csv::read(path, MAX_MIB)?;
        let refuse = |line, cause: String| Err(Failure::from(csv.error(line, cause)));
        // A title may stand above the headings.
        let Some(start) =
            csv.rows.iter().position(|row| row.cells.iter().any(|it| is_like_key(it)))
        else {
            let line = csv.rows.first().map_or(1, |row| row.line);
            return refuse(
                line,
                "expected keys as headings, such as harq.scheme,link.*.snr_db".into(),
            );
        };
        let (headings, rows) = (&csv.rows[start], &csv.rows[start + 1..]);
        if rows.is_empty() {
            return refuse(headings.line, "there are no rows under the headings".into());
        }
        let cell = |row: &CsvRow, column: usize| row.cells.get(column).cloned().unwrap_or_default();
        let mut columns = Vec::new();
        for column in 0..csv.rows[start..].iter().map(|row| row.cells.len()).max().unwrap_or(0) {
            let key = cell(headings, column).to_lowercase();
            if !key.is_empty() && !key.contains('.') && key_names().all(|[_, name]| name != key) {
                tracing::warn!(
                    "{}",
                    csv.error(
                        headings.line,
                        format!("`{key}` is no key, so its column is left out")
                    )
                );
            } else if !key.is_empty() {
                draft.check_key(&key).or_else(|cause| refuse(headings.line, cause).map(drop))?;
                columns
                    .push(Axis { key, values: rows.iter().map(|row| cell(row, column)).collect() });
            // pandas and R number the rows in a first column without a heading.
            } else if let Some(row) =
                rows.iter().find(|row| column > 0 && !cell(row, column).is_empty())
            {
                let value = cell(row, column);
                return refuse(
                    row.line,
                    format!("`{value}` is in column {}, which has no heading", column + 1),
                );
            }
        }
        let mut seen = BTreeMap::new();
        for (index, row) in rows.iter().enumerate() {
            let values: Vec<_> = columns.iter().map(|it| canonical(&it.values[index])).collect();
            if let Some(line) = seen.insert(values, row.line) {
                return refuse(
                    row.line,
                    format!("this row repeats line {line}; --seeds repeats a point"),
                );
            }
        }
        let origins = rows.iter().map(|row| format!("{}:{}:", path.display(), row.line)).collect();
        Ok(Self { columns, origins })
    }
}

fn is_like_key(cell: &str) -> bool {
    let section = cell.split_once('.').map(|(section, _)| section.to_lowercase());
    key_names().any(|[known, _]| section.as_deref() == Some(known))
}
