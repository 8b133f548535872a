//! Joins each PLIO to its file.

use std::cell::RefCell;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use espalier_array::{Design, NodeId};
use espalier_engine::{Beat, Bindings, Sink, Source};
use espalier_plio::{self as plio, Reader, Timestamps, Writer};
use espalier_support::{Error, Result};

use crate::elaborate::PlioFile;
use crate::protocol::Request;
use crate::warnings::Warnings;

/// Kept apart from the simulation, so that they can be flushed however the run ends, even while the process exits.
#[derive(Default)]
pub struct Outputs(RefCell<Vec<Writer>>);

/// With `--graph-latency`, the second file gets each beat with the time at which it entered.
struct InputFile(Reader, Option<OutputFile>, &'static Warnings);

/// One of the outputs, by its index.
struct OutputFile(&'static Outputs, usize);

/// Returns the PLIOs that it leaves to the system around the array.
pub fn attach(
    plios: &[PlioFile],
    design: &Design,
    request: &Request,
    (files, warnings): (&'static Outputs, &'static Warnings),
    bindings: &mut Bindings,
) -> Result<Vec<NodeId>> {
    let name = |plio: &PlioFile| design.graph.nodes[plio.node].name.as_str();
    let is_claimed = |plio| request.system.as_ref().is_some_and(|system| system.connects(name(plio)));
    let in_context = |plio, error: Error| Error { message: format!("{error} (PLIO {})", name(plio)), ..error };
    let (mut inputs, mut outputs, mut external) = (Vec::new(), Vec::new(), Vec::new());
    // Of the PLIOs that read files of one name, the first is stamped.
    let mut stamps = std::collections::HashSet::new();
    for plio in plios {
        match plio.file.as_ref().filter(|_| !is_claimed(plio)) {
            None => external.push(plio.node),
            Some(file) if plio.to_array => {
                let path = request.input_dir.join(file);
                let reader = Reader::open(&path, plio.layout).map_err(|error| in_context(plio, error))?;
                let name = format!("T_{}", path.file_name().unwrap_or_default().to_string_lossy());
                let stamped = Some(request.output_dir.join(name))
                    .filter(|path| request.graph_latency && stamps.insert(path.clone()));
                let stamped = stamped.map(|path| files.create(&path, plio, Timestamps::Auto)).transpose()?;
                bindings.source(plio.node, Box::new(InputFile(reader, stamped, warnings)));
                inputs.extend(identity(&path));
            }
            Some(file) => outputs.push((plio, request.output_dir.join(file.trim_start_matches('/')))),
        }
    }
    // Outputs come last, so that a missing input leaves earlier results alone.
    if let Some((_, path)) = outputs.iter().find(|(_, path)| identity(path).is_some_and(|file| inputs.contains(&file)))
    {
        return Err(Error::invalid_argument("the output would overwrite an input").at(path.display()));
    }
    for (index, (plio, path)) in outputs.iter().enumerate() {
        if let Some((other, _)) = outputs[..index].iter().find(|(_, earlier)| earlier == path) {
            let (first, second, file) = (name(other), name(plio), path.display());
            warnings.add(&format!("PLIOs {first} and {second} both write {file}, and overwrite each other"));
        }
    }
    let timestamps = request.timestamps.unwrap_or(if request.timed { Timestamps::Auto } else { Timestamps::None });
    for (plio, path) in outputs {
        let file = files.create(&path, plio, timestamps).map_err(|error| in_context(plio, error))?;
        bindings.sink(plio.node, Box::new(file));
    }
    Ok(external)
}

fn identity(path: &Path) -> Option<(u64, u64)> {
    path.metadata().ok().filter(|file| file.is_file()).map(|file| (file.dev(), file.ino()))
}

impl Source for InputFile {
    fn next_beat(&mut self) -> Result<Option<Beat>> {
        let beat = self.0.next_beat()?;
        if let Some(warning) = self.0.take_warning() {
            self.2.add(&warning);
        }
        Ok(beat.map(|plio::Beat { data, words, last, stall }| Beat { data, words, last, stall }))
    }

    fn taken(&mut self, beat: &Beat, time_ps: u64) -> Result<()> {
        self.1.as_mut().map_or(Ok(()), |stamped| stamped.write(beat, time_ps))
    }
}

impl Outputs {
    fn create(&'static self, path: &Path, plio: &PlioFile, timestamps: Timestamps) -> Result<OutputFile> {
        let writer = Writer::create(path, plio.layout, timestamps)?;
        self.0.borrow_mut().push(writer);
        Ok(OutputFile(self, self.0.borrow().len() - 1))
    }

    /// `main` may read its results as soon as the graph has stopped.
    pub fn flush(&self) -> Result<()> {
        self.0.try_borrow_mut().map_or(Ok(()), |mut all| all.iter_mut().try_for_each(Writer::flush))
    }
}

impl Sink for OutputFile {
    fn write(&mut self, &Beat { data, words, last, stall }: &Beat, time_ps: u64) -> Result<()> {
        let Self(Outputs(writers), index) = *self;
        writers.borrow_mut()[index].write(&plio::Beat { data, words, last, stall }, time_ps)
    }
}
