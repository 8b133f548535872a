//! The right words come out of every kind of connection.

use espalier_array::{Buffer, NodeKind, Plio, PortKind, SharedBuffer, Tiling, Traversal};
use espalier_engine::{HostMemory, MemoryImage, Status};

use crate::rig::{Rig, STREAM, beat, buffer, copy, fill, ports, words};

#[test]
fn a_margin_starts_as_zeros_and_then_holds_the_past() {
    let mut rig = Rig::new();
    let source = rig.source(1..=12);
    let input = PortKind::Buffer(Buffer { bytes: 16, margin_bytes: 32, ..Buffer::default() });
    let kernel = rig.kernel(&[input], &[buffer(12)], copy(0));
    rig.graph.connect((source, 0), (kernel, 0));
    let received = rig.sink((kernel, 1));
    assert_eq!(rig.run(None).status, Status::Finished);
    let padded: Vec<_> = [0; 8].into_iter().chain(1..=12).collect();
    assert_eq!(received.words(), [&padded[..12], &padded[4..16], &padded[8..]].concat());
    assert_eq!(received.packet_ends(), [11, 23, 35]);
}

#[test]
fn rates_are_balanced_across_a_broadcast() {
    let mut rig = Rig::new();
    let source = rig.source(0..1536);
    let first = rig.kernel(&[buffer(128)], &[buffer(128)], copy(10));
    rig.graph.connect((source, 0), (first, 0));
    let outputs = [192, 256].map(|size| {
        let kernel = rig.kernel(&[buffer(size)], &[buffer(size)], copy(10));
        rig.graph.connect((first, 1), (kernel, 0));
        rig.sink((kernel, 1))
    });
    let report = rig.run(Some(2));
    assert_eq!(report.kernels.iter().map(|kernel| kernel.calls).collect::<Vec<_>>(), [12, 8, 6]);
    outputs.iter().for_each(|output| assert_eq!(output.words(), (0..1536).collect::<Vec<_>>()));
}

#[test]
fn packets_reach_their_buffers_and_return_with_headers() {
    let mut rig = Rig::new();
    let packet = |id: u32| (0..5).map(move |index| beat(if index == 0 { id } else { 10 * id + index }, index == 4));
    let source = rig.beats(Plio::default(), packet(1).chain(packet(0)).collect());
    let split = rig.graph.add("split", NodeKind::PacketSplit, ports(&[PortKind::Packet], &[PortKind::Packet; 2]));
    let merge = rig.graph.add("merge", NodeKind::PacketMerge, ports(&[PortKind::Packet; 2], &[PortKind::Packet]));
    rig.graph.connect((source, 0), (split, 0));
    for way in 0..2 {
        let kernel = rig.kernel(&[buffer(4)], &[buffer(4)], copy(0));
        rig.pin(kernel, 24, 1 + 2 * way as i32);
        rig.graph.connect((split, 1 + way), (kernel, 0));
        rig.graph.connect((kernel, 1), (merge, way));
    }
    let received = rig.sink((merge, 2));
    assert_eq!(rig.run(Some(1)).status, Status::Finished);
    let mut packets: Vec<_> = received.words().chunks(5).map(<[u32]>::to_vec).collect();
    packets.sort_by_key(|packet| packet[1]);
    // UG1079's own example: ID 0 from column 24, physical row 2.
    assert_eq!(packets, [[50_462_720, 1, 2, 3, 4], [0x8304_0001, 11, 12, 13, 14]]);
    assert_eq!(received.packet_ends(), [4, 9]);
}

#[test]
fn a_shared_buffer_transposes_and_pads() {
    let mut rig = Rig::on("ve2802");
    let source = rig.source(1..=12);
    let settings = SharedBuffer { bytes: 24, copies: 2, repetitions: None };
    let shared = rig.graph.add("shared", NodeKind::SharedBuffer(settings), ports(&[STREAM], &[STREAM]));
    rig.graph.nodes[shared].ports[1].access = vec![Tiling {
        buffer_dimension: vec![3, 2],
        tiling_dimension: vec![1, 2],
        offset: vec![-1, 0],
        tile_traversal: vec![Traversal { dimension: 0, stride: 1, wrap: 4 }],
        ..Tiling::default()
    }];
    let kernel = rig.kernel(&[buffer(4)], &[buffer(4)], copy(0));
    rig.graph.connect((source, 0), (shared, 0));
    rig.graph.connect((shared, 1), (kernel, 0));
    let received = rig.sink((kernel, 1));
    assert_eq!(rig.run(Some(2)).kernels[0].calls, 4);
    assert_eq!(received.words(), [0, 0, 1, 4, 2, 5, 3, 6, 0, 0, 7, 10, 8, 11, 9, 12]);
}

#[test]
fn gmio_moves_the_hosts_memory_through_a_kernel() {
    let mut rig = Rig::on("npu1");
    let (input, output) = (rig.gmio(true, 64), rig.gmio(false, 256));
    let kernel = rig.kernel(&[buffer(50)], &[buffer(50)], copy(0));
    rig.graph.connect((input, 0), (kernel, 0));
    rig.graph.connect((kernel, 1), (output, 0));
    let mut simulation = rig.start();
    let (mut bytes, sent, returned) = ([0; 600], HostMemory::zeroed(600), HostMemory::zeroed(600));
    fill(&mut bytes, 0..);
    sent.write(0, &bytes);
    simulation.transfer(input, sent).unwrap();
    simulation.run(0, Some(3)).unwrap();
    simulation.transfer(output, returned.clone()).unwrap();
    simulation.wait_transfers(output).unwrap();
    assert_eq!(words(&returned.to_vec()), (0..150).collect::<Vec<_>>());
    assert_eq!(simulation.finish().unwrap().status, Status::Finished);
}

#[test]
fn a_memory_image_loads_by_address_and_names_a_bad_line() {
    let text = MemoryImage::dump(0x0e, &[1, 2, 3, 0xff]) + "\n 14 : 0X0A\n";
    let mut memory = [9; 6];
    MemoryImage::parse(&text).unwrap().load(0x10, &mut memory);
    assert_eq!(memory, [3, 0xff, 9, 9, 10, 9]);
    assert_eq!(MemoryImage::parse("0:\n1\n255").unwrap_err().message, "line 3: \"255\" is not a hexadecimal byte");
    assert!(MemoryImage::parse("1\n").unwrap_err().message.contains("start address"));
}
