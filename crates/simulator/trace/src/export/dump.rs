//! A text file for each kernel port, with all the data that passed it.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use super::sorted::Sorted;
use super::values::Values;
use crate::{Kind, NodeKind, PortKind};

/// Files are opened only to append this much, since a graph may have more ports than a process may have files.
const CHUNK_BYTES: usize = 16 << 10;

struct PortFile {
    path: PathBuf,
    pending: Vec<u8>,
    bytes: u64,
    snapshots: u64,
    /// The call under whose heading a stream's values are going.
    call: Option<u64>,
    is_full: bool,
}

pub fn write(trace: &Sorted, folder: &Path, limit_bytes: Option<u64>) -> io::Result<()> {
    let design = &trace.header.design;
    fs::create_dir_all(folder)?;
    let staging = tempfile::Builder::new().prefix(".partial-").tempdir_in(folder)?;
    let mut files = port_files(trace, staging.path());
    let mut calls = vec![0; design.nodes.len()];
    let values = Values::new(design);
    trace.each(&mut |row| {
        let subject = row.event.subject as usize;
        match row.event.kind {
            Kind::KernelStart => calls[subject] = row.event.value,
            Kind::Data => {
                let (port, Some(file)) = (&design.ports[subject], &mut files[subject]) else { return Ok(()) };
                let call = calls[port.node as usize];
                let mut text = String::new();
                if matches!(port.kind, PortKind::Buffer | PortKind::Parameter) {
                    file.snapshots += 1;
                    text = format!("# Snapshot {}\n", file.snapshots);
                } else if file.call.replace(call) != Some(call) {
                    text = format!("# Iteration {}\n", call.saturating_add(1));
                }
                text += &values.show(row).replace([':', '_'], "\n");
                text += if row.event.value & 1 == 1 { " TLAST\n" } else { "\n" };
                file.add(&text, limit_bytes)?;
            }
            _ => {}
        }
        Ok(())
    })?;
    for file in files.iter_mut().flatten() {
        file.append()?;
        fs::rename(&file.path, folder.join(file.path.file_name().unwrap_or_default()))?;
    }
    Ok(())
}

fn port_files(trace: &Sorted, folder: &Path) -> Vec<Option<PortFile>> {
    let design = &trace.header.design;
    let mut taken = HashSet::new();
    let first_port = trace.names.first_subject(Kind::Data) as usize;
    let file_of = |(index, port): (usize, &crate::Port)| {
        let name = &trace.names.subjects[first_port + index];
        let words = name.split(|it: char| !it.is_alphanumeric()).filter(|word| !word.is_empty());
        let mut stem: String = words.collect::<Vec<_>>().join("_").chars().take(60).collect();
        while !taken.insert(stem.to_lowercase()) {
            stem = format!("{stem}_{index}");
        }
        let heading = format!("# Port {}\n# Type {}\n", name.escape_debug(), port.data_type.escape_debug());
        let (path, pending) = (folder.join(stem + ".txt"), heading.into_bytes());
        let file = PortFile { path, bytes: pending.len() as u64, pending, snapshots: 0, call: None, is_full: false };
        (design.nodes[port.node as usize].kind == NodeKind::Kernel).then_some(file)
    };
    design.ports.iter().enumerate().map(file_of).collect()
}

impl PortFile {
    fn add(&mut self, text: &str, limit_bytes: Option<u64>) -> io::Result<()> {
        if self.is_full {
            return Ok(());
        }
        self.bytes += text.len() as u64;
        self.is_full = limit_bytes.is_some_and(|limit| self.bytes > limit);
        self.pending.extend(if self.is_full { "# The size limit ends the dump here\n" } else { text }.bytes());
        if self.pending.len() >= CHUNK_BYTES { self.append() } else { Ok(()) }
    }

    fn append(&mut self) -> io::Result<()> {
        File::options().create(true).append(true).open(&self.path)?.write_all(&self.pending)?;
        self.pending.clear();
        Ok(())
    }
}
