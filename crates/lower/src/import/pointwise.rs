//! Operators that work number by number. Each joins the step before it where it can.

use espalier_model::{Elements, Node, NodeId, Op, ValueId};

use super::{Attempt, Held, Importer, Site};
use crate::network::{Filter, Main, Operation, Post, Stage, Step, Weights, Window};

/// What a step can take into its own rounding, at no cost or nearly none.
enum Fold {
    /// By channel: a factor, and then an addend.
    Affine(Vec<f32>, Vec<f32>),
    Slopes(Vec<f32>),
    Clamp(f32, f32),
}

impl Importer<'_> {
    pub(super) fn add_pointwise(&mut self, id: NodeId, node: &Node) -> Attempt {
        match self.activations(node)[..] {
            [input] => self.add_unary(id, node, input),
            [first, second] if node.inputs.len() == 2 => self.add_binary(id, node, [first, second]),
            _ => Err("it joins more than two inputs".into()),
        }
    }

    fn add_unary(&mut self, id: NodeId, node: &Node, input: ValueId) -> Attempt {
        let (graph, output) = (self.graph, node.output());
        if graph.shape(input) != graph.shape(output) {
            return Err("a constant widens its input".into());
        }
        if matches!(node.op, Op::Identity | Op::Dropout | Op::Cast) && graph.values[output].dtype.is_float() {
            let is_alone = self.is_read_only_by(input, &[id]);
            self.sites[output] = self.sites[input].clone().map(|site| match site {
                Site::Array(held) => Site::Array(Held { is_only_name: held.is_only_name && is_alone, ..held }),
                other => other,
            });
            return Ok(());
        }
        let axis = if node.op == Op::BatchNormalization { 1 } else { self.channel_axis(input) };
        match (self.fold_of(id, node, input, axis), self.table_nodes(id, input)) {
            // A function that reads its input twice, as x * sigmoid(x) does, is best taken whole.
            (Some(fold), nodes) if nodes.len() < 2 || self.is_read_only_by(input, &[id]) => {
                self.add_fold(id, input, axis, fold)
            }
            (_, nodes) if nodes.is_empty() => Err(match graph.values[output].dtype.is_float() {
                true => {
                    "its constant differs from pixel to pixel, or from channel to channel in a way that has no kernel"
                }
                false => "it gives integers",
            }
            .into()),
            (_, nodes) => {
                nodes.iter().for_each(|&node| self.is_done[node] = true);
                self.add_post(input, axis, &nodes.clone(), Post::Table { input, nodes })
            }
        }
    }

    fn fold_of(&self, id: NodeId, node: &Node, input: ValueId, axis: usize) -> Option<Fold> {
        let sizes = self.graph.shape(input);
        let all = |value: f32| vec![value; sizes[axis]];
        let constant = |slot: usize| {
            let tensor = self.graph.constant_input(id, slot)?;
            let own_axis = (axis + tensor.shape().len()).checked_sub(sizes.len());
            let is_per_channel = own_axis.is_some_and(|own_axis| tensor.shape()[own_axis] == tensor.len());
            (tensor.len() == 1 || is_per_channel)
                .then(|| tensor.f32s().iter().copied().cycle().take(sizes[axis]).collect::<Vec<_>>())
        };
        let each = |values: Vec<f32>, change: fn(f32) -> f32| values.into_iter().map(change).collect();
        let is_first = node.input(0) == Some(input);
        let other = || constant(usize::from(is_first));
        Some(match node.op {
            Op::Relu => Fold::Clamp(0.0, f32::INFINITY),
            Op::Clip => self
                .graph
                .clip_bounds(id)
                .filter(|(low, high)| low <= high)
                .map(|(low, high)| Fold::Clamp(low, high))?,
            Op::LeakyRelu => Fold::Slopes(all(node.attributes.alpha)),
            Op::PRelu => Fold::Slopes(constant(1)?),
            Op::Add => Fold::Affine(all(1.0), other()?),
            Op::Sub if is_first => Fold::Affine(all(1.0), each(other()?, |value| -value)),
            Op::Sub => Fold::Affine(all(-1.0), other()?),
            Op::Mul => Fold::Affine(other()?, all(0.0)),
            Op::Div if is_first => Fold::Affine(each(other()?, f32::recip), all(0.0)),
            Op::BatchNormalization => {
                let values = |slot| Some(self.graph.constant_input(id, slot)?.f32s());
                let (scale, bias, mean, variance) = (values(1)?, values(2)?, values(3)?, values(4)?);
                let factor = |at: usize| scale[at] / (variance[at] + node.attributes.epsilon).sqrt();
                let (factors, addends) =
                    (0..sizes[axis]).map(|at| (factor(at), bias[at] - mean[at] * factor(at))).unzip();
                Fold::Affine(factors, addends)
            }
            _ => return None,
        })
    }

    fn add_fold(&mut self, id: NodeId, input: ValueId, axis: usize, fold: Fold) -> Attempt {
        let operand = self.operand(input, axis)?;
        let output = self.graph.nodes[id].output();
        let is_linear = |step: &Step| {
            step.posts.is_empty()
                && step.result.clamp.is_none()
                && step.filter().is_some_and(|filter| filter.slopes.is_none())
        };
        let takes = |&step: &usize| matches!(fold, Fold::Clamp(..)) || is_linear(&self.network.steps[step]);
        let index = self.open_step(input, axis, &[id]).filter(takes).unwrap_or_else(|| {
            let channels = operand.shape.channels;
            let main = match fold {
                Fold::Clamp(..) => Main::copy(operand),
                _ => Main::Filter(Filter::new(operand, Window::POINT, channels, channels, Weights::Fixed(vec![1.0]))),
            };
            self.produce(Vec::new(), main, output, axis);
            self.network.steps.len() - 1
        });
        let step = &mut self.network.steps[index];
        match (fold, &mut step.main) {
            (Fold::Affine(factors, addends), Main::Filter(filter)) => {
                for (channel, (factor, addend)) in factors.into_iter().zip(addends).enumerate() {
                    filter.scales[channel] *= factor;
                    filter.shifts[channel] = filter.shifts[channel] * factor + addend;
                }
            }
            (Fold::Slopes(slopes), Main::Filter(filter)) => filter.slopes = Some(slopes),
            (Fold::Clamp(low, high), _) => {
                let stage = step.last_stage();
                let earlier = stage.clamp.unwrap_or((low, high));
                stage.clamp = Some((earlier.0.clamp(low, high), earlier.1.clamp(low, high)));
            }
            _ => unreachable!("only a filter is linear"),
        }
        step.last_stage().value = output;
        self.extend(index, &[id], axis);
        Ok(())
    }

    /// The longest run of nodes from `first` on that is one function of `input`, with a single result.
    fn table_nodes(&self, first: NodeId, input: ValueId) -> Vec<NodeId> {
        let graph = self.graph;
        let (mut nodes, mut values, mut whole) = (Vec::new(), vec![input], 0);
        for (id, node) in graph.steps().skip_while(|(id, _)| *id < first).filter(|(id, _)| !self.is_done[*id]) {
            let is_known =
                |value: &ValueId| graph.constant(*value).map_or(values.contains(value), |constant| constant.len() == 1);
            let is_function = node.elements() == Elements::Pointwise && node.inputs.iter().flatten().all(is_known);
            if is_function && node.unsupported.is_none() && graph.shape(node.output()) == graph.shape(input) {
                nodes.push(id);
                let is_closed = values[1..].iter().all(|&value| self.is_read_only_by(value, &nodes));
                if is_closed && graph.values[node.output()].dtype.is_float() {
                    whole = nodes.len();
                }
                values.push(node.output());
            } else if id == first {
                break;
            }
        }
        nodes.truncate(whole);
        nodes
    }

    fn add_binary(&mut self, id: NodeId, node: &Node, inputs: [ValueId; 2]) -> Attempt {
        let graph = self.graph;
        let sizes = graph.shape(node.output());
        let made_at = |&slot: &usize| match self.sites[inputs[slot]] {
            Some(Site::Array(held)) => self.network.tensors[held.tensor].step,
            _ => None,
        };
        let own = (0..2).filter(|&slot| graph.shape(inputs[slot]) == sizes).max_by_key(made_at);
        let own = own.ok_or("it widens both of its inputs")?;
        let operation = match (node.op, own) {
            (Op::Add | Op::Sum, _) => Operation::Add(1.0, 1.0),
            (Op::Sub, 0) => Operation::Add(1.0, -1.0),
            (Op::Sub, _) => Operation::Add(-1.0, 1.0),
            (Op::Mul, _) => Operation::Multiply,
            _ => return Err("of two tensors, the array takes only sums, differences and products".into()),
        };
        let (axis, other_sizes) = (self.channel_axis(inputs[own]), graph.shape(inputs[1 - own]));
        let refusal = "one input is repeated along other axes than all pixels or all channels";
        let other_axis = (axis + other_sizes.len()).checked_sub(sizes.len()).ok_or(refusal)?;
        let other_pixels = other_sizes.iter().product::<usize>() / other_sizes[other_axis];
        if other_pixels != 1 && other_pixels != sizes.iter().product::<usize>() / sizes[axis] {
            return Err(refusal.into());
        }
        let operand = self.operand(inputs[1 - own], other_axis)?;
        self.add_post(inputs[own], axis, &[id], Post::Combine { operand, operation })
    }

    fn add_post(&mut self, input: ValueId, axis: usize, nodes: &[NodeId], mut post: Post) -> Attempt {
        let operand = self.operand(input, axis)?;
        let output = self.graph.nodes[nodes[nodes.len() - 1]].output();
        let needed = match &post {
            Post::Combine { operand, .. } => self.network.tensors[operand.tensor].step,
            Post::Table { .. } => None,
        };
        let index = self.open_step(input, axis, nodes).filter(|&step| Some(step) > needed).unwrap_or_else(|| {
            self.produce(Vec::new(), Main::copy(operand), output, axis);
            self.network.steps.len() - 1
        });
        let step = &mut self.network.steps[index];
        if let Post::Combine { operand, .. } = &mut post
            && operand.shape.pixels() > 1
        {
            (operand.shape.rows, operand.shape.columns) = (step.output.shape.rows, step.output.shape.columns);
        }
        step.posts.push((post, Stage { value: output, clamp: None }));
        self.extend(index, nodes, axis);
        Ok(())
    }

    /// The step that makes a value, if only these nodes will ever see it.
    fn open_step(&self, value: ValueId, axis: usize, nodes: &[NodeId]) -> Option<usize> {
        let Some(Site::Array(held)) = self.sites[value] else { return None };
        let is_open = held.is_only_name && held.axis == axis && self.is_read_only_by(value, nodes);
        self.network.tensors[held.tensor].step.filter(|_| is_open)
    }

    /// Makes a step stand for further nodes, and its tensor for the last one's output.
    fn extend(&mut self, step: usize, nodes: &[NodeId], axis: usize) {
        let step = &mut self.network.steps[step];
        step.nodes.extend(nodes);
        let held = Held { tensor: step.output.tensor, axis, is_only_name: true };
        self.sites[self.graph.nodes[nodes[nodes.len() - 1]].output()] = Some(Site::Array(held));
    }
}
