//! From a system's description to its links and processes.

use std::path::Path;

use espalier_support::{Code, Error, Result};
use espalier_traffic::{Hub, Port};

use crate::kernel::{Compiled, Role};
use crate::links::{DEFAULT_DEPTH, Link, Links};
use crate::system::{Body, End, Instance, System, Terminal, resolve};
use crate::world::{Blueprint, World};

/// A PLIO of the graph.
pub struct Plio {
    pub node: usize,
    pub name: String,
    pub width_bytes: usize,
    pub feeds_array: bool,
    /// Without a file or a connection, it waits for a generator of its own name.
    pub has_file: bool,
}

pub struct Surroundings<'a> {
    pub plios: Vec<Plio>,
    pub default_clock_mhz: f64,
    /// Gives a private copy of a kernel each time, so that instances share no statics.
    pub load: &'a dyn Fn(&Path) -> Result<Compiled>,
    pub notice: Box<dyn FnMut(&str)>,
}

#[derive(Default)]
struct Parts {
    terminals: Vec<Terminal>,
    generators: Vec<Port>,
    blueprints: Vec<Blueprint>,
}

pub fn world(system: &System, surroundings: Surroundings) -> Result<World> {
    let mut parts = Parts::default();
    let terminal = |plio: &Plio| Terminal::plio(plio.node, &plio.name, plio.width_bytes, plio.feeds_array);
    parts.terminals.extend(surroundings.plios.iter().map(terminal));
    for instance in &system.instances {
        parts.add_instance(instance, system, &surroundings)?;
    }
    let depths = system.connections.iter().map(|connection| connection.depth.unwrap_or(0));
    let mut pairs: Vec<_> = resolve(&system.connections, &parts.terminals)?.into_iter().zip(depths).collect();
    for (index, plio) in surroundings.plios.iter().enumerate() {
        if !plio.has_file && pairs.iter().all(|((from, to), _)| ![from, to].contains(&&index)) {
            let generator = parts.add_generator(&plio.name, plio.feeds_array, plio.width_bytes, None)?;
            pairs.push((if plio.feeds_array { (generator, index) } else { (index, generator) }, 0));
        }
    }
    let link = |((from, to), depth): ((usize, usize), usize)| {
        let (from, to) = (&parts.terminals[from], &parts.terminals[to]);
        Link::new((from.end, from.name()), (to.end, to.name()), DEFAULT_DEPTH + depth)
    };
    let mut links = Links { all: pairs.into_iter().map(link).collect(), hub: None };
    if !parts.generators.is_empty() {
        links.hub = Some(Hub::listen(&system.socket, &system.home, parts.generators, surroundings.notice)?);
    }
    World::new(links, parts.blueprints)
}

impl Parts {
    fn add_instance(&mut self, instance: &Instance, system: &System, surroundings: &Surroundings) -> Result<()> {
        let (library, free_running) = match &instance.body {
            Body::Compiled { library, free_running } => (library, *free_running),
            Body::Generator { inbound, width_bits } => {
                return self.add_generator(&instance.name, *inbound, width_bits / 8, Some(&instance.place)).map(drop);
            }
        };
        let code = (surroundings.load)(library)?;
        for (argument, declared) in code.arguments.iter().enumerate() {
            match declared.role {
                Role::Stream { sends } => self.terminals.push(Terminal {
                    instance: instance.name.clone(),
                    port: declared.name.clone(),
                    end: End::Kernel { process: self.blueprints.len(), argument },
                    width_bytes: declared.bytes,
                    sends,
                    place: Some(instance.place.clone()),
                }),
                Role::Value if free_running || system.host.is_none() => {
                    let why = if free_running { "is free-running" } else { "has no host program (--host) to start it" };
                    let cause = format!("{} takes the argument \"{}\", but {why}", instance.kernel, declared.name);
                    return Err(Error::new(Code::InvalidGraph, cause).at(&instance.place));
                }
                Role::Value => {}
            }
        }
        self.blueprints.push(Blueprint {
            name: instance.name.clone(),
            kernel: instance.kernel.clone(),
            code,
            free_running: free_running || system.host.is_none(),
            period_ps: ((1e6 / instance.clock_mhz.unwrap_or(surroundings.default_clock_mhz)).round() as u64).max(1),
        });
        Ok(())
    }

    fn add_generator(&mut self, name: &str, inbound: bool, width_bytes: usize, place: Option<&str>) -> Result<usize> {
        if self.generators.iter().any(|port| port.name == name) {
            return Err(Error::new(Code::InvalidGraph, format!("two external ports have the name \"{name}\"")));
        }
        self.terminals.push(Terminal {
            instance: name.into(),
            port: if inbound { "M00_AXIS" } else { "S00_AXIS" }.into(),
            end: End::Generator(self.generators.len()),
            width_bytes,
            sends: Some(inbound),
            place: place.map(String::from),
        });
        self.generators.push(Port { name: name.into(), inbound, width_bytes });
        Ok(self.terminals.len() - 1)
    }
}
