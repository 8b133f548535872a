//! Turns one function of the dump, whose types are known by now, into the form.

use std::collections::{BTreeMap, HashMap};

use super::Questions;
use super::infer::{Globals, Scope};
use super::syntax::{Expression, Line, Place, Root, Step, Term, without_uid};
use super::types::{TypeId, Types};
use crate::form::{
    Action, Address, Base, Block, Computation, Ending, Function, Name, Object, Operand, Operator, Phi, Statement,
    Target, Type,
};
use crate::read::{Index, call, never_returns};

const WIDEST_VECTOR_BYTES: u32 = 128;

pub struct Lowering<'a, 'b, 'c> {
    scope: &'b mut Scope<'a>,
    types: &'b mut Types,
    globals: &'b mut Globals,
    index: &'b mut Index<'c>,
    constants: &'b BTreeMap<String, Option<Vec<u8>>>,
    questions: &'b mut Questions,
    function: Function,
    names: HashMap<&'a str, Name>,
    /// What had to be guessed for the current statement.
    doubts: Vec<String>,
}

impl<'a, 'b, 'c> Lowering<'a, 'b, 'c> {
    pub fn new(
        scope: &'b mut Scope<'a>,
        types: &'b mut Types,
        globals: &'b mut Globals,
        index: &'b mut Index<'c>,
        constants: &'b BTreeMap<String, Option<Vec<u8>>>,
        questions: &'b mut Questions,
    ) -> Self {
        let (function, names, doubts) = Default::default();
        Self { scope, types, globals, index, constants, questions, function, names, doubts }
    }

    pub fn function(mut self, symbol: &str) -> Function {
        let blocks = std::mem::take(&mut self.scope.blocks);
        let mut labels = HashMap::new();
        for (id, (label, lines)) in blocks.iter().enumerate() {
            labels.insert(*label, id);
            labels.extend(
                lines.iter().filter_map(|it| if let Line::Label(label) = it.0 { Some((label, id)) } else { None }),
            );
        }
        for (id, (_, lines)) in blocks.iter().enumerate() {
            let (mut block, mut falls_through) = (Block::default(), id + 1 < blocks.len());
            for (line, location) in lines {
                let source = location.and_then(|(file, line)| self.index.source(file, line));
                match line {
                    Line::Phi(target, sources) => {
                        let sources =
                            sources.iter().filter_map(|(from, it)| Some((*labels.get(from)?, self.operand(it))));
                        let sources = sources.collect();
                        block.phis.push(Phi { target: self.name(target), sources });
                    }
                    Line::Goto(label) => block.successors.extend(labels.get(label)),
                    Line::If(operator, operands) => {
                        (block.ending, block.source) = (Ending::Branch(self.computation(*operator, operands)), source);
                    }
                    Line::Switch(value, default, cases) => {
                        let targets = std::iter::once(default).chain(cases.iter().map(|case| &case.1));
                        block.successors.extend(targets.filter_map(|label| labels.get(label)));
                        let ranges = cases.iter().map(|case| case.0).collect();
                        (block.ending, block.source) = (Ending::Switch(self.operand(value), ranges), source);
                    }
                    Line::Return(value) => {
                        (block.ending, block.source) =
                            (Ending::Return(value.as_ref().map(|it| self.operand(it))), source);
                    }
                    _ => {}
                }
                let action = self.action(line);
                // The dump does not mark the calls that never return.
                if matches!(&action, Some(Action::Call { callee, .. }) if never_returns(callee))
                    || matches!(line, Line::Return(_) | Line::Rethrow)
                {
                    falls_through = false;
                }
                let actions = self.doubts.drain(..).map(Action::Doubt).chain(action);
                block.statements.extend(actions.map(|action| Statement { action, source }));
            }
            if falls_through && block.successors.is_empty() {
                block.successors.push(id + 1);
            }
            self.function.blocks.push(block);
        }
        let is_restricted =
            |value: &str| value.rsplit_once('_').is_some_and(|it| self.scope.restricted.contains(&it.0));
        let restricted = self.names.iter().filter(|(value, _)| is_restricted(value)).map(|(_, &name)| name).collect();
        Function { symbol: symbol.to_owned(), restricted, ..self.function }
    }

    fn name(&mut self, value: &'a str) -> Name {
        let id = self.scope.type_of_value(value, self.types);
        *self.names.entry(value).or_insert_with(|| {
            self.function.types.push(self.types.get(id).scalar.unwrap_or(Type::INT));
            self.function.types.len() - 1
        })
    }

    fn type_of(&mut self, term: &Term<'a>) -> TypeId {
        self.scope.type_of(term, self.types, self.globals)
    }

    fn doubt_type(&mut self, id: TypeId, taken_as: &str) {
        self.questions.typedefs = true;
        let name = self.types.get(id).names.first().map_or("a variable's type", String::as_str);
        self.doubts.push(format!("g++ does not say what {name} is, so it is taken as {taken_as}"));
    }

    fn address(&mut self, place: &Place<'a>) -> Address {
        let mut address = match &place.root {
            Root::Pointee(pointer) => Address::behind(self.operand(pointer)),
            Root::Variable(name) => {
                let (is_local, constant) = (self.scope.is_local(name), self.constants.get(without_uid(name)));
                let constant = constant.filter(|_| !is_local);
                let key =
                    if is_local { format!("{} {name}", self.index.form.functions.len()) } else { (*name).to_owned() };
                let describe = || Object {
                    is_local,
                    is_constant: constant.is_some(),
                    bytes: constant.cloned().flatten(),
                    ..Object::default()
                };
                Address::of(self.index.object(&key, describe))
            }
        };
        let mut outer = self.scope.type_of_root(&place.root, self.types, self.globals);
        for step in &place.steps {
            outer = self.scope.type_of_step(outer, step, self.types);
            match step {
                Step::Field(uid) => address.offset += self.types.offset(*uid),
                Step::View { offset, .. } => address.offset = address.offset.wrapping_add(*offset),
                Step::Index(index) => address.step(self.operand(index), self.types.shape(outer).bytes.into()),
            }
        }
        address
    }

    /// A structure stands for its address.
    fn operand(&mut self, term: &Term<'a>) -> Operand {
        match term {
            Term::Integer(value) => Operand::Integer(*value),
            Term::Float(spelling) => Operand::Literal(*spelling),
            Term::Braces => Operand::Literal(0),
            Term::Value(value) => Operand::Name(self.name(value)),
            Term::Bits(whole) => self.operand(whole),
            Term::Place(place) | Term::AddressOf(place) => self.address(place).into_operand(),
        }
    }

    fn computation(&mut self, operator: Operator, terms: &[Term<'a>]) -> Computation {
        let typed = terms.iter().skip(usize::from(operator == Operator::Select));
        let ids: Vec<_> = typed.map(|term| self.type_of(term)).collect();
        let mut of = ids.iter().find_map(|&id| self.types.get(id).scalar);
        if terms.iter().any(|term| matches!(term, Term::Float(_))) {
            of = of.or(Some(Type::Float { bits: 32 }));
        }
        let may_be_float = !matches!(operator, Operator::Select | Operator::Reinterpret)
            && terms.iter().all(|term| matches!(term, Term::Value(_)));
        if of.is_none() && may_be_float && !ids.iter().any(|&id| self.types.get(id).is_integral) {
            self.doubt_type(ids[0], "an integer");
        }
        let operands = terms.iter().map(|term| self.operand(term)).collect();
        Computation { operator, operands, of: of.unwrap_or(Type::INT) }
    }

    fn is_in_memory(&self, address: &Address) -> bool {
        !matches!(address.base, Base::Object(object) if self.index.form.objects[object].is_local)
    }

    fn action(&mut self, line: &Line<'a>) -> Option<Action> {
        Some(match line {
            Line::Unread => Action::Unread(None),
            Line::Count(counter) => Action::Count(*counter),
            Line::Note(note, operands) => Action::Note(*note, operands.iter().map(|it| self.operand(it)).collect()),
            Line::Clobber(place) => {
                let is_whole = matches!(place.root, Root::Variable(_)) && place.steps.is_empty();
                let id = self.scope.type_of_place(place, self.types, self.globals);
                let bytes = self.types.has_exact_size(id).then(|| self.types.shape(id).bytes);
                (is_whole || bytes.is_some())
                    .then(|| Action::Forget(self.address(place), bytes.filter(|_| !is_whole)))?
            }
            Line::Assign(target, Expression::Call(callee, arguments)) => {
                let target = target.as_ref().and_then(|target| self.target(target));
                call(target, callee, arguments.iter().map(|argument| self.operand(argument)).collect())?
            }
            Line::Assign(Some(Term::Value(value)), Expression::Term(Term::Place(place))) => {
                let (name, address) = (self.name(value), self.address(place));
                let is_dropped_table =
                    matches!(&place.root, Root::Variable(name) if self.constants.get(without_uid(name)) == Some(&None));
                self.questions.tables |= is_dropped_table && !self.function.types[name].is_float();
                Action::Load(name, address)
            }
            Line::Assign(Some(Term::Value(value)), expression) => {
                let computation = match expression {
                    Expression::Operation(operator, terms) => self.computation(*operator, terms),
                    Expression::Cast(_, term) => self.computation(Operator::Convert, std::slice::from_ref(term)),
                    Expression::Term(term) => self.computation(Operator::Reinterpret, std::slice::from_ref(term)),
                    Expression::Call(..) => return None,
                };
                Action::Compute(self.name(value), computation)
            }
            Line::Assign(Some(target @ Term::Place(place)), Expression::Term(source)) => {
                self.store(target, place, source)
            }
            Line::Assign(..) => Action::Unread(None),
            _ => return None,
        })
    }

    fn target(&mut self, term: &Term<'a>) -> Option<Target> {
        let id = self.type_of(term);
        match term {
            Term::Value(value) => Some(Target::Name(self.name(value))),
            Term::Place(place) => Some(Target::Memory(self.address(place), self.types.shape(id))),
            _ => None,
        }
    }

    fn store(&mut self, target: &Term<'a>, place: &Place<'a>, source: &Term<'a>) -> Action {
        let (to, ids) = (self.address(place), [self.type_of(target), self.type_of(source)]);
        let id = ids.into_iter().find(|&id| self.types.has_exact_size(id)).unwrap_or(ids[0]);
        let mut shape = self.types.shape(id);
        if !self.types.has_exact_size(id) && self.is_in_memory(&to) {
            self.doubt_type(id, &format!("{} bytes", shape.bytes));
        } else if self.types.is_blank(id) && place.steps.is_empty() {
            // Only the parts of a local that are read cost a load, so it is safe to take too many.
            shape.bytes = WIDEST_VECTOR_BYTES;
        }
        match source {
            Term::Place(from) => Action::Copy { to, from: self.address(from), shape },
            Term::Braces => Action::Clear(to, shape),
            _ => Action::Store(to, self.operand(source), self.types.get(id).scalar.unwrap_or(Type::INT)),
        }
    }
}
