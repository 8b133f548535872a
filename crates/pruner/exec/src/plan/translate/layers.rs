//! Convolutions, matrix products, pooling and normalisation.

use espalier_model::Op;
use espalier_tensor::{Axis, Binary, ConvShape, Pooling, Window};

use super::{Translation, resolve_axis};
use crate::plan::{Affine, Kernel, Purpose, View, order_ending_in};

impl Translation<'_> {
    /// The node's window, from images of the shape `from` to images of the shape `to`, and its padding at the end.
    fn window(&self, from: &[usize], to: &[usize]) -> Option<(Window, [usize; 2])> {
        let window = self.graph.window(self.current).ok()?;
        let axis = |axis: usize| Axis {
            input: from[2 + axis],
            output: to[2 + axis],
            kernel: window.kernel[axis],
            stride: window.strides[axis],
            dilation: window.dilations[axis],
            pad: window.pads_begin[axis] as isize,
        };
        let after = |axis: usize| window.pads_end[axis];
        match from.len() {
            3 => Some((Window { y: Axis::pointwise(1), x: axis(0) }, [0, after(0)])),
            4 => Some((Window { y: axis(0), x: axis(1) }, [after(0), after(1)])),
            _ => None,
        }
    }

    /// Emits a step from one channels-last image to another.
    fn emit_on_image(&mut self, kernel: Kernel, mut inputs: Vec<View>, shape: &[usize]) -> View {
        let order = order_ending_in(shape.len(), 1);
        inputs[0] = self.in_order(&inputs[0], &order);
        self.emit(kernel, inputs, shape, &order)
    }

    pub(super) fn conv(&mut self, shape: &[usize], transposed: bool) -> Option<View> {
        let (image, weights, bias) = (self.input(0)?, self.input(1)?, self.input(2));
        if !self.is_constant(&weights)
            || bias.as_ref().is_some_and(|bias| !self.is_constant(bias) || bias.shape != [shape[1]])
        {
            return None;
        }
        let (from, to) = if transposed { (shape, &image.shape[..]) } else { (&image.shape[..], shape) };
        let groups = usize::try_from(self.node().attributes.groups).ok().filter(|&groups| groups > 0)?;
        let conv = ConvShape { window: self.window(from, to)?.0, inputs: from[1], outputs: to[1], groups };
        if conv.weights_len() != weights.elements() || conv.inputs % groups + conv.outputs % groups != 0 {
            return None;
        }
        let weights = weights.permuted(&(2..weights.rank()).chain([1, 0]).collect::<Vec<_>>());
        let inputs = [image, weights].into_iter().chain(bias).collect();
        Some(self.emit_on_image(Kernel::Conv { shape: conv, transposed, then: None }, inputs, shape))
    }

    pub(super) fn gemm(&mut self, shape: &[usize]) -> Option<View> {
        let node = self.node();
        let orient = |view: View, slot: usize| if node.attributes.transposed[slot] { view.transposed() } else { view };
        let (a, b, addend) = (orient(self.input(0)?, 0), orient(self.input(1)?, 1), self.input(2));
        let (alpha, beta) = (node.attributes.alpha, node.attributes.beta);
        let is_bias =
            |view: &View| self.is_constant(view) && view.elements() == shape[1] && view.shape.last() == shape.last();
        if (alpha, beta) == (1.0, 1.0) && self.is_dense_layer(&a, &b) && addend.as_ref().is_none_or(is_bias) {
            return self.product(&a, &b, addend, shape);
        }
        let product = self.product(&a, &b, None, shape)?;
        let product = self.scaled(product, alpha);
        let Some(addend) = addend else { return Some(product) };
        let addend = self.scaled(addend, beta);
        Some(self.binary(Binary::Add, &product, &addend))
    }

    fn is_dense_layer(&self, a: &View, b: &View) -> bool {
        !self.is_constant(a) && self.is_constant(b) && b.rank() == 2
    }

    /// `bias` is for dense layers only.
    pub(super) fn product(&mut self, a: &View, b: &View, bias: Option<View>, shape: &[usize]) -> Option<View> {
        if self.is_dense_layer(a, b) {
            let rows = self.with_innermost(a, a.rank() - 1);
            let (inputs, outputs) = (b.shape[0], b.shape[1]);
            let window = Window { y: Axis::pointwise(1), x: Axis::pointwise(rows.elements() / inputs) };
            let kernel =
                Kernel::Conv { shape: ConvShape { window, inputs, outputs, groups: 1 }, transposed: false, then: None };
            let mut order = rows.order();
            order.sort_by_key(|&axis| axis + 1 == shape.len());
            return Some(self.emit(kernel, [rows, b.clone()].into_iter().chain(bias).collect(), shape, &order));
        }
        if a.rank() < 2 || b.rank() < 2 {
            return None;
        }
        let stack = |view: &View| view.broadcast(&[&shape[..shape.len() - 2], &view.shape[view.rank() - 2..]].concat());
        Some(self.emit(Kernel::MatMul, vec![stack(a), stack(b)], shape, &(0..shape.len()).collect::<Vec<_>>()))
    }

    pub(super) fn pool(&mut self, shape: &[usize]) -> Option<View> {
        let image = self.input(0)?;
        let (window, after) = self.window(&image.shape, shape)?;
        let pooling = match (self.node().op, self.node().int("count_include_pad", 0)) {
            (Op::MaxPool, _) => Pooling::Max,
            (_, 0) => Pooling::Average,
            _ => Pooling::AverageWithPadding { after },
        };
        Some(self.emit_on_image(Kernel::Pool { pooling, window, channels: shape[1] }, vec![image], shape))
    }

    pub(super) fn batch_norm(&mut self) -> Option<View> {
        let input = self.input(0)?;
        let channels = *input.shape.get(1).filter(|_| self.node().int("training_mode", 0) == 0)?;
        let [scale, bias, mean, variance] =
            [1, 2, 3, 4].map(|index| self.constant_input(index).filter(|tensor| tensor.shape() == [channels]));
        let constants = [scale?.f32s(), bias?.f32s(), mean?.f32s(), variance?.f32s()];
        let epsilon = self.node().attributes.epsilon;
        let mut inputs = vec![self.with_innermost(&input, 1)];
        if self.purpose == Purpose::Inference {
            let affine = Affine::of_batch_norm(constants.each_ref().map(|values| &values[..]), epsilon);
            return Some(self.emit_like(Kernel::Affine(affine), inputs));
        }
        inputs.extend((1..5).filter_map(|index| self.input(index)));
        Some(self.emit_like(Kernel::BatchNorm { epsilon }, inputs))
    }

    /// The view as rows that each hold the axes from `first` on, and the width of those rows.
    fn as_rows(&mut self, view: &View, first: usize) -> (View, usize) {
        let mut order = view.order();
        order.sort_by_key(|&axis| axis >= first);
        (self.in_order(view, &order), view.shape[first..].iter().product())
    }

    /// Standardises over the axes from `first` on, then applies the node's scale and bias in `parameter_shape`.
    pub(super) fn normalize(&mut self, first: usize, parameter_shape: Option<Vec<usize>>) -> Option<View> {
        let input = self.input(0)?;
        let (rows, width) = self.as_rows(&input, first);
        let epsilon = self.node().attributes.epsilon;
        let mut result = self.emit_like(Kernel::Standardize { width, epsilon }, vec![rows]);
        for (index, operation) in [(1, Binary::Mul), (2, Binary::Add)] {
            if let Some(parameter) = self.input(index) {
                let parameter = self.reshape(&parameter, parameter_shape.as_ref().unwrap_or(&parameter.shape));
                result = self.binary(operation, &result, &parameter);
            }
        }
        Some(result)
    }

    pub(super) fn softmax(&mut self, shape: &[usize]) -> Option<View> {
        let (input, flattens) = (self.input(0)?, self.node().opset < 13);
        let axis = resolve_axis(self.node().attributes.axis, shape.len())?;
        let (rows, width) =
            if flattens { self.as_rows(&input, axis) } else { (self.with_innermost(&input, axis), shape[axis]) };
        Some(self.emit_like(Kernel::Softmax { width }, vec![rows]))
    }
}
