//! All that the user's graph code has declared, with look-ups by object.

use std::collections::{BTreeMap, HashMap};

use crate::statement::{Id, KernelDeclaration, Statement};

#[derive(Clone, Default)]
pub struct Declarations {
    statements: Vec<Statement>,
    /// The statements that speak of each object, in order.
    about: HashMap<Id, Vec<Id>>,
    /// Return addresses, outermost first, at the creation of each graph and node.
    pub callers: BTreeMap<Id, Vec<usize>>,
}

/// The values of one attribute of an object, in the order in which they were given.
macro_rules! attribute {
    ($declarations:expr, $object:expr, $name:ident) => {
        $declarations.about($object).filter_map(|(_, statement)| match statement {
            $crate::statement::Statement::$name(attribute) => Some(&attribute.value),
            _ => None,
        })
    };
}
pub(crate) use attribute;

impl Declarations {
    pub fn add(&mut self, statement: Statement) -> Id {
        if self.statements.is_empty() {
            self.statements.push(Statement::Nothing {});
        }
        let id = self.statements.len();
        if let Some(subject) = subject_of(&statement) {
            self.about.entry(subject).or_default().push(id);
        }
        self.statements.push(statement);
        id
    }

    pub fn get(&self, id: Id) -> &Statement {
        self.statements.get(id).unwrap_or(&Statement::Nothing {})
    }

    pub fn iter(&self) -> impl Iterator<Item = (Id, &Statement)> {
        self.statements.iter().enumerate()
    }

    pub fn about(&self, object: Id) -> impl Iterator<Item = (Id, &Statement)> {
        self.about.get(&object).into_iter().flatten().map(|&id| (id, self.get(id)))
    }

    pub fn kernels(&self) -> impl Iterator<Item = (Id, &KernelDeclaration)> {
        self.iter().filter_map(|(id, statement)| match statement {
            Statement::Kernel(kernel) => Some((id, kernel)),
            _ => None,
        })
    }
}

fn subject_of(statement: &Statement) -> Option<Id> {
    use Statement::*;
    Some(match statement {
        GraphType { object, .. } => *object,
        KernelPort(port) => port.node,
        NodePort { node, .. } => *node,
        ConstructorArgument(argument) => argument.kernel,
        UseTable { kernel, .. } | Bypass { kernel, .. } => *kernel,
        Source(text) | Header(text) | Method(text) | InitializationFunction(text) => text.object,
        StackSize(count) | HeapSize(count) | RepetitionCount(count) | FifoDepth(count) | BufferCount(count) => {
            count.object
        }
        AsyncRepetition(count) | SamplesPerIteration(count) => count.object,
        RuntimeRatio(ratio) => ratio.object,
        Asynchronous(flag) | Negated(flag) => flag.object,
        Dimensions(sizes) => sizes.object,
        Access(tilings) => tilings.object,
        _ => return None,
    })
}
