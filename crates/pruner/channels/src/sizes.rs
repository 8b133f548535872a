//! Rewrites the sizes and positions that nodes hold, so that they fit the slim tensors.

use std::collections::HashMap;

use espalier_model::flow::{Holder, Size};
use espalier_model::{Attribute, Editor, Elements, NodeId, Op, Tensor, ValueId};
use espalier_support::Result;

use crate::follow::Resize;
use crate::group::greatest_common_divisor;
use crate::{Channels, Kept};

impl Channels {
    pub(crate) fn rewrite_sizes(&self, kept: &Kept, editor: &mut Editor) -> Result<()> {
        let refolded = self.refold(kept)?;
        for resize in &self.ties.resizes {
            let node = &self.graph.nodes[resize.node];
            let (original, current) = match resize.holder {
                Holder::Attribute(name) => (node.ints(name).map(<[i64]>::to_vec), None),
                Holder::Zeros(slot) => {
                    (Some(vec![node.input(slot).map_or(0, |state| self.graph.shape(state)[2] as i64)]), None)
                }
                Holder::Count(name) => (Some(vec![node.int(name, 0)]), None),
                Holder::Input(slot) => (
                    self.graph.constant_input(resize.node, slot).map(|list| list.i64s().into_owned()),
                    node.input(slot).and_then(|value| refolded.get(&value)).map(|list| list.i64s().into_owned()),
                ),
            };
            let original = original.filter(|list| list.len() == resize.sizes.len());
            let (wanted, shrinks) = self.wanted_sizes(kept, resize, original.as_deref());
            // Where nothing shrinks, the node's own way of saying it stays.
            let is_right = if shrinks {
                current.as_ref().or(original.as_ref()) == Some(&wanted)
            } else {
                current.is_none() || current == original
            };
            if !is_right {
                self.store_sizes(resize, wanted, current.or(original).unwrap_or_default(), editor);
            }
        }
        Ok(())
    }

    /// The list as it must be, and whether a lane that it counts lost anything.
    fn wanted_sizes(&self, kept: &Kept, resize: &Resize, original: Option<&[i64]>) -> (Vec<i64>, bool) {
        let mut shrinks = false;
        let size = |(entry, size): (usize, &Size)| match size {
            Size::Unchanged => original.map_or(0, |list| list[entry]),
            Size::Exactly(size) => {
                shrinks = true;
                *size as i64
            }
            Size::Remaining(lane, range) => {
                let remaining = self.remaining(kept, lane);
                shrinks |= remaining.len() < lane.len();
                remaining.iter().filter(|index| range.contains(index)).count() as i64
            }
        };
        (resize.sizes.iter().enumerate().map(size).collect(), shrinks)
    }

    /// What the graph's own shape arithmetic gives for the slim tensors, where that differs from before.
    fn refold(&self, kept: &Kept) -> Result<HashMap<ValueId, Tensor>> {
        let (graph, mut changed) = (&self.graph, HashMap::new());
        for node in graph.nodes.iter().filter(|node| node.folded && graph.values[node.output()].from_shapes) {
            let outputs = match node.input(0) {
                Some(input) if node.elements() == Elements::Measured && graph.constant(input).is_none() => {
                    node.measure(&self.slim_shape(kept, input))?
                }
                _ if node.inputs.iter().flatten().any(|input| changed.contains_key(input)) => {
                    let operand = |input: &Option<ValueId>| changed.get(&(*input)?).or(graph.constant((*input)?));
                    node.run(&node.inputs.iter().map(operand).collect::<Vec<_>>())?
                }
                _ => continue,
            };
            for (output, tensor) in node.outputs.iter().zip(outputs) {
                if let Some(output) = output.filter(|&output| graph.constant(output) != Some(&tensor)) {
                    changed.insert(output, tensor);
                }
            }
        }
        Ok(changed)
    }

    pub(crate) fn slim_shape(&self, kept: &Kept, value: ValueId) -> Vec<usize> {
        let size = |(axis, &size): (usize, &usize)| {
            self.ties.lane(value, axis).map_or(size, |lane| self.remaining(kept, lane).len())
        };
        self.graph.shape(value).iter().enumerate().map(size).collect()
    }

    fn store_sizes(&self, resize: &Resize, wanted: Vec<i64>, current: Vec<i64>, editor: &mut Editor) {
        if let Some(attribute) = resize.replaces {
            editor.remove_attribute(resize.node, attribute);
        }
        let slot = match resize.holder {
            Holder::Attribute(name) => return editor.set_attribute(resize.node, name, Attribute::Ints(wanted)),
            Holder::Count(name) => return editor.set_attribute(resize.node, name, Attribute::Int(wanted[0])),
            Holder::Zeros(slot) => return editor.remove_input(resize.node, slot),
            Holder::Input(slot) => slot,
        };
        // A list that is computed from free dimensions must go on following them.
        let is_computed = |&value: &ValueId| self.graph.values[value].from_shapes && self.graph.has_free_dimensions();
        match self.graph.nodes[resize.node].input(slot).filter(is_computed) {
            Some(list) if current.len() == wanted.len() => {
                if !self.edit_pieces(list, &wanted, &current, editor) {
                    self.correct_at_run_time((resize.node, slot), list, &wanted, &current, editor);
                }
            }
            _ => editor.set_input(resize.node, slot, Tensor::list(wanted)),
        }
    }

    /// Where a list is a Concat whose wrong entries are all plain constants, mends those.
    fn edit_pieces(&self, list: ValueId, wanted: &[i64], current: &[i64], editor: &mut Editor) -> bool {
        let (graph, value) = (&self.graph, &self.graph.values[list]);
        let Some(concat) =
            value.producer.filter(|&id| graph.nodes[id].op == Op::Concat && value.uses.len() == 1 && !value.escapes)
        else {
            return false;
        };
        let (mut edits, mut start) = (Vec::new(), 0);
        for (slot, &piece) in graph.nodes[concat].inputs.iter().flatten().enumerate() {
            let entries = start..start + graph.shape(piece).iter().product::<usize>();
            start = entries.end;
            if wanted[entries.clone()] != current[entries.clone()] {
                if !graph.is_editable(piece) {
                    return false;
                }
                edits.push((slot, Tensor::list(wanted[entries].to_vec())));
            }
        }
        edits.into_iter().for_each(|(slot, tensor)| editor.set_input(concat, slot, tensor));
        true
    }

    /// Inserts `list * factor / divisor + addend`. An entry that comes from a shape is scaled, since it may hold a
    /// free dimension, as batch times heads does.
    fn correct_at_run_time(
        &self,
        (node, slot): (NodeId, usize),
        list: ValueId,
        wanted: &[i64],
        current: &[i64],
        editor: &mut Editor,
    ) {
        let correction = |(entry, (&wanted, &current)): (usize, (&i64, &i64))| {
            if wanted == current || self.widths.of_element(list, entry).is_empty() {
                [1, 1, wanted - current]
            } else if wanted > 0 && current > 0 {
                let common = greatest_common_divisor(wanted as usize, current as usize) as i64;
                [wanted / common, current / common, 0]
            } else {
                [0, 1, wanted]
            }
        };
        let corrections: Vec<_> = wanted.iter().zip(current).enumerate().map(correction).collect();
        for (step, (op, neutral)) in [(Op::Mul, 1), (Op::Div, 1), (Op::Add, 0)].into_iter().enumerate() {
            let operand: Vec<_> = corrections.iter().map(|correction| correction[step]).collect();
            if operand.iter().any(|&number| number != neutral) {
                editor.adjust_input(node, slot, op, &Tensor::list(operand).cast(self.graph.values[list].dtype));
            }
        }
    }
}
