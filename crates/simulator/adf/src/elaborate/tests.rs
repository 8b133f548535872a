use serde_json::{Value, json};

use super::links::Links;
use super::nesting::Nesting;
use crate::declarations::Declarations;
use crate::statement::Id;

fn add(declarations: &mut Declarations, statement: Value) -> Id {
    declarations.add(serde_json::from_value(statement).unwrap())
}

fn connect(declarations: &mut Declarations, from: Id, to: Id, line: u32) {
    let connection = json!({
        "from": from, "from_kind": "any", "from_bytes": 0, "to": to, "to_kind": "any", "to_bytes": 0,
        "margin_bytes": 0, "file": "graph.h", "line": line,
    });
    add(declarations, json!({ "connect": connection }));
}

/// Three ports of nodes, and two of a graph.
fn ports() -> (Declarations, [Id; 5]) {
    let mut declarations = Declarations::default();
    let (of_node, of_graph) = (json!({ "node_port": { "node": 0, "direction": "in" } }), json!({ "graph_port": {} }));
    let ids = [&of_node, &of_node, &of_node, &of_graph, &of_graph].map(|port| add(&mut declarations, port.clone()));
    (declarations, ids)
}

#[test]
fn connections_are_followed_through_the_ports_of_graphs_in_any_order() {
    let (mut declarations, [source, left, right, outer, inner]) = ports();
    for (from, to) in [(inner, left), (source, outer), (inner, right), (outer, inner)] {
        connect(&mut declarations, from, to, 1);
    }
    let links = Links::of(&declarations).unwrap();
    let ends: Vec<_> = links.paths.iter().map(|path| (path.from(), path.to())).collect();
    assert_eq!(ends, [(source, left), (source, right)]);
    assert_eq!(links.paths[0].passed_from(left, &declarations), [inner, outer]);
}

#[test]
fn a_port_of_a_graph_that_is_fed_twice_names_both_lines() {
    let (mut declarations, [first, second, _, outer, _]) = ports();
    connect(&mut declarations, first, outer, 3);
    connect(&mut declarations, second, outer, 7);
    let message = Links::of(&declarations).err().unwrap().message;
    assert!(message.starts_with("graph.h:7: ") && message.ends_with("graph.h:3"), "{message}");
}

#[test]
fn the_call_stack_tells_which_graph_made_an_object() {
    let mut declarations = Declarations::default();
    let mut graph = |callers: &[usize]| {
        let id = add(&mut declarations, json!({ "graph": {} }));
        declarations.callers.insert(id, callers.to_vec());
        id
    };
    // Two elements of an array of subgraphs have one stack.
    let (top, first, second, other) = (graph(&[1, 10]), graph(&[1, 11, 20]), graph(&[1, 11, 20]), graph(&[2, 10]));
    let nesting = Nesting::of(&declarations);
    assert_eq!(nesting.top_level, [top, other]);
    for inner in [first, second] {
        assert_eq!(nesting.lineage(inner).collect::<Vec<_>>(), [inner, top]);
    }
}
