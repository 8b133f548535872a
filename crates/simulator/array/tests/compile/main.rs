//! Checks, placement and routing, through `compile`.

mod constraints;

use std::collections::{HashMap, HashSet};

use espalier_array::{
    Buffer, Constraint, Design, Device, Direction, Endpoint, Graph, Kernel, Location, NodeId, NodeKind, Plio, Port,
    PortKind, SharedBuffer, Subject, Tile, Tiling, apply_constraints_file, compile, spans,
};
use espalier_support::{Code, Result};

fn buffer(bytes: u32) -> PortKind {
    PortKind::Buffer(Buffer { bytes, ..Buffer::default() })
}

fn node(graph: &mut Graph, kind: NodeKind, input: Option<PortKind>, output: Option<PortKind>) -> NodeId {
    let input = input.map(|kind| Port::new("in[0]", Direction::In, kind));
    let output = output.map(|kind| Port::new("out[0]", Direction::Out, kind));
    graph.add(format!("g.n{}", graph.nodes.len()), kind, input.into_iter().chain(output).collect())
}

/// `lanes` chains of `length` kernels, each between two PLIOs. The kernels of the first are nodes 1 to `length`.
fn chains(lanes: usize, length: usize, kind: PortKind, runtime_ratio: f64) -> Graph {
    let mut graph = Graph::default();
    let outer = if kind == PortKind::Cascade { PortKind::Stream } else { kind };
    for _ in 0..lanes {
        let mut last = (node(&mut graph, NodeKind::Plio(Plio::default()), None, Some(PortKind::Stream)), 0);
        for index in 0..length {
            let [input, output] = [0, length - 1].map(|end| Some(if index == end { outer } else { kind }));
            let kernel =
                node(&mut graph, NodeKind::Kernel(Kernel { runtime_ratio, ..Kernel::default() }), input, output);
            graph.connect(std::mem::replace(&mut last, (kernel, 1)), (kernel, 0));
        }
        let sink = node(&mut graph, NodeKind::Plio(Plio::default()), Some(PortKind::Stream), None);
        graph.connect(last, (sink, 0));
    }
    graph
}

fn on(device: &str, graph: Graph) -> Result<Design> {
    compile(graph, Device::named(device)?)
}

fn constrain(graph: &mut Graph, device: &str, json: &str) -> Result<()> {
    apply_constraints_file(graph, &Device::named(device)?, &[], json)
}

fn pinned(mut graph: Graph, tiles: &[(i32, i32)]) -> Graph {
    for (index, &(column, row)) in tiles.iter().enumerate() {
        let locations = vec![Location { tile: Some(Tile::new(column, row)), ..Location::default() }];
        graph.constraints.push(Constraint::At { subject: Subject::Node(index + 1), locations });
    }
    graph
}

fn assert_legal(design: &Design) {
    let Design { graph, device, tiles, .. } = design;
    assert_eq!(design.cores.iter().map(|core| core.tile).collect::<HashSet<_>>().len(), design.cores.len());
    let mut bytes: HashMap<Tile, u32> = HashMap::new();
    for buffer in &design.memory.buffers {
        for copy in &buffer.copies {
            assert!(buffer.ports.iter().all(|at| device.reaches(tiles[at.node], copy.tile)));
            *bytes.entry(copy.tile).or_default() += buffer.bytes;
        }
    }
    assert!(bytes.values().all(|&bytes| bytes <= device.tile.memory_bytes));
    let mut load: HashMap<(Tile, Tile), u32> = HashMap::new();
    for (net, route) in graph.nets.iter().zip(&design.routes) {
        assert!(
            graph.port(net.from).kind != PortKind::Cascade || device.cascades(tiles[net.from.node], tiles[net.to.node])
        );
        route.switches.windows(2).for_each(|hop| *load.entry((hop[0], hop[1])).or_default() += 1);
    }
    assert!(
        load.iter().all(|((from, to), &nets)| from.distance(*to) == 1 && nets <= if to.row > from.row { 6 } else { 4 })
    );
}

#[test]
fn full_arrays_are_placed_and_routed_legally() {
    let cases = [
        ("vc1902", 1, 400, buffer(1024)),
        ("vc1902", 50, 8, buffer(4096)),
        ("vc1902", 100, 4, PortKind::Stream),
        ("vc1902", 150, 1, buffer(8192)),
        ("vc1902", 20, 1, buffer(16_384)),
        ("vc1902", 1, 400, PortKind::Cascade),
        ("vc1902", 50, 8, PortKind::Cascade),
        ("ve2802", 38, 8, buffer(8192)),
        ("ve2802", 8, 38, PortKind::Cascade),
    ];
    for (device, lanes, length, kind) in cases {
        let design =
            on(device, chains(lanes, length, kind, 1.0)).unwrap_or_else(|error| panic!("{lanes} x {length}: {error}"));
        assert_legal(&design);
    }
}

#[test]
fn a_broadcast_to_packet_splits_takes_one_link() {
    let mut graph = Graph::default();
    let source = node(&mut graph, NodeKind::Plio(Plio::default()), None, Some(PortKind::Stream));
    let kernels = [(); 8].map(|()| node(&mut graph, NodeKind::Kernel(Kernel::default()), Some(PortKind::Packet), None));
    for kernel in kernels {
        let split = node(&mut graph, NodeKind::PacketSplit, Some(PortKind::Packet), Some(PortKind::Packet));
        graph.connect((source, 0), (split, 0));
        graph.connect((split, 1), (kernel, 0));
    }
    let one_column = r#"{"columns": 1, "plColumns": [0, 0], "switch": {"north": 1}}"#;
    let design = compile(graph, Device::named("vc1902").unwrap().with_overrides(one_column).unwrap()).unwrap();
    assert_eq!(design.routes.iter().map(|route| route.switches.len()).max(), Some(9));
}

#[test]
fn thirty_broadcasts_cross_a_full_array() {
    let mut graph = Graph::default();
    let wide = || NodeKind::Plio(Plio { width_bits: 128, ..Plio::default() });
    let sources: Vec<_> = (0..60).map(|_| node(&mut graph, wide(), None, Some(PortKind::Stream))).collect();
    for group in 0..100 {
        let sink = node(&mut graph, wide(), Some(PortKind::Stream), None);
        for member in 0..3 {
            let kernel = node(&mut graph, NodeKind::Kernel(Kernel::default()), Some(buffer(64)), None);
            graph.nodes[kernel].ports.push(Port::new("in[1]", Direction::In, buffer(64)));
            graph.connect((sources[group / 10 * 3 + member], 0), (kernel, 0));
            graph.connect((sources[30 + group % 10 * 3 + member], 0), (kernel, 1));
            if member == 2 {
                graph.nodes[kernel].ports.push(Port::new("out[0]", Direction::Out, buffer(64)));
                graph.connect((kernel, 2), (sink, 0));
            }
            let tile = Tile::new((group / 4 * 2 + member / 2) as i32, (group % 4 * 2 + member.min(1)) as i32);
            let locations = vec![Location { tile: Some(tile), ..Location::default() }];
            graph.constraints.push(Constraint::At { subject: Subject::Node(kernel), locations });
        }
    }
    let design = on("vc1902", graph).unwrap();
    let mut signals: HashMap<(Tile, Tile), HashSet<NodeId>> = HashMap::new();
    for (net, route) in design.graph.nets.iter().zip(&design.routes) {
        route
            .switches
            .windows(2)
            .for_each(|hop| _ = signals.entry((hop[0], hop[1])).or_default().insert(net.from.node));
    }
    assert!(signals.iter().all(|((from, to), nets)| nets.len() <= if to.row > from.row { 6 } else { 4 }));
}

#[test]
fn a_cascade_of_kernels_that_each_fill_two_memories_finds_room() {
    let mut graph = chains(1, 6, PortKind::Cascade, 1.0);
    for kernel in 1..=6 {
        graph.nodes[kernel]
            .ports
            .extend([Direction::In, Direction::Out].map(|way| Port::new("big", way, buffer(32_768))));
        let source = node(&mut graph, NodeKind::Plio(Plio::default()), None, Some(PortKind::Stream));
        let sink = node(&mut graph, NodeKind::Plio(Plio::default()), Some(PortKind::Stream), None);
        graph.connect((source, 0), (kernel, 2));
        graph.connect((kernel, 3), (sink, 0));
    }
    assert_legal(&on("ve2802", graph).unwrap());
}

#[test]
fn a_shared_buffers_count_paces_kernels_unless_that_tears_a_cascade() {
    for (link, expected) in [(PortKind::Stream, [1, 2]), (PortKind::Cascade, [1, 1])] {
        let mut graph = chains(1, 2, link, 1.0);
        graph.nodes[2].ports[1].kind = buffer(256);
        let shared = SharedBuffer { bytes: 64, repetitions: Some(8), ..SharedBuffer::default() };
        let memory = node(&mut graph, NodeKind::SharedBuffer(shared), Some(PortKind::Stream), Some(PortKind::Stream));
        graph.nets[2].to = (memory, 0).into();
        graph.connect((memory, 1), (3, 0));
        assert_eq!(on("ve2802", graph).unwrap().repetitions[1..3], expected);
    }
}

#[test]
fn kernels_share_cores_by_ratio_and_memory_by_neighbourhood() {
    let kernels = |graph| on("vc1902", graph).unwrap().cores.into_iter().map(|core| core.kernels).collect::<Vec<_>>();
    assert_eq!(kernels(chains(1, 3, buffer(64), 0.4)), [vec![1, 2], vec![3]]);
    assert_eq!(kernels(chains(1, 2, PortKind::Stream, 0.1)).len(), 2);
    let cases = [
        ("vc1902", [(5, 0), (6, 0)], true),
        ("vc1902", [(5, 0), (5, 2)], true),
        ("vc1902", [(5, 0), (7, 0)], false),
        ("vc1902", [(5, 0), (4, 1)], true),
        ("vc1902", [(5, 0), (6, 1)], false),
        ("ve2802", [(5, 0), (6, 1)], true),
    ];
    for (device, tiles, is_shared) in cases {
        let design = on(device, pinned(chains(1, 2, buffer(64), 1.0), &tiles)).unwrap();
        assert_eq!(design.routes[1].switches.is_empty(), is_shared, "{device} {tiles:?}");
    }
}

#[test]
fn what_cannot_be_built_says_why() {
    let changed = |change: fn(&mut Graph)| {
        let mut graph = chains(1, 2, buffer(64), 0.6);
        change(&mut graph);
        graph
    };
    let mut on_one_channel = chains(2, 1, buffer(64), 1.0);
    let shim = r#"{"shim": {"column": 9, "channel": 2}}"#;
    constrain(&mut on_one_channel, "vc1902", &format!(r#"{{"NodeConstraints": {{"g.n0": {shim}, "g.n3": {shim}}}}}"#))
        .unwrap();
    let cases = [
        ("vc1902", chains(1, 401, buffer(64), 1.0), "out of cores on vc1902: 401 wanted, 400 available"),
        (
            "vc1902",
            chains(313, 1, buffer(64), 1.0),
            "PLIO input streams (128 bits take two) on vc1902: 313 wanted, 312 available",
        ),
        ("vc1902", chains(1, 1, buffer(20_000), 1.0), "40000 wanted, 32768 available"),
        ("vc1902", chains(220, 1, PortKind::Stream, 1.0), "out of stream links going south"),
        ("npu1", chains(1, 1, buffer(64), 1.0), "npu1, which has no PL"),
        ("vc1902", pinned(changed(|_| {}), &[(1, 1), (1, 1)]), "ratios add up to 1.20"),
        ("vc1902", pinned(changed(|_| {}), &[(50, 0)]), "g.n1: tile (50,0) is outside"),
        ("vc1902", pinned(chains(1, 2, PortKind::Cascade, 1.0), &[(5, 0), (4, 0)]), "fit nowhere"),
        ("vc1902", on_one_channel, "channel 2 of column 9 is taken by g.n0"),
        ("vc1902", changed(|graph| drop(graph.nets.remove(1))), "g.n1.out[0] is not connected"),
        ("vc1902", changed(|graph| _ = graph.connect((0, 0), (2, 0))), "g.n2.in[0] has more than one source"),
        (
            "vc1902",
            changed(|graph| graph.nodes[2].ports[0].kind = PortKind::Cascade),
            "a buffer cannot be connected to a cascade",
        ),
    ];
    for (device, graph, expected) in cases {
        let error = on(device, graph).map(drop).expect_err(expected);
        assert!(error.message.contains(expected), "{error}");
        assert!(matches!(error.code, Code::PlacementFailed | Code::InvalidGraph));
    }
}

#[test]
fn plios_change_columns_where_links_run_short() {
    // Every link south is taken by the 160 outputs, and each input feeds four kernels that lie far apart.
    let mut graph = Graph::default();
    let plio = |graph: &mut Graph, width_bits, input, output| {
        node(graph, NodeKind::Plio(Plio { width_bits, frequency_mhz: None }), input, output)
    };
    let sources: Vec<_> = (0..40).map(|_| plio(&mut graph, 64, None, Some(PortKind::Stream))).collect();
    for index in 0..160 {
        let kernel = node(&mut graph, NodeKind::Kernel(Kernel::default()), Some(buffer(32)), Some(buffer(32)));
        let sink = plio(&mut graph, if index < 16 { 128 } else { 64 }, Some(PortKind::Stream), None);
        graph.connect((sources[index as usize % 40], 0), (kernel, 0));
        graph.connect((kernel, 1), (sink, 0));
        let tile = Some(Tile::new(6 + index / 4, 2 * (index % 4) + index / 4 % 2));
        let locations = vec![Location { tile, ..Location::default() }];
        graph.constraints.push(Constraint::At { subject: Subject::Node(kernel), locations });
    }
    let design = on("vc1902", graph).unwrap();
    let mut leaving = HashMap::new();
    for (net, route) in design.graph.nets.iter().zip(&design.routes) {
        if let NodeKind::Plio(plio) = &design.graph.nodes[net.to.node].kind {
            assert_eq!(route.switches.last(), Some(&design.tiles[net.to.node]));
            *leaving.entry(design.tiles[net.to.node].column).or_insert(0) += plio.width_bits / 64;
        } else {
            assert_eq!(route.switches[0], design.tiles[net.from.node]);
        }
    }
    assert!(leaving.iter().all(|(column, &streams)| (6..=44).contains(column) && streams <= 6));
}

#[test]
fn packet_switches_move_where_links_run_short() {
    // Each four kernels of a column share two split inputs and a merged output.
    let mut graph = Graph::default();
    let port = |direction, kind| Port::new("port", direction, kind);
    for group in 0..96 {
        let mut switch = |kind: NodeKind, trunk: Direction, branch: Direction| {
            let ports = [trunk, branch, branch, branch, branch].map(|way| port(way, PortKind::Packet));
            let switch = graph.add("switch", kind, ports.into());
            let plio = graph.add("plio", NodeKind::Plio(Plio::default()), vec![port(branch, PortKind::Stream)]);
            let [from, to] = if trunk == Direction::In { [plio, switch] } else { [switch, plio] };
            graph.connect((from, 0), (to, 0));
            switch
        };
        let splits = [0, 1].map(|_| switch(NodeKind::PacketSplit, Direction::In, Direction::Out));
        let merge = switch(NodeKind::PacketMerge, Direction::Out, Direction::In);
        for branch in 1..=4 {
            let ports = [Direction::In, Direction::In, Direction::Out].map(|way| port(way, buffer(32)));
            let kernel = graph.add("kernel", NodeKind::Kernel(Kernel::default()), ports.into());
            (0..2).for_each(|input| _ = graph.connect((splits[input], branch), (kernel, input)));
            graph.connect((kernel, 2), (merge, branch));
            let tile = Some(Tile::new(1 + group / 2, group % 2 * 4 + branch as i32 - 1));
            let locations = vec![Location { tile, ..Location::default() }];
            graph.constraints.push(Constraint::At { subject: Subject::Node(kernel), locations });
        }
    }
    let design = on("vc1902", graph).unwrap();
    for (net, route) in design.graph.nets.iter().zip(&design.routes) {
        let is_at = |at: Endpoint, tile| design.memory.tile_of(at).unwrap_or(design.tiles[at.node]) == tile;
        assert!(is_at(net.from, route.switches[0]) && is_at(net.to, route.switches[route.switches.len() - 1]));
    }
}

#[test]
fn a_buffer_descriptor_walks_words_until_its_length_is_reached() {
    let tilings = Tiling::of_descriptor(7, 1, &[1, 4, 2], &[2, 2], 2).unwrap();
    let spans = spans(&tilings, 2, 64).into_iter();
    let words: Vec<_> = spans.flat_map(|span| (span.offset.unwrap() / 4..).take(span.bytes / 4)).collect();
    assert_eq!(words, [1, 2, 5, 6, 3, 4, 7]);
}

#[test]
fn devices_load_and_take_overrides() {
    assert!(Device::names().all(|name| Device::of_platform(name).unwrap().name == name));
    let platforms = ["/vek280/xilinx_VCK190_base.xpfm", "/xilinx_vek280_base/hw.xpfm", "phoenix"];
    assert_eq!(platforms.map(|name| Device::of_platform(name).unwrap().core_tiles().count()), [400, 304, 20]);
    let device = Device::named("vc1902").unwrap();
    let slower = device.with_overrides(r#"{"version": 1, "clockMhz": 1000, "timing": {"hopCycles": 9}}"#).unwrap();
    assert_eq!((slower.clock_mhz, slower.timing.hop_cycles, slower.timing.hop_words), (1000.0, 9, 8));
    let cases = [
        (r#"{"timing": {"hopCycle": 1}}"#, "no parameter \"timing.hopCycle\"; did you mean \"hopCycles\"?"),
        (r#"{"rows": -1}"#, "rows must be a whole number"),
        (r#"{"clockMhz": 0}"#, "clockMhz is 0"),
        (r#"{"generation": "aieMl"}"#, "generation cannot be overridden"),
        (r#"{"version": 2}"#, "newer"),
        ("{\n\"rows\" 1}", "line 2"),
    ];
    for (json, expected) in cases {
        assert!(device.with_overrides(json).unwrap_err().message.contains(expected), "{json}");
    }
}
