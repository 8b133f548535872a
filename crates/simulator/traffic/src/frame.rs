//! Frames on the wire: kind, flag, port, length and a number, little endian, then the payload.

use std::io::{self, Read};

pub const PROTOCOL: &str = "espalier-traffic 1";
const HEADER_BYTES: usize = 16;
pub const MAX_PAYLOAD_BYTES: usize = 1 << 18;
/// What a generator may have under way to one port. A frame counts with its header.
pub const WINDOW_BYTES: usize = 1 << 20;
pub const OVERDRAWN: &str = "more data than it had credit for";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Hello = 1,
    Open,
    Claim,
    Data,
    Credit,
    Wait,
    Close,
    End,
}

const KINDS: [Kind; 8] =
    [Kind::Hello, Kind::Open, Kind::Claim, Kind::Data, Kind::Credit, Kind::Wait, Kind::Close, Kind::End];

/// On `Data`, the last byte ends a packet. On `Wait`, packets are counted instead of bytes.
pub const LAST: u8 = 1;
/// On `Wait`: the generator has no other thread, so nothing else can come from it.
pub const ALONE: u8 = 2;
/// On the simulator's `End`: the run did not finish.
pub const FAILED: u8 = 1;

#[derive(Debug)]
pub struct Frame {
    pub kind: Kind,
    pub flags: u8,
    pub port: usize,
    pub number: u64,
    pub payload: Vec<u8>,
}

impl Frame {
    pub fn wire_bytes(&self) -> usize {
        HEADER_BYTES + self.payload.len()
    }

    pub fn read(source: &mut impl Read) -> io::Result<Self> {
        let malformed = |cause: String| io::Error::new(io::ErrorKind::InvalidData, cause);
        let mut header = [0; HEADER_BYTES];
        source.read_exact(&mut header)?;
        let [kind, flags, port_low, port_high, l0, l1, l2, l3, number @ ..] = header;
        let kind = KINDS.into_iter().find(|known| *known as u8 == kind);
        let kind = kind.ok_or_else(|| malformed(format!("a message of the unknown kind {}", header[0])))?;
        let length = u32::from_le_bytes([l0, l1, l2, l3]) as usize;
        if length > MAX_PAYLOAD_BYTES {
            return Err(malformed(format!("a message of {length} bytes, where the limit is {MAX_PAYLOAD_BYTES}")));
        }
        let mut payload = vec![0; length];
        source.read_exact(&mut payload)?;
        let port = u16::from_le_bytes([port_low, port_high]).into();
        Ok(Self { kind, flags, port, number: u64::from_le_bytes(number), payload })
    }
}

/// Appends a frame whose payload is `parts`, joined.
pub fn encode(out: &mut Vec<u8>, kind: Kind, flags: u8, port: usize, number: u64, parts: &[&[u8]]) {
    out.extend([kind as u8, flags]);
    out.extend((port as u16).to_le_bytes());
    out.extend((parts.iter().map(|part| part.len()).sum::<usize>() as u32).to_le_bytes());
    out.extend(number.to_le_bytes());
    parts.iter().for_each(|part| out.extend_from_slice(part));
}
