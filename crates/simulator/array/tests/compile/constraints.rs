//! Each kind of constraint binds, or says why it cannot.

use espalier_array::{Design, Gmio, Graph, NodeKind, PortKind, SharedBuffer, Tile};
use espalier_support::Result;

use crate::{assert_legal, buffer, chains, constrain, node, on};

/// Lanes `a`, `b` and so on, each of `.in`, `.k1` to `.k3` and `.out`. Node `5 * lane + n` is kernel `n`.
fn lanes(count: usize, kind: PortKind) -> Graph {
    let mut graph = chains(count, 3, kind, 1.0);
    for (id, node) in graph.nodes.iter_mut().enumerate() {
        node.name = format!("{}.{}", char::from(b'a' + id as u8 / 5), ["in", "k1", "k2", "k3", "out"][id % 5]);
    }
    graph
}

fn placed(device: &str, mut graph: Graph, sections: &str) -> Result<Design> {
    constrain(&mut graph, device, &format!("{{{sections}}}"))?;
    on(device, graph).inspect(assert_legal)
}

fn global(entries: &[&str]) -> String {
    format!(r#""GlobalConstraints": {{{}}}"#, entries.join(","))
}

fn area(nodes: &str, tiles: &str, more: &str) -> String {
    format!(r#""areaGroup": {{"nodeGroup": [{nodes}], "tileGroup": ["{tiles}"]{more}}}"#)
}

fn banks(design: &Design, node: usize, port: usize) -> Vec<(Tile, u32)> {
    let copies = &design.memory.buffers[design.memory.buffer_of[&(node, port).into()]].copies;
    copies.iter().map(|copy| (copy.tile, copy.mask)).collect()
}

const STAMP: &str = r#""isomorphicGraphGroup": {"referenceGraph": "a", "stampedGraphs": ["b"]}"#;

#[test]
fn a_constraints_file_holds() {
    let mut graph = chains(1, 3, buffer(64), 0.3);
    let file = r#"{
        "NodeConstraints": {
            "g.n0": { "shim": { "column": 9 } },
            "g.n1": { "tile": { "column": 2, "row": 1 }, "not_colocated_nodes": ["g.n2"], "cycles": 77 }
        },
        "PortConstraints": { "g.n1.in[0]": { "buffers": [{ "column": 2, "row": 2, "bankId": 3 }, { "column": 2, "row": 2, "offset": 8192 }] } },
        "GlobalConstraints": { "areaGroup": { "nodeGroup": ["g.*3"], "tileGroup": ["(30,4):(31,4)"] } }
    }"#;
    constrain(&mut graph, "vc1902", file).unwrap();
    assert_eq!(graph.nodes[1].kernel().unwrap().cycles, Some(77));
    let design = on("vc1902", graph.clone()).unwrap();
    assert_eq!(
        [design.tiles[0], design.tiles[1], design.tiles[3]],
        [Tile::new(9, -1), Tile::new(2, 1), Tile::new(30, 4)]
    );
    assert_ne!(design.tiles[1], design.tiles[2]);
    let copies = &design.memory.buffers[design.memory.buffer_of[&(1, 0).into()]].copies;
    assert_eq!(
        copies.iter().map(|copy| (copy.tile, copy.mask)).collect::<Vec<_>>(),
        [(Tile::new(2, 2), 8), (Tile::new(2, 2), 2)]
    );
    let error = constrain(&mut graph, "vc1902", r#"{"NodeConstraints": {"g.n1": {"tiles": {}}}}"#).unwrap_err();
    assert_eq!(error.message, "NodeConstraints.g.n1: there is no constraint \"tiles\"; did you mean \"tile\"?");
}

#[test]
fn each_of_several_areas_holds_its_kernels_buffers_and_ports() {
    let first = area(r#""a.*""#, "(3,2):(4,3)", r#", "shimGroup": ["40:41"]"#);
    let second = area(r#""b""#, "(30,6):(32,6)", r#", "shimGroup": ["(9,0):(9,3)"]"#);
    let design = placed("vc1902", lanes(2, buffer(8192)), &global(&[&first, &second])).unwrap();
    for (lane, columns, rows, shims) in [(0, 3..=4, 2..=3, 40..=41), (5, 30..=32, 6..=6, 9..=9)] {
        assert!([lane, lane + 4].iter().all(|&port| shims.contains(&design.tiles[port].column)));
        for kernel in lane + 1..=lane + 3 {
            let mut tiles = banks(&design, kernel, 0).into_iter().map(|(tile, _)| tile).chain([design.tiles[kernel]]);
            assert!(tiles.all(|tile| columns.contains(&tile.column) && rows.contains(&tile.row)), "{kernel}");
        }
    }
}

#[test]
fn a_shared_buffer_keeps_to_its_memory_tiles() {
    let mut graph = lanes(1, buffer(64));
    let shared = NodeKind::SharedBuffer(SharedBuffer { bytes: 64, ..SharedBuffer::default() });
    let memory = node(&mut graph, shared, Some(PortKind::Stream), Some(PortKind::Stream));
    graph.nets[3].to = (memory, 0).into();
    graph.connect((memory, 1), (4, 0));
    let within = |range| global(&[&area(r#""*""#, "(0,0):(37,7)", &format!(r#", "memTileGroup": ["{range}"]"#))]);
    assert_eq!(placed("ve2802", graph.clone(), &within("(3,0)")).unwrap().tiles[memory], Tile::new(3, -2));
    let error = placed("ve2802", graph, &within("(3,2)")).map(drop).unwrap_err();
    assert!(error.message.contains("1 wanted, 0 available; it must lie within"), "{error}");
}

#[test]
fn an_area_keeps_others_out_and_its_own_routes_in() {
    let is_inside = |tile: &Tile| (20..=28).contains(&tile.column) && (0..=2).contains(&tile.row);
    let across = r#""NodeConstraints": {"b.k1": {"tile": {"column": 19, "row": 1}}, "b.k2": {"tile": {"column": 29, "row": 1}}}"#;
    let intruders = |flag: &str| {
        let area = global(&[&area(r#""a""#, "(20,0):(28,2)", &format!(r#", "{flag}": true"#))]);
        let design = placed("vc1902", lanes(3, PortKind::Stream), &format!("{area}, {across}")).unwrap();
        let crosses = design.routes[4..].iter().any(|route| route.switches.iter().any(is_inside));
        (design.tiles[5..].iter().any(is_inside), crosses)
    };
    let flags = ["contain_routing", "exclude_placement", "exclude_routing"];
    assert_eq!(flags.map(intruders), [(true, true), (false, true), (false, false)]);

    let ends =
        r#""NodeConstraints": {"a.k1": {"tile": {"column": 9, "row": 0}}, "a.k2": {"tile": {"column": 11, "row": 0}}}"#;
    let arch = |contains: bool| {
        let area = area(
            r#""a""#,
            r#"(9,0):(9,3)", "(9,3):(11,3)", "(11,0):(11,3)"#,
            &format!(r#", "contain_routing": {contains}"#),
        );
        placed("vc1902", lanes(1, PortKind::Stream), &format!("{}, {ends}", global(&[&area]))).unwrap().routes[1]
            .switches
            .len()
    };
    assert_eq!([false, true].map(arch), [3, 9]);
}

#[test]
fn a_stamp_repeats_tiles_banks_ports_and_constraints() {
    let original = area(r#""a""#, "(6,0):(9,3)", r#", "shimGroup": ["6:9"]"#);
    let copy = area(r#""b""#, "(40,4):(43,7)", r#", "shimGroup": ["41:44"]"#);
    let pins = r#""NodeConstraints": {"a.k2": {"tile": {"column": 7, "row": 2}}},
        "PortConstraints": {"a.k1.in[0]": {"buffers": [{"bankId": 3}, {"bankId": 1}]}}"#;
    let design =
        placed("vc1902", lanes(2, buffer(4096)), &format!("{}, {pins}", global(&[STAMP, &original, &copy]))).unwrap();
    assert_eq!(design.tiles[7], Tile::new(41, 6));
    for port in [0, 4] {
        assert_eq!(design.tiles[port].shifted(35, 0), design.tiles[port + 5]);
    }
    for (kernel, port) in [(1, 0), (2, 0), (3, 0), (3, 1)] {
        assert_eq!(design.tiles[kernel].shifted(34, 4), design.tiles[kernel + 5]);
        let shifted = banks(&design, kernel, port).into_iter().map(|(tile, mask)| (tile.shifted(34, 4), mask));
        assert_eq!(shifted.collect::<Vec<_>>(), banks(&design, kernel + 5, port));
    }
}

#[test]
fn ports_and_nodes_keep_apart_and_fifos_lie_on_the_route() {
    let sections = r#""NodeConstraints": {
            "a.k1": {"tile": {"column": 20, "row": 0}, "colocated_nodes": []},
            "a.in": {"shim": {"column": 30}, "colocated_nodes": ["a.k3"]}},
        "PortConstraints": {
            "a.k1.in[0]": {"not_colocated_nodes": ["a.k1"], "fifo_locations": ["far"]},
            "fifos": {"stream_fifos": {"far": {"tile_type": "core", "column": 25, "row": 6, "channel": 0}}}}"#;
    let design = placed("vc1902", lanes(1, buffer(64)), sections).unwrap();
    assert_eq!(design.tiles[3].column, 30);
    assert_ne!(banks(&design, 1, 0)[0].0, design.tiles[1]);
    assert!(design.routes[0].switches.contains(&Tile::new(25, 6)));
}

#[test]
fn constraints_that_cannot_hold_say_why() {
    let a = area(r#""a""#, "(6,0):(9,3)", "");
    let b = |tiles| area(r#""b""#, tiles, "");
    let pin = r#""NodeConstraints": {"a.k1": {"tile": {"column": 20, "row": 0}}}"#;
    let islands = area(r#""a""#, r#"(6,0)", "(8,0)", "(10,0)"#, r#", "contain_routing": true"#);
    let cases = [
        (global(&[&a, STAMP]), "b cannot be stamped from a: b needs a bounding box"),
        (global(&[&a, &b("(10,1):(13,4)"), STAMP]), "both areas must start on one kind"),
        (global(&[&a, &b("(10,0):(13,3)"), &STAMP.replace(r#""b""#, r#""c""#)]), "there is no graph \"c\""),
        (
            global(&[&b("(10,0):(11,0)")]),
            "all 2 that its constraints allow are taken; it must lie within tiles (10,0):(11,0)",
        ),
        (global(&[&b("(11,0):(10,0)")]), "the area of tiles (11,0):(10,0) is empty"),
        (
            format!("{}, {pin}", global(&[&a])),
            "a.k1: it must lie within tiles (6,0):(9,3), but another constraint puts it at (20,0)",
        ),
        (global(&[&islands]), "no route stays within tiles (6,0):(6,0) or"),
        (global(&[&a.replace("tileGroup", "tilegroup")]), "did you mean \"tileGroup\"?"),
    ];
    for (sections, expected) in cases {
        let error = placed("vc1902", lanes(2, PortKind::Stream), &sections).map(drop).expect_err(expected);
        assert!(error.message.contains(expected), "{error}");
    }
    let mut graph = lanes(1, PortKind::Stream);
    graph.nodes[0].kind = NodeKind::Gmio(Gmio::default());
    let no_noc = global(&[&area(r#""a""#, "(6,0):(9,3)", r#", "shimGroup": ["8:9"]"#)]);
    let error = placed("vc1902", graph, &no_noc).map(drop).unwrap_err();
    assert!(error.message.starts_with("a.in: out of GMIO inputs in its area: 1 wanted, 0 available"), "{error}");
}
