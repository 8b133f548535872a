//! Runs a model a few nodes at a time, keeping the activations at the cut.

use std::sync::Arc;

use espalier_exec::{Batch, Program};
use espalier_model::{Graph, NodeId, ValueId};
use espalier_support::Result;

use crate::samples::{Samples, sample_bytes};

/// A part of a model between named values.
pub struct Segment {
    /// None if every output is one of the inputs.
    program: Option<Program>,
    /// For each output, its place among the inputs followed by the program's results.
    places: Vec<usize>,
}

impl Segment {
    pub fn new(graph: &Arc<Graph>, inputs: &[String], outputs: &[String]) -> Result<Self> {
        let mut names: Vec<&str> = inputs.iter().map(String::as_str).collect();
        let mut places = Vec::new();
        for output in outputs {
            places.push(names.iter().position(|name| name == output).unwrap_or(names.len()));
            if places.last() == Some(&names.len()) {
                names.push(output);
            }
        }
        let (inputs, computed) = names.split_at(inputs.len());
        let program = (!computed.is_empty()).then(|| Program::compile(graph, inputs, computed)).transpose()?;
        Ok(Self { program, places })
    }

    pub fn from_inputs(graph: &Arc<Graph>, outputs: &[String]) -> Result<Self> {
        Self::new(graph, &names(graph, &graph.inputs), outputs)
    }

    pub fn run(&self, inputs: &[Batch]) -> Result<Vec<Batch>> {
        let mut values = inputs.to_vec();
        if let Some(program) = &self.program {
            values.extend(program.run(&inputs.iter().collect::<Vec<_>>())?);
        }
        Ok(self.places.iter().map(|&place| values[place].clone()).collect())
    }
}

pub fn names(graph: &Graph, values: &[ValueId]) -> Vec<String> {
    values.iter().map(|&value| graph.values[value].name.clone()).collect()
}

/// For each node, whether it is one of `sources` or depends on one.
pub fn downstream(graph: &Graph, sources: impl IntoIterator<Item = NodeId>) -> Vec<bool> {
    let mut reached = vec![false; graph.nodes.len()];
    sources.into_iter().for_each(|node| reached[node] = true);
    for (id, node) in graph.steps() {
        let mut producers = node.inputs.iter().flatten().filter_map(|&input| graph.values[input].producer);
        reached[id] = reached[id] || producers.any(|producer| reached[producer]);
    }
    reached
}

/// The activations that the nodes `inside` need from the others.
pub fn cut(graph: &Graph, inside: impl Fn(NodeId) -> bool) -> Vec<ValueId> {
    let crosses = |&id: &ValueId| {
        let value = &graph.values[id];
        let from_outside = value.producer.map_or_else(|| graph.inputs.contains(&id), |producer| !inside(producer));
        let needed = value.uses.iter().any(|&(node, _)| inside(node) && !graph.nodes[node].folded);
        from_outside && needed && value.constant.is_none()
    };
    (0..graph.values.len()).filter(crosses).collect()
}

/// The activations at a cut that moves forward through a model. Chunks that do not fit in memory are computed from the
/// inputs each time; that costs little, since activations are largest near the inputs.
pub struct Walk<'a> {
    samples: &'a Samples,
    memory: usize,
    /// Whether the model stays as it is. The cut may then pass a node as it looks at it, which saves running it twice.
    settled: bool,
    /// The node that the cut lies after, and the values that cross it.
    after: Option<String>,
    names: Vec<String>,
    held: Vec<Option<Vec<Batch>>>,
}

/// One move of a [`Walk`], to be taken by every chunk.
pub struct Stride<'a> {
    samples: &'a Samples,
    /// Both give the values that cross the new cut, and then the wanted ones that are left behind it.
    onward: Option<Segment>,
    afresh: Option<Segment>,
    crossing: usize,
    ahead: Segment,
    chunks_held: usize,
}

impl<'a> Walk<'a> {
    /// Through a model that stays as it is.
    pub fn settled(samples: &'a Samples, memory: usize) -> Self {
        Self { samples, memory, settled: true, after: None, names: Vec::new(), held: vec![None; samples.chunks()] }
    }

    /// Through a model that may change after each move, from that move's node on.
    pub fn changing(samples: &'a Samples, memory: usize) -> Self {
        Self { settled: false, ..Self::settled(samples, memory) }
    }

    /// Moves the cut towards `node`, and looks from there at the `wanted` values: its inputs, or what comes after.
    pub fn to(
        &mut self,
        graph: &Arc<Graph>,
        node: NodeId,
        wanted: &[String],
    ) -> Result<(Stride<'a>, &mut [Option<Vec<Batch>>])> {
        let chunk_bytes = |values: &[ValueId]| {
            self.samples.chunk_len * values.iter().map(|&value| sample_bytes(graph, value)).sum::<usize>().max(1)
        };
        let last = self.after.as_ref().and_then(|name| graph.node_named(name)).unwrap_or(0) + 1;
        let cut_before = |place: NodeId| (place, cut(graph, |other| other >= place));
        let fits = |(_, values): &(NodeId, Vec<ValueId>)| chunk_bytes(values) * self.held.len() <= self.memory;
        // A narrow cut a few nodes back is better than a wide one that many chunks must reach from the inputs.
        let mut cuts = (last..=node + usize::from(self.settled)).rev().map(cut_before);
        let (place, values) = cuts.find(fits).unwrap_or_else(|| cut_before(node));
        let (names, chunks_held) = (names(graph, &values), self.memory / chunk_bytes(&values));
        let is_behind = |name: &&String| {
            let producer = graph.value_named(name).and_then(|value| graph.values[value].producer);
            producer.is_none_or(|producer| producer < place) && !names.contains(name)
        };
        let reached: Vec<_> = names.iter().chain(wanted.iter().filter(is_behind)).cloned().collect();
        let (some_held, all_held) = (self.held.iter().any(Option::is_some), self.held.iter().all(Option::is_some));
        let stride = Stride {
            samples: self.samples,
            onward: some_held.then(|| Segment::new(graph, &self.names, &reached)).transpose()?,
            afresh: (!all_held).then(|| Segment::from_inputs(graph, &reached)).transpose()?,
            crossing: names.len(),
            ahead: Segment::new(graph, &reached, wanted)?,
            chunks_held,
        };
        (self.names, self.after) = (names, place.checked_sub(1).map(|node| graph.nodes[node].name.clone()));
        Ok((stride, &mut self.held))
    }
}

impl Stride<'_> {
    /// Moves one chunk on, and gives its wanted values.
    pub fn take(&self, chunk: usize, held: &mut Option<Vec<Batch>>) -> Result<Vec<Batch>> {
        let mut reached = match (held.take(), &self.onward, &self.afresh) {
            (Some(earlier), Some(onward), _) => onward.run(&earlier)?,
            (_, _, Some(afresh)) => afresh.run(&self.samples.inputs(chunk)?)?,
            _ => unreachable!("a segment was compiled for each state that a chunk is in"),
        };
        let wanted = self.ahead.run(&reached)?;
        reached.truncate(self.crossing);
        *held = (chunk < self.chunks_held).then_some(reached);
        Ok(wanted)
    }
}

/// The most bytes that one sample's activations take in front of any layer.
pub fn widest_cut_bytes(graph: &Graph) -> usize {
    let bytes_at =
        |node: NodeId| cut(graph, |other| other >= node).iter().map(|&value| sample_bytes(graph, value)).sum();
    graph.layers().iter().map(|layer| bytes_at(layer.node)).max().unwrap_or(0).max(1)
}
