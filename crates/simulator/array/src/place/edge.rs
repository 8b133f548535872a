//! Places what is not a kernel: shared buffers, packet switches, PLIOs and GMIOs.

use std::collections::{HashMap, VecDeque};

use espalier_support::{Error, Result};

use super::{Context, Strategy, failed, ran_out};
use crate::{Device, Direction, Node, NodeId, NodeKind, Subject, Tile};

/// A resource of the interface row.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Channel {
    is_pl: bool,
    feeds_array: bool,
}

impl Channel {
    /// The channel that a node needs, and how many of it.
    fn of(node: &Node) -> Option<(Self, u32)> {
        let (is_pl, count) = match &node.kind {
            NodeKind::Plio(plio) => (true, plio.width_bits.div_ceil(64)),
            NodeKind::Gmio(_) => (false, 1),
            _ => return None,
        };
        Some((Self { is_pl, feeds_array: node.ports[0].direction == Direction::Out }, count))
    }

    fn columns(self, device: &Device) -> Vec<i32> {
        let columns = match device.pl_columns {
            _ if !self.is_pl => device.noc_columns.clone(),
            Some((first, last)) => (first.max(0)..=last.min(device.columns as i32)).collect(),
            None => Vec::new(),
        };
        columns.into_iter().filter(|&column| device.has_core(Tile::new(column, 0))).collect()
    }

    fn per_column(self, device: &Device) -> u32 {
        match (self.is_pl, self.feeds_array) {
            (true, true) => device.interface.pl_inputs,
            (true, false) => device.interface.pl_outputs,
            (false, _) => device.interface.gmio_channels,
        }
    }

    fn name(self) -> &'static str {
        match (self.is_pl, self.feeds_array) {
            (true, true) => "PLIO input streams (128 bits take two)",
            (true, false) => "PLIO output streams (128 bits take two)",
            (false, true) => "GMIO inputs",
            (false, false) => "GMIO outputs",
        }
    }
}

/// What a PLIO needs of a column, and the columns to which the router may move it: none if a constraint holds it.
pub(crate) struct PlioChoice {
    pub feeds_array: bool,
    pub streams: u32,
    pub per_column: u32,
    pub columns: Vec<i32>,
}

pub(crate) fn plio_choice(context: &Context, node: NodeId) -> Option<PlioChoice> {
    let device = context.device;
    let (channel, streams) = Channel::of(&context.graph.nodes[node]).filter(|(channel, _)| channel.is_pl)?;
    let is_free = context.is_free(node);
    let mut columns = channel.columns(device);
    columns.retain(|&column| is_free && context.is_in_areas(node, Tile::new(column, device.interface_row())));
    Some(PlioChoice { feeds_array: channel.feeds_array, streams, per_column: channel.per_column(device), columns })
}

pub(super) fn check_totals(context: &Context) -> Result<()> {
    let device = context.device;
    for (is_pl, feeds_array) in [(true, true), (true, false), (false, true), (false, false)] {
        let channel = Channel { is_pl, feeds_array };
        let needs = context.graph.nodes.iter().filter_map(Channel::of).filter(|(needed, _)| *needed == channel);
        let wanted: u64 = needs.map(|(_, count)| u64::from(count)).sum();
        let available = channel.columns(device).len() as u64 * u64::from(channel.per_column(device));
        if wanted > available {
            let hint = if is_pl && available == 0 { ", which has no PL (use GMIO)" } else { "" };
            return Err(ran_out(format_args!("{} on {}{hint}", channel.name(), device.name), wanted, available));
        }
    }
    Ok(())
}

pub(super) fn place_others(context: &Context, mut tiles: Vec<Option<Tile>>, strategy: Strategy) -> Result<Vec<Tile>> {
    let nodes = &context.graph.nodes;
    let mut order: Vec<_> = (0..nodes.len()).filter(|&node| tiles[node].is_none()).collect();
    // Wide and constrained ports choose first, since they have the least choice. A stamp's copy follows its original.
    order.sort_by_cached_key(|&node| {
        let width = Channel::of(&nodes[node]).map(|(_, count)| std::cmp::Reverse(count));
        let follows = context.column_ties.iter().any(|&(follower, ..)| follower == node);
        let is_free = context.fences.of_nodes[node].is_empty();
        (nodes[node].is_interface(), pinned_column(context, &tiles, node).is_none(), is_free, follows, width)
    });
    let mut rivals = vec![Vec::new(); nodes.len()];
    for (one, other) in context.apart_nodes() {
        rivals[one].push(other);
        rivals[other].push(one);
    }
    let mut interface = InterfaceRow::default();
    let mut memory_tiles = MemoryTiles::default();
    for node in order {
        let is_open = |tile| context.is_in_areas(node, tile) && rivals[node].iter().all(|&it| tiles[it] != Some(tile));
        let centre = centre(context, &tiles, node, strategy);
        let wish = Wish { node, centre, column: pinned_column(context, &tiles, node), is_open: &is_open };
        let tile = match (&nodes[node].kind, Channel::of(&nodes[node])) {
            (NodeKind::SharedBuffer(shared), _) => {
                memory_tiles.place(context, &wish, u64::from(shared.bytes) * u64::from(shared.copies))
            }
            (_, Some(need)) => interface.place(context, &wish, need),
            _ => Ok(place_switch(context, &wish)),
        };
        let in_context = |error: Error| failed(error.message + &context.confinement(node)).at(context.name(node));
        tiles[node] = Some(tile.map_err(in_context)?);
    }
    Ok(tiles.into_iter().flatten().collect())
}

/// Where a node would like to be, and where it may.
struct Wish<'a> {
    node: NodeId,
    centre: Tile,
    /// This goes before `is_open`, and a contradiction is reported once all is placed.
    column: Option<i32>,
    is_open: &'a dyn Fn(Tile) -> bool,
}

/// By the node's own location, or by one that ties it to a node that has its tile.
fn pinned_column(context: &Context, tiles: &[Option<Tile>], node: NodeId) -> Option<i32> {
    let tied = || context.tied_column(node, |other| Some(tiles[other]?.column));
    context.pinned_tile(node).map(|tile| tile.column).or_else(tied)
}

fn place_switch(context: &Context, wish: &Wish) -> Tile {
    let near = Tile::new(wish.centre.column, wish.centre.row.max(0));
    if let Some(pinned) = context.pinned_tile(wish.node).filter(|&tile| context.device.has_core(tile)) {
        return pinned;
    }
    if wish.column.is_none() && (wish.is_open)(near) {
        return near;
    }
    let fits = |&tile: &Tile| wish.column.is_none_or(|column| column == tile.column) && (wish.is_open)(tile);
    context.device.core_tiles().filter(fits).min_by_key(|tile| tile.distance(near)).unwrap_or(near)
}

/// The median of the nearest nodes that have a tile.
fn centre(context: &Context, tiles: &[Option<Tile>], node: NodeId, strategy: Strategy) -> Tile {
    let (mut columns, mut rows) = (Vec::new(), Vec::new());
    let mut seen = std::collections::HashSet::from([node]);
    let mut queue = VecDeque::from([node]);
    while let Some(next) = queue.pop_front().filter(|_| columns.is_empty()) {
        for other in context.wiring.neighbours(context.graph, next).filter(|&other| seen.insert(other)) {
            match tiles[other] {
                Some(tile) => {
                    columns.push(tile.column);
                    rows.push(tile.row);
                }
                None => queue.push_back(other),
            }
        }
    }
    columns.sort_unstable();
    rows.sort_unstable();
    let middle = columns.len().saturating_sub(1) / 2;
    let chosen = if strategy == Strategy::BothWays { node % 2 * columns.len().saturating_sub(1) } else { middle };
    let column = columns.get(chosen).copied().unwrap_or(context.device.columns as i32 / 2);
    Tile::new(column, rows.get(middle).copied().unwrap_or(0))
}

#[derive(Default)]
struct InterfaceRow {
    used: HashMap<(i32, Channel), u32>,
    /// By column, and whether they feed the array.
    ports: HashMap<(i32, bool), u32>,
    /// The ports that constraints put on a numbered channel of a column.
    numbered: HashMap<(i32, Channel, u32), NodeId>,
}

impl InterfaceRow {
    fn place(&mut self, context: &Context, wish: &Wish, (channel, count): (Channel, u32)) -> Result<Tile> {
        let Wish { node, centre, column: pinned, is_open } = *wish;
        let device = context.device;
        let mut columns = channel.columns(device);
        if let Some(pinned) = pinned {
            // Which columns reach the PL is unconfirmed, so there the user's word counts.
            if !(columns.contains(&pinned) || channel.is_pl && device.has_core(Tile::new(pinned, 0))) {
                return Err(failed(format!("column {pinned} of {} has no {}", device.name, channel.name())));
            }
            if let Some(number) = context.locations(Subject::Node(node)).first().and_then(|location| location.bank)
                && let Some(other) = self.numbered.insert((pinned, channel, number), node)
            {
                return Err(failed(format!("channel {number} of column {pinned} is taken by {}", context.name(other))));
            }
            columns = vec![pinned];
        } else {
            let is_open = |column: &i32| is_open(Tile::new(*column, device.interface_row()));
            columns.retain(is_open);
            if columns.is_empty() && channel.is_pl {
                columns.extend((0..device.columns as i32).filter(is_open));
            }
        }
        if columns.is_empty() {
            return Err(ran_out(format_args!("{} in its area", channel.name()), count.into(), 0));
        }
        let used = |column: i32| self.used.get(&(column, channel)).copied().unwrap_or(0);
        let available = channel.per_column(device);
        // Ports in one column compete for its links and its two counters, so a step aside is worth it.
        let cost = |&column: &i32| {
            let ports = |way: bool| self.ports.get(&(column, way)).copied().unwrap_or(0);
            let links = if channel.feeds_array { device.switch.north } else { device.switch.south };
            (ports(channel.feeds_array) >= links, 2 * column.abs_diff(centre.column) + 3 * (ports(true) + ports(false)))
        };
        let Some(column) = columns.iter().copied().filter(|&column| used(column) + count <= available).min_by_key(cost)
        else {
            let resource = format!("{} in column {}", channel.name(), columns[0]);
            return Err(ran_out(resource, (used(columns[0]) + count).into(), available.into()));
        };
        *self.used.entry((column, channel)).or_default() += count;
        *self.ports.entry((column, channel.feeds_array)).or_default() += 1;
        Ok(Tile::new(column, device.interface_row()))
    }
}

#[derive(Default)]
struct MemoryTiles {
    bytes: HashMap<Tile, u64>,
    channels: HashMap<Tile, [u32; 2]>,
}

impl MemoryTiles {
    fn place(&mut self, context: &Context, wish: &Wish, mut wanted: u64) -> Result<Tile> {
        let Wish { node, centre, column, is_open } = *wish;
        let device = context.device;
        let limits = device.memory_tile;
        if device.memory_rows == 0 {
            return Err(ran_out(format_args!("memory tiles for a shared buffer on {}", device.name), 1, 0));
        }
        let ports = &context.graph.nodes[node].ports;
        let channels =
            [Direction::In, Direction::Out].map(|way| ports.iter().filter(|p| p.direction == way).count() as u32);
        let rows = device.interface_row() + 1..0;
        let mut tiles: Vec<_> =
            rows.clone().flat_map(|row| (0..device.columns as i32).map(move |column| Tile::new(column, row))).collect();
        if let Some(pinned) = context.pinned_tile(node) {
            tiles.retain(|tile| (tile.column, tile.row - rows.start) == (pinned.column, pinned.row));
            if tiles.is_empty() {
                return Err(failed(format!("{} has no memory tile {pinned}", device.name)));
            }
        }
        tiles.retain(|tile| column.is_none_or(|column| column == tile.column));
        if column.is_none() || tiles.iter().any(|&tile| is_open(tile)) {
            tiles.retain(|&tile| is_open(tile));
        }
        if tiles.is_empty() {
            return Err(ran_out("memory tiles that its constraints allow", 1, 0));
        }
        let used_channels = |tile: Tile, way: usize| self.channels.get(&tile).map_or(0, |used| used[way]);
        let busiest = |tile: Tile| (used_channels(tile, 0) + channels[0]).max(used_channels(tile, 1) + channels[1]);
        let least_busy = tiles.iter().map(|&tile| busiest(tile)).min().unwrap_or(0);
        if least_busy > limits.dma_channels {
            return Err(ran_out("DMA channels of a memory tile", least_busy.into(), limits.dma_channels.into()));
        }
        tiles.retain(|&tile| busiest(tile) <= limits.dma_channels);
        // A memory tile's DMA also reaches its western and eastern neighbours.
        let reach = |tile: Tile| {
            let columns = [0, -1, 1].into_iter().map(move |step| tile.column + step);
            columns.filter(|column| (0..device.columns as i32).contains(column)).map(move |c| Tile::new(c, tile.row))
        };
        let spare = |tile: Tile| u64::from(limits.memory_bytes) - self.bytes.get(&tile).copied().unwrap_or(0);
        let spare_in_reach = |tile: Tile| reach(tile).map(spare).sum::<u64>();
        let cost = |&tile: &Tile| (spare(tile) < wanted, tile.distance(centre) + busiest(tile));
        let Some(tile) = tiles.iter().copied().filter(|&tile| spare_in_reach(tile) >= wanted).min_by_key(cost) else {
            let available = tiles.iter().map(|&tile| spare_in_reach(tile)).max().unwrap_or(0);
            return Err(ran_out("bytes within reach of a memory tile", wanted, available));
        };
        for memory in reach(tile) {
            let used = self.bytes.entry(memory).or_default();
            let given = wanted.min(u64::from(limits.memory_bytes) - *used);
            *used += given;
            wanted -= given;
        }
        let used = self.channels.entry(tile).or_default();
        *used = [used[0] + channels[0], used[1] + channels[1]];
        Ok(tile)
    }
}
