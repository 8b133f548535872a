//! What the fork server and `ts/simulator/project/fork-server.ts` send each other: a kind, a job's number, a length, and the bytes.

use std::io::{self, Read, Write};

// To the server.
/// Starts a job. A byte each says where its standard output and error go; its folder, the four other
/// fields of a `private_folder::Plan` (empty without one) and its request follow, with a NUL between each two.
pub const START: u8 = b'S';
/// Sends the signal of this number to a job, and to all that it has started.
pub const SIGNAL: u8 = b'K';

// From the server. The kinds 1, 2 and 3 are what a job has written to that descriptor.
/// The job is gone, with this exit status and this signal, a byte each.
pub const ENDED: u8 = b'E';
/// The job could not start, for this reason.
pub const REFUSED: u8 = b'R';

pub struct Frame {
    pub kind: u8,
    pub job: u32,
    pub body: Vec<u8>,
}

pub fn read(input: &mut impl Read) -> io::Result<Frame> {
    let mut head = [0; 9];
    input.read_exact(&mut head)?;
    let word = |at: usize| u32::from_le_bytes([head[at], head[at + 1], head[at + 2], head[at + 3]]);
    let mut body = vec![0; word(5) as usize];
    input.read_exact(&mut body)?;
    Ok(Frame { kind: head[0], job: word(1), body })
}

pub fn write(output: &mut Vec<u8>, kind: u8, job: u32, body: &[u8]) {
    for part in [&[kind], &job.to_le_bytes()[..], &(body.len() as u32).to_le_bytes(), body] {
        let _ = output.write_all(part);
    }
}
