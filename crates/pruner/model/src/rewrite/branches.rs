//! Opens one branch of an If, and closes it again.
//!
//! While it is open, the branch's nodes stand before the If and make its outputs. The If keeps the other branch, and
//! reads those outputs after its condition, so that they keep their widths.

use std::collections::{HashMap, HashSet};

use super::writer::{Renaming, rename, replace};
use crate::builder::node_proto;
use crate::proto::{AttributeProto, GraphProto, ModelProto, NodeProto, ValueInfoProto, attribute_kind};
use crate::{Graph, InputShapes, Model, Node, Op};

const BRANCHES: [&str; 2] = ["else_branch", "then_branch"];

/// The condition for which an If is open.
pub fn open_for(node: &NodeProto) -> Option<bool> {
    let [other] = &node.attribute[..] else { return None };
    let other = BRANCHES.iter().position(|&name| name == other.name())?;
    (Op::named(node.op_type()) == Op::If && node.input.len() > 1).then_some(other == 0)
}

/// The model with each branch open that the condition may take, the likelier first.
pub fn open(graph: &Graph, node: &Node, shapes: &InputShapes) -> Vec<Model> {
    let Some(condition) = node.input(0).filter(|_| node.inputs.len() == 1) else { return Vec::new() };
    let known = graph.constant(condition).and_then(|flag| Some(*flag.i64s().first()? != 0));
    let choices = known.or(shapes.branch(&graph.values[condition].name)).map_or(vec![true, false], |holds| vec![holds]);
    choices.into_iter().filter_map(|holds| open_branch(graph, node, holds)).collect()
}

fn open_branch(graph: &Graph, node: &Node, holds: bool) -> Option<Model> {
    let (old, other) = (node.proto(), node.attribute(BRANCHES[usize::from(!holds)])?);
    let mut branch = GraphProto::clone(node.attribute(BRANCHES[usize::from(holds)])?.g.as_deref()?);
    (branch.output.len() == old.output.len() && branch.sparse_initializer.is_empty()).then_some(())?;
    let guard = NodeProto {
        name: Some(node.name.clone()),
        input: [&old.input[..], &old.output].concat(),
        output: vec![format!("{}/is_taken", node.name)],
        attribute: vec![other.clone()],
        ..old.clone()
    };
    // Branches are scopes of their own, and may use the same names.
    let others = graph.model.graph().node.iter().filter(|&other| !std::ptr::eq(other, old)).chain([&guard]);
    let taken: HashSet<_> = others.flat_map(NodeProto::names_made).collect();
    let own = branch
        .node
        .iter()
        .flat_map(|node| &node.output)
        .map(String::as_str)
        .chain(branch.initializer.iter().map(|tensor| tensor.name()));
    let clashes = own.filter(|name| !name.is_empty() && (taken.contains(name) || graph.value_named(name).is_some()));
    let mut renaming: Renaming = clashes.map(|name| (name.to_owned(), format!("{}/{name}", node.name))).collect();
    // A branch that was closed here before ends in its own Identity already.
    let (reopened, fresh): (Vec<_>, Vec<_>) =
        branch.output.iter().zip(&old.output).partition(|(result, output)| result.name() == result_name(output));
    renaming.extend(reopened.into_iter().map(|(result, output)| (result.name().to_owned(), output.clone())));
    let renamed = |name: &str| renaming.get(name).map_or(name, String::as_str).to_owned();
    branch.node.iter_mut().for_each(|node| rename(node, &renaming));
    branch.initializer.iter_mut().for_each(|tensor| tensor.name = Some(renamed(tensor.name())));
    for (result, output) in fresh {
        let name = Some(format!("{output}/of_branch"));
        branch.node.push(NodeProto { name, ..node_proto("Identity", &[&renamed(result.name())], &[output], &[]) });
    }
    branch.node.push(guard);
    Some(replace(graph, [(node.id, branch)].into()))
}

fn result_name(output: &str) -> String {
    format!("{output}/in_branch")
}

/// The model as a file has it.
pub fn close(model: &Model) -> Model {
    if model.graph().node.iter().all(|node| open_for(node).is_none()) {
        return model.clone();
    }
    let mut file = model.graph().clone();
    // An inner If comes before the one around it.
    while let Some((at, holds)) = file.node.iter().enumerate().find_map(|(at, node)| Some((at, open_for(node)?))) {
        close_branch(&mut file, at, holds);
    }
    model.with_proto(ModelProto { graph: Some(file), ..ModelProto::clone(&model.proto) })
}

/// Moves into the branch whatever nothing but the branch needs.
fn close_branch(file: &mut GraphProto, at: usize, holds: bool) {
    let outputs = file.node[at].input.split_off(1);
    let reads = |node: &NodeProto| {
        node.input.iter().map(String::as_str).chain(node.names_in_subgraphs()).map(String::from).collect::<Vec<_>>()
    };
    let mut outside: HashSet<String> = file.node[at..].iter().flat_map(reads).collect();
    outside.extend(file.output.iter().chain(&file.input).map(|info| info.name().to_owned()));
    let (mut inside, mut before, mut nodes) = (HashSet::new(), Vec::new(), Vec::new());
    let results: HashMap<_, _> = outputs.iter().map(|output| (output.clone(), result_name(output))).collect();
    for mut node in file.node.drain(..at).rev() {
        let gives_result = node.output.iter().any(|name| results.contains_key(name));
        let is_read_by =
            |readers: &HashSet<String>| node.output.iter().any(|name| !name.is_empty() && readers.contains(name));
        let moves = gives_result || is_read_by(&inside) && !is_read_by(&outside);
        if moves { &mut inside } else { &mut outside }.extend(reads(&node));
        rename(&mut node, &results);
        if moves { &mut nodes } else { &mut before }.push(node);
    }
    let (initializer, staying) = (std::mem::take(&mut file.initializer).into_iter())
        .partition(|tensor| inside.contains(tensor.name()) && !outside.contains(tensor.name()));
    file.initializer = staying;
    file.value_info.retain(|info| !inside.contains(info.name()) || outside.contains(info.name()));
    nodes.reverse();
    // The other branch has declared the types already.
    let declared = file.node[0]
        .subgraphs()
        .flat_map(|other| &other.output)
        .map(|info| info.tensor_type().map_or(0, |tensor| tensor.elem_type()));
    let output = (outputs.iter().zip(declared))
        .map(|(name, dtype)| match dtype {
            0 => ValueInfoProto { name: Some(results[name].clone()), ..Default::default() },
            _ => ValueInfoProto::new(&results[name], dtype, None),
        })
        .collect();
    let name = BRANCHES[usize::from(holds)];
    let branch = GraphProto { name: Some(name.into()), node: nodes, initializer, output, ..Default::default() };
    let (name, kind) = (Some(name.into()), Some(attribute_kind::GRAPH));
    file.node[0].attribute.push(AttributeProto { name, kind, g: Some(branch.into()), ..Default::default() });
    file.node[0].output = outputs;
    file.node.splice(..0, before.into_iter().rev());
}
