//! The areas that each node and each net must keep within, or out of.

use std::fmt;

use crate::{Area, Constraint, Device, Graph, Layer, Tile};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Fence<'a> {
    areas: &'a [Area],
    keeps_in: bool,
}

pub(crate) struct Fences<'a> {
    pub of_nodes: Vec<Vec<Fence<'a>>>,
    pub of_nets: Vec<Vec<Fence<'a>>>,
}

impl<'a> Fences<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        let mut of_nodes = vec![Vec::new(); graph.nodes.len()];
        let mut of_nets = vec![Vec::new(); graph.nets.len()];
        for constraint in &graph.constraints {
            if let Constraint::Outside { nodes, areas } = constraint {
                nodes.iter().for_each(|&node| of_nodes[node].push(Fence { areas, keeps_in: false }));
            }
            let Constraint::Within(region) = constraint else { continue };
            let fence = |keeps_in| Fence { areas: &region.areas, keeps_in };
            let mut is_member = vec![false; graph.nodes.len()];
            region.nodes.iter().for_each(|&node| is_member[node] = true);
            for (fences, &is_member) in of_nodes.iter_mut().zip(&is_member) {
                if is_member || region.excludes_nodes || region.excludes_routes {
                    fences.push(fence(is_member));
                }
            }
            for (fences, net) in of_nets.iter_mut().zip(&graph.nets) {
                let ends = [net.from.node, net.to.node];
                let is_inner = ends.iter().all(|&end| is_member[end] && graph.nodes[end].layer() == Layer::Cores);
                if region.contains_routes && is_inner && fence(true).concerns(Layer::Cores) {
                    fences.push(fence(true));
                } else if region.excludes_routes && !ends.iter().any(|&end| is_member[end]) {
                    fences.push(fence(false));
                }
            }
        }
        Self { of_nodes, of_nets }
    }
}

impl Fence<'_> {
    fn concerns(&self, layer: Layer) -> bool {
        self.areas.iter().any(|area| area.layer == layer)
    }

    pub fn lets_pass(&self, device: &Device, tile: Tile) -> bool {
        self.areas.iter().any(|area| area.contains(device, tile)) == self.keeps_in
    }

    /// A node is free in a layer for which no area is given.
    pub fn lets_lie(&self, device: &Device, tile: Tile) -> bool {
        !self.concerns(device.layer(tile)) || self.lets_pass(device, tile)
    }
}

/// Such as `within tiles (0,0):(3,3) or shim columns 6:9`.
impl fmt::Display for Fence<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let areas: Vec<_> = self.areas.iter().map(Area::to_string).collect();
        write!(formatter, "{} {}", if self.keeps_in { "within" } else { "outside" }, areas.join(" or "))
    }
}

pub(crate) fn describe(fences: &[Fence]) -> String {
    fences.iter().map(Fence::to_string).collect::<Vec<_>>().join(", and ")
}
