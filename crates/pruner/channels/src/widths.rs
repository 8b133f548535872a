//! Follows the sizes that Shape nodes read through the arithmetic that is done on them.

use std::collections::{BTreeSet, HashMap};

use espalier_model::{Elements, Graph, Node, Op, Tensor, ValueId};

/// The values and axes whose sizes went into a number.
pub type Sources = BTreeSet<(ValueId, usize)>;

/// Longer constants are not shapes, and are followed as a whole.
const LONGEST_LIST: usize = 64;

/// For each constant that was computed from shapes: the sources of each element, or one set for all of them.
pub struct Widths(HashMap<ValueId, Vec<Sources>>);

impl Widths {
    pub fn new(graph: &Graph) -> Self {
        let mut widths = Self(HashMap::new());
        for node in graph.nodes.iter().filter(|node| node.folded && graph.values[node.output()].from_shapes) {
            let by_element = widths.by_element(graph, node);
            for (index, output) in node.outputs.iter().enumerate() {
                let Some(output) = *output else { continue };
                let sources = by_element.as_ref().map(|all| all[index].clone());
                widths.0.insert(output, sources.unwrap_or_else(|| vec![widths.of_inputs(graph, node)]));
            }
        }
        widths
    }

    /// The sources of any element of a value.
    pub fn sources(&self, value: ValueId) -> Sources {
        self.0.get(&value).into_iter().flatten().flatten().copied().collect()
    }

    pub fn of_element(&self, value: ValueId, element: usize) -> Sources {
        match self.0.get(&value).map(Vec::as_slice) {
            Some([all]) => all.clone(),
            Some(each) => each[element].clone(),
            None => Sources::new(),
        }
    }

    fn of_inputs(&self, graph: &Graph, node: &Node) -> Sources {
        let mut sources: Sources = node.inputs.iter().flatten().flat_map(|&input| self.sources(input)).collect();
        if let Some(input) = node.input(0).filter(|_| node.elements() == Elements::Measured) {
            sources.extend((0..graph.shape(input).len()).map(|axis| (input, axis)));
        }
        sources
    }

    /// By output and element, where the operator lets elements be told apart.
    fn by_element(&self, graph: &Graph, node: &Node) -> Option<Vec<Vec<Sources>>> {
        let len = |value: ValueId| graph.shape(value).iter().product::<usize>();
        let inputs = || node.inputs.iter().flatten().copied();
        if node.outputs.iter().flatten().any(|&output| len(output) > LONGEST_LIST) {
            return None;
        }
        match node.elements() {
            Elements::Measured if node.op == Op::Shape => {
                let input = node.input(0).filter(|&input| !graph.values[input].from_shapes)?;
                let axes = node.measure(&(0..graph.shape(input).len()).collect::<Vec<_>>()).ok()?;
                Some(vec![axes[0].i64s().iter().map(|&axis| [(input, axis as usize)].into()).collect()])
            }
            Elements::Pointwise if node.outputs.len() == 1 => {
                let size = len(node.output());
                let of = |input, element| {
                    if len(input) == size { self.of_element(input, element) } else { self.sources(input) }
                };
                Some(vec![(0..size).map(|element| inputs().flat_map(|input| of(input, element)).collect()).collect()])
            }
            Elements::Moved | Elements::Joined if inputs().all(|input| len(input) <= LONGEST_LIST) => {
                self.moved(graph, node)
            }
            _ => None,
        }
    }

    /// Runs the operator on labels in place of data, to see where each element goes.
    fn moved(&self, graph: &Graph, node: &Node) -> Option<Vec<Vec<Sources>>> {
        let data_slots = if node.elements() == Elements::Joined { node.inputs.len() } else { 1 };
        let (mut labelled, mut steering, mut operands) = (Vec::new(), Sources::new(), Vec::new());
        for (slot, &input) in node.inputs.iter().enumerate() {
            operands.push(input.and_then(|input| {
                let tensor = graph.constant(input)?;
                if slot >= data_slots {
                    steering.extend(self.sources(input));
                    return Some(tensor.clone());
                }
                let labels = (labelled.len()..).take(tensor.len()).map(|label| label as i64).collect();
                labelled.extend((0..tensor.len()).map(|element| self.of_element(input, element)));
                Some(Tensor::from_i64(tensor.shape(), labels))
            }));
        }
        let outputs = node.run(&operands.iter().map(Option::as_ref).collect::<Vec<_>>()).ok()?;
        let sources =
            |labels: &Tensor| labels.i64s().iter().map(|&label| &labelled[label as usize] | &steering).collect();
        // An empty output has no element to remember what steered it.
        outputs.iter().all(|output| !output.is_empty()).then(|| outputs.iter().map(sources).collect())
    }
}
