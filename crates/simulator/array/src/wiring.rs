//! Finds the nets of a port.

use crate::{Endpoint, Graph, NodeId};

/// The nets at each port, in the order of [`Graph::nets`].
#[derive(Clone, Debug)]
pub struct Wiring(Vec<Vec<Vec<usize>>>);

impl Wiring {
    pub(crate) fn new(graph: &Graph) -> Self {
        let mut nets: Vec<_> = graph.nodes.iter().map(|node| vec![Vec::new(); node.ports.len()]).collect();
        for (index, net) in graph.nets.iter().enumerate() {
            nets[net.from.node][net.from.port].push(index);
            nets[net.to.node][net.to.port].push(index);
        }
        Self(nets)
    }

    pub fn nets(&self, at: Endpoint) -> &[usize] {
        &self.0[at.node][at.port]
    }

    pub fn node_nets(&self, node: NodeId) -> impl Iterator<Item = usize> {
        self.0[node].iter().flatten().copied()
    }

    /// The ports at the other ends.
    pub fn peers<'a>(&'a self, graph: &'a Graph, at: Endpoint) -> impl Iterator<Item = Endpoint> + 'a {
        self.nets(at).iter().map(move |&net| graph.nets[net].other_end(at))
    }

    pub fn neighbours<'a>(&'a self, graph: &'a Graph, node: NodeId) -> impl Iterator<Item = NodeId> + 'a {
        graph.endpoints(node).flat_map(|(at, _)| self.peers(graph, at)).map(|peer| peer.node)
    }

    /// Producers come before their consumers, and a chain stays together. A loop is cut at its feedback.
    pub(crate) fn flow_order(&self, graph: &Graph) -> Vec<NodeId> {
        let mut order = Vec::with_capacity(graph.nodes.len());
        let mut seen = vec![false; graph.nodes.len()];
        let is_fed = |node: NodeId| self.node_nets(node).any(|net| graph.nets[net].to.node == node);
        let (fed, sources): (Vec<_>, Vec<_>) = (0..graph.nodes.len()).partition(|&node| is_fed(node));
        for root in sources.into_iter().rev().chain(fed) {
            let mut stack = vec![(root, false)];
            while let Some((node, is_left)) = stack.pop() {
                if is_left {
                    order.push(node);
                } else if !std::mem::replace(&mut seen[node], true) {
                    stack.push((node, true));
                    let leaving = self.node_nets(node).map(|net| &graph.nets[net]).filter(|net| net.from.node == node);
                    stack.extend(leaving.map(|net| (net.to.node, false)));
                }
            }
        }
        order.reverse();
        order
    }
}
