use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use espalier_mapped::Map;
use espalier_support::{Error, Result};

use super::PROTOBUF_LIMIT;

/// Smaller files are copied, so that they may be overwritten while the model is in use.
const SMALLEST_MAPPED: u64 = 64 << 20;

/// The files behind a model and all that were derived from it.
pub struct Backing {
    pub label: String,
    pub files: Vec<PathBuf>,
    maps: Vec<Arc<Map>>,
}

struct SharedMap(Arc<Map>);

impl AsRef<[u8]> for SharedMap {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Backing {
    pub fn new(label: String) -> Self {
        Self { label, files: Vec::new(), maps: Vec::new() }
    }

    pub fn open(&mut self, path: &Path) -> Result<Bytes> {
        self.files.push(path.to_owned());
        self.map_or_read(path).map_err(|error| Error::io(path, &error))
    }

    fn map_or_read(&mut self, path: &Path) -> io::Result<Bytes> {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        if size < SMALLEST_MAPPED {
            let mut bytes = Vec::with_capacity(size as usize);
            // A pipe has no size, and may have no end.
            file.take(PROTOBUF_LIMIT as u64 + 1).read_to_end(&mut bytes)?;
            return Ok(bytes.into());
        }
        let map = Arc::new(Map::new(file, path)?);
        self.maps.push(map.clone());
        Ok(Bytes::from_owner(SharedMap(map)))
    }

    pub fn release_pages(&self) {
        self.maps.iter().for_each(|map| map.release_pages());
    }

    pub fn check(&self) -> Result<()> {
        self.maps.iter().try_for_each(|map| map.check())
    }
}
