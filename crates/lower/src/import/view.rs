//! Operators that only move numbers. They are run on the numbers' places, so that any chain of them ends as one
//! rearrangement: often none at all, or one that a layer's weights or padding take up.

use std::rc::Rc;

use espalier_model::{Elements, Node, NodeId, Op, Tensor, ValueId};

use super::{Attempt, Held, Importer, Site};
use crate::network::{Main, Operand, Pick, Shape, Source, TensorId};

/// Places pass through the operators as floats, which count exactly up to here.
const MOST_PLACES: usize = 1 << 24;

/// For each number of a value, in ONNX's order, where it comes from. Without a place it is zero.
pub struct View {
    places: Vec<Option<Place>>,
    nodes: Vec<NodeId>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
struct Place {
    tensor: u32,
    pixel: u32,
    channel: u32,
}

/// A view in the form of [`Main::Select`].
struct Selection {
    sources: Vec<Source>,
    picks: Vec<Pick>,
}

/// Gives the index, in ONNX's order, of a pixel's channel.
fn indexer(sizes: &[usize], axis: usize) -> impl Fn(usize, usize) -> usize + use<> {
    let (channels, inner) = (sizes[axis], sizes[axis + 1..].iter().product::<usize>());
    move |pixel, channel| (pixel / inner * channels + channel) * inner + pixel % inner
}

fn places_of(tensor: TensorId, sizes: &[usize], axis: usize) -> impl Iterator<Item = Option<Place>> + use<> {
    let (channels, inner) = (sizes[axis] as u32, sizes[axis + 1..].iter().product::<usize>() as u32);
    let (tensor, outer) = (tensor as u32, sizes[..axis].iter().product::<usize>() as u32);
    let lines = (0..outer).flat_map(move |line| (0..channels).map(move |channel| (line * inner, channel)));
    lines.flat_map(move |(first, channel)| {
        (first..first + inner).map(move |pixel| Some(Place { tensor, pixel, channel }))
    })
}

impl View {
    /// The first axis along which the channels of its sources change.
    pub fn likely_axis(&self, sizes: &[usize]) -> usize {
        let channel = |index: usize| self.places[index].map(|place| (place.tensor, place.channel));
        let middle = self.places.iter().position(Option::is_some).unwrap_or(0);
        let changes = |&axis: &usize| {
            let next = middle + sizes[axis + 1..].iter().product::<usize>();
            sizes[axis] > 1 && next < self.places.len() && channel(next).is_some() && channel(next) != channel(middle)
        };
        (0..sizes.len()).find(changes).unwrap_or(1.min(sizes.len() - 1))
    }
}

impl Importer<'_> {
    pub(super) fn add_move(&mut self, id: NodeId, node: &Node) -> Attempt {
        let graph = self.graph;
        let data_slots = if node.elements() == Elements::Joined { node.inputs.len() } else { 1 };
        let filler = graph.constant_input(id, 2).and_then(|value| value.f32s().first().copied());
        if node.op == Op::Pad && filler.unwrap_or(node.float("value", 0.0)) != 0.0 {
            return Err("it pads with another value than zero".into());
        }
        if node.float("extrapolation_value", 0.0) != 0.0 {
            return Err("it fills in another value than zero".into());
        }
        let numbers = |values: &[Option<ValueId>]| -> usize {
            values.iter().flatten().map(|&value| graph.shape(value).iter().product::<usize>()).sum()
        };
        if numbers(&node.inputs[..data_slots]).max(numbers(&node.outputs)) >= MOST_PLACES {
            return Err(format!("it moves more than {MOST_PLACES} numbers"));
        }
        let (mut places, mut nodes, mut inputs) = (vec![None], Vec::new(), Vec::new());
        for (slot, &input) in node.inputs.iter().enumerate() {
            let constant = input.and_then(|input| graph.constant(input));
            inputs.push(match (input, constant, slot < data_slots) {
                (Some(value), None, true) => {
                    let (view, first) = (self.view_of(value)?, places.len());
                    places.extend(&view.places);
                    nodes.extend(&view.nodes);
                    Some(Tensor::from_f32(graph.shape(value), (first..places.len()).map(|at| at as f32).collect()))
                }
                (Some(_), None, false) => return Err("where it reads depends on data".into()),
                (_, Some(_), true) => return Err("it joins a constant to the data".into()),
                _ => constant.cloned(),
            });
        }
        nodes.push(id);
        nodes.sort_unstable();
        nodes.dedup();
        let moved = node.run(&inputs.iter().map(Option::as_ref).collect::<Vec<_>>()).map_err(|error| error.message)?;
        let is_only_name = node.outputs.len() == 1
            && self.activations(node).iter().all(|&input| {
                matches!(self.sites[input], Some(Site::Array(held)) if held.is_only_name)
                    && self.is_read_only_by(input, &[id])
            });
        for (output, moved) in node.outputs.iter().zip(moved) {
            let Some(output) = *output else { continue };
            let place = |&at: &f32| places.get(at as usize).copied().flatten();
            let view = View { places: moved.f32s().iter().map(place).collect(), nodes: nodes.clone() };
            let sizes = graph.shape(output);
            let held = |axis| Some(Held { tensor: self.same_tensor(&view, sizes, axis)?, axis, is_only_name });
            self.sites[output] =
                Some((0..sizes.len()).rev().find_map(held).map_or_else(|| Site::View(Rc::new(view)), Site::Array));
        }
        Ok(())
    }

    fn view_of(&mut self, value: ValueId) -> Attempt<Rc<View>> {
        if let Some(Site::View(view)) = &self.sites[value] {
            return Ok(view.clone());
        }
        if matches!(self.sites[value], Some(Site::After) | None) {
            return Err("its input is not on the array".into());
        }
        if self.graph.shape(value).iter().product::<usize>() >= MOST_PLACES {
            return Err(format!("more than {MOST_PLACES} numbers would have to change their order"));
        }
        let axis = self.channel_axis(value);
        let places = places_of(self.operand(value, axis)?.tensor, self.graph.shape(value), axis).collect();
        Ok(Rc::new(View { places, nodes: Vec::new() }))
    }

    /// The tensor that already is the view, with that axis as its channels.
    fn same_tensor(&self, view: &View, sizes: &[usize], axis: usize) -> Option<TensorId> {
        let tensor = (*view.places.first()?)?.tensor as usize;
        let shape = self.network.tensors[tensor].shape;
        let is_whole = shape.channels == sizes[axis] && shape.pixels() * shape.channels == view.places.len();
        (is_whole && places_of(tensor, sizes, axis).eq(view.places.iter().copied())).then_some(tensor)
    }

    /// A tensor that holds a value with the given axis as its channels.
    pub(super) fn rearrange(&mut self, value: ValueId, axis: usize) -> Attempt<TensorId> {
        let (view, sizes) = (self.view_of(value)?, self.graph.shape(value));
        if let Some(tensor) = self.same_tensor(&view, sizes, axis) {
            return Ok(tensor);
        }
        let nodes =
            if view.nodes.is_empty() { Vec::from_iter(self.graph.values[value].producer) } else { view.nodes.clone() };
        let Some(Selection { sources, picks }) = self.selection(&view, sizes, axis) else {
            let movers: Vec<_> = nodes.iter().map(|&node| self.graph.nodes[node].to_string()).collect();
            return Err(format!(
                "its input, from {}, mixes rows, columns and channels in a way that has no kernel",
                movers.join(" and ")
            ));
        };
        let earlier = self.sites[value].clone().filter(|site| matches!(site, Site::Array(_)));
        let tensor = self.produce(nodes, Main::Select { sources, picks }, value, axis);
        if earlier.is_some() {
            self.sites[value] = earlier;
        }
        Ok(tensor)
    }

    /// Succeeds if each output channel is one channel of a tensor, with its rows and its columns picked separately.
    fn selection(&self, view: &View, sizes: &[usize], axis: usize) -> Option<Selection> {
        let (shape, index) = (Shape::of(sizes, axis), indexer(sizes, axis));
        let mut selection = Selection { sources: Vec::new(), picks: Vec::new() };
        for channel in 0..shape.channels {
            let place = |row: usize, column: usize| view.places[index(row * shape.columns + column, channel)];
            let mut pixels = (0..shape.rows).flat_map(|row| (0..shape.columns).map(move |column| (row, column)));
            let Some((first_row, first_column, first)) =
                pixels.clone().find_map(|(row, column)| Some((row, column, place(row, column)?)))
            else {
                selection.picks.push(None);
                continue;
            };
            let mut input =
                Operand { tensor: first.tensor as usize, shape: self.network.tensors[first.tensor as usize].shape };
            if shape.columns == 1 {
                input = input.as_column();
            } else if input.shape.pixels() == shape.pixels() {
                (input.shape.rows, input.shape.columns) = (shape.rows, shape.columns);
            }
            let width = input.shape.columns;
            let rows: Vec<_> =
                (0..shape.rows).map(|row| Some(place(row, first_column)?.pixel as usize / width)).collect();
            let columns: Vec<_> =
                (0..shape.columns).map(|column| Some(place(first_row, column)?.pixel as usize % width)).collect();
            let expected = |row: usize, column: usize| {
                Some(Place { pixel: (rows[row]? * width + columns[column]?) as u32, ..first })
            };
            pixels.all(|(row, column)| place(row, column) == expected(row, column)).then_some(())?;
            let source = Source { input, rows, columns };
            let known = selection.sources.iter().position(|other| *other == source);
            selection.picks.push(Some((known.unwrap_or(selection.sources.len()), first.channel as usize)));
            selection.sources.extend(known.is_none().then_some(source));
        }
        (!selection.sources.is_empty()).then_some(selection)
    }

    /// A convolution's input, if that is a tensor with zeros around it, and how many lie above and left of it.
    pub(super) fn padded_operand(&self, value: ValueId) -> Option<(Operand, [usize; 2])> {
        let Some(Site::View(view)) = &self.sites[value] else { return None };
        view.places.contains(&None).then_some(())?;
        let Selection { sources, picks } = self.selection(view, self.graph.shape(value), 1)?;
        let [Source { input, rows, columns }] = sources.as_slice() else { return None };
        let border = |map: &[Option<usize>], size: usize| {
            let before = map.iter().position(Option::is_some)?;
            let inside = |at: usize| at.checked_sub(before).filter(|&at| at < size);
            (before + size <= map.len() && (0..map.len()).all(|at| map[at] == inside(at))).then_some(before)
        };
        picks.into_iter().eq((0..input.shape.channels).map(|channel| Some((0, channel)))).then_some(())?;
        Some((*input, [border(rows, input.shape.rows)?, border(columns, input.shape.columns)?]))
    }

    /// A dense layer's input, if all of it comes from one tensor: that as a column, and each input's place in it.
    pub(super) fn flattened(&self, value: ValueId) -> Option<(Operand, Vec<Pick>)> {
        let Some(Site::View(view)) = &self.sites[value] else { return None };
        let tensor = view.places.iter().flatten().next()?.tensor;
        let shape = self.network.tensors[tensor as usize].shape;
        let uses_most = 2 * view.places.len() > shape.pixels() * shape.channels;
        (uses_most && view.places.iter().flatten().all(|place| place.tensor == tensor)).then_some(())?;
        let places = view.places.iter().map(|place| place.map(|place| (place.pixel as usize, place.channel as usize)));
        Some((Operand { tensor: tensor as usize, shape }.as_column(), places.collect()))
    }
}
