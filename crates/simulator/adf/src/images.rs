//! Gives each tile its own copy of the libraries of its kernels, and so its own globals and statics.

use std::collections::{HashMap, HashSet};
use std::ffi::CString;
use std::path::PathBuf;

use espalier_array::Tile;
use espalier_support::{Code, Error, Result};

use crate::border::{Row, TileState};
use crate::library::Library;
use crate::protocol::Entry;

#[derive(Default)]
pub struct Images {
    loaded: HashMap<(Tile, PathBuf), Library>,
    /// The first tile to need a file loads the file itself.
    taken: HashSet<PathBuf>,
    states: HashMap<Tile, *mut TileState>,
}

impl Images {
    pub fn entry(&mut self, tile: Tile, entry: &Entry) -> Result<Row> {
        let key = (tile, entry.library.clone());
        if !self.loaded.contains_key(&key) {
            let first = self.taken.insert(entry.library.clone());
            let library = if first { Library::load(&entry.library, false) } else { Library::load_copy(&entry.library) };
            self.loaded.insert(key.clone(), library.map_err(|error| error.at(&entry.source))?);
        }
        let table = CString::new(entry.table.as_str()).ok().and_then(|name| self.loaded[&key].symbol(&name));
        let table = table.ok_or_else(|| Error::new(Code::Internal, "its library has no entries").at(&entry.source))?;
        // SAFETY: the build driver wrote this table, and gave the row.
        Ok(unsafe { *table.cast::<Row>().add(entry.row) })
    }

    /// That of an entry which has been asked for.
    pub fn library(&self, tile: Tile, entry: &Entry) -> Library {
        self.loaded[&(tile, entry.library.clone())]
    }

    pub fn libraries(&self) -> impl Iterator<Item = (Tile, Library)> {
        self.loaded.iter().map(|((tile, _), library)| (*tile, *library))
    }

    /// Lives as long as the process.
    pub fn state(&mut self, tile: Tile) -> *mut TileState {
        *self.states.entry(tile).or_insert_with(|| Box::into_raw(Box::default()))
    }
}
