//! Convolutions, dense layers and pools.

use espalier_model::{Layer, LayerKind, Node, NodeId, Op};

use super::{Attempt, Importer};
use crate::network::{Axis, Filter, Main, Operand, Pooling, Shape, Source, Weights, Window};

impl Importer<'_> {
    pub(super) fn add_layer(&mut self, id: NodeId) -> Attempt {
        let graph = self.graph;
        let index = graph.layer_index(id).ok_or("its second input is not a constant matrix or filter of floats")?;
        let layer = &graph.layers()[index];
        let filter = match layer.kind {
            LayerKind::Conv => self.convolution(index, layer)?,
            LayerKind::ConvTranspose => self.transposed_convolution(index, layer)?,
            LayerKind::Dense => self.dense(index, layer)?,
        };
        let mut nodes = vec![id];
        if let Some((add, _)) = layer.bias.filter(|&(node, _)| node != id) {
            self.is_done[add] = true;
            nodes.push(add);
        }
        self.produce(nodes, Main::Filter(filter), layer.output, layer.output_axis);
        Ok(())
    }

    fn convolution(&mut self, index: usize, layer: &Layer) -> Attempt<Filter> {
        let mut window = self.window(layer.node)?;
        let input = match self.padded_operand(layer.input) {
            Some((input, [top, left])) => {
                window.rows.before += top;
                window.columns.before += left;
                input
            }
            None => self.operand(layer.input, 1)?,
        };
        Ok(Filter::new(input, window, layer.groups, layer.outputs, Weights::Layer(index)))
    }

    /// Spreads the input out with zeros between its pixels, and convolves that with the mirrored filter.
    fn transposed_convolution(&mut self, index: usize, layer: &Layer) -> Attempt<Filter> {
        let Window { rows, columns } = self.window(layer.node)?;
        let (input, output) = (self.operand(layer.input, 1)?, Shape::of(self.graph.shape(layer.output), 1));
        let spread = |axis: Axis, inputs: usize, outputs: usize| -> Vec<Option<usize>> {
            let reach = (axis.kernel - 1) * axis.dilation;
            let source = |at: usize| (at + axis.before).checked_sub(reach).filter(|at| at % axis.stride == 0);
            (0..outputs + reach).map(|at| source(at).map(|at| at / axis.stride).filter(|&at| at < inputs)).collect()
        };
        let source = Source {
            input,
            rows: spread(rows, input.shape.rows, output.rows),
            columns: spread(columns, input.shape.columns, output.columns),
        };
        let shape = Shape::new(source.rows.len(), source.columns.len(), layer.inputs);
        let select = Main::Select { sources: vec![source], picks: (0..layer.inputs).map(|at| Some((0, at))).collect() };
        let input = self.push_step(vec![layer.node], select, layer.input, shape);
        let plain = |axis: Axis| Axis { kernel: axis.kernel, dilation: axis.dilation, ..Axis::POINT };
        let window = Window { rows: plain(rows), columns: plain(columns) };
        Ok(Filter::new(input, window, layer.groups, layer.outputs, Weights::Mirrored(index)))
    }

    fn dense(&mut self, index: usize, layer: &Layer) -> Attempt<Filter> {
        let is_vector = self.graph.shape(layer.input).iter().product::<usize>() == layer.inputs;
        if let Some((input, places)) = self.flattened(layer.input).filter(|_| is_vector) {
            let window = Window::over_column(input.shape.rows);
            return Ok(Filter::new(input, window, 1, layer.outputs, Weights::Flattened(index, places)));
        }
        let input = self.operand(layer.input, layer.input_axis)?;
        Ok(Filter::new(input, Window::POINT, 1, layer.outputs, Weights::Layer(index)))
    }

    pub(super) fn add_pool(&mut self, id: NodeId, node: &Node) -> Attempt {
        if node.outputs.iter().flatten().count() > 1 {
            return Err("the array gives no indices of maxima".into());
        }
        let counts_padding = node.flag("count_include_pad");
        let kind = if matches!(node.op, Op::MaxPool | Op::GlobalMaxPool) {
            Pooling::Max
        } else {
            Pooling::Average { counts_padding }
        };
        let window = self.window(id)?;
        let input = self.operand(self.activations(node)[0], 1)?;
        let covers = |axis: Axis, size: usize| axis == Axis { kernel: size, stride: axis.stride, ..Axis::POINT };
        let is_global = covers(window.rows, input.shape.rows) && covers(window.columns, input.shape.columns);
        let main = if is_global { global_pool(input, kind) } else { Main::Pool { input, window, kind } };
        self.produce(vec![id], main, node.output(), 1);
        Ok(())
    }

    /// A mean or a maximum over all pixels is a global pool.
    pub(super) fn add_reduction(&mut self, id: NodeId, node: &Node) -> Attempt {
        let value = self.activations(node)[0];
        let sizes = self.graph.shape(value);
        let given = self.graph.constant_input(id, 1).map(|axes| axes.i64s());
        let axes = given.as_deref().or(node.ints("axes")).unwrap_or_default();
        let is_reduced = |axis: usize| axes.iter().any(|at| at.rem_euclid(sizes.len() as i64) as usize == axis);
        let kept: Vec<_> = (1..sizes.len()).filter(|&axis| !is_reduced(axis)).collect();
        let (&[axis], 1, false) = (kept.as_slice(), sizes[0], axes.is_empty()) else {
            return Err("only a reduction over all pixels, channel by channel, has a kernel".into());
        };
        let kind = if node.op == Op::ReduceMax { Pooling::Max } else { Pooling::Average { counts_padding: false } };
        let main = global_pool(self.operand(value, axis)?, kind);
        let output_rank = self.graph.shape(node.output()).len();
        self.produce(vec![id], main, node.output(), if output_rank == sizes.len() { axis } else { output_rank - 1 });
        Ok(())
    }

    fn window(&self, id: NodeId) -> Attempt<Window> {
        let window = self.graph.window(id).map_err(|error| error.message)?;
        if self.graph.shape(self.graph.nodes[id].output())[0] != 1 {
            return Err("it works on several images at once".into());
        }
        let axis = |at: usize| Axis {
            kernel: window.kernel[at],
            stride: window.strides[at],
            dilation: window.dilations[at],
            before: window.pads_begin[at],
            after: window.pads_end[at],
        };
        match window.kernel.len() {
            1 => Ok(Window { rows: axis(0), columns: Axis::POINT }),
            2 => Ok(Window { rows: axis(0), columns: axis(1) }),
            rank => Err(format!("it has {rank} spatial axes, and the kernels have one or two")),
        }
    }
}

fn global_pool(input: Operand, kind: Pooling) -> Main {
    Main::Pool { input: input.as_column(), window: Window::over_column(input.shape.pixels()), kind }
}
