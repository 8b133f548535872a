//! Builds the nodes, ports and nets of the flat graph.

use std::collections::HashMap;

use espalier_array as array;
use espalier_array::{Direction, Element, Endpoint, Graph, NodeKind, Port, PortKind};
use espalier_plio::Layout;
use espalier_support::{Error, Result};

use super::access;
use super::links::{Links, Path};
use super::nesting::Nesting;
use super::{Bypass, Handles, InitialValue, KernelInstance, PlioFile, invalid, kernel_code, kernel_name};
use crate::declarations::{Declarations, attribute};
use crate::protocol::Request;
use crate::statement::{Id, KernelDeclaration, KernelPort, Link, PlioDeclaration, Sample, Statement, Way, product};

struct Builder<'a> {
    declarations: &'a Declarations,
    request: &'a Request,
    nesting: &'a Nesting,
    links: &'a Links<'a>,
    graph: Graph,
    handles: Handles,
}

pub fn build(
    declarations: &Declarations,
    request: &Request,
    nesting: &Nesting,
    links: &Links,
) -> Result<(Graph, Handles)> {
    let graph = Graph { graphs: nesting.names(declarations), ..Graph::default() };
    let mut builder = Builder { declarations, request, nesting, links, graph, handles: Handles::default() };
    for (id, statement) in declarations.iter() {
        let first = builder.graph.nodes.len();
        builder.add_node(id, statement).map_err(|error| error.at(&request.graph))?;
        for around in nesting.lineage(id).skip(1) {
            builder.handles.members.entry(around).or_default().extend(first..builder.graph.nodes.len());
        }
    }
    number_namesakes(&mut builder.graph);
    for path in &links.paths {
        builder.add_net(path)?;
    }
    builder.resolve_graph_ports();
    builder.check_buffer_sizes().map_err(|error| error.at(&request.graph))?;
    Ok((builder.graph, builder.handles))
}

impl Builder<'_> {
    fn add_node(&mut self, id: Id, statement: &Statement) -> Result<()> {
        let declarations = self.declarations;
        match statement {
            Statement::Graph {} => drop(self.handles.graphs.insert(id, self.nesting.top_level_index(id))),
            Statement::Kernel(kernel) => self.add_kernel(id, kernel)?,
            Statement::InitialValue { port, scalar, data } => {
                self.handles.initial_values.push(InitialValue { port: *port, scalar: *scalar, data: data.clone() });
            }
            // A handle that was created and then left aside is not part of the design.
            _ if !self.is_connected(id) => {}
            Statement::Plio(plio) => self.add_plio(id, plio)?,
            Statement::Gmio { name, burst } => {
                let kind = NodeKind::Gmio(array::Gmio { burst_bytes: *burst });
                self.add_plain(id, or_default(name, "gmio"), kind, PortKind::Stream)?;
            }
            Statement::PacketSplit {} => self.add_plain(id, "pktsplit", NodeKind::PacketSplit, PortKind::Packet)?,
            Statement::PacketMerge {} => self.add_plain(id, "pktmerge", NodeKind::PacketMerge, PortKind::Packet)?,
            Statement::SharedBuffer(memory) => {
                let kind = NodeKind::SharedBuffer(array::SharedBuffer {
                    bytes: memory.bytes(),
                    copies: attribute!(declarations, id, BufferCount).last().copied().unwrap_or(1),
                    repetitions: attribute!(declarations, id, RepetitionCount).last().copied(),
                });
                self.add_plain(id, "shared_buffer", kind, PortKind::Stream)?;
            }
            Statement::ExternalBuffer(_) => {
                for (port, _) in self.plain_ports(id) {
                    let ports = vec![self.plain_port(port, 0, PortKind::Stream)?];
                    let node = self.graph.add("external_buffer", NodeKind::Gmio(array::Gmio::default()), ports);
                    self.handles.ports.insert(port, vec![Endpoint { node, port: 0 }]);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn is_connected(&self, node: Id) -> bool {
        self.plain_ports(node).iter().any(|&(port, _)| self.links.touching(port).next().is_some())
    }

    fn add_kernel(&mut self, id: Id, kernel: &KernelDeclaration) -> Result<()> {
        let declarations = self.declarations;
        let code = kernel_code(declarations, id, kernel);
        if !self.request.entries.contains_key(&code.key) {
            return Err(invalid(format!(
                "{} was not there when the project was built: create every graph before the first init(), and from \
                 the source alone",
                kernel_name(&code, self.request)
            )));
        }
        let node = self.graph.nodes.len();
        let (mut ports, mut arguments, mut table_bytes) = (Vec::new(), Vec::new(), Vec::new());
        let (mut ways, mut exact_bytes, mut bypass) = (Vec::new(), HashMap::new(), None);
        let repetitions = attribute!(declarations, id, RepetitionCount).last().copied();
        for (about, statement) in declarations.about(id) {
            match statement {
                Statement::KernelPort(port) => {
                    let rank = ways.iter().filter(|&&way| way == port.direction).count();
                    ways.push(port.direction);
                    self.note_port(about, Endpoint { node, port: ports.len() }, port.sample);
                    let mut kind = self.kernel_port_kind(about, port);
                    if let PortKind::Buffer(buffer) = &mut kind
                        && self.may_be_padded(about, buffer)
                    {
                        exact_bytes.insert(ports.len(), buffer.bytes);
                        buffer.bytes = buffer.bytes.next_multiple_of(4);
                    }
                    let bytes_per_call = self.bytes_per_call(about, port, repetitions);
                    ports.push(Port { bytes_per_call, ..self.port(about, port.direction, rank, kind)? });
                }
                Statement::Bypass { control, .. } => bypass = Some(self.bypass(*control, &ports)),
                Statement::ConstructorArgument(argument) => arguments.push(argument.data.clone()),
                Statement::UseTable { table, .. } => {
                    if let Statement::Table { bytes, .. } = declarations.get(*table) {
                        table_bytes.push(*bytes);
                    }
                }
                _ => {}
            }
        }
        let function = kernel_name(&code, self.request);
        let bypass = bypass.transpose().map_err(|error: Error| error.at(&function))?;
        let kind = NodeKind::Kernel(array::Kernel {
            function: function.clone(),
            graph: self.nesting.top_level_index(id),
            runtime_ratio: attribute!(declarations, id, RuntimeRatio).last().copied().unwrap_or(1.0),
            repetitions,
            stack_bytes: attribute!(declarations, id, StackSize).last().copied().or(self.request.stack_bytes),
            heap_bytes: attribute!(declarations, id, HeapSize).last().copied().or(self.request.heap_bytes),
            table_bytes,
            ..array::Kernel::default()
        });
        self.handles.nodes.insert(id, self.graph.add(function, kind, ports));
        self.handles.kernels.push(KernelInstance { node, key: code.key, arguments, exact_bytes, bypass });
        Ok(())
    }

    /// The engine moves whole words, but kernels may share less, such as one 16-bit sample.
    fn may_be_padded(&self, port: Id, buffer: &array::Buffer) -> bool {
        let is_alike = |path: &Path| {
            let peer = path.other_end(port);
            matches!(self.declarations.get(peer), Statement::KernelPort(KernelPort { kind: Link::Buffer, .. }))
                && self.stated_bytes(peer).is_none_or(|bytes| bytes == buffer.bytes)
        };
        !buffer.bytes.is_multiple_of(4)
            && buffer.bytes < u32::MAX - 4
            && buffer.margin_bytes == 0
            && self.links.touching(port).all(is_alike)
    }

    fn bytes_per_call(&self, id: Id, port: &KernelPort, repetitions: Option<u32>) -> Option<u64> {
        let samples = attribute!(self.declarations, id, SamplesPerIteration).last();
        let blocks = attribute!(self.declarations, id, AsyncRepetition).last();
        let of_blocks = || {
            let per_iteration = u64::from(*blocks?) * u64::from(self.stated_bytes(id)?);
            Some(per_iteration / u64::from(repetitions.unwrap_or(1).max(1)))
        };
        samples.map(|&samples| port.sample.bytes_of(samples.into()).into()).or_else(of_blocks)
    }

    fn bypass(&self, control: Id, ports: &[Port]) -> Result<Bypass> {
        let is_data = |port: &Port| !matches!(port.kind, PortKind::Parameter(_));
        let of = |way| (0..ports.len()).filter(move |&port| ports[port].direction == way && is_data(&ports[port]));
        let bytes = |port: usize| ports[port].buffer().filter(|buffer| !buffer.asynchronous).map(|buffer| buffer.bytes);
        if ports.iter().enumerate().any(|(index, port)| is_data(port) && bytes(index).is_none()) {
            return Err(Error::unsupported("Espalier lacks a bypass around other ports than synchronous buffers"));
        }
        if !of(Direction::In).map(bytes).eq(of(Direction::Out).map(bytes)) {
            return Err(invalid("its bypass needs an output of the same size for each input"));
        }
        Ok(Bypass {
            control: self.handles.ports[&control][0].port,
            negated: attribute!(self.declarations, control, Negated).last() == Some(&true),
            pairs: of(Direction::In).zip(of(Direction::Out)).collect(),
        })
    }

    fn kernel_port_kind(&self, id: Id, port: &KernelPort) -> PortKind {
        let declarations = self.declarations;
        let aliases = self.aliases(id);
        // What is said of a graph's port on the way is ambiguous between two kernels, so it counts for parameters only.
        let said_by = if port.kind == Link::Parameter { &aliases[..] } else { &aliases[..1] };
        let asynchronous = said_by.iter().find_map(|&alias| attribute!(declarations, alias, Asynchronous).last());
        let asynchronous = asynchronous.copied().unwrap_or(port.asynchronous);
        match port.kind {
            Link::Buffer => {
                let peers = self.links.touching(id).map(|path| path.other_end(id));
                let declared_margin = port.sample.bytes_of(port.margin_elements.into());
                let margin = self.links.touching(id).find_map(Path::margin_bytes).unwrap_or(declared_margin);
                PortKind::Buffer(array::Buffer {
                    bytes: std::iter::once(id).chain(peers).find_map(|end| self.stated_bytes(end)).unwrap_or(0),
                    margin_bytes: if port.direction == Way::In { margin } else { 0 },
                    asynchronous,
                    circular: port.circular,
                    single: aliases
                        .iter()
                        .any(|&alias| attribute!(declarations, alias, BufferCount).last() == Some(&1)),
                })
            }
            Link::Parameter => PortKind::Parameter(array::Parameter {
                bytes: port.sample.bytes_of(port.elements.into()),
                synchronous: !asynchronous,
            }),
            Link::Cascade => PortKind::Cascade,
            Link::Packet => PortKind::Packet,
            Link::Stream | Link::Any => PortKind::Stream,
        }
    }

    /// A port, and then the ports of graphs that stand for it.
    fn aliases(&self, port: Id) -> Vec<Id> {
        let passed = self.links.touching(port).flat_map(|path| path.passed_from(port, self.declarations));
        std::iter::once(port).chain(passed).collect()
    }

    /// The size that the signature, `dimensions` or a `window<...>` gives to a buffer port.
    fn stated_bytes(&self, id: Id) -> Option<u32> {
        let Statement::KernelPort(port @ KernelPort { kind: Link::Buffer, .. }) = self.declarations.get(id) else {
            return None;
        };
        let dimensions = |alias: Id| {
            let sizes = attribute!(self.declarations, alias, Dimensions).last().filter(|sizes| !sizes.is_empty())?;
            Some(port.sample.bytes_of(product(sizes)))
        };
        let in_signature = (port.elements > 0).then(|| port.sample.bytes_of(port.elements.into()));
        dimensions(id)
            .or(in_signature)
            .or_else(|| self.links.touching(id).find_map(|path| path.window_bytes(id)))
            .or_else(|| self.aliases(id).into_iter().find_map(dimensions))
    }

    fn check_buffer_sizes(&self) -> Result<()> {
        for (node, _) in self.graph.kernels() {
            for (at, port) in self.graph.endpoints(node) {
                let connected = || self.graph.nets.iter().any(|net| net.from == at || net.to == at);
                if port.buffer().is_some_and(|buffer| buffer.bytes == 0) && connected() {
                    return Err(invalid(format!(
                        "{} has no size: give it with dimensions(), with connect<window<BYTES>>, or with extents<> \
                         in the kernel's signature",
                        self.graph.port_name(at)
                    )));
                }
            }
        }
        Ok(())
    }

    fn add_plio(&mut self, id: Id, plio: &PlioDeclaration) -> Result<()> {
        let kind = NodeKind::Plio(array::Plio {
            width_bits: plio.width_bits,
            frequency_mhz: Some(plio.megahertz).filter(|&megahertz| megahertz > 0.0).or(self.request.pl_frequency_mhz),
        });
        self.add_plain(id, or_default(&plio.name, "plio"), kind, PortKind::Stream)?;
        let (port, way) = self.plain_ports(id)[0];
        let scalar = self.sample_at(port).scalar;
        self.handles.plios.push(PlioFile {
            node: self.handles.nodes[&id],
            to_array: way == Way::Out,
            file: Some(plio.file.clone()).filter(|file| !file.is_empty()),
            layout: Layout { scalar, width_bits: plio.width_bits, hex: plio.hex, binary: plio.binary },
        });
        Ok(())
    }

    /// Adds a node whose ports are all of one kind.
    fn add_plain(&mut self, id: Id, name: &str, kind: NodeKind, port_kind: PortKind) -> Result<()> {
        let node = self.graph.nodes.len();
        let declared = self.plain_ports(id);
        let mut ports = Vec::new();
        for (index, &(port, way)) in declared.iter().enumerate() {
            let rank = declared[..index].iter().filter(|(_, earlier)| *earlier == way).count();
            self.note_port(port, Endpoint { node, port: index }, self.sample_at(port));
            ports.push(self.plain_port(port, rank, port_kind)?);
        }
        self.handles.nodes.insert(id, self.graph.add(name, kind, ports));
        Ok(())
    }

    fn plain_ports(&self, node: Id) -> Vec<(Id, Way)> {
        let way = |(id, statement): (Id, &Statement)| match statement {
            Statement::NodePort { direction, .. } => Some((id, *direction)),
            _ => None,
        };
        self.declarations.about(node).filter_map(way).collect()
    }

    fn plain_port(&self, id: Id, rank: usize, kind: PortKind) -> Result<Port> {
        let is_input = matches!(self.declarations.get(id), Statement::NodePort { direction: Way::In, .. });
        self.port(id, if is_input { Way::In } else { Way::Out }, rank, kind)
    }

    fn port(&self, id: Id, way: Way, rank: usize, kind: PortKind) -> Result<Port> {
        let sample = self.sample_at(id);
        let direction = if way == Way::In { Direction::In } else { Direction::Out };
        let element = Element { name: sample.name(), bytes: sample.element_bits.div_ceil(8) };
        let access = access::tilings(self.declarations, id, element.bytes)?;
        Ok(Port { element, access, ..Port::new(format!("{way}[{rank}]"), direction, kind) })
    }

    fn note_port(&mut self, id: Id, at: Endpoint, sample: Sample) {
        self.handles.ports.insert(id, vec![at]);
        self.handles.samples.insert(at, sample);
    }

    /// A PLIO or GMIO has no type of its own, and takes that of the port at its other end.
    fn sample_at(&self, port: Id) -> Sample {
        let own = |port: Id| match self.declarations.get(port) {
            Statement::KernelPort(port) => Some(port.sample),
            Statement::NodePort { node, .. } => match self.declarations.get(*node) {
                Statement::SharedBuffer(memory) | Statement::ExternalBuffer(memory) => Some(memory.sample),
                _ => None,
            },
            _ => None,
        };
        let peer = || self.links.touching(port).find_map(|path| own(path.other_end(port)));
        own(port).or_else(peer).unwrap_or(Sample::WORD)
    }

    fn add_net(&mut self, path: &Path) -> Result<()> {
        let (first, last) = (path.0[0].1, path.0[path.0.len() - 1].1);
        let end = |port: Id| self.handles.ports.get(&port).map(|ports| ports[0]);
        for (port, stated, site) in [(first.from, first.from_kind, &first.site), (last.to, last.to_kind, &last.site)] {
            let (Statement::KernelPort(declared), Some(at)) = (self.declarations.get(port), end(port)) else {
                continue;
            };
            if !may_be_connected_as(declared.kind, stated) {
                let name = self.graph.port_name(at);
                return Err(invalid(format!("{name} is a {}, but is connected as a {stated}", declared.kind)).at(site));
            }
        }
        let (Some(from), Some(to)) = (end(path.from()), end(path.to())) else { return Ok(()) };
        if self.graph.port(from).direction == Direction::In || self.graph.port(to).direction == Direction::Out {
            let (from, to) = (self.graph.port_name(from), self.graph.port_name(to));
            return Err(
                invalid(format!("connect() goes from an output to an input, not from {from} to {to}")).at(&first.site)
            );
        }
        let depths = path.0.iter().filter_map(|(net, _)| attribute!(self.declarations, *net, FifoDepth).last());
        path.0.iter().for_each(|(id, _)| self.handles.nets.entry(*id).or_default().push(self.graph.nets.len()));
        self.graph.connect(from, to).fifo_depth = depths.fold(0, |total, depth| total.saturating_add(*depth));
        Ok(())
    }

    fn resolve_graph_ports(&mut self) {
        for (id, statement) in self.declarations.iter() {
            if matches!(statement, Statement::GraphPort {}) {
                let ends = self.links.touching(id).flat_map(|path| [path.from(), path.to()]);
                let ends = ends.filter(|&end| !matches!(self.declarations.get(end), Statement::GraphPort {}));
                let mut ports: Vec<Endpoint> = ends.filter_map(|end| Some(self.handles.ports.get(&end)?[0])).collect();
                ports.sort();
                ports.dedup();
                self.handles.ports.insert(id, ports);
            }
        }
    }
}

/// The vendor's compiler is lenient about data links, whose kind the kernel's signature settles anyway.
fn may_be_connected_as(declared: Link, stated: Link) -> bool {
    stated == Link::Any || (declared == Link::Parameter) == (stated == Link::Parameter)
}

fn or_default<'a>(name: &'a str, default: &'a str) -> &'a str {
    if name.is_empty() { default } else { name }
}

/// Nodes that share a name become `name[0]`, `name[1]`, in the order of their creation. A PLIO or GMIO is known
/// outside by its name, so it does not give way to a kernel.
fn number_namesakes(graph: &mut Graph) {
    let mut namesakes: HashMap<(String, bool), Vec<usize>> = HashMap::new();
    for (id, node) in graph.nodes.iter().enumerate() {
        namesakes.entry((node.name.clone(), node.is_interface())).or_default().push(id);
    }
    for ((name, is_interface), nodes) in &namesakes {
        if nodes.len() > 1 || (!is_interface && namesakes.contains_key(&(name.clone(), true))) {
            for (rank, &node) in nodes.iter().enumerate() {
                graph.nodes[node].name = format!("{name}[{rank}]");
            }
        }
    }
}
