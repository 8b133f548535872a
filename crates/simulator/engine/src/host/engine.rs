//! Runs the tasks while the host waits.

use std::rc::Rc;

use corosensei::Coroutine;
use corosensei::stack::{DefaultStack, Stack, StackPointer};
use espalier_support::{Code, Error, Job, Result};

use crate::Options;
use crate::assemble::Program;
use crate::outcome::find_cycle;
use crate::schedule::{Context, Need, Peer, TaskId, TaskState, Wait};
use crate::world::{Failure, Role, World};

/// Stacks are mapped lazily, so their size costs only address space.
const STACK_BYTES: usize = 1 << 20;
const FOREIGN_STACK_BYTES: usize = 8 << 20;

/// How far tasks may run ahead of the earliest one. It starts small, so that a short wait is overshot by little.
const FIRST_QUANTUM: u64 = 64;
const LAST_QUANTUM: u64 = 1 << 14;
/// Between looks for a deadlock in one part of a graph whose other parts run on.
const QUANTA_PER_SEARCH: u64 = 64;
const RESUMES_PER_CHECK: u32 = 256;

const PAGE_BYTES: usize = 4096;
/// An odd number of cache lines, so that the offsets reach every line of a page.
const STAGGER_BYTES: usize = 11 * 64;

/// Starts a little below its top. Otherwise the hot frames of all tasks would compete for the same cache sets.
struct StaggeredStack {
    stack: DefaultStack,
    offset: usize,
}

// SAFETY: this is the guarded stack less an aligned part of its first page.
unsafe impl Stack for StaggeredStack {
    fn base(&self) -> StackPointer {
        StackPointer::new(self.stack.base().get() - self.offset).unwrap_or(self.stack.base())
    }

    fn limit(&self) -> StackPointer {
        self.stack.limit()
    }
}

pub(super) struct Engine {
    world: Rc<World>,
    coroutines: Vec<Coroutine<(), (), (), StaggeredStack>>,
    has_foreign_code: bool,
    pub job: Job,
    /// No task acts after this cycle.
    pub deadline: u64,
    /// The host has returned, and waits for nothing in particular.
    pub is_draining: bool,
    resumes: u32,
}

/// Why the tasks stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stop {
    /// What the host waited for has happened, and its clock has moved there.
    Reached,
    /// Nothing can move, or some tasks wait for each other.
    Stuck,
    Deadline,
    Crashed,
}

impl Engine {
    pub fn new(world: &Rc<World>, programs: Vec<Program>, options: &Options) -> Result<Self> {
        let mut coroutines = Vec::with_capacity(programs.len());
        for (id, program) in (0..).zip(programs) {
            let is_foreign = options.foreign_code && matches!(world.roles[id as usize], Role::Core(_));
            let stack = DefaultStack::new(if is_foreign { FOREIGN_STACK_BYTES } else { STACK_BYTES })
                .map_err(|error| Error::new(Code::RunFailed, format!("no memory for a stack: {error}")))?;
            let stack = StaggeredStack { stack, offset: id as usize * STAGGER_BYTES % PAGE_BYTES };
            let world = world.clone();
            coroutines.push(Coroutine::with_stack(stack, move |yielder, ()| {
                // SAFETY: the context goes to the program, which runs on this coroutine and never returns.
                program(unsafe { Context::new(world, id, yielder) })
            }));
        }
        Ok(Self {
            world: world.clone(),
            coroutines,
            has_foreign_code: options.foreign_code,
            job: options.job.clone(),
            deadline: world.cycle_timeout,
            is_draining: false,
            resumes: 0,
        })
    }

    /// Runs until `done` names the cycle of what the host waits for, and then through all that comes before it.
    pub fn run_until(&mut self, done: &mut dyn FnMut(&World) -> Option<u64>) -> Result<Stop> {
        let world = self.world.clone();
        let (scheduler, now) = (&world.scheduler, world.now.get());
        scheduler.horizon.set(now.min(self.deadline));
        let (mut target, mut quantum, mut quanta) = (None, FIRST_QUANTUM, 0u64);
        loop {
            if !self.run_ready()? {
                return Ok(Stop::Crashed);
            }
            target = target.or_else(|| Some(done(&world)?.max(now)));
            let bound = target.unwrap_or(u64::MAX).min(self.deadline);
            let next = scheduler.next_alarm();
            let Some(alarm) = next.filter(|alarm| alarm.time <= bound) else {
                let until = (target.is_some() || next.is_some()).then_some(bound);
                if self.advance_outside(until)? || (target.is_none() && done(&world).is_some()) {
                    continue;
                }
                let Some(until) = until else { return Ok(Stop::Stuck) };
                world.now.set(until.max(now));
                world.settle(until);
                return Ok(if target == Some(until) { Stop::Reached } else { Stop::Deadline });
            };
            if alarm.is_ordered && self.advance_outside(Some(alarm.time))? {
                continue;
            }
            if alarm.time > scheduler.horizon.get() {
                world.settle(alarm.time - 1);
                self.job.begin("simulating", 0);
                self.job.advance(alarm.time)?;
                scheduler.horizon.set(alarm.time.saturating_add(quantum));
                (quantum, quanta) = (LAST_QUANTUM.min(2 * quantum), quanta + 1);
                let is_due = quanta.is_multiple_of(QUANTA_PER_SEARCH) || world.is_rehearsal.get();
                if target.is_none() && is_due && find_cycle(&world).is_some() {
                    return Ok(Stop::Stuck);
                }
            }
            scheduler.horizon.set(scheduler.horizon.get().min(bound));
            scheduler.ring(alarm);
        }
    }

    /// False after a crash.
    fn run_ready(&mut self) -> Result<bool> {
        while !self.world.has_failed.get() {
            let Some(task) = self.world.scheduler.next_ready() else { return Ok(true) };
            self.coroutines[task as usize].resume(());
            self.resumes = self.resumes.wrapping_add(1);
            if self.resumes.is_multiple_of(RESUMES_PER_CHECK) {
                self.job.check()?;
            }
        }
        match &*self.world.failure.borrow() {
            Some(Failure::Error(error)) => Err(error.clone()),
            _ => Ok(false),
        }
    }

    fn advance_outside(&self, until: Option<u64>) -> Result<bool> {
        let world = &*self.world;
        let Some(outside) = world.outside.as_ref().filter(|_| !world.is_rehearsal.get()) else { return Ok(false) };
        // The outside may block on a socket, so at the end it is asked only while something is still to come.
        let is_running =
            || world.graphs.iter().any(|state| state.running_cores.get() > 0 && state.paused_at.get().is_none());
        let holds_output =
            |task: &TaskState| matches!(task.wait.get(), Wait::Peer { peer: Peer::Outside, need: Need::Room, .. });
        if until.is_none() && self.is_draining && !is_running() && !world.scheduler.tasks.iter().any(holds_output) {
            return Ok(false);
        }
        let has_changed = outside.borrow_mut().advance(until.map(|cycle| world.picoseconds(cycle)))?;
        if has_changed {
            let is_parked = |&task: &TaskId| {
                matches!(world.scheduler.task(task).wait.get(), Wait::Peer { peer: Peer::Outside, .. })
            };
            world.task_ids().filter(is_parked).for_each(|task| world.scheduler.wake(task));
        }
        Ok(has_changed)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        for (coroutine, role) in self.coroutines.iter_mut().zip(&self.world.roles) {
            if self.has_foreign_code && matches!(role, Role::Core(_)) && coroutine.started() {
                // SAFETY: this only leaks what lies on the stack; nothing else refers to it once the run is over.
                unsafe { coroutine.force_reset() }
            }
        }
    }
}
