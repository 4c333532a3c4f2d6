//! The HDF5 library reads the file as every kill would leave it.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;

use super::index::FAN_OUT;
use super::*;
use crate::hdf5_file::create;

/// Linux looks for a fatal signal before each page of a write.
const PAGE: u64 = 4096;
const CHUNK_ROWS: u64 = 4;

#[derive(Default)]
struct Watch {
    is_on: AtomicBool,
    /// The rows whose appending has returned.
    safe: AtomicU64,
    looks: AtomicU64,
}

struct Watched {
    file: std::fs::File,
    path: PathBuf,
    watch: Arc<Watch>,
}

/// Every fifth chunk is a gap.
fn value(row: u64) -> u64 {
    if row / CHUNK_ROWS % 5 == 4 { 0 } else { row + 1 }
}

impl Watched {
    fn look(&self) -> io::Result<()> {
        if self.watch.is_on.load(Ordering::Relaxed) {
            let file = hdf5::File::open(&self.path).unwrap();
            let rows = file.dataset("rows").unwrap().read_raw::<u64>().unwrap();
            let safe = self.watch.safe.load(Ordering::Relaxed);
            assert!(rows[..safe as usize].iter().copied().eq((0..safe).map(value)), "{safe}");
            self.watch.looks.fetch_add(1, Ordering::Relaxed);
        }
        Ok(())
    }
}

impl Disk for Watched {
    fn write(&self, at: u64, bytes: &[u8]) -> io::Result<()> {
        let (now, later) = bytes.split_at(bytes.len().min((PAGE - at % PAGE) as usize));
        self.file.write_all_at(now, at).and_then(|()| self.look())?;
        if later.is_empty() { Ok(()) } else { self.write(at + now.len() as u64, later) }
    }

    fn grow(&self, length: u64) -> io::Result<()> {
        self.file.set_len(length).and_then(|()| self.look())
    }
}

#[test]
fn no_kill_costs_a_row_that_was_written_while_the_index_grows_to_three_levels() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.h5");
    let rows = create(&path).unwrap().new_dataset::<u64>().chunk(CHUNK_ROWS as usize);
    rows.shape(0..).create("rows").unwrap();
    let (skeleton, watch) = (std::fs::read(&path).unwrap(), Arc::<Watch>::default());
    let file = std::fs::File::options().write(true).open(&path).unwrap();
    let file = LiveFile::new(Watched { file, path, watch: watch.clone() }, &skeleton).unwrap();
    let mut dataset = LiveDataset::find(&file, &skeleton, CHUNK_ROWS as u32, 8).unwrap();

    let (leaf, two_levels) = (u64::from(FAN_OUT), u64::from(FAN_OUT).pow(2));
    let starts = (0..).step_by(CHUNK_ROWS as usize).filter(|&row| value(row) != 0);
    for (chunk, row) in (0..two_levels + leaf + 2).zip(starts) {
        let is_telling = chunk < 2 * leaf + 2 || (chunk >= two_levels && chunk % leaf < 2);
        watch.is_on.store(is_telling, Ordering::Relaxed);
        for rows in [row..row + 1, row + 1..row + CHUNK_ROWS] {
            let values: Vec<_> = rows.clone().map(value).collect();
            dataset.append(rows.start, bytemuck::cast_slice(&values)).unwrap();
            watch.safe.store(rows.end, Ordering::Relaxed);
        }
    }
    assert!(watch.looks.load(Ordering::Relaxed) > 1000);
}

#[test]
fn a_file_in_a_later_form_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.h5");
    hdf5::File::with_options().with_fapl(|access| access.libver_latest()).create(&path).unwrap();
    let (skeleton, file) = (std::fs::read(&path).unwrap(), std::fs::File::open(&path).unwrap());
    let error = LiveFile::new(file, &skeleton).err().unwrap();
    assert!(error.to_string().ends_with("wrote a superblock that hoplab does not know"));
}
