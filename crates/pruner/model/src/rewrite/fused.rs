//! The operators that onnxruntime's optimisers write, as the ones that they were made of. It fuses most of them again
//! when it loads the file.

use std::collections::HashMap;

use super::writer::{Writer, replace};
use crate::Attribute::{Float, Int, Ints};
use crate::proto::GraphProto;
use crate::{DType, Graph, Model, Node, Tensor};

const DOMAIN: &str = "com.microsoft";
/// The default of the fused layer normalisations.
const EPSILON: f32 = 1e-12;

/// None where no node can be spelt out, or not before more shapes are known.
pub fn expand(graph: &Graph) -> Option<Model> {
    let spelt = |node: &Node| Some((node.id, GraphProto { node: spell(graph, node)?, ..Default::default() }));
    let replacements: HashMap<_, _> =
        graph.nodes.iter().filter(|node| node.unsupported.is_some()).filter_map(spelt).collect();
    (!replacements.is_empty()).then(|| replace(graph, replacements))
}

fn spell(graph: &Graph, node: &Node) -> Option<Vec<crate::proto::NodeProto>> {
    let mut fused = Fused { graph, node, out: Writer::new(node) };
    let result = match node.op_name.strip_prefix(DOMAIN)? {
        ".FusedConv" => fused.layer("Conv"),
        ".FusedGemm" => fused.layer("Gemm"),
        ".FusedMatMul" => fused.matmul(),
        ".BiasGelu" => fused.bias_gelu("Gelu"),
        ".FastGelu" if node.input(1).is_some() => fused.bias_gelu("FastGelu"),
        ".SkipLayerNormalization" => fused.skip("LayerNormalization", 4),
        ".SkipSimplifiedLayerNormalization" => fused.skip("SimplifiedLayerNormalization", 3),
        ".EmbedLayerNormalization" => fused.embed(),
        ".Attention" => fused.packed_attention(),
        ".MultiHeadAttention" => fused.separate_attention(),
        _ => None,
    }?;
    fused.out.give(0, &result);
    Some(fused.out.nodes)
}

/// Each method gives the name of the first output.
struct Fused<'a> {
    graph: &'a Graph,
    node: &'a Node,
    out: Writer<'a>,
}

impl<'a> Fused<'a> {
    fn shape(&self, slot: usize) -> Option<&'a [usize]> {
        self.node.input(slot).filter(|&value| self.graph.is_exact(value)).map(|value| self.graph.shape(value))
    }

    fn dtype(&self) -> DType {
        self.node.input(0).map_or(DType::F32, |value| self.graph.values[value].dtype)
    }

    fn number(&mut self, value: f32) -> String {
        self.out.constant(Tensor::from_f32(&[], vec![value]).cast(self.dtype()))
    }

    fn with_number(&mut self, op: &str, input: &str, number: f32) -> String {
        let number = self.number(number);
        self.out.push(op, &[input, &number], &[])
    }

    fn layer(&mut self, op: &str) -> Option<String> {
        let inputs: Vec<_> = (0..3).map_while(|slot| self.out.input(slot)).collect();
        let product = self.out.inherit(op, &inputs);
        let sum = self.out.add(product, self.out.input(3));
        let listed = self.node.attribute("activation_params").map_or(&[][..], |attribute| &attribute.floats);
        let named = ["activation_alpha", "activation_beta"].into_iter().filter_map(|name| self.node.attribute(name)?.f);
        let parameters: Vec<_> = listed.iter().copied().chain(named).collect();
        Some(match (self.node.text("activation", ""), &parameters[..]) {
            ("", _) => sum,
            ("Clip", &[low, high]) if self.node.opset < 11 => {
                self.out.push("Clip", &[&sum], &[("min", Float(low)), ("max", Float(high))])
            }
            ("Clip", &[low, high]) => {
                let [low, high] = [low, high].map(|bound| self.number(bound));
                self.out.push("Clip", &[&sum, &low, &high], &[])
            }
            (activation, _) => {
                let attributes: Vec<_> = ["alpha", "beta"].into_iter().zip(parameters.into_iter().map(Float)).collect();
                self.out.push(activation, &[&sum], &attributes)
            }
        })
    }

    fn matmul(&mut self) -> Option<String> {
        (!self.node.flag("transBatchA") && !self.node.flag("transBatchB")).then_some(())?;
        let mut factor = |slot: usize| {
            let (input, rank) = (self.out.input(slot)?, self.shape(slot)?.len() as i64);
            let order = Ints((0..rank - 2).chain([rank - 1, rank - 2]).collect());
            let is_turned = self.node.attributes.transposed[slot] && rank > 1;
            Some(if is_turned { self.out.push("Transpose", &[input], &[("perm", order)]) } else { input.to_owned() })
        };
        let (first, second) = (factor(0)?, factor(1)?);
        let (product, alpha) = (self.out.push("MatMul", &[&first, &second], &[]), self.node.attributes.alpha);
        Some(if alpha == 1.0 { product } else { self.with_number("Mul", &product, alpha) })
    }

    fn bias_gelu(&mut self, op: &str) -> Option<String> {
        let sum = self.out.push("Add", &[self.out.input(0)?, self.out.input(1)?], &[]);
        let result = self.out.push(op, &[&sum], &[]);
        self.out.last().domain = Some(DOMAIN.into());
        Some(result)
    }

    fn normalize(&mut self, op: &str, sum: &str, parameters: std::ops::Range<usize>) -> String {
        let inputs: Vec<_> = [sum].into_iter().chain(parameters.map_while(|slot| self.out.input(slot))).collect();
        self.out.push(op, &inputs, &[("axis", Int(-1)), ("epsilon", Float(self.node.float("epsilon", EPSILON)))])
    }

    fn skip(&mut self, op: &str, bias: usize) -> Option<String> {
        let biased = self.out.add(self.out.input(0)?.into(), self.out.input(bias));
        let sum = self.out.push("Add", &[&biased, self.out.input(1)?], &[]);
        let result = self.normalize(op, &sum, 2..bias);
        self.out.give(3, &sum);
        Some(result)
    }

    /// The length of the sequence in the first input, as a list of one.
    fn tokens(&mut self) -> Option<String> {
        let (shape, second) = (self.out.push("Shape", &[self.out.input(0)?], &[]), self.out.list(&[1]));
        Some(self.out.push("Gather", &[&shape, &second], &[]))
    }

    fn embed(&mut self) -> Option<String> {
        let words = self.out.push("Gather", &[self.out.input(2)?, self.out.input(0)?], &[]);
        let positions = match self.out.input(8) {
            Some(positions) => self.out.push("Gather", &[self.out.input(3)?, positions], &[]),
            None => {
                let (start, end) = (self.out.list(&[0]), self.tokens()?);
                self.out.push("Slice", &[self.out.input(3)?, &start, &end], &[])
            }
        };
        let mut sum = self.out.add(words, Some(&positions));
        if let (Some(table), Some(segments)) = (self.out.input(4), self.out.input(1)) {
            let segments = self.out.push("Gather", &[table, segments], &[]);
            sum = self.out.add(sum, Some(&segments));
        }
        let result = self.normalize("LayerNormalization", &sum, 5..7);
        self.out.give(2, &sum);
        if let Some(mask) = self.out.input(7) {
            let lengths = self.out.with_list("ReduceSum", mask, ("axes", &[1]), &[("keepdims", Int(0))]);
            self.out.give(1, &lengths);
        }
        Some(result)
    }

    fn packed_attention(&mut self) -> Option<String> {
        let &[_, width] = self.shape(1).filter(|_| self.node.input(4).is_none())? else { return None };
        let widths =
            self.node.ints("qkv_hidden_sizes").map_or(Some([width as i64 / 3; 3]), |given| given.try_into().ok())?;
        let product = self.out.push("MatMul", &[self.out.input(0)?, self.out.input(1)?], &[]);
        self.out.last().name = Some(self.node.name.clone());
        let packed = self.out.add(product, self.out.input(2));
        let name = self.out.with_list("Split", &packed, ("split", &widths), &[("axis", Int(2))]);
        let parts = ["query", "key", "value"].map(|part| format!("{name}/{part}"));
        self.out.last().output = parts.to_vec();
        self.attend(parts, widths, 3)
    }

    fn separate_attention(&mut self) -> Option<String> {
        let width = |slot: usize| self.shape(slot).filter(|shape| shape.len() == 3).map(|shape| shape[2] as i64);
        let widths = self.node.input(6).is_none().then_some([width(0)?, width(1)?, width(2)?])?;
        let mut parts = [self.out.input(0)?, self.out.input(1)?, self.out.input(2)?].map(String::from);
        let mut end = 0;
        for (part, width) in parts.iter_mut().zip(widths).filter(|_| self.node.input(3).is_some()) {
            end += width;
            let bias = self
                .graph
                .constant_input(self.node.id, 3)
                .filter(|bias| bias.shape() == [widths.iter().sum::<i64>() as usize])?;
            let bias = self.out.constant(bias.select(0, &((end - width) as usize..end as usize).collect::<Vec<_>>()));
            *part = self.out.add(part.clone(), Some(&bias));
        }
        self.attend(parts, widths, 4)
    }

    /// Takes the query, key and value as `[batch, tokens, width]`, and the slot of the mask.
    fn attend(&mut self, parts: [String; 3], widths: [i64; 3], mask: usize) -> Option<String> {
        const BIAS: usize = 5;
        let heads = self.node.int("num_heads", 0);
        (heads > 0 && !self.node.flag("unidirectional") && !self.node.flag("do_rotary")).then_some(())?;
        let [query, key, value] = [(0, [0, 2, 1, 3]), (1, [0, 2, 3, 1]), (2, [0, 2, 1, 3])].map(|(part, order)| {
            let split = self.out.reshape(&parts[part], &[0, 0, heads, widths[part] / heads]);
            self.out.push("Transpose", &[&split], &[("perm", Ints(order.into()))])
        });
        let scale = Some(self.node.float("scale", 0.0)).filter(|&scale| scale != 0.0);
        let scores = self.out.push("MatMul", &[&query, &key], &[]);
        let scores = self.with_number("Mul", &scores, scale.unwrap_or(((widths[0] / heads) as f32).sqrt().recip()));
        let mut scores = self.out.add(scores, self.out.input(BIAS));
        if self.node.input(mask).is_some() {
            let penalties = self.penalties(mask)?;
            scores = self.out.add(scores, Some(&penalties));
        }
        let shares = self.out.push("Softmax", &[&scores], &[("axis", Int(3))]);
        let mixed = self.out.push("MatMul", &[&shares, &value], &[]);
        let mixed = self.out.push("Transpose", &[&mixed], &[("perm", Ints(vec![0, 2, 1, 3]))]);
        Some(self.out.reshape(&mixed, &[0, 0, -1]))
    }

    /// A mask holds a flag for each token, or each sequence's length.
    fn penalties(&mut self, slot: usize) -> Option<String> {
        let (mut flags, cast) = (self.out.input(slot)?.to_owned(), |dtype: DType| [("to", Int(dtype.code().into()))]);
        match self.shape(slot)? {
            [_, _] => {}
            [samples] if self.shape(0)?.first() == Some(samples) => {
                let (tokens, lengths) = (self.tokens()?, self.out.push("Cast", &[&flags], &cast(DType::I64)));
                let (tokens, lengths) = (self.out.reshape(&tokens, &[]), self.out.reshape(&lengths, &[-1, 1]));
                let [zero, one] = [0, 1].map(|number| self.out.constant(Tensor::from_i64(&[], vec![number])));
                let positions = self.out.push("Range", &[&zero, &tokens, &one], &[]);
                flags = self.out.push("Less", &[&positions, &lengths], &[]);
            }
            _ => return None,
        }
        let flags = self.out.push("Cast", &[&flags], &cast(self.dtype()));
        let missing = self.with_number("Sub", &flags, 1.0);
        let penalties = self.with_number("Mul", &missing, -self.node.float("mask_filter_value", -10_000.0));
        Some(self.out.reshape(&penalties, &[0, 1, 1, -1]))
    }
}
