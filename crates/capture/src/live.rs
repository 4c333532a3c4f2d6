//! Appends to the datasets of an HDF5 file, which stays whole whenever the process dies.
//!
//! The HDF5 library rewrites its index nodes in place, in the order of their addresses, so a kill
//! during a flush can cut off rows that were safe long before. Here the library only makes the
//! file, with empty datasets. From then on, whatever a reader can reach is changed by one write
//! within one page, which a kill cannot tear, and only once all that it points to is there.
//!
//! The structures are the oldest ones of the HDF5 File Format Specification, which have no checksums.

mod index;

use std::io;
use std::os::unix::fs::FileExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use self::index::ChunkIndex;

/// Everything starts at a multiple of this, so that no small record straddles two pages.
pub(crate) const ALIGNMENT: u64 = 64;
/// The signature, and version 0 of the superblock with addresses and lengths of 8 bytes.
const SUPERBLOCK: &[u8] = b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08\x08";
/// Where that has the file's length.
const LENGTH_AT: u64 = 40;
const UNDEFINED: u64 = u64::MAX;

/// Where a [`LiveFile`] lies. The tests look at it between any two writes.
pub(crate) trait Disk: Send + Sync {
    fn write(&self, at: u64, bytes: &[u8]) -> io::Result<()>;
    fn grow(&self, length: u64) -> io::Result<()>;
}

impl Disk for std::fs::File {
    fn write(&self, at: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, at)
    }

    fn grow(&self, length: u64) -> io::Result<()> {
        self.set_len(length)
    }
}

pub(crate) struct LiveFile {
    disk: Box<dyn Disk>,
    length: AtomicU64,
}

impl LiveFile {
    /// Takes over a file that the library has closed, and whose bytes are `skeleton`.
    pub(crate) fn new(disk: impl Disk + 'static, skeleton: &[u8]) -> io::Result<Arc<Self>> {
        if !skeleton.starts_with(SUPERBLOCK) {
            return Err(unknown("superblock"));
        }
        Ok(Arc::new(Self { disk: Box::new(disk), length: (skeleton.len() as u64).into() }))
    }

    pub(crate) fn write(&self, at: u64, bytes: &[u8]) -> io::Result<()> {
        self.disk.write(at, bytes)
    }

    fn write_number(&self, at: u64, number: u64) -> io::Result<()> {
        self.write(at, &number.to_le_bytes())
    }

    /// Adds zeros at the end. HDF5 refuses a file that is shorter than its superblock says.
    fn allocate(&self, bytes: u64) -> io::Result<u64> {
        let start = self.length.load(Ordering::Relaxed).next_multiple_of(ALIGNMENT);
        self.disk.grow(start + bytes)?;
        self.write_number(LENGTH_AT, start + bytes)?;
        self.length.store(start + bytes, Ordering::Relaxed);
        Ok(start)
    }
}

/// A chunked dataset of one dimension, with no filter.
pub(crate) struct LiveDataset {
    file: Arc<LiveFile>,
    /// Where its dataspace message has the number of rows.
    rows_at: u64,
    row_bytes: u64,
    chunk_rows: u64,
    index: ChunkIndex,
    /// The first row of the last chunk, and its address.
    last: Option<(u64, u64)>,
}

impl LiveDataset {
    /// Finds the empty dataset that has chunks of this shape, which no other may have.
    ///
    /// The library does not tell where its messages are. Both hold bytes that UTF-8 lacks, so no
    /// attribute can pass for them.
    pub(crate) fn find(
        file: &Arc<LiveFile>,
        skeleton: &[u8],
        chunk_rows: u32,
        row_bytes: u32,
    ) -> io::Result<Self> {
        let undefined = &UNDEFINED.to_le_bytes()[..];
        // Version 3, chunked, two dimensions with that of a row's bytes, and no index yet.
        let layout =
            [&[3, 2, 2], undefined, &chunk_rows.to_le_bytes(), &row_bytes.to_le_bytes()].concat();
        // Version 1, one dimension, no rows and no limit. It comes first in the same header.
        let space = [&[1, 1, 1, 0, 0, 0, 0, 0], &[0; 8], undefined].concat();
        let layout_at = (skeleton.windows(layout.len()).position(|it| it == layout))
            .ok_or_else(|| unknown("data layout"))?;
        assert_eq!(
            skeleton.windows(layout.len()).rposition(|it| it == layout),
            Some(layout_at),
            "two datasets have chunks of {chunk_rows} rows of {row_bytes} bytes"
        );
        let space_at = (skeleton[..layout_at].windows(space.len()).rposition(|it| it == space))
            .ok_or_else(|| unknown("dataspace"))?;
        Ok(Self {
            file: file.clone(),
            rows_at: space_at as u64 + 8,
            row_bytes: row_bytes.into(),
            chunk_rows: chunk_rows.into(),
            index: ChunkIndex::new(layout_at as u64 + 3, chunk_rows, row_bytes),
            last: None,
        })
    }

    /// Writes rows that lie in one chunk and after all others, and makes them the last.
    pub(crate) fn append(&mut self, row: u64, bytes: &[u8]) -> io::Result<()> {
        // The index must never name a chunk beyond the dataset's end.
        self.file.write_number(self.rows_at, row + bytes.len() as u64 / self.row_bytes)?;
        if bytes.is_empty() {
            return Ok(());
        }
        let first = row - row % self.chunk_rows;
        let address = match self.last {
            Some((known, address)) if known == first => address,
            _ => {
                let address = self.file.allocate(self.chunk_rows * self.row_bytes)?;
                self.index.push(&self.file, first, address)?;
                self.last.insert((first, address)).1
            }
        };
        self.file.write(address + (row - first) * self.row_bytes, bytes)
    }
}

fn unknown(part: &str) -> io::Error {
    let (major, minor, patch) = hdf5::library_version();
    io::Error::other(format!(
        "HDF5 {major}.{minor}.{patch} wrote a {part} that hoplab does not know"
    ))
}

#[cfg(test)]
mod tests;
