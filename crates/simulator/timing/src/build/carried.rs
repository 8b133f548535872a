//! The values that one iteration of a loop hands to the next.

use super::Builder;
use super::locals::{Cell, Key, Locals};
use super::loops::Iteration;
use super::walk::Edge;
use crate::code::{ACCESS_BYTES, Linear, Operation, OperationId, PIECE_BYTES, Piece, RegisterFile, Value};
use crate::form::LoopId;
use crate::select::Instruction;

#[derive(Clone, Copy, PartialEq)]
pub enum Home {
    /// One of the header's phis.
    Phi(usize),
    Local(Key),
}

#[derive(Clone)]
pub struct Variable {
    pub home: Home,
    pub operation: OperationId,
    pub initial: Value,
    /// What the iteration took it for.
    pub assumed: Value,
}

impl Variable {
    pub fn on(&self, edge: &Edge) -> Option<Value> {
        match self.home {
            Home::Phi(index) => edge.phis.get(index).cloned(),
            Home::Local(key) => edge.state.locals.at(key).map(|cell| cell.value.clone()),
        }
    }
}

impl Builder<'_> {
    /// Puts symbols in place of all that the loop is known to change.
    pub fn variables(&mut self, id: LoopId, edge: &mut Edge, unrolled: Option<(u32, &[Variable])>) -> Vec<Variable> {
        let phis = edge.phis.iter().enumerate().map(|(index, value)| (Home::Phi(index), value.clone(), 0));
        let locals = self.changed.get(&id).into_iter().flatten().map(|(key, like)| {
            let found = edge.state.locals.overlapping(*key, 1).pop().map(|(_, cell)| cell.value);
            let value = match (found, &like.value) {
                (Some(value @ Value::Register(_)), Value::Register(_)) | (Some(value), Value::Scalar(_)) => value,
                (_, Value::Register(_)) => Value::Register([None].into()),
                (None, _) => Value::Scalar(0.into()),
            };
            (Home::Local(*key), value, like.bytes)
        });
        let mut variables = Vec::new();
        for (home, initial, bytes) in phis.chain(locals).collect::<Vec<_>>() {
            let (inputs, origin) = (self.pieces_of(&initial), self.origin_of(&initial.scalar()));
            let operation = self.create(Operation { origin, ..Operation::new(Instruction::Carried, inputs) });
            // In a body of several iterations, a counter is known up to a multiple of their steps.
            let stride = unrolled.and_then(|(factor, earlier)| {
                let step =
                    self.operations[earlier.iter().find(|it| it.home == home)?.operation].step.as_ref()?.known()?;
                Some((initial.scalar().known()?, step.checked_mul(factor.into()).filter(|&stride| stride != 0)?))
            });
            let assumed = match (&initial, stride) {
                (Value::Register(pieces), _) => Value::register(operation, pieces.len() as u32 * PIECE_BYTES),
                (_, Some((first, stride))) => Value::Scalar(Linear::of(operation).times(stride).after(first)),
                _ => Value::Scalar(Linear::of(operation)),
            };
            match home {
                Home::Phi(index) => edge.phis[index] = assumed.clone(),
                Home::Local(key) => edge.state.locals.put(key, Cell { bytes, value: assumed.clone() }),
            }
            variables.push(Variable { home, operation, initial, assumed });
        }
        variables
    }

    /// Whether the iteration changed no local but its variables. Otherwise it is to be walked again, with those too.
    pub fn has_all_variables(&mut self, id: LoopId, entry: &Edge, iteration: &Iteration) -> bool {
        let Some(back) = &iteration.ways.back else { return true };
        let known = self.changed.entry(id).or_default();
        let before = known.len();
        for key in Locals::differences(&entry.state.locals, &back.state.locals) {
            let Some(cell) = back.state.locals.at(key) else { continue };
            // What is left of a run of zeros has not changed.
            let is_zeros = |cell: &Cell| cell.value == Value::Scalar(0.into());
            let stays_zero =
                is_zeros(cell) && entry.state.locals.overlapping(key, cell.bytes).iter().all(|it| is_zeros(&it.1));
            if !stays_zero && known.iter().all(|it| it.0 != key) {
                known.push((key, cell.clone()));
            }
        }
        known.len() == before
    }

    /// Ties each variable to its value in the next iteration.
    pub fn carry(&mut self, iteration: &mut Iteration, invariant: &impl Fn(&Self, OperationId) -> bool) {
        let Some(back) = iteration.ways.back.clone() else { return };
        let outer = std::mem::replace(&mut self.items, std::mem::take(&mut iteration.items));
        self.state = back.state.clone();
        let is_variable = |id: OperationId| iteration.variables.iter().any(|variable| variable.operation == id);
        let mut rotated = Vec::new();
        for variable in iteration.variables.iter().filter(|it| !invariant(self, it.operation)).collect::<Vec<_>>() {
            let id = variable.operation;
            match (variable.on(&back), &variable.assumed) {
                (Some(Value::Register(next)), _) => {
                    let moves = next
                        .iter()
                        .enumerate()
                        .filter(|(_, it)| it.is_some_and(|it| it.maker != id && is_variable(it.maker)));
                    rotated.extend(moves.map(|(index, _)| (id, index)));
                    self.operations[id].next = next.to_vec();
                }
                (Some(Value::Scalar(next)), assumed) => {
                    let (step, scale) =
                        (next.plus(&assumed.scalar(), -1), assumed.scalar().terms.first().map_or(1, |it| it.1));
                    let mut next = Some(next);
                    if step.symbols().all(|it| invariant(self, it)) {
                        self.operations[id].step = Some(step.known().map_or(step, |known| (known / scale).into()));
                        // A counter costs an addition only where it is read as data, and a pointer never does.
                        next = next.filter(|_| self.operations[id].origin.is_none());
                    }
                    let first = self.operations.len();
                    let mut piece = next.and_then(|next| self.materialise(&next));
                    if piece.is_some_and(|it| is_variable(it.maker)) {
                        piece = Some(Piece::of(self.emit(Operation::new(Instruction::ScalarMove, piece))));
                    }
                    self.histories[first..]
                        .iter_mut()
                        .for_each(|it| it.controls_loop = self.operations[id].step.is_some());
                    self.operations[id].next = vec![piece];
                }
                (None, _) => {}
            }
        }
        // A value that passes from one variable to another has to change registers.
        for part in rotated.chunks((ACCESS_BYTES / PIECE_BYTES) as usize) {
            let inputs: Vec<_> = part.iter().filter_map(|&(id, index)| self.operations[id].next[index]).collect();
            let bytes = part.len() as u32 * PIECE_BYTES;
            let maker = self.emit(Operation::new(Instruction::Move, inputs).making(RegisterFile::Vector, bytes));
            (0..).zip(part).for_each(|(piece, &(id, index))| {
                self.operations[id].next[index] = Some(Piece { maker, index: piece })
            });
        }
        iteration.items = std::mem::replace(&mut self.items, outer);
    }
}
