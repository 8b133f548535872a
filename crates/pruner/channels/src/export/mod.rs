//! Takes a pruning back to the framework that the model came from.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use espalier_model::{DType, Graph, LayerKind, NodeId, Op, Tensor};
use espalier_support::{Error, Result, write_atomically, write_atomically_with};
use safetensors::tensor::{Dtype, Metadata, TensorInfo};
use serde_json::{Value, json};

use crate::{Channels, Kept, module_path};

/// Of `kept.json`. `narrow.py` refuses a newer one.
const VERSION: u32 = 1;

/// PyTorch's names for the constant inputs of the operators that are modules with one number per channel.
fn per_channel_parameters(op: Op) -> Option<&'static [&'static str]> {
    match op {
        Op::BatchNormalization => Some(&["weight", "bias", "running_mean", "running_var"]),
        Op::InstanceNormalization => Some(&["weight", "bias"]),
        Op::PRelu => Some(&["weight"]),
        _ => None,
    }
}

impl Channels {
    /// Writes `kept.json`, `slim.safetensors`, `sparse.safetensors` and `narrow.py` into `folder`. `slim` is the slim
    /// form for `kept`, with whatever recovery it has had.
    pub fn export(&self, kept: &Kept, slim: &Graph, folder: &Path) -> Result<()> {
        let (graph, sparse) = (&*self.graph, self.widen(kept, slim)?);
        let mut layers = Vec::new();
        let mut keys: Vec<(String, &str)> = Vec::new();
        for (id, node) in graph.steps() {
            let Some(mut entry) = self.describe(kept, id) else { continue };
            let module = module_path(graph, id);
            let key =
                module.clone().filter(|module| keys.iter().all(|key| key.0 != *module)).unwrap_or(node.name.clone());
            (entry["node"], entry["operator"], entry["module"], entry["key"]) =
                (json!(node.name), json!(node.op_name), json!(module), json!(key));
            layers.push(entry);
            keys.push((key, &node.name));
        }
        let inputs = graph
            .inputs
            .iter()
            .map(|&id| json!({"type": graph.values[id].dtype.to_string(), "shape": graph.shape(id)}));
        let index = json!({"version": VERSION, "inputs": inputs.collect::<Vec<_>>(), "layers": layers, "parameters": self.loose_parameters(kept)});
        write_safetensors(&folder.join("slim.safetensors"), &state(slim, &keys))?;
        write_safetensors(&folder.join("sparse.safetensors"), &state(&sparse, &keys))?;
        write_atomically(&folder.join("narrow.py"), include_bytes!("narrow.py"))?;
        write_atomically(&folder.join("kept.json"), format!("{index}\n").as_bytes())
    }

    fn describe(&self, kept: &Kept, id: NodeId) -> Option<Value> {
        let (graph, node) = (&*self.graph, &self.graph.nodes[id]);
        let Some(layer) = graph.layer_of(id) else {
            per_channel_parameters(node.op)?;
            let channels = *graph.shape(node.output()).get(1)?;
            return Some(json!({"outputs": channels, "keptOutputs": self.positions(kept, node.output(), 1)}));
        };
        let readers = &graph.values[layer.output].uses;
        Some(json!({
            "inputs": layer.inputs,
            "outputs": layer.outputs,
            "keptInputs": self.positions(kept, layer.input, layer.input_axis),
            "keptOutputs": self.positions(kept, node.output(), layer.output_axis),
            "followedByBatchNorm": readers.iter().any(|&(reader, _)| graph.nodes[reader].op == Op::BatchNormalization),
        }))
    }

    /// Other stored tensors that follow channels, such as a layer scale, under their names in the file.
    fn loose_parameters(&self, kept: &Kept) -> Vec<Value> {
        let graph = &*self.graph;
        let is_bias = |node: NodeId, slot: usize| graph.layers().iter().any(|layer| layer.bias == Some((node, slot)));
        let follows =
            self.ties.follows.iter().filter(|follow| per_channel_parameters(graph.nodes[follow.node].op).is_none());
        (follows.filter(|follow| !is_bias(follow.node, follow.slot)))
            .filter_map(|follow| {
                let name = &graph.values[graph.nodes[follow.node].input(follow.slot)?].name;
                Some(json!({"name": name, "axis": follow.axis, "kept": self.remaining(kept, &follow.lane)}))
            })
            .collect()
    }
}

/// The weights of the nodes in `keys`, in PyTorch's names and layouts.
fn state(graph: &Graph, keys: &[(String, &str)]) -> BTreeMap<String, Tensor> {
    let mut state = BTreeMap::new();
    for (key, id) in keys.iter().filter_map(|(key, node)| Some((key, graph.node_named(node)?))) {
        let mut add = |name: &str, tensor: Tensor| state.insert(format!("{key}.{name}"), tensor);
        if let Some(layer) = graph.layer_of(id) {
            let stored = graph.stored_weights(layer);
            let dense =
                || Tensor::from_f32(&[layer.outputs, layer.inputs], graph.weights(layer).into()).cast(stored.dtype());
            add("weight", if layer.kind == LayerKind::Dense { dense() } else { stored.clone() });
            if layer.bias.is_some() {
                add("bias", Tensor::from_f32(&[layer.outputs], graph.bias(layer)).cast(stored.dtype()));
            }
        }
        for (slot, name) in (1..).zip(per_channel_parameters(graph.nodes[id].op).unwrap_or_default()) {
            if let Some(tensor) = graph.constant_input(id, slot) {
                add(name, tensor.reshaped(&[tensor.len()]));
            }
        }
    }
    state
}

/// The library's own writer makes a private file and does not sync it, so only the header is left to it.
fn write_safetensors(path: &Path, tensors: &BTreeMap<String, Tensor>) -> Result<()> {
    let mut end = 0;
    let entries = tensors.iter().map(|(name, tensor)| {
        let dtype = match tensor.dtype() {
            DType::F16 => Dtype::F16,
            DType::BF16 => Dtype::BF16,
            DType::F64 => Dtype::F64,
            _ => Dtype::F32,
        };
        let data_offsets = (end, end + tensor.len() * tensor.dtype().size());
        end = data_offsets.1;
        (name.clone(), TensorInfo { dtype, shape: tensor.shape().to_vec(), data_offsets })
    });
    let notes = [("format".into(), "pt".into()), ("version".into(), VERSION.to_string())];
    let header = Metadata::new(Some(notes.into()), entries.collect())
        .map_err(|error| Error::unsupported(error.to_string()).at(path.display()))?;
    let mut header = json!(header).to_string().into_bytes();
    header.resize(header.len().next_multiple_of(8), b' ');
    write_atomically_with(path, |file| {
        file.write_all(&(header.len() as u64).to_le_bytes())?;
        file.write_all(&header)?;
        tensors.values().try_for_each(|tensor| file.write_all(&tensor.to_bytes()))
    })
}
