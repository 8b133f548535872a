//! Walks the blocks of a function or of one iteration of a loop, along the edges that constants leave open.

use std::collections::BTreeMap;

use super::branches::Fork;
use super::{Builder, State};
use crate::code::{Item, Linear, Operation, OperationId, Value};
use crate::form::{Action, BlockId, Computation, Ending, LoopId, Name, Note, Operand, Operator, Target, Type};
use crate::select::Instruction;

#[derive(Clone)]
pub struct Edge {
    pub from: BlockId,
    pub to: BlockId,
    /// What the phis of `to` get.
    pub phis: Vec<Value>,
    pub state: State,
    pub serial: usize,
    /// What decides whether it is taken.
    pub test: Option<Test>,
}

#[derive(Clone)]
pub struct Test {
    pub branch: OperationId,
    /// The edge is taken where `difference operator 0` is `holds`.
    pub comparison: Option<(Linear, Operator, bool)>,
}

/// Where a walk ended.
#[derive(Default)]
pub struct Ways {
    pub back: Option<Edge>,
    pub exits: Vec<Edge>,
}

impl Builder<'_> {
    pub fn function(&mut self) {
        for &name in &self.function.restricted {
            let pointer = self.value(&Operand::Name(name)).scalar();
            self.restrict(pointer);
        }
        self.walk(0, None);
        self.close();
    }

    /// Ends the stretch of code that is scheduled as one.
    pub fn close(&mut self) {
        self.items.extend(self.open.take().map(|(block, _)| Item::Cut(block)));
    }

    /// Walks from `start`, whose phis are set, to the ends of the loop `within`.
    pub fn walk(&mut self, start: BlockId, within: Option<LoopId>) -> Ways {
        let flow = self.flow;
        let mut pending: BTreeMap<usize, Vec<Edge>> = BTreeMap::new();
        let (mut forks, mut backs, mut exits) = (Vec::<Fork>::new(), Vec::new(), Vec::new());
        let (mut block, mut edges) = (start, self.run_block(start));
        loop {
            forks.extend(self.fork(&edges));
            for edge in edges {
                match within {
                    Some(id) if flow.loops[id].header == edge.to => backs.push(edge),
                    Some(id) if !flow.contains(id, edge.to) => exits.push(edge),
                    // A jump into the middle of a loop makes no loop here, so its blocks are walked once.
                    _ if flow.rank[edge.to] <= flow.rank[block] => {}
                    _ => pending.entry(flow.rank[edge.to]).or_default().push(edge),
                }
            }
            let Some((_, arriving)) = pending.pop_first() else { break };
            let latest = pending.values().flatten().chain(&backs).chain(&exits).map(|edge| edge.serial).max();
            let edge = self.join(arriving, &mut forks, latest);
            block = edge.to;
            edges = match flow.loop_at(block) {
                Some(inner) => self.pass_through(inner, edge),
                None => {
                    self.enter(edge);
                    self.run_block(block)
                }
            };
        }
        let latest = exits.iter().map(|edge| edge.serial).max();
        Ways { back: (!backs.is_empty()).then(|| self.join(backs, &mut forks, latest)), exits }
    }

    pub fn enter(&mut self, edge: Edge) {
        if self.open.is_some_and(|(_, serial)| serial != edge.serial) {
            self.close();
        }
        for (phi, value) in self.function.blocks[edge.to].phis.iter().zip(edge.phis) {
            self.define(phi.target, value);
        }
        self.state = edge.state;
    }

    fn run_block(&mut self, id: BlockId) -> Vec<Edge> {
        let block = &self.function.blocks[id];
        self.items.push(Item::Visit(id));
        self.effort += 1 + block.statements.len();
        for (index, statement) in block.statements.iter().enumerate() {
            (self.position, self.source) = ((id, index), statement.source.or(self.source));
            self.run(&statement.action);
        }
        self.source = block.source.or(self.source);
        self.leave(id)
    }

    fn run(&mut self, action: &Action) {
        match action {
            Action::Compute(name, computation) => {
                let value = self.compute(computation, self.function.types[*name]);
                self.define(*name, value);
            }
            Action::Load(name, address) => {
                let address = self.address(address);
                let value = self.read_scalar(&address, self.function.types[*name]);
                self.define(*name, value);
            }
            Action::Store(address, value, of) => {
                let (address, value) = (self.address(address), self.value(value));
                self.write_scalar(&address, value, *of);
            }
            Action::Copy { to, from, shape } => {
                let (to, from) = (self.address(to), self.address(from));
                self.copy(&to, &from, *shape);
            }
            Action::Clear(address, shape) => {
                let address = self.address(address);
                self.clear(&address, *shape);
            }
            Action::Forget(address, bytes) => {
                let address = self.address(address);
                self.forget(&address, *bytes);
            }
            Action::Hook { target, hook, arguments } => {
                let value = self.hook(hook, arguments);
                self.assign(target.as_ref(), value, Some(hook.result));
            }
            Action::Call { target, callee, arguments } => {
                let value = self.call(callee, arguments, target.as_ref());
                self.assign(target.as_ref(), value, None);
            }
            Action::Note(Note::Restrict, operands) => {
                let pointer = operands.first().map(|operand| self.value(operand).scalar());
                pointer.into_iter().for_each(|pointer| self.restrict(pointer));
            }
            Action::Note(note @ (Note::Separator | Note::Fence), _) => {
                let instruction = if *note == Note::Fence { Instruction::Fence } else { Instruction::Separator };
                self.emit_effect(Operation::new(instruction, []));
                self.forget_memory();
            }
            Action::Note(..) | Action::Count(_) => {}
            Action::Doubt(what) => self.guess(what, self.core.routines.float_arithmetic),
            Action::Unread(name) => {
                self.guess("a statement that Espalier cannot read is taken as one instruction", 1);
                let id = self.emit_effect(Operation::new(Instruction::Scalar, []));
                name.iter().for_each(|&name| self.define(name, Value::Scalar(Linear::of(id))));
            }
        }
    }

    fn restrict(&mut self, pointer: Linear) {
        if let Some(origin) = self.origin_of(&pointer) {
            // A helper's parameter gets a new symbol in each call, and is still the same pointer.
            let is_derived = pointer.symbols().any(|it| it != origin && self.operations[it].origin.is_some());
            self.aliases
                .restricted
                .entry(origin)
                .or_default()
                .extend((!is_derived).then_some((pointer, self.position)));
        }
    }

    fn assign(&mut self, target: Option<&Target>, value: Value, shape: Option<crate::form::Shape>) {
        match target {
            Some(Target::Name(name)) => self.define(*name, value),
            Some(Target::Memory(address, declared)) => {
                let address = self.address(address);
                self.write(&address, value, shape.unwrap_or(*declared));
            }
            None => {}
        }
    }

    pub fn define(&mut self, name: Name, mut value: Value) {
        let of = self.function.types[name];
        if let Value::Scalar(linear) = &mut value {
            if linear.terms.is_empty() {
                linear.constant = of.wrap(linear.constant);
            } else if let (Type::Pointer, None, &[(only, 1)]) = (of, self.origin_of(linear), &linear.terms[..]) {
                self.operations[only].origin = Some(only);
            }
        }
        self.values[name] = Some(value);
    }

    pub fn value(&mut self, operand: &Operand) -> Value {
        match operand {
            Operand::Integer(value) => Value::Scalar((*value).into()),
            Operand::Literal(spelling) => Value::Scalar(Linear::of(self.literal(spelling))),
            Operand::Address(address) => Value::Scalar(self.address(address)),
            Operand::Name(name) => {
                // A name that nothing has defined is a parameter.
                if self.values[*name].is_none() {
                    let parameter = Linear::of(self.given(("parameter", name)));
                    self.define(*name, Value::Scalar(parameter));
                }
                self.values[*name].clone().unwrap_or(Value::Scalar(0.into()))
            }
        }
    }

    fn edge(&mut self, from: BlockId, to: BlockId, test: Option<Test>) -> Edge {
        let phis = self.function.blocks[to].phis.iter().map(|phi| {
            let source = phi.sources.iter().find(|source| source.0 == from);
            match self.value(source.map_or(&Operand::Literal(0), |source| &source.1)) {
                Value::Scalar(it) if it.terms.is_empty() => {
                    Value::Scalar(self.function.types[phi.target].wrap(it.constant).into())
                }
                other => other,
            }
        });
        let (phis, serial, mut state) = (phis.collect(), self.next_serial(), self.state.clone());
        state.scopes.extend(test.is_some().then_some(serial));
        Edge { from, to, phis, state, serial, test }
    }

    fn leave(&mut self, id: BlockId) -> Vec<Edge> {
        let blocks = &self.function.blocks;
        let block = &blocks[id];
        let mut targets: Vec<BlockId> = block.successors.iter().copied().filter(|&to| !blocks[to].is_fatal()).collect();
        targets.sort_unstable();
        targets.dedup();
        let mut decision = None;
        match &block.ending {
            Ending::Return(value) => self.keep_returned(value.as_ref()),
            Ending::Branch(computation) if targets.len() > 1 => {
                let decider = self.compute(computation, Type::INT).scalar();
                match decider.known() {
                    Some(holds) => targets = vec![block.successors[usize::from(holds == 0)]],
                    None => decision = Some((decider, self.difference(computation))),
                }
            }
            Ending::Switch(value, cases) if targets.len() > 1 => {
                let decider = self.value(value).scalar();
                let case =
                    |value| cases.iter().position(|case| (case.0..=case.1).contains(&value)).map_or(0, |it| it + 1);
                match decider.known().and_then(|value| block.successors.get(case(value))) {
                    Some(&only) => targets = vec![only],
                    None => decision = Some((decider, None)),
                }
            }
            _ => {}
        }
        if let [only] = targets[..] {
            let edge = self.edge(id, only, None);
            self.open = Some((id, edge.serial));
            return vec![edge];
        }
        let (decider, difference) = decision.unzip();
        let inputs = decider.and_then(|decider| self.materialise(&decider));
        let branch = (!targets.is_empty()).then(|| self.emit_effect(Operation::new(Instruction::Branch, inputs)));
        self.items.push(Item::Cut(id));
        self.open = None;
        let difference = difference.flatten();
        let test = |to| {
            let comparison =
                difference.clone().map(|(difference, operator)| (difference, operator, to == block.successors[0]));
            branch.map(|branch| Test { branch, comparison })
        };
        targets.into_iter().map(|to| self.edge(id, to, test(to))).collect()
    }

    fn difference(&mut self, Computation { operator, operands, of }: &Computation) -> Option<(Linear, Operator)> {
        let [a, b] = [operands.first()?, operands.get(1)?].map(|operand| self.number(operand, *of));
        (!of.is_float()).then(|| (a.plus(&b, -1), *operator))
    }

    fn keep_returned(&mut self, value: Option<&Operand>) {
        let Some(value) = value.map(|operand| self.value(operand)) else { return };
        let inputs = self.handed_over(&value);
        self.emit_effect(Operation::new(Instruction::Nothing, inputs));
    }
}
