use espalier_model::{Layer, Tensor};

/// The elements of a constant that the slim form keeps, in their new order.
pub struct Selection {
    pub shape: Vec<usize>,
    /// Each row's offset, and which list of columns it takes.
    rows: Vec<(usize, usize)>,
    columns: Vec<Vec<usize>>,
    /// The elements in one column.
    run: usize,
}

impl Selection {
    /// Takes the indices of each axis; `None` keeps the axis whole.
    pub fn of_axes(shape: &[usize], indices: &[Option<Vec<usize>>]) -> Self {
        let along = |axis: usize| indices[axis].clone().unwrap_or_else(|| (0..shape[axis]).collect());
        let last = indices.iter().rposition(Option::is_some).unwrap_or(0);
        let mut rows = vec![(0, 0)];
        for axis in 0..last {
            let (kept, stride) = (along(axis), shape[axis + 1..].iter().product::<usize>());
            rows = rows
                .iter()
                .flat_map(|&(offset, _)| kept.iter().map(move |index| (offset + index * stride, 0)))
                .collect();
        }
        let new_shape = indices.iter().zip(shape).map(|(kept, &size)| kept.as_ref().map_or(size, Vec::len)).collect();
        Self { shape: new_shape, rows, columns: vec![along(last)], run: shape[last + 1..].iter().product() }
    }

    /// For a layer's stored weights, whose second axis counts within each of the layer's groups.
    pub fn of_weights(layer: &Layer, shape: &[usize], inputs: Vec<usize>, outputs: Vec<usize>) -> Self {
        let (first, second) = if layer.inputs_first { (inputs, outputs) } else { (outputs, inputs) };
        let (rows_per_group, width) = (shape[0] / layer.groups, shape[1]);
        let mut columns = vec![Vec::new(); layer.groups];
        let kept_width = if layer.is_depthwise() { width } else { second.len() / layer.groups };
        for (index, kept) in second.chunks(kept_width).enumerate() {
            let group = if layer.is_depthwise() { kept[0] / width } else { index };
            columns[group] = kept.iter().map(|column| column % width).collect();
        }
        let rows = first.iter().map(|row| (row * width * layer.taps, row / rows_per_group)).collect();
        Self { shape: [&[first.len(), kept_width], &shape[2..]].concat(), rows, columns, run: layer.taps }
    }

    fn starts(&self) -> impl Iterator<Item = usize> {
        self.rows
            .iter()
            .flat_map(move |&(offset, list)| self.columns[list].iter().map(move |column| offset + column * self.run))
    }

    /// The offset in the original of each element of the slim form.
    pub fn offsets(&self) -> impl Iterator<Item = usize> {
        self.starts().flat_map(|start| start..start + self.run)
    }

    pub fn apply(&self, tensor: &Tensor) -> Tensor {
        tensor.copy_runs(&self.shape, self.run, &mut self.starts())
    }

    /// True for each of the original's `len` elements that is left out.
    pub fn removed(&self, len: usize) -> Vec<bool> {
        let mut removed = vec![true; len];
        self.starts().for_each(|start| removed[start..start + self.run].fill(false));
        removed
    }
}
