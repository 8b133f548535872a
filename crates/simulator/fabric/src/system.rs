//! A system as `system.cfg` describes it, and the check that its connections fit.

use std::path::PathBuf;

use espalier_support::{Code, Error, Result, did_you_mean};
use serde::Deserialize;
use ts_rs::TS;

/// The instance whose ports are the graph's PLIOs.
const ARRAY: &str = "ai_engine_0";

#[derive(Clone, Debug, Default, Deserialize, TS)]
#[serde(rename_all = "camelCase", default, deny_unknown_fields)]
#[ts(optional_fields)]
pub struct System {
    /// Where to listen, should any port need a generator.
    pub socket: PathBuf,
    pub home: PathBuf,
    pub instances: Vec<Instance>,
    pub connections: Vec<Connection>,
    pub host: Option<Host>,
}

impl System {
    /// Whether an `sc` line names this PLIO.
    pub fn connects(&self, plio: &str) -> bool {
        let mut ends = self.connections.iter().flat_map(|connection| [&connection.from, &connection.to]);
        ends.any(|(instance, port)| instance == ARRAY && port == plio)
    }
}

#[derive(Clone, Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[ts(optional_fields)]
pub struct Instance {
    pub name: String,
    pub kernel: String,
    pub body: Body,
    /// A quarter of the array's clock where it is absent.
    pub clock_mhz: Option<f64>,
    /// The file and line that made it.
    pub place: String,
}

#[derive(Clone, Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", rename_all_fields = "camelCase", tag = "type", deny_unknown_fields)]
#[ts(rename = "InstanceBody")]
pub enum Body {
    /// A `sim_ipc_axis` hook. An inbound one is a master.
    Generator {
        inbound: bool,
        width_bits: usize,
    },
    Compiled {
        library: PathBuf,
        free_running: bool,
    },
}

#[derive(Clone, Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
#[ts(optional_fields)]
pub struct Connection {
    pub from: (String, String),
    pub to: (String, String),
    pub depth: Option<usize>,
    pub place: String,
}

#[derive(Clone, Debug, Deserialize, TS)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
pub struct Host {
    pub library: PathBuf,
    /// With the program's name first.
    pub arguments: Vec<String>,
}

/// What stands at one end of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// By its node in the graph.
    Plio(usize),
    /// By its port at the hub.
    Generator(usize),
    Kernel {
        process: usize,
        argument: usize,
    },
}

/// A stream port that a connection can name.
#[derive(Clone, Debug)]
pub struct Terminal {
    pub instance: String,
    pub port: String,
    pub end: End,
    pub width_bytes: usize,
    /// Unknown for an HLS stream, whose type has no direction.
    pub sends: Option<bool>,
    /// Where to complain if it stays unconnected. A PLIO may.
    pub place: Option<String>,
}

impl Terminal {
    pub fn plio(node: usize, name: &str, width_bytes: usize, feeds_array: bool) -> Self {
        let (instance, port) = (ARRAY.into(), name.into());
        Self { instance, port, end: End::Plio(node), width_bytes, sends: Some(!feeds_array), place: None }
    }

    pub fn name(&self) -> String {
        format!("{}.{}", self.instance, self.port)
    }
}

/// For each connection, the terminals that it joins.
pub fn resolve(connections: &[Connection], terminals: &[Terminal]) -> Result<Vec<(usize, usize)>> {
    let fault = |place: &str, cause: String| Error::new(Code::InvalidGraph, cause).at(place);
    let mut used_at: Vec<Option<&str>> = vec![None; terminals.len()];
    let mut pairs = Vec::new();
    for Connection { from, to, place, .. } in connections {
        let mut take = |named, sends| {
            let index = find(terminals, named, sends).map_err(|cause| fault(place, cause))?;
            match used_at[index].replace(place) {
                Some(first) => {
                    Err(fault(place, format!("{} is connected already, at {first}", terminals[index].name())))
                }
                None => Ok(index),
            }
        };
        let pair = (take(from, true)?, take(to, false)?);
        check_pair(&terminals[pair.0], &terminals[pair.1]).map_err(|cause| fault(place, cause))?;
        pairs.push(pair);
    }
    for (terminal, used) in terminals.iter().zip(used_at) {
        if let (Some(place), None) = (&terminal.place, used) {
            return Err(fault(place, format!("no sc line connects the stream {}", terminal.name())));
        }
    }
    Ok(pairs)
}

fn find(terminals: &[Terminal], (instance, port): &(String, String), sends: bool) -> Result<usize, String> {
    let Some(index) = terminals.iter().position(|known| known.instance == *instance && known.port == *port) else {
        let ports: Vec<&str> =
            terminals.iter().filter(|known| known.instance == *instance).map(|known| &*known.port).collect();
        if ports.is_empty() {
            let hint = did_you_mean(instance, terminals.iter().map(|known| &*known.instance));
            return Err(format!("there is no instance \"{instance}\" with streams{hint}"));
        }
        return Err(format!("{instance} has no stream \"{port}\"; it has: {}", ports.join(", ")));
    };
    if terminals[index].sends == Some(!sends) {
        let (role, side) = if sends { ("an input", "left") } else { ("an output", "right") };
        return Err(format!("{instance}.{port} is {role}, so it cannot stand on the {side} of the colon"));
    }
    Ok(index)
}

fn check_pair(from: &Terminal, to: &Terminal) -> Result<(), String> {
    if from.width_bytes != to.width_bytes {
        let (from_bits, to_bits) = (from.width_bytes * 8, to.width_bytes * 8);
        return Err(format!("{} is {from_bits} bits wide, but {} is {to_bits}", from.name(), to.name()));
    }
    if matches!((from.end, to.end), (End::Generator(_), End::Generator(_))) {
        return Err("two traffic generators cannot be connected to each other".into());
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each line is `FROM TO`, among a 32-bit PLIO in each direction, a 64-bit output and a kernel's input.
    fn connect(lines: &[&str]) -> Result<Vec<(usize, usize)>> {
        let (instance, port, place) = ("sum".into(), "s".into(), Some("nk".into()));
        let end = End::Kernel { process: 0, argument: 0 };
        let kernel = Terminal { instance, port, end, width_bytes: 4, sends: None, place };
        let terminals = [
            Terminal::plio(0, "in", 4, true),
            Terminal::plio(1, "out", 4, false),
            Terminal::plio(2, "wide", 8, false),
            kernel,
        ];
        let named =
            |end: &str| end.split_once('.').map_or((ARRAY.into(), end.into()), |(one, port)| (one.into(), port.into()));
        let connection = |(index, line): (usize, &&str)| {
            let (from, to) = line.split_once(' ').unwrap();
            Connection { from: named(from), to: named(to), depth: None, place: format!("cfg:{}", index + 1) }
        };
        resolve(&lines.iter().enumerate().map(connection).collect::<Vec<_>>(), &terminals)
    }

    #[test]
    fn each_stream_is_connected_once_the_right_way_round_and_to_its_own_width() {
        assert_eq!(connect(&["out sum.s"]).unwrap(), [(1, 3)]);
        let faults: [(&[&str], &str); 5] = [
            (&["in sum.s"], "cfg:1: ai_engine_0.in is an input"),
            (&["wide sum.s"], "cfg:1: ai_engine_0.wide is 64 bits wide, but sum.s is 32"),
            (&["out sum.s", "out in"], "cfg:2: ai_engine_0.out is connected already, at cfg:1"),
            (&["out sum.t"], "cfg:1: sum has no stream \"t\"; it has: s"),
            (&["out in"], "nk: no sc line connects the stream sum.s"),
        ];
        for (lines, expected) in faults {
            let message = connect(lines).unwrap_err().message;
            assert!(message.starts_with(expected), "{message}");
        }
    }
}
