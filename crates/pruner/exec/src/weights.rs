//! Prepares a plan's constants. Packed weights are shared by all programs of the process that use the same tensor.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError, Weak};

use espalier_model::Tensor;
use espalier_tensor::{Conv, ConvShape};

use crate::plan::{Affine, Kernel, Plan, Prepared, Step, View, gather};

/// A plan's constants, ready for its kernels.
pub(crate) struct Weights {
    /// For each step.
    pub prepared: Vec<Prepared>,
    /// For each slot; empty unless a step reads it as it is.
    pub constants: Vec<Vec<f32>>,
    shared: Vec<Arc<Shared>>,
}

impl Weights {
    pub fn new(plan: &Plan) -> Self {
        let mut weights =
            Self { prepared: Vec::new(), constants: vec![Vec::new(); plan.slots.len()], shared: Vec::new() };
        weights.prepared = plan.steps.iter().map(|step| weights.prepare(plan, step)).collect();
        weights
    }

    fn prepare(&mut self, plan: &Plan, step: &Step) -> Prepared {
        let tensor = |view: &View| plan.slots[view.slot].constant.as_ref().map(|constant| &constant.tensor);
        let values = |view: &View| tensor(view).map_or(Vec::new(), |tensor| tensor.f32s().into_owned());
        let mut prepared = Prepared::default();
        match &step.kernel {
            Kernel::Conv { shape, transposed, then } => {
                let weights = tensor(&step.inputs[1]).expect("a convolution's weights are constant");
                prepared.bias = step.inputs.get(2).map_or(Vec::new(), values);
                if let Some(then) = then {
                    prepared.bias.resize(then.shift.len(), 0.0);
                    prepared.bias = Affine { scale: then.scale.clone(), shift: prepared.bias }.then(then).shift;
                }
                let scale = then.iter().flat_map(|then| &then.scale).map(|scale| scale.to_bits()).collect();
                let view = View { slot: 0, ..step.inputs[1].clone() };
                let packed = share(
                    Key { identity: weights.identity(), view, shape: *shape, transposed: *transposed, scale },
                    weights,
                );
                prepared.conv = Some(packed.conv.clone());
                self.shared.push(packed);
            }
            Kernel::Chain(links) => prepared.links = links.iter().map(|link| self.prepare(plan, link)).collect(),
            Kernel::Affine(Affine { scale, shift }) => (prepared.scale, prepared.bias) = (scale.clone(), shift.clone()),
            _ => step.inputs.iter().for_each(|input| self.constants[input.slot] = values(input)),
        }
        prepared
    }
}

#[derive(PartialEq, Eq, Hash)]
struct Key {
    identity: usize,
    view: View,
    shape: ConvShape,
    transposed: bool,
    /// The bits of what each output channel is multiplied by; empty for ones.
    scale: Vec<u32>,
}

struct Shared {
    conv: Arc<Conv>,
    /// While it lives, no other tensor has its identity.
    _source: Tensor,
}

static SHARED: LazyLock<Mutex<HashMap<Key, Weak<Shared>>>> = LazyLock::new(Mutex::default);

fn share(key: Key, weights: &Tensor) -> Arc<Shared> {
    let lock = || SHARED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(shared) = lock().get(&key).and_then(Weak::upgrade) {
        return shared;
    }
    let shared = Arc::new(Shared { conv: Arc::new(pack(&key, weights)), _source: weights.clone() });
    let mut all = lock();
    if all.len() == all.capacity() {
        all.retain(|_, shared| shared.strong_count() > 0);
    }
    all.insert(key, Arc::downgrade(&shared));
    shared
}

fn pack(Key { view, shape, transposed, scale, .. }: &Key, weights: &Tensor) -> Conv {
    let mut weights = gather(view, &weights.f32s());
    let (inputs, outputs) = (shape.inputs / shape.groups, shape.outputs / shape.groups);
    for (row, weights) in weights.chunks_exact_mut(shape.outputs).enumerate().filter(|_| !scale.is_empty()) {
        for (column, weight) in weights.iter_mut().enumerate() {
            let channel = if *transposed { column / outputs * inputs + row % inputs } else { column };
            *weight *= f32::from_bits(scale[channel]);
        }
    }
    if *transposed { Conv::transposed(shape, &weights) } else { Conv::new(shape, &weights) }
}
