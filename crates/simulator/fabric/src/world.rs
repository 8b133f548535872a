//! Decides which PL kernel runs next, and when to wait for a generator.

use std::cell::RefCell;
use std::collections::{BTreeMap, VecDeque};
use std::mem::ManuallyDrop;
use std::rc::Rc;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, Yielder};
use espalier_support::{Code, Error, Result, did_you_mean};
use espalier_traffic::{Patience, Transfer};

use crate::kernel::{Compiled, Role};
use crate::links::Links;
use crate::process::{Pause, Process, RESTING_CYCLES, Stream, link_state};
use crate::recording::Recording;
use crate::system::End;

/// HLS code keeps whole frames in local arrays.
const STACK_BYTES: usize = 256 << 20;

#[derive(Clone)]
pub struct Blueprint {
    pub name: String,
    pub kernel: String,
    pub code: Compiled,
    pub free_running: bool,
    pub period_ps: u64,
}

/// One start of a kernel by the host.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    unit: usize,
    number: usize,
}

#[derive(Default)]
struct Runs {
    /// The arguments and the time of each start that has not finished.
    queued: VecDeque<(Vec<Vec<u8>>, u64)>,
    began_ps: u64,
    finished_ps: Vec<u64>,
}

struct Unit {
    blueprint: Blueprint,
    /// Never dropped, as that would unwind through the kernel's C++ frames.
    coroutine: ManuallyDrop<Coroutine<(), (Pause, u64), ()>>,
    pause: Pause,
    now_ps: u64,
    streams: Vec<Stream>,
    runs: Rc<RefCell<Runs>>,
}

struct Gate {
    link: usize,
    /// The engine has asked for data or room in vain.
    parked: bool,
}

pub struct World {
    links: Rc<RefCell<Links>>,
    units: Vec<Unit>,
    /// By PLIO.
    gates: BTreeMap<usize, Gate>,
    latest_ps: u64,
    pub recording: Rc<Recording>,
}

impl World {
    pub fn new(links: Links, blueprints: Vec<Blueprint>) -> Result<Self> {
        let mut gates = BTreeMap::new();
        let mut streams: Vec<Vec<_>> = blueprints.iter().map(|one| vec![None; one.code.arguments.len()]).collect();
        for (link, ends) in links.all.iter().enumerate() {
            for (end, sends) in [(ends.from, true), (ends.to, false)] {
                match end {
                    End::Plio(node) => drop(gates.insert(node, Gate { link, parked: false })),
                    End::Kernel { process, argument } => {
                        streams[process][argument] = Some(Stream { link, sends, next_ps: 0 })
                    }
                    End::Generator(_) => {}
                }
            }
        }
        let links = Rc::new(RefCell::new(links));
        let mut world = Self { links, units: Vec::new(), gates, latest_ps: 0, recording: Rc::default() };
        blueprints.into_iter().zip(streams).try_for_each(|(blueprint, streams)| world.add_unit(blueprint, streams))?;
        Ok(world)
    }

    fn add_unit(&mut self, blueprint: Blueprint, streams: Vec<Option<Stream>>) -> Result<()> {
        let stack = DefaultStack::new(STACK_BYTES).map_err(|error| Error::new(Code::IoError, error.to_string()))?;
        let (index, links, recording, runs) =
            (self.units.len(), self.links.clone(), self.recording.clone(), Rc::default());
        let connected = streams.iter().flatten().copied().collect();
        let (plan, own_runs) = (blueprint.clone(), Rc::clone(&runs));
        let body = move |yielder: &Yielder<_, _>, ()| {
            let mut process = Process::new(index, yielder, links, recording, streams, plan.period_ps);
            if plan.free_running {
                run_freely(&plan.code, &mut process)
            } else {
                serve(&plan.code, &mut process, &own_runs)
            }
        };
        let coroutine = ManuallyDrop::new(Coroutine::with_stack(stack, body));
        self.units.push(Unit { blueprint, coroutine, pause: Pause::Turn, now_ps: 0, streams: connected, runs });
        Ok(())
    }

    pub fn plios(&self) -> Vec<usize> {
        self.gates.keys().copied().collect()
    }

    pub fn describe(&self, design: &mut espalier_trace::Design) {
        let kernels = self.units.iter().map(|unit| (&*unit.blueprint.name, &*unit.blueprint.kernel));
        self.recording.describe(design, kernels, &self.links.borrow().all);
    }

    fn gate(&mut self, plio: usize) -> &mut Gate {
        self.gates.get_mut(&plio).expect("the engine asks only about the PLIOs that it was given")
    }

    pub fn offer(&mut self, plio: usize) -> Result<Option<Transfer>> {
        let link = self.gate(plio).link;
        let head = self.links.borrow_mut().head(link)?.copied();
        self.gate(plio).parked = head.is_none() && !self.has_ended(plio);
        Ok(head)
    }

    pub fn has_ended(&self, plio: usize) -> bool {
        self.links.borrow().has_ended(self.gates[&plio].link)
    }

    pub fn taken(&mut self, plio: usize, time_ps: u64) {
        self.links.borrow_mut().pop(self.gates[&plio].link, time_ps);
    }

    pub fn room(&mut self, plio: usize) -> Option<u64> {
        let room = self.links.borrow().room(self.gates[&plio].link);
        self.gate(plio).parked = room.is_none();
        room
    }

    pub fn put(&mut self, plio: usize, transfer: Transfer) -> Result<()> {
        self.latest_ps = self.latest_ps.max(transfer.time_ps);
        self.links.borrow_mut().push(self.gates[&plio].link, transfer)
    }

    /// Does the next thing that can be done no later than `until_ps`. False if there is none.
    pub fn advance(&mut self, until_ps: Option<u64>) -> Result<bool> {
        let horizon = until_ps.unwrap_or(u64::MAX);
        if self.run_unblocked(horizon)? | self.unpark_gates()? {
            return Ok(true);
        }
        let next = self.next_in_order(horizon);
        let patience =
            if next.is_some() || until_ps.is_some() { Patience::BeforeTimePasses } else { Patience::BeforeGivingUp };
        if self.await_generators(patience)? {
            return Ok(true);
        }
        next.map_or(Ok(false), |index| self.resume(index).map(|()| true))
    }

    /// Lets the kernels pass on what they hold, without waiting for more input.
    pub fn finish(&mut self) -> Result<()> {
        let slowest_ps = self.units.iter().map(|unit| unit.blueprint.period_ps).max().unwrap_or(0);
        let horizon = self.latest_ps + RESTING_CYCLES * slowest_ps;
        loop {
            if self.run_unblocked(horizon)? {
                continue;
            }
            let Some(index) = self.next_in_order(horizon) else { break };
            self.resume(index)?;
        }
        for (index, unit) in self.units.iter().enumerate() {
            let (runs, end_ps) = (unit.runs.borrow(), self.latest_ps.max(unit.now_ps));
            if let Pause::Read(link) | Pause::Write(link) = unit.pause {
                self.recording.last_wait(index, link, matches!(unit.pause, Pause::Write(_)), unit.now_ps..end_ps);
            }
            if !runs.queued.is_empty() {
                self.recording.call(index, runs.finished_ps.len(), runs.began_ps..end_ps, false);
            }
        }
        Ok(())
    }

    pub fn end(&mut self, failure: Option<&str>) -> Result<()> {
        let Some(mut hub) = self.links.borrow_mut().hub.take() else { return Ok(()) };
        let drained = if failure.is_none() { hub.drain() } else { Ok(()) };
        hub.end(failure.or(drained.as_ref().err().map(|error| &*error.message)));
        drained
    }

    fn run_unblocked(&mut self, horizon: u64) -> Result<bool> {
        let mut ran = false;
        for index in 0..self.units.len() {
            let (unit, mut links) = (&self.units[index], self.links.borrow_mut());
            let unblocked = match unit.pause {
                Pause::Turn => unit.now_ps <= horizon,
                Pause::Start => !unit.runs.borrow().queued.is_empty(),
                Pause::Read(link) => links.head(link)?.is_some(),
                Pause::Write(link) => links.room(link).is_some(),
                Pause::Rest(state) => link_state(&mut links, unit.streams.iter())? != state,
                Pause::Order | Pause::Failed(_) => false,
            };
            drop(links);
            if unblocked {
                self.resume(index)?;
                ran = true;
            }
        }
        Ok(ran)
    }

    fn unpark_gates(&mut self) -> Result<bool> {
        let (mut links, mut any) = (self.links.borrow_mut(), false);
        for (&plio, gate) in self.gates.iter_mut().filter(|(_, gate)| gate.parked) {
            gate.parked = if links.all[gate.link].from == End::Plio(plio) {
                links.room(gate.link).is_none()
            } else {
                links.head(gate.link)?.is_none() && !links.has_ended(gate.link)
            };
            any |= !gate.parked;
        }
        Ok(any)
    }

    fn next_in_order(&self, horizon: u64) -> Option<usize> {
        let due = self
            .units
            .iter()
            .enumerate()
            .filter(|(_, unit)| matches!(unit.pause, Pause::Order) && unit.now_ps <= horizon);
        due.min_by_key(|(_, unit)| unit.now_ps).map(|(index, _)| index)
    }

    fn await_generators(&mut self, patience: Patience) -> Result<bool> {
        let mut wanted: Vec<usize> = self.gates.values().filter(|gate| gate.parked).map(|gate| gate.link).collect();
        for unit in &self.units {
            match unit.pause {
                Pause::Read(link) => wanted.push(link),
                Pause::Order | Pause::Rest(_) => wanted.extend(unit.streams.iter().map(|stream| stream.link)),
                _ => {}
            }
        }
        let mut links = self.links.borrow_mut();
        let mut hungry = Vec::new();
        for link in wanted {
            links.head(link)?;
            hungry.extend(links.hungry_port(link));
        }
        links.hub.as_mut().map_or(Ok(false), |hub| hub.await_input(&hungry, patience))
    }

    fn resume(&mut self, index: usize) -> Result<()> {
        let unit = &mut self.units[index];
        (unit.pause, unit.now_ps) = unit.coroutine.resume(()).as_yield().expect("a kernel's loop never returns");
        match &unit.pause {
            Pause::Failed(error) => Err(error.clone().at(format_args!("PL kernel {}", unit.blueprint.name))),
            _ => Ok(()),
        }
    }

    pub fn waits(&self) -> Vec<String> {
        let links = self.links.borrow();
        let describe = |unit: &Unit| {
            let wait = match unit.pause {
                Pause::Read(link) => {
                    let link = &links.all[link];
                    format!("waits to read {} from {}, after {} beats", link.to_name, link.from_name, link.passed)
                }
                Pause::Write(link) => {
                    let link = &links.all[link];
                    format!("waits to write {} to {}, which took {} beats", link.from_name, link.to_name, link.passed)
                }
                Pause::Rest(_) => format!("has moved no data for {RESTING_CYCLES} cycles"),
                Pause::Start if unit.runs.borrow().finished_ps.is_empty() => "was never started by the host".into(),
                Pause::Start => "has finished its runs".into(),
                _ => return None,
            };
            Some(format!("PL kernel {} {wait}", unit.blueprint.name))
        };
        self.units.iter().filter_map(describe).chain(links.hub.iter().flat_map(|hub| hub.waits())).collect()
    }

    pub fn instances(&self, name: &str) -> Result<Vec<usize>> {
        let (kernel, listed) = name.split_once(':').unwrap_or((name, ""));
        let listed: Vec<&str> = listed.split(['{', '}', ',', ' ']).filter(|part| !part.is_empty()).collect();
        let is_meant = |plan: &Blueprint| plan.kernel == kernel && (listed.is_empty() || listed.contains(&&*plan.name));
        let found: Vec<usize> = (0..self.units.len()).filter(|&index| is_meant(&self.units[index].blueprint)).collect();
        if found.is_empty() {
            let known: Vec<_> = self
                .units
                .iter()
                .map(|unit| format!("{}:{{{}}}", unit.blueprint.kernel, unit.blueprint.name))
                .collect();
            let hint = did_you_mean(
                kernel,
                self.units.iter().map(|unit| &*unit.blueprint.kernel).filter(|known| *known != kernel),
            );
            return Err(Error::invalid_argument(format!(
                "the system has no PL kernel \"{name}\", but has: {}{hint}",
                known.join(", ")
            )));
        }
        Ok(found)
    }

    pub fn start(&mut self, name: &str, mut given: Vec<Option<Vec<u8>>>, time_ps: u64) -> Result<Run> {
        let busy_until = |&index: &usize| {
            let runs = self.units[index].runs.borrow();
            runs.queued.len() + runs.finished_ps.iter().rev().take_while(|&&end_ps| end_ps > time_ps).count()
        };
        let unit = self.instances(name)?.into_iter().min_by_key(busy_until).unwrap_or_default();
        let Unit { blueprint, runs, .. } = &self.units[unit];
        let fault = |cause: String| Error::invalid_argument(cause).at(format_args!("PL kernel {}", blueprint.name));
        let arguments = &blueprint.code.arguments;
        if blueprint.free_running {
            return Err(fault("is free-running, so the host cannot start it".into()));
        }
        if given.len() > arguments.len() {
            return Err(fault(format!("takes {} arguments, but the host gave {}", arguments.len(), given.len())));
        }
        given.resize(arguments.len(), None);
        let mut values = Vec::new();
        for (argument, value) in arguments.iter().zip(given) {
            let value = value.or((argument.role != Role::Value).then(Vec::new));
            let mut value = value.ok_or_else(|| fault(format!("the host gave no value for \"{}\"", argument.name)))?;
            let cut = value.get(argument.bytes..).filter(|_| argument.role == Role::Value).unwrap_or_default();
            if ![0, 0xff].iter().any(|sign| cut.iter().all(|byte| byte == sign)) {
                let (name, bytes) = (&argument.name, argument.bytes);
                return Err(fault(format!("\"{name}\" has {bytes} bytes, and the host's value does not fit them")));
            }
            value.resize(argument.bytes, 0);
            values.push(value);
        }
        let mut runs = runs.borrow_mut();
        runs.queued.push_back((values, time_ps));
        Ok(Run { unit, number: runs.finished_ps.len() + runs.queued.len() - 1 })
    }

    pub fn finished_at(&self, run: Run) -> Option<u64> {
        self.units[run.unit].runs.borrow().finished_ps.get(run.number).copied()
    }
}

fn run_freely(code: &Compiled, process: &mut Process) {
    let no_values = vec![Vec::new(); code.arguments.len()];
    loop {
        let before = (process.now_ps, process.transfers);
        code.call(process, &no_values);
        if before == (process.now_ps, process.transfers) {
            process.tick();
        }
    }
}

fn serve(code: &Compiled, process: &mut Process, runs: &RefCell<Runs>) {
    loop {
        let next = runs.borrow().queued.front().cloned();
        let Some((values, start_ps)) = next else {
            process.pause(Pause::Start);
            continue;
        };
        process.wait_until(start_ps);
        runs.borrow_mut().began_ps = process.now_ps;
        code.call(process, &values);
        process.now_ps += process.period_ps;
        let mut runs = runs.borrow_mut();
        process.recording.call(process.index, runs.finished_ps.len(), runs.began_ps..process.now_ps, true);
        runs.queued.pop_front();
        runs.finished_ps.push(process.now_ps);
    }
}
