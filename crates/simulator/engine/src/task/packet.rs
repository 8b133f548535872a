//! Packet splits and merges, and the headers that steer them.

use espalier_array::{Design, Direction, Endpoint, NodeId, NodeKind, Tile};
use espalier_trace::Kind;

use crate::channel::{StreamReader, StreamWriter};
use crate::schedule::{Context, Need, Peer};
use crate::world::Failure;

const ID_MASK: u32 = 0x1f;

pub(crate) fn packet_header(design: &Design, source: Tile, packet_type: u32, id: u32) -> u32 {
    let physical_row = (source.row - design.device.interface_row()) as u32;
    let fields =
        (id & ID_MASK) | (packet_type & 7) << 12 | (physical_row & 0x1f) << 16 | (source.column as u32 & 0x7f) << 21;
    // The top bit makes the number of set bits odd.
    fields | (!fields.count_ones() & 1) << 31
}

/// A branch has the ID of its rank. The trunk carries all branches, so there `index` chooses one.
pub(crate) fn packet_id(design: &Design, at: Endpoint, index: u32) -> u32 {
    let graph = &design.graph;
    let is_branch = |peer: &Endpoint| {
        matches!(
            (&graph.nodes[peer.node].kind, graph.port(*peer).direction),
            (NodeKind::PacketMerge, Direction::In) | (NodeKind::PacketSplit, Direction::Out)
        )
    };
    design.wiring.peers(graph, at).find(is_branch).map_or(index, |peer| graph.rank(peer) as u32)
}

pub(crate) fn split_packets(
    mut context: Context,
    node: NodeId,
    mut input: StreamReader,
    mut outputs: Vec<StreamWriter>,
) -> ! {
    loop {
        let (header, last) = input.read_word(&mut context);
        let (id, ways) = (header & ID_MASK, outputs.len());
        let Some(output) = outputs.get_mut(id as usize) else {
            let name = context.world.node_name(node);
            context.fail(Failure::Crash(format!(
                "{name}: header {header} has packet ID {id}, but the IDs of its outputs are 0 to {}; \
                 each packet needs a header first and TLAST on its last word",
                ways - 1
            )));
        };
        forward(&mut context, header, last, &mut input, output);
    }
}

/// Serves whole packets in the order of their arrival, and those that are waiting in rotation.
pub(crate) fn merge_packets(mut context: Context, mut inputs: Vec<StreamReader>, mut output: StreamWriter) -> ! {
    let mut favoured = 0;
    loop {
        let rotation = (favoured..inputs.len()).chain(0..favoured);
        let waiting = rotation.filter_map(|index| Some((inputs[index].watch(&context)?.max(context.clock), index)));
        let Some((time, index)) = waiting.min_by_key(|&(time, _)| time) else {
            context.block(Peer::AnyInput, Need::Data, output.site());
            continue;
        };
        // An earlier header may still come, and wakes the task to choose again.
        if context.sleep_until(time, true) {
            context.stall_until(time, Kind::StreamStall, output.site());
            let (header, last) = inputs[index].read_word(&mut context);
            forward(&mut context, header, last, &mut inputs[index], &mut output);
            favoured = (index + 1) % inputs.len();
        }
    }
}

fn forward(context: &mut Context, header: u32, mut last: bool, input: &mut StreamReader, output: &mut StreamWriter) {
    context.clock += u64::from(context.world.design.device.timing.packet_cycles);
    output.write_word(context, header, last);
    while !last {
        let word;
        (word, last) = input.read_word(context);
        output.write_word(context, word, last);
    }
    context.clock = output.next();
}
