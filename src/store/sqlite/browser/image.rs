//! A file as IndexedDB has it, and how the one in memory differs.
//!
//! Changes are found by comparing sums. To be told of each write takes a file system of one's own
//! for SQLite, which cannot be registered without `unsafe`.

use std::{io, slice};

use js_sys::Uint8Array;
use rusqlite::{Connection, MAIN_DB};
use twox_hash::XxHash64;

/// Part of the stored format.
const CHUNK_BYTES: usize = 16 << 10;
/// Where SQLite's header counts its commits, for other processes.
const COMMIT_COUNTERS: [usize; 2] = [24, 92];

/// The chunks stay outside of WebAssembly's memory, which never shrinks.
#[derive(Default, Clone)]
pub(super) struct Image(Vec<Uint8Array>);

impl Image {
    pub(super) fn new(chunks: Vec<Uint8Array>) -> Self {
        Self(chunks)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn sums(&self) -> Sums {
        Sums(self.0.iter().enumerate().map(|(index, chunk)| sum(index, &chunk.to_vec())).collect())
    }

    pub(super) fn copy_into(&self, db: &mut Connection) -> rusqlite::Result<()> {
        let bytes = self.0.iter().map(|chunk| chunk.length() as usize).sum();
        db.deserialize_read_exact(MAIN_DB, Reader(self.0.iter()), bytes, false)
    }
}

struct Reader<'a>(slice::Iter<'a, Uint8Array>);

impl io::Read for Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(chunk) = self.0.next() else { return Ok(0) };
        let room = buffer.get_mut(..chunk.length() as usize).ok_or(io::ErrorKind::InvalidInput)?;
        chunk.copy_to(room);
        Ok(room.len())
    }
}

/// One for each chunk of a file.
#[derive(Default, PartialEq)]
pub(super) struct Sums(Vec<u64>);

impl Sums {
    pub(super) fn file_bytes(&self) -> usize {
        self.0.len() * CHUNK_BYTES
    }
}

/// What turns a stored file into another. The default one deletes it.
#[derive(Default)]
pub(super) struct Patch {
    chunks: Vec<(usize, Uint8Array)>,
    /// Of the file that results.
    pub(super) sums: Sums,
}

impl Patch {
    pub(super) fn between(stored: &Sums, db: &mut Connection) -> rusqlite::Result<Self> {
        let mut patch = Self::default();
        // It borrows the file, and makes no copy.
        for (index, chunk) in db.serialize(MAIN_DB)?.chunks(CHUNK_BYTES).enumerate() {
            let sum = sum(index, chunk);
            if stored.0.get(index) != Some(&sum) {
                patch.chunks.push((index, chunk.into()));
            }
            patch.sums.0.push(sum);
        }
        Ok(patch)
    }

    pub(super) fn chunks(&self) -> &[(usize, Uint8Array)] {
        &self.chunks
    }

    pub(super) fn chunk_count(&self) -> usize {
        self.sums.0.len()
    }
}

/// Leaves out the counters, so that a store opens without a write, even when storage is full.
fn sum(index: usize, chunk: &[u8]) -> u64 {
    thread_local! {
        /// Unknown to those whose messages are in the file.
        static SEED: u64 = fastrand::u64(..);
    }
    let hash = |bytes: &[u8]| XxHash64::oneshot(SEED.with(|seed| *seed), bytes);
    if index > 0 {
        return hash(chunk);
    }
    let mut first = chunk.to_vec();
    for at in COMMIT_COUNTERS {
        first.get_mut(at..at + 4).unwrap_or_default().fill(0);
    }
    hash(&first)
}
