//! What an operator sees of its node and inputs.

use std::borrow::Cow;

use super::ensure;
use crate::file::checked_len;
use crate::{DType, Node, Tensor};

/// No plain evaluation makes a larger tensor, since a failed allocation would end the process.
const MOST_COMPUTED: usize = 1 << 30;

pub enum Fault {
    /// The node breaks ONNX's rules.
    Invalid(String),
    /// Names a valid variant that is not implemented.
    Unsupported(String),
    /// The answer depends on an input whose data is not known yet.
    NeedsData,
}

pub type Outcome<T> = Result<T, Fault>;

#[derive(Clone, Debug)]
pub struct Type {
    pub dtype: DType,
    pub shape: Vec<usize>,
}

impl Type {
    pub fn len(&self) -> usize {
        self.shape.iter().product()
    }
}

#[derive(Clone, Copy)]
pub struct Operand<'a> {
    pub dtype: DType,
    pub shape: &'a [usize],
    pub data: Option<&'a Tensor>,
}

impl<'a> Operand<'a> {
    pub fn of(tensor: &'a Tensor) -> Self {
        Self { dtype: tensor.dtype(), shape: tensor.shape(), data: Some(tensor) }
    }
}

pub struct Call<'a> {
    pub node: &'a Node,
    pub inputs: Vec<Option<Operand<'a>>>,
}

impl<'a> Call<'a> {
    pub fn infer(&self) -> Outcome<Vec<Type>> {
        let operator = self.node.op.definition().ok_or_else(|| Fault::Unsupported("the operator".into()))?;
        computable(self.inputs.iter().flatten().map(|input| input.dtype))?;
        let types = (operator.infer)(self)?;
        computable(types.iter().map(|output| output.dtype))?;
        for output in &types {
            checked_len(&output.shape).map_err(|error| Fault::Invalid(error.message))?;
        }
        if self.node.outputs[0].is_none() && !self.node.op.is_recurrent()
            || self.node.outputs.iter().skip(types.len()).any(Option::is_some)
        {
            return Err(Fault::Unsupported(format!("{} outputs", self.node.outputs.len())));
        }
        Ok(types)
    }

    pub fn evaluate(&self, types: &[Type]) -> Outcome<Vec<Tensor>> {
        let operator = self.node.op.definition().ok_or_else(|| Fault::Unsupported("the operator".into()))?;
        if let Some(huge) = types.iter().find(|output| output.len() > MOST_COMPUTED) {
            return Err(Fault::Unsupported(format!("an output as large as {:?}", huge.shape)));
        }
        if types.iter().all(|output| output.len() == 0) {
            return Ok(types
                .iter()
                .map(|output| Tensor::from_bytes(output.dtype, &output.shape, Vec::new()))
                .collect());
        }
        let tensors = (operator.evaluate)(self, types)?;
        Ok(tensors.into_iter().zip(types).map(|(tensor, output)| tensor.typed(output.dtype)).collect())
    }

    pub fn has(&self, slot: usize) -> bool {
        self.inputs.get(slot).is_some_and(Option::is_some)
    }

    fn operand(&self, slot: usize) -> Outcome<Operand<'a>> {
        self.inputs.get(slot).copied().flatten().ok_or_else(|| Fault::Invalid(format!("input {slot} is missing")))
    }

    pub fn shape(&self, slot: usize) -> Outcome<&'a [usize]> {
        Ok(self.operand(slot)?.shape)
    }

    pub fn len(&self, slot: usize) -> Outcome<usize> {
        Ok(self.shape(slot)?.iter().product())
    }

    pub fn dtype(&self, slot: usize) -> Outcome<DType> {
        Ok(self.operand(slot)?.dtype)
    }

    pub fn tensor(&self, slot: usize) -> Outcome<&'a Tensor> {
        self.operand(slot)?.data.ok_or(Fault::NeedsData)
    }

    pub fn floats(&self, slot: usize) -> Outcome<Cow<'a, [f32]>> {
        Ok(self.tensor(slot)?.f32s())
    }

    pub fn integers(&self, slot: usize) -> Outcome<Cow<'a, [i64]>> {
        Ok(self.tensor(slot)?.i64s())
    }

    /// An optional input of one element.
    pub fn scalar(&self, slot: usize) -> Outcome<Option<&'a Tensor>> {
        if !self.has(slot) {
            return Ok(None);
        }
        ensure!(self.len(slot)? == 1, "input {slot} must be one number, but is {:?}", self.shape(slot)?);
        self.tensor(slot).map(Some)
    }

    /// A list that older opsets give as an attribute, and newer ones as an input.
    pub fn list(&self, attribute: &str, slot: usize) -> Outcome<Option<Vec<i64>>> {
        match self.has(slot) {
            true => Ok(Some(self.integers(slot)?.into())),
            false => Ok(self.node.ints(attribute).map(<[i64]>::to_vec)),
        }
    }

    pub fn required_list(&self, attribute: &str, slot: usize) -> Outcome<Vec<i64>> {
        self.list(attribute, slot)?.ok_or_else(|| Fault::Invalid(format!("\"{attribute}\" is missing")))
    }

    /// The `axis` attribute, as an axis of the first input.
    pub fn axis(&self) -> Outcome<usize> {
        resolve_axis(self.node.attributes.axis, self.shape(0)?.len())
    }

    pub fn unsupported_mode(&self) -> Fault {
        Fault::Unsupported(format!("the mode {}", self.node.text("mode", "")))
    }

    /// One output with the first input's element type.
    pub fn output(&self, shape: Vec<usize>) -> Outcome<Vec<Type>> {
        Ok(vec![Type { dtype: self.dtype(0)?, shape }])
    }
}

fn computable(mut dtypes: impl Iterator<Item = DType>) -> Outcome<()> {
    dtypes.find(|dtype| dtype.size() == 0).map_or(Ok(()), |dtype| Err(Fault::Unsupported(format!("data of {dtype}"))))
}

/// Counts a negative axis from the end.
pub fn resolve_axis(axis: i64, rank: usize) -> Outcome<usize> {
    ensure!((-(rank as i64)..rank as i64).contains(&axis), "there is no axis {axis} in a tensor of rank {rank}");
    Ok(axis.rem_euclid(rank as i64) as usize)
}

pub fn resolve_axes(axes: &[i64], rank: usize) -> Outcome<Vec<usize>> {
    let mut resolved = Vec::new();
    for &axis in axes {
        let axis = resolve_axis(axis, rank)?;
        ensure!(!resolved.contains(&axis), "axis {axis} is named twice");
        resolved.push(axis);
    }
    Ok(resolved)
}

/// Sizes that are small enough to add and multiply in pairs without overflow.
pub fn sizes(list: &[i64]) -> Outcome<Vec<usize>> {
    ensure!(list.iter().all(|size| (0..1 << 31).contains(size)), "{list:?} are not valid sizes");
    Ok(list.iter().map(|&size| size as usize).collect())
}

/// NumPy's broadcasting.
pub fn broadcast_shapes(first: &[usize], second: &[usize]) -> Outcome<Vec<usize>> {
    let (long, short) = if first.len() >= second.len() { (first, second) } else { (second, first) };
    let mut shape = long.to_vec();
    for (size, &other) in shape.iter_mut().rev().zip(short.iter().rev()) {
        ensure!(*size == other || *size == 1 || other == 1, "the shapes {first:?} and {second:?} do not broadcast");
        if *size == 1 {
            *size = other;
        }
    }
    Ok(shape)
}
