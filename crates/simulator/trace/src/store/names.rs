//! The names by which files call actors and subjects.

use std::collections::HashSet;

use crate::{Design, Event, Kind, NO_SUBJECT};

pub struct Names {
    pub actors: Vec<String>,
    /// The nodes, then the ports, then the nets.
    pub subjects: Vec<String>,
    first_port: u32,
    first_net: u32,
}

impl Names {
    pub fn new(design: &Design) -> Self {
        let nodes = design.nodes.iter().map(|node| node.name.clone());
        let ports = design.ports.iter().map(|port| format!("{}.{}", design.nodes[port.node as usize].name, port.name));
        let nets = design.nets.iter().map(|net| net.name.clone());
        Self {
            actors: distinct(design.actors.iter().map(|actor| actor.name.clone())),
            subjects: distinct(nodes.chain(ports).chain(nets)),
            first_port: design.nodes.len() as u32,
            first_net: (design.nodes.len() + design.ports.len()) as u32,
        }
    }

    /// Where the subjects of this kind begin in [`Names::subjects`].
    pub fn first_subject(&self, kind: Kind) -> u32 {
        match kind {
            Kind::KernelStart | Kind::Kernel | Kind::Main => 0,
            Kind::Hop => self.first_net,
            _ => self.first_port,
        }
    }

    pub fn actor(&self, event: &Event) -> &str {
        &self.actors[event.actor as usize]
    }

    pub fn subject(&self, event: &Event) -> &str {
        match event.subject {
            NO_SUBJECT => "",
            subject => &self.subjects[(self.first_subject(event.kind) + subject) as usize],
        }
    }
}

/// pandas refuses a dictionary that repeats a value.
fn distinct(names: impl Iterator<Item = String>) -> Vec<String> {
    let mut taken = HashSet::new();
    let rename = |(index, mut name): (usize, String)| {
        while !taken.insert(name.clone()) {
            name = format!("{name}#{index}");
        }
        name
    };
    names.enumerate().map(rename).collect()
}
