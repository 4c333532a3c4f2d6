//! What `--keep` leaves of a sweep's runs: one table of each kind, and a folder for each run's logs.
//!
//! A run's tables wait in a folder of parts until the sweep ends. They are then copied into the
//! sweep's table, row by row and in the order of the runs, along with what that table already held.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader};
use std::path::{Path, PathBuf};

use csv::{ByteRecord, Position, StringRecord};
use hoplab_experiment::folder::{PARTS, RUN_FOLDERS, table_names};
use hoplab_experiment::{Failure, Keep, Result};
use hoplab_fec::crc32;
use hoplab_report::{Grid, Sweep, Tables};

use super::grid::{canonical, signature};
use super::plan::Key;

/// The most of a point's values that its folder's name shows.
const NAME_CHARS: usize = 80;

/// A name for a run that stays the same when the sweep grows, such as `hop-code_12_seed3_0a1b2c3d`.
fn run_name(grid: &Grid, (point, seed): Key) -> String {
    let by_key: BTreeMap<_, _> =
        grid.values(point).filter(|(_, value)| !value.is_empty()).collect();
    let values: String = by_key.values().map(|value| canonical(value) + "_").collect();
    let plain = |it: char| if it.is_ascii_alphanumeric() || "._-".contains(it) { it } else { '_' };
    let shown: String =
        values.trim_start_matches('.').chars().map(plain).take(NAME_CHARS).collect();
    format!("{shown}seed{seed}_{:08x}", crc32(signature(grid.values(point)).as_bytes()))
}

fn part(folder: &Path, grid: &Grid, key: Key, table: &str) -> PathBuf {
    folder.join(PARTS).join(format!("{}.{table}", run_name(grid, key)))
}

/// The folder of a run's logs.
fn log_folder(folder: &Path, grid: &Grid, key: Key) -> PathBuf {
    folder.join(RUN_FOLDERS).join(run_name(grid, key))
}

/// Moves what is kept of a run from `scratch` into the sweep's folder, and counts its tables' rows.
pub(super) fn collect(
    scratch: &Path,
    folder: &Path,
    grid: &Grid,
    key: Key,
    keep: Keep,
) -> Result<BTreeMap<String, u64>> {
    let move_to = |from: &Path, to: &Path| {
        to.parent()
            .map_or(Ok(()), fs::create_dir_all)
            .and_then(|()| fs::rename(from, to))
            .map_err(Failure::at(to))
    };
    let mut rows = BTreeMap::new();
    for table in table_names(keep) {
        let path = scratch.join(table);
        rows.insert(table.into(), count_rows(&path).map_err(Failure::at(&path))?);
        move_to(&path, &part(folder, grid, key, table))?;
    }
    if keep.has_logs() {
        let target = log_folder(folder, grid, key);
        // It is there only if this run was done before, and not noted or with less kept.
        let _ = fs::remove_dir_all(&target);
        move_to(scratch, &target)?;
    }
    Ok(rows)
}

/// No cell of a run's own table holds a line break.
fn count_rows(path: &Path) -> io::Result<u64> {
    let (mut reader, mut lines) = (BufReader::new(File::open(path)?), 0u64);
    while reader.skip_until(b'\n')? > 0 {
        lines += 1;
    }
    Ok(lines.saturating_sub(1))
}

/// Where one run's rows are.
struct Rows {
    path: PathBuf,
    /// Where they start, in a table of several runs.
    start: Option<Position>,
    count: u64,
    /// The columns before the run's own.
    leading: usize,
}

/// The rows of one kind that some folders hold for a sweep's runs.
pub(super) struct Index {
    table: &'static str,
    runs: BTreeMap<Key, Rows>,
}

impl Index {
    /// Finds the runs whose rows are all there.
    pub(super) fn read(folders: &[PathBuf], sweep: &Sweep, table: &'static str) -> Self {
        let mut index = Self { table, runs: BTreeMap::new() };
        for folder in folders {
            // What cannot be read counts as missing, and that is warned of or done again.
            let _ = index.scan(&folder.join(table), sweep);
            for &key in sweep.runs.keys() {
                let path = part(folder, &sweep.grid, key, table);
                if let Ok(count) = count_rows(&path) {
                    index.note(sweep, key, Rows { path, start: None, count, leading: 0 });
                }
            }
        }
        index
    }

    fn note(&mut self, sweep: &Sweep, key: Key, rows: Rows) {
        if sweep.runs[&key].rows.get(self.table) == Some(&rows.count) {
            self.runs.insert(key, rows);
        }
    }

    fn scan(&mut self, path: &Path, sweep: &Sweep) -> csv::Result<()> {
        let mut reader = csv::Reader::from_path(path)?;
        let headings = reader.headers()?.clone();
        let Some(leading) = headings.iter().position(|it| it == "seed").map(|at| at + 1) else {
            return Ok(());
        };
        let own_headings: Vec<_> = sweep.leading_headings().collect();
        let named = |&key: &Key| {
            let cells: Vec<_> = sweep.leading_cells(key).collect();
            (
                signature(
                    own_headings.iter().zip(&cells).map(|(heading, cell)| (&**heading, &**cell)),
                ),
                key,
            )
        };
        let keys: BTreeMap<_, _> = sweep.runs.keys().map(named).collect();
        let (mut first, mut next) = (StringRecord::new(), StringRecord::new());
        let mut has_more = reader.read_record(&mut next)?;
        while has_more {
            std::mem::swap(&mut first, &mut next);
            let mut count = 0;
            while has_more
                && (count == 0 || next.iter().take(leading).eq(first.iter().take(leading)))
            {
                (count, has_more) = (count + 1, reader.read_record(&mut next)?);
            }
            if let Some(&key) = keys.get(&signature(headings.iter().zip(&first).take(leading))) {
                self.note(
                    sweep,
                    key,
                    Rows { path: path.into(), start: first.position().cloned(), count, leading },
                );
            }
        }
        Ok(())
    }

    /// Whether none of a run's rows is missing.
    pub(super) fn has(&self, sweep: &Sweep, key: Key) -> bool {
        self.runs.contains_key(&key) || sweep.runs[&key].rows.get(self.table) == Some(&0)
    }

    /// Writes the sweep's table in a folder, whole or not at all.
    pub(super) fn write(&self, folder: &Path, sweep: &Sweep) -> Result {
        let (path, draft) = (folder.join(self.table), folder.join(format!("{}.new", self.table)));
        let written = self
            .copy_to(&draft, sweep)
            .map_err(io::Error::from)
            .and_then(|()| fs::rename(&draft, &path));
        written.inspect_err(|_| drop(fs::remove_file(&draft))).map_err(Failure::at(&path))
    }

    fn copy_to(&self, path: &Path, sweep: &Sweep) -> csv::Result<()> {
        let mut writer = csv::Writer::from_path(path)?;
        writer.write_record(
            sweep.leading_headings().chain(Tables::columns(self.table).map(String::from)),
        )?;
        let mut row = ByteRecord::new();
        for (&key, rows) in &self.runs {
            let (mut reader, cells) =
                (csv::Reader::from_path(&rows.path)?, sweep.leading_cells(key).collect::<Vec<_>>());
            rows.start.iter().try_for_each(|start| reader.seek(start.clone()))?;
            for _ in 0..rows.count {
                reader.read_byte_record(&mut row)?;
                writer.write_record(
                    cells.iter().map(String::as_bytes).chain(row.iter().skip(rows.leading)),
                )?;
            }
        }
        Ok(writer.flush()?)
    }
}
