//! A mapped file that others may shorten or rewrite without ending the process.
//!
//! Pages that a file has lost read as zeros. So what was computed from a map counts only once [`Map::check`] passes.

mod bus_error;

use std::fs::File;
use std::io;
use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use bus_error::Guard;
use espalier_support::{Error, Result};
use memmap2::{Mmap, UncheckedAdvice};

pub struct Map {
    // Dropped before the map, whose addresses may then be reused.
    guard: Guard,
    map: Mmap,
    file: File,
    path: PathBuf,
    stamp: (u64, SystemTime),
}

impl Map {
    /// `path` names the file in messages.
    pub fn new(file: File, path: &Path) -> io::Result<Self> {
        let stamp = stamp_of(&file)?;
        // SAFETY: the map is only read, as plain numbers. The guard answers for lost pages, and `check` for changed ones.
        let map = unsafe { Mmap::map(&file) }?;
        Ok(Self { guard: Guard::new(&map), map, file, path: path.to_owned(), stamp })
    }

    /// Fails if the file was written to since it was mapped. Renaming, replacing or removing it does no harm.
    pub fn check(&self) -> Result<()> {
        if !self.guard.has_faulted() && stamp_of(&self.file).is_ok_and(|stamp| stamp == self.stamp) {
            return Ok(());
        }
        Err(Error::invalid_input("changed, or could no longer be read, while it was in use").at(self.path.display()))
    }

    /// Hands the pages back to the system's file cache.
    pub fn release_pages(&self) {
        // SAFETY: the pages of a read-only mapping come back on their next use. A refusal costs only memory.
        let _ = unsafe { self.map.unchecked_advise(UncheckedAdvice::DontNeed) };
    }
}

impl Deref for Map {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.map
    }
}

fn stamp_of(file: &File) -> io::Result<(u64, SystemTime)> {
    file.metadata().and_then(|metadata| Ok((metadata.len(), metadata.modified()?)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_shortened_file_reads_as_zeros_and_fails_its_check_alone() {
        let folder = tempfile::tempdir().unwrap();
        let [cut, removed] = ["cut", "removed"].map(|name| {
            let path = folder.path().join(name);
            std::fs::write(&path, vec![1; 1 << 20]).unwrap();
            Map::new(File::open(&path).unwrap(), &path).unwrap()
        });
        std::fs::write(&cut.path, [1; 10]).unwrap();
        std::fs::remove_file(&removed.path).unwrap();
        let sum = |map: &Map| map.iter().rev().map(|&byte| usize::from(byte)).sum::<usize>();
        assert_eq!([sum(&cut), sum(&removed)], [10, 1 << 20]);
        assert!(cut.check().unwrap_err().message.contains("cut: changed"));
        assert!(removed.check().is_ok());
    }
}
