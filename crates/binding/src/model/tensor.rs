//! Tensors as they cross to and from JavaScript.

use espalier_model::Tensor;
use espalier_support::{Error, Result};
use napi::bindgen_prelude::{BigInt64Array, Either, Float32Array};
use napi_derive::napi;

#[napi(object)]
pub struct NativeTensor {
    /// Empty for the only input of a model.
    pub name: String,
    pub shape: Vec<u32>,
    pub data: Either<Float32Array, BigInt64Array>,
}

impl NativeTensor {
    pub fn into_named(self) -> Result<(String, Tensor)> {
        let shape: Vec<_> = self.shape.iter().map(|&size| size as usize).collect();
        let expected = shape.iter().try_fold(1usize, |product, &size| product.checked_mul(size));
        let tensor = match &self.data {
            Either::A(values) if expected == Some(values.len()) => Tensor::from_f32(&shape, values.to_vec()),
            Either::B(values) if expected == Some(values.len()) => Tensor::from_i64(&shape, values.to_vec()),
            _ => {
                return Err(Error::invalid_argument(format!("the data of an input does not fill its shape {shape:?}")));
            }
        };
        Ok((self.name, tensor))
    }

    pub fn new(name: &str, tensor: &Tensor) -> Self {
        let data = match tensor.dtype().is_float() {
            true => Either::A(tensor.f32s().into_owned().into()),
            false => Either::B(tensor.i64s().into_owned().into()),
        };
        Self { name: name.into(), shape: tensor.shape().iter().map(|&size| size as u32).collect(), data }
    }
}
