//! The shape of a function's control flow: order, dominators and loops.

use super::{Block, BlockId, Function, Operand, Phi};

pub type LoopId = usize;

pub struct Flow {
    /// The reachable blocks, each before its successors unless a loop leads back.
    pub order: Vec<BlockId>,
    /// Each block's place in `order`.
    pub rank: Vec<usize>,
    dominator: Vec<BlockId>,
    /// Outer loops come before those within them.
    pub loops: Vec<Loop>,
    /// The innermost loop around each block.
    pub loop_of: Vec<Option<LoopId>>,
}

pub struct Loop {
    pub header: BlockId,
    pub parent: Option<LoopId>,
    pub blocks: Vec<BlockId>,
    /// The edges that leave it, apart from those to a failure.
    pub exits: Vec<(BlockId, BlockId)>,
}

const UNREACHED: usize = usize::MAX;

impl Flow {
    /// Also gives each loop a block of its own in front, where its one-time cost can be charged.
    pub fn of(function: &mut Function) -> Self {
        let flow = Self::find(&function.blocks);
        for (id, found) in flow.loops.iter().enumerate() {
            let preheader = function.blocks.len();
            for &block in flow.order.iter().filter(|&&block| !flow.contains(id, block)) {
                let successors = function.blocks[block].successors.iter_mut();
                successors.filter(|successor| **successor == found.header).for_each(|successor| *successor = preheader);
            }
            let mut phis = Vec::new();
            for phi in &mut function.blocks[found.header].phis {
                let is_inside = |source: &(BlockId, Operand)| source.0 < flow.rank.len() && flow.contains(id, source.0);
                let (inside, sources) = std::mem::take(&mut phi.sources).into_iter().partition(is_inside);
                phis.push(Phi { target: function.types.len(), sources });
                phi.sources = inside;
                phi.sources.push((preheader, Operand::Name(function.types.len())));
                function.types.push(function.types[phi.target]);
            }
            function.blocks.push(Block { phis, successors: vec![found.header], ..Block::default() });
        }
        Self::find(&function.blocks)
    }

    fn find(blocks: &[Block]) -> Self {
        let order = reverse_postorder(blocks);
        let mut rank = vec![UNREACHED; blocks.len()];
        let mut predecessors = vec![Vec::new(); blocks.len()];
        for (position, &block) in order.iter().enumerate() {
            rank[block] = position;
            blocks[block].successors.iter().for_each(|&successor| predecessors[successor].push(block));
        }
        let mut flow = Self {
            order,
            rank,
            dominator: vec![0; blocks.len()],
            loops: Vec::new(),
            loop_of: vec![None; blocks.len()],
        };
        // One pass is exact unless a jump enters the middle of a loop, which then counts as no loop.
        for &block in flow.order.iter().skip(1) {
            let earlier = predecessors[block].iter().copied().filter(|&from| flow.rank[from] < flow.rank[block]);
            flow.dominator[block] = earlier.reduce(|a, b| flow.common_dominator(a, b)).unwrap_or(0);
        }
        for header in flow.order.clone() {
            flow.add_loop(header, blocks, &predecessors);
        }
        flow
    }

    fn add_loop(&mut self, header: BlockId, blocks: &[Block], predecessors: &[Vec<BlockId>]) {
        let mut pending: Vec<_> =
            predecessors[header].iter().copied().filter(|&from| self.dominates(header, from)).collect();
        if pending.is_empty() {
            return;
        }
        let id = Some(self.loops.len());
        let parent = std::mem::replace(&mut self.loop_of[header], id);
        let mut members = vec![header];
        while let Some(block) = pending.pop() {
            if self.loop_of[block] != id && self.dominates(header, block) {
                self.loop_of[block] = id;
                members.push(block);
                pending.extend(&predecessors[block]);
            }
        }
        let edges = members.iter().flat_map(|&from| blocks[from].successors.iter().map(move |&to| (from, to)));
        let exits = edges.filter(|&(_, to)| self.loop_of[to] != id && !blocks[to].is_fatal()).collect();
        self.loops.push(Loop { header, parent, blocks: members, exits });
    }

    fn common_dominator(&self, mut a: BlockId, mut b: BlockId) -> BlockId {
        while a != b {
            let later = if self.rank[a] > self.rank[b] { &mut a } else { &mut b };
            *later = self.dominator[*later];
        }
        a
    }

    fn dominates(&self, earlier: BlockId, later: BlockId) -> bool {
        self.common_dominator(earlier, later) == earlier
    }

    pub fn contains(&self, outer: LoopId, block: BlockId) -> bool {
        std::iter::successors(self.loop_of[block], |&id| self.loops[id].parent).any(|id| id == outer)
    }

    pub fn loop_at(&self, header: BlockId) -> Option<LoopId> {
        self.loop_of[header].filter(|&id| self.loops[id].header == header)
    }
}

fn reverse_postorder(blocks: &[Block]) -> Vec<BlockId> {
    let mut order = Vec::new();
    let mut is_seen = vec![false; blocks.len()];
    let mut stack = vec![(0, 0)];
    is_seen[0] = true;
    while let Some((block, visited)) = stack.pop() {
        // Last successor first, which leaves a loop's body ahead of what follows the loop.
        let Some(&next) = blocks[block].successors.iter().rev().nth(visited) else {
            order.push(block);
            continue;
        };
        stack.push((block, visited + 1));
        if !std::mem::replace(&mut is_seen[next], true) {
            stack.push((next, 0));
        }
    }
    order.reverse();
    order
}
