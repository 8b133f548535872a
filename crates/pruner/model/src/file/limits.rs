//! Refuses a file that would decode into far more memory than it takes, before any of it is decoded.

use espalier_support::{Error, Result};
use prost::encoding::{WireType, decode_key, decode_varint};

/// Nodes, attributes, names and other entries. The largest language models have about a million.
const MOST_ENTRIES: usize = 4_000_000;
const DEEPEST_GRAPH: usize = 24;

#[derive(Clone, Copy, PartialEq)]
enum Message {
    Model,
    Function,
    Graph,
    Node,
    Attribute,
    SparseTensor,
    ValueInfo,
    Type,
    TensorType,
    /// Its entries count, but hold no lists.
    Flat,
}

impl Message {
    /// The tags are those of `proto.rs`.
    fn child(self, tag: u32) -> Option<Self> {
        use Message::*;
        match (self, tag) {
            (Model, 7) | (Attribute, 6 | 11) => Some(Graph),
            (Model, 25) => Some(Function),
            (Graph, 1) | (Function, 7) => Some(Node),
            (Node, 5) | (Function, 11) => Some(Attribute),
            (Graph, 15) | (Attribute, 22 | 23) => Some(SparseTensor),
            (Graph, 11..=13) => Some(ValueInfo),
            (ValueInfo, 2) => Some(Type),
            (Type, 1) => Some(TensorType),
            (Graph, 5) | (Attribute, 5 | 10) | (SparseTensor, 1 | 2) | (TensorType, 2) => Some(Flat),
            _ => None,
        }
    }
}

pub fn check(bytes: &[u8]) -> Result<()> {
    count(bytes, Message::Model, 0, &mut 0)
}

/// Stops at the first damage, which the decoder then describes.
fn count(mut bytes: &[u8], message: Message, graphs: usize, entries: &mut usize) -> Result<()> {
    let graphs = graphs + usize::from(message == Message::Graph);
    if graphs > DEEPEST_GRAPH {
        return Err(Error::invalid_input(format!("its graphs are nested past the limit of {DEEPEST_GRAPH}")));
    }
    while let Ok((tag, wire_type)) = decode_key(&mut bytes) {
        let length = match wire_type {
            WireType::Varint => decode_varint(&mut bytes).ok().map(|_| 0),
            WireType::LengthDelimited => decode_varint(&mut bytes).ok(),
            WireType::ThirtyTwoBit => Some(4),
            WireType::SixtyFourBit => Some(8),
            WireType::StartGroup | WireType::EndGroup => {
                return Err(Error::invalid_input("not an ONNX model, or a damaged one (it has a protobuf group)"));
            }
        };
        let Some((content, rest)) = length.and_then(|length| bytes.split_at_checked(length as usize)) else { break };
        bytes = rest;
        if wire_type == WireType::LengthDelimited {
            *entries += 1;
            if *entries > MOST_ENTRIES {
                return Err(Error::invalid_input(format!(
                    "it has more than {MOST_ENTRIES} nodes, names and attributes"
                )));
            }
            message.child(tag).map_or(Ok(()), |child| count(content, child, graphs, entries))?;
        }
    }
    Ok(())
}
