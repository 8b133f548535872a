use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use espalier_support::Result;
use prost::Message;

use crate::file::{self, Backing};
use crate::proto::{Entry, GraphProto, ModelProto};
use crate::rewrite::branches;

/// An ONNX file in memory, with nothing left out. Clones share everything.
#[derive(Clone)]
pub struct Model {
    pub(crate) proto: Arc<ModelProto>,
    pub(crate) backing: Arc<Backing>,
}

impl Model {
    /// Reads a model and its external data. Large files are mapped rather than copied.
    pub fn load(path: &Path) -> Result<Self> {
        let mut backing = Backing::new(path.display().to_string());
        let bytes = backing.open(path)?;
        Self::parse(bytes, Some(path), backing)
    }

    /// `label` stands for the file's name in messages.
    pub fn from_bytes(bytes: impl Into<Bytes>, label: &str) -> Result<Self> {
        Self::parse(bytes.into(), None, Backing::new(label.into()))
    }

    fn parse(bytes: Bytes, path: Option<&Path>, mut backing: Backing) -> Result<Self> {
        let parsed = file::parse(bytes, path, &mut backing).map_err(|error| error.at(&backing.label));
        let proto = backing.check().and(parsed)?;
        Ok(Self { proto: Arc::new(proto), backing: Arc::new(backing) })
    }

    /// Writes atomically, and gives the bytes written. Weights go to a second file where 2 GB cannot hold them.
    pub fn save(&self, path: &Path) -> Result<u64> {
        self.save_within(path, file::PROTOBUF_LIMIT)
    }

    /// As [`Self::save`], with a second file from `limit` bytes on.
    pub fn save_within(&self, path: &Path, limit: usize) -> Result<u64> {
        file::save(&branches::close(self), path, limit)
    }

    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        let bytes = file::to_bytes(&branches::close(self));
        self.check_files().and(bytes)
    }

    /// The size as a single file.
    pub fn file_size(&self) -> u64 {
        branches::close(self).proto.encoded_len() as u64
    }

    pub fn label(&self) -> &str {
        &self.backing.label
    }

    /// The files that the model was read from: its own, then those of its external data.
    pub fn files(&self) -> &[PathBuf] {
        &self.backing.files
    }

    /// Fails if a file that is mapped has been rewritten. Call it after reading weights, before the result counts.
    pub fn check_files(&self) -> Result<()> {
        self.backing.check()
    }

    pub fn name(&self) -> &str {
        self.graph().name()
    }

    pub fn ir_version(&self) -> i64 {
        self.proto.ir_version()
    }

    /// The version of the standard operators.
    pub fn opset(&self) -> i64 {
        let standard = self.proto.opset_import.iter().find(|import| matches!(import.domain(), "" | "ai.onnx"));
        standard.map_or(1, |import| import.version())
    }

    /// Passes the whole content to `sink`, in pieces, for a digest.
    pub fn chunks(&self, mut sink: impl FnMut(&[u8])) {
        for piece in file::pieces(&self.proto) {
            sink(&piece);
            self.release_pages(piece.len());
        }
    }

    pub fn metadata(&self, key: &str) -> Option<&str> {
        Entry::find(&self.proto.metadata_props, key)
    }

    pub fn with_metadata(&self, key: &str, value: &str) -> Self {
        let mut proto = ModelProto::clone(&self.proto);
        proto.metadata_props.retain(|entry| entry.key() != key);
        proto.metadata_props.push(Entry::new(key, value));
        self.with_proto(proto)
    }

    /// Call after reading `bytes_read` of weights once. Where that was much, the mapped pages leave the process's
    /// memory, so that a pass over a large model holds one weight at a time.
    pub fn release_pages(&self, bytes_read: usize) {
        if bytes_read >= 1 << 20 {
            self.backing.release_pages();
        }
    }

    pub(crate) fn with_proto(&self, proto: ModelProto) -> Self {
        Self { proto: Arc::new(proto), backing: self.backing.clone() }
    }

    pub(crate) fn graph(&self) -> &GraphProto {
        self.proto.graph.as_ref().expect("the reader refuses a model without a graph")
    }
}
