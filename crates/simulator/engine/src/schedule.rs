//! Who runs next, and how a task gives way.

use std::cell::{Cell, RefCell};
use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use corosensei::Yielder;
use espalier_trace::{Event, Kind};

use crate::world::{Failure, World};

pub(crate) type TaskId = u32;

/// Stands for the host where a channel names the task at its other end.
pub(crate) const HOST: TaskId = TaskId::MAX;

/// Why a task is suspended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Wait {
    /// It has an alarm.
    Time,
    /// A core between runs, or a port that has not started.
    Idle,
    /// A source that has run out.
    Ended,
    Peer {
        peer: Peer,
        need: Need,
        site: Site,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Peer {
    /// The task at the other end of this net.
    Link(u32),
    Task(TaskId),
    /// Any task that feeds this packet merge.
    AnyInput,
    Outside,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Need {
    Data,
    Room,
}

/// Where something happens, in the indices of a trace.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Site {
    pub actor: u32,
    pub port: u32,
}

pub(crate) struct TaskState {
    pub wait: Cell<Wait>,
    /// As of its last suspension.
    pub clock: Cell<u64>,
    /// It has been woken and has not run yet.
    pub is_woken: Cell<bool>,
    next_ready: Cell<TaskId>,
    is_paused: Cell<bool>,
    /// The length of pauses that it has not seen yet, and the end of the last.
    missed_pause: Cell<Option<(u64, u64)>>,
    /// Counts its resumptions. An alarm of an earlier turn is stale.
    turn: Cell<u64>,
    has_alarm_rung: Cell<bool>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Alarm {
    pub time: u64,
    /// The task competes for something, so all that happens earlier must be known first.
    pub is_ordered: bool,
    task: TaskId,
    turn: u64,
}

pub(crate) struct Scheduler {
    pub tasks: Vec<TaskState>,
    /// No task acts after this cycle until the host moves it.
    pub horizon: Cell<u64>,
    /// The first and the last of the tasks that are ready, which `TaskState::next_ready` links.
    ready: Cell<Option<(TaskId, TaskId)>>,
    alarms: RefCell<BinaryHeap<Reverse<Alarm>>>,
}

impl TaskState {
    pub fn can_move(&self) -> bool {
        self.is_woken.get() || self.wait.get() == Wait::Time
    }
}

impl Scheduler {
    pub fn new(tasks: usize) -> Self {
        let state = |_| TaskState {
            wait: Cell::new(Wait::Idle),
            clock: Cell::new(0),
            is_woken: Cell::new(false),
            next_ready: Cell::new(0),
            is_paused: Cell::new(false),
            missed_pause: Cell::new(None),
            turn: Cell::new(0),
            has_alarm_rung: Cell::new(false),
        };
        let tasks = (0..tasks).map(state).collect();
        Self { tasks, horizon: Cell::new(0), ready: Cell::new(None), alarms: RefCell::default() }
    }

    #[inline]
    pub fn task(&self, task: TaskId) -> &TaskState {
        &self.tasks[task as usize]
    }

    /// A needless wake does no harm: every wait is a loop.
    #[inline]
    pub fn wake(&self, task: TaskId) {
        if let Some(state) = self.tasks.get(task as usize)
            && !state.is_woken.replace(true)
        {
            let first = self.ready.get().map_or(task, |(first, last)| {
                self.task(last).next_ready.set(task);
                first
            });
            self.ready.set(Some((first, task)));
        }
    }

    #[inline]
    pub fn next_ready(&self) -> Option<TaskId> {
        loop {
            let (task, last) = self.ready.get()?;
            let state = self.task(task);
            self.ready.set((task != last).then(|| (state.next_ready.get(), last)));
            state.is_woken.set(false);
            if state.is_paused.get() {
                // It could move, and `unpause` will wake it.
                state.wait.set(Wait::Time);
            } else {
                state.turn.set(state.turn.get() + 1);
                return Some(task);
            }
        }
    }

    pub fn next_alarm(&self) -> Option<Alarm> {
        let mut alarms = self.alarms.borrow_mut();
        loop {
            let Reverse(alarm) = *alarms.peek()?;
            let state = self.task(alarm.task);
            if alarm.turn == state.turn.get() && !state.is_paused.get() {
                return Some(alarm);
            }
            alarms.pop();
        }
    }

    pub fn is_at_rest(&self) -> bool {
        self.alarms.try_borrow_mut().is_ok()
    }

    pub fn ring(&self, alarm: Alarm) {
        self.task(alarm.task).has_alarm_rung.set(true);
        self.wake(alarm.task);
    }

    pub fn pause(&self, task: TaskId) {
        self.task(task).is_paused.set(true);
    }

    pub fn unpause(&self, task: TaskId, paused_at: u64, now: u64) {
        let state = self.task(task);
        let earlier = state.missed_pause.get().map_or(0, |(length, _)| length);
        state.missed_pause.set(Some((earlier + now - paused_at, now)));
        state.is_paused.set(false);
        self.wake(task);
    }
}

/// A task's own view of the simulation. It lives on the task's stack.
pub(crate) struct Context {
    pub clock: u64,
    /// The horizon, which moves only while the task is suspended.
    pub limit: u64,
    /// Cycles that the task has waited or been paused.
    pub stalled: u64,
    pub is_tracing: bool,
    pub id: TaskId,
    pub world: Rc<World>,
    yielder: *const Yielder<(), ()>,
}

impl Context {
    /// # Safety
    /// The context must be used only on the coroutine of `yielder`.
    pub unsafe fn new(world: Rc<World>, id: TaskId, yielder: &Yielder<(), ()>) -> Self {
        let (limit, is_tracing) = (world.scheduler.horizon.get(), world.is_observed());
        Self { clock: 0, limit, stalled: 0, is_tracing, id, world, yielder }
    }

    #[inline]
    pub fn suspend(&mut self, wait: Wait) {
        let state = self.world.scheduler.task(self.id);
        state.wait.set(wait);
        state.clock.set(self.clock);
        // SAFETY: we are on the yielder's coroutine, as `new` demands.
        unsafe { &*self.yielder }.suspend(());
        self.limit = self.world.scheduler.horizon.get();
        if let Some((length, end)) = state.missed_pause.get() {
            state.missed_pause.set(None);
            let resumed = (self.clock + length).max(end);
            self.stalled += resumed - self.clock;
            self.clock = resumed;
        }
    }

    #[inline]
    pub fn block(&mut self, peer: Peer, need: Need, site: Site) {
        self.suspend(Wait::Peer { peer, need, site });
    }

    /// Gives way until `time` is the earliest of all alarms. False if something else woke the task first.
    #[cold]
    pub fn sleep_until(&mut self, time: u64, is_ordered: bool) -> bool {
        let scheduler = &self.world.scheduler;
        let state = scheduler.task(self.id);
        state.has_alarm_rung.set(false);
        scheduler.alarms.borrow_mut().push(Reverse(Alarm { time, is_ordered, task: self.id, turn: state.turn.get() }));
        self.suspend(Wait::Time);
        self.world.scheduler.task(self.id).has_alarm_rung.get()
    }

    /// Holds the task back while its clock is beyond the horizon.
    #[inline]
    pub fn keep_within_horizon(&mut self) {
        while self.clock > self.limit {
            self.sleep_until(self.clock, false);
        }
    }

    /// Returns once everything before the task's clock has happened.
    pub fn await_turn(&mut self) {
        while !self.sleep_until(self.clock, true) {}
    }

    /// Moves the clock on to `time`, if that is later.
    #[inline]
    pub fn stall_until(&mut self, time: u64, kind: Kind, site: Site) {
        if time > self.clock {
            if self.is_tracing {
                self.world.record(Event::stall(kind, site.actor, site.port, self.clock, time));
            }
            self.stalled += time - self.clock;
            self.clock = time;
        }
    }

    #[inline]
    pub fn trace(&self, kind: Kind, site: Site, start: u64, end: u64, value: u64) {
        if self.is_tracing {
            self.world.record(Event::span(kind, site.actor, site.port, start, end, value));
        }
    }

    /// Ends the whole run.
    pub fn fail(&mut self, failure: Failure) -> ! {
        self.world.fail(failure);
        self.retire()
    }

    pub fn retire(&mut self) -> ! {
        loop {
            self.suspend(Wait::Ended);
        }
    }
}
