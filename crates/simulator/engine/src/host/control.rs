//! Graph control, run-time parameters and GMIO transfers.

use std::rc::Rc;

use espalier_array::{Direction, Endpoint, NodeId, NodeKind, spans};
use espalier_support::{Error, Result};

use super::engine::Stop;
use super::{Flow, Simulation};
use crate::HostMemory;
use crate::channel::Parameter;
use crate::memory::Walk;
use crate::outcome::{Halt, HostWait, find_cycle};
use crate::schedule::TaskId;
use crate::task::{GmioQueue, Transfer};
use crate::world::{FOR_EVER, GraphState, Role, World};

/// Keeps every sum of cycles far from overflow. It is ten days of simulated time.
const LONGEST_WAIT: u64 = 1 << 50;

/// Leaves the calling function unless the host may go on.
macro_rules! proceed {
    ($call:expr) => {
        if $call? == Flow::Halted {
            return Ok(Flow::Halted);
        }
    };
}

impl Simulation {
    /// Loads a graph: its DMAs start, and each kernel's `init` runs.
    pub fn init(&mut self, graph: usize) -> Result<Flow> {
        let world = self.world.clone();
        let state = world.graphs.get(graph).ok_or_else(|| Error::invalid_argument("there is no such graph"))?;
        if state.is_ended.get() {
            return Err(self.misuse(graph, "cannot be initialised again after end()"));
        }
        let is_first = world.graphs.iter().all(|other| !other.is_initialised.get());
        state.is_initialised.set(true);
        if is_first {
            self.wake_where(|role| !matches!(role, Role::Core(_)) && !feeds_from_pl(&world, role));
        }
        state.cores.iter().for_each(|&core| world.scheduler.wake(core));
        self.sleep(0)
    }

    /// Starts so many iterations, or for ever. An earlier run is awaited first.
    /// In the very first run, the inputs flow for a while before the cores start.
    pub fn run(&mut self, graph: usize, iterations: Option<u64>) -> Result<Flow> {
        let world = self.world.clone();
        let state = self.live_graph(&world, graph)?;
        if state.iterations.get() == FOR_EVER {
            return match iterations {
                None => self.resume(graph),
                Some(_) => Err(self.misuse(graph, "already runs for ever")),
            };
        }
        if state.running_cores.get() > 0 {
            proceed!(self.wait(graph));
        }
        proceed!(self.pay_for_call());
        unpause(&world, state);
        if world.started_at.get().is_none() {
            // The streams from the PL open with the cores, so no buffer fills while those start.
            proceed!(self.sleep(world.design.device.timing.start_cycles.into()));
            world.started_at.set(Some(self.now()));
            self.wake_where(|role| feeds_from_pl(&world, role));
        }
        state.started_at.set(self.now());
        if iterations != Some(0) {
            state.iterations.set(iterations.map_or(FOR_EVER, |count| state.iterations.get().saturating_add(count)));
            state.running_cores.set(state.cores.len());
            state.cores.iter().for_each(|&core| world.scheduler.wake(core));
        }
        Ok(Flow::Continue)
    }

    /// Waits until the iterations are done and their output has left, or the input of an endless run is used up.
    pub fn wait(&mut self, graph: usize) -> Result<Flow> {
        let world = self.world.clone();
        let state = self.live_graph(&world, graph)?;
        unpause(&world, state);
        let is_endless = state.iterations.get() == FOR_EVER;
        let stop = self.run_until(&mut |world| {
            let is_done = !is_endless && state.running_cores.get() == 0;
            let is_drained = is_done && !state.drains.iter().any(|&task| world.scheduler.task(task).can_move());
            is_drained.then(|| last_activity(world, state))
        })?;
        if stop == Stop::Stuck && is_endless && find_cycle(&world).is_none() {
            return self.sleep_until(last_activity(&world, state));
        }
        Ok(self.conclude(stop, HostWait::Graph))
    }

    /// Pauses the cores `cycles` after the graph's last run or resumption.
    pub fn wait_cycles(&mut self, graph: usize, cycles: u64) -> Result<Flow> {
        let world = self.world.clone();
        let state = self.live_graph(&world, graph)?;
        unpause(&world, state);
        proceed!(self.sleep_until(state.started_at.get() + cycles.min(LONGEST_WAIT)));
        if state.running_cores.get() > 0 {
            state.paused_at.set(Some(self.now()));
            state.cores.iter().for_each(|&core| world.scheduler.pause(core));
        }
        Ok(Flow::Continue)
    }

    pub fn resume(&mut self, graph: usize) -> Result<Flow> {
        let world = self.world.clone();
        let state = self.live_graph(&world, graph)?;
        proceed!(self.pay_for_call());
        unpause(&world, state);
        state.started_at.set(self.now());
        Ok(Flow::Continue)
    }

    /// Waits as [`Self::wait`] does, and stops the graph for good. An endless run that is paused stays so.
    pub fn end(&mut self, graph: usize) -> Result<Flow> {
        let world = self.world.clone();
        if world.graphs.get(graph).is_some_and(|state| state.is_ended.get()) {
            return self.sleep(0);
        }
        let state = self.live_graph(&world, graph)?;
        if state.paused_at.get().is_none() || state.iterations.get() != FOR_EVER {
            proceed!(self.wait(graph));
        }
        state.is_ended.set(true);
        Ok(Flow::Continue)
    }

    /// Stops the graph for good, `cycles` after its last run or resumption.
    pub fn end_after(&mut self, graph: usize, cycles: u64) -> Result<Flow> {
        proceed!(self.wait_cycles(graph, cycles));
        self.world.graphs[graph].is_ended.set(true);
        Ok(Flow::Continue)
    }

    /// Lets simulated time pass.
    pub fn sleep(&mut self, cycles: u64) -> Result<Flow> {
        self.sleep_until(self.now() + cycles.min(LONGEST_WAIT))
    }

    /// Writes a kernel's parameter. A synchronous one first waits for a free copy.
    pub fn update(&mut self, port: Endpoint, value: &[u8]) -> Result<Flow> {
        let parameter = self.parameter(port, Direction::In, value.len())?;
        let stop = self.run_until(&mut |_| parameter.room_at())?;
        proceed!(Ok::<_, Error>(self.conclude(stop, HostWait::Update(port, parameter.reader.get()))));
        proceed!(self.pay_for_call());
        parameter.write(&self.world, self.now(), value);
        Ok(Flow::Continue)
    }

    /// Reads a kernel's parameter back. A synchronous one first waits for a new value.
    pub fn read(&mut self, port: Endpoint, value: &mut [u8]) -> Result<Flow> {
        let parameter = self.parameter(port, Direction::Out, value.len())?;
        let stop = self.run_until(&mut |_| if parameter.is_queue { parameter.value_at() } else { Some(0) })?;
        proceed!(Ok::<_, Error>(self.conclude(stop, HostWait::Read(port, parameter.writer.get()))));
        proceed!(self.pay_for_call());
        value.fill(0);
        parameter.read(self.now(), value);
        parameter.release(&self.world, self.now());
        Ok(Flow::Continue)
    }

    /// Queues a transfer between the memory and a GMIO, in the GMIO's direction.
    pub fn transfer(&mut self, gmio: NodeId, memory: HostMemory) -> Result<Flow> {
        let queue = self.gmio_queue(gmio)?;
        let port = &self.design().graph.nodes[gmio].ports[0];
        let walk = Walk::new(spans(&port.access, port.element.bytes, memory.len()));
        let cause = match () {
            () if !walk.bytes.is_multiple_of(4) => {
                format!("{} bytes are not a whole number of 32-bit words", walk.bytes)
            }
            () if walk.extent() > memory.len() => {
                format!("its tiling needs {} bytes, not {}", walk.extent(), memory.len())
            }
            () => {
                proceed!(self.pay_for_call());
                queue.waiting.borrow_mut().push_back(Transfer { memory, walk, issued_at: self.now() });
                queue.unfinished.set(queue.unfinished.get() + 1);
                self.world.scheduler.wake(queue.task);
                return Ok(Flow::Continue);
            }
        };
        Err(Error::invalid_argument(cause).at(self.world.node_name(gmio)))
    }

    pub fn wait_transfers(&mut self, gmio: NodeId) -> Result<Flow> {
        let queue = self.gmio_queue(gmio)?;
        let stop = self.run_until(&mut |_| (queue.unfinished.get() == 0).then(|| queue.finished_at.get()))?;
        Ok(self.conclude(stop, HostWait::Transfer(gmio, queue.task)))
    }

    /// Waits until `done` gives the picosecond at which something outside the array has happened.
    pub fn wait_outside(&mut self, done: &mut dyn FnMut() -> Option<u64>) -> Result<Flow> {
        let stop = self.run_until(&mut |world| done().map(|picoseconds| world.cycle_at(picoseconds)))?;
        Ok(self.conclude(stop, HostWait::Outside))
    }

    /// A call takes time, so that a host that polls sees the array move.
    pub(super) fn pay_for_call(&mut self) -> Result<Flow> {
        self.sleep(self.design().device.timing.host_call_cycles.into())
    }

    fn sleep_until(&mut self, cycle: u64) -> Result<Flow> {
        let stop = self.run_until(&mut |_| Some(cycle))?;
        Ok(self.conclude(stop, HostWait::Graph))
    }

    pub(super) fn run_until(&mut self, done: &mut dyn FnMut(&World) -> Option<u64>) -> Result<Stop> {
        if self.halt.is_some() { Ok(Stop::Crashed) } else { self.engine.run_until(done) }
    }

    pub(super) fn conclude(&mut self, stop: Stop, wait: HostWait) -> Flow {
        self.halt.get_or_insert(match stop {
            Stop::Reached => return Flow::Continue,
            Stop::Stuck => Halt::Stuck(wait),
            Stop::Deadline => Halt::Timeout,
            Stop::Crashed => Halt::Crashed,
        });
        Flow::Halted
    }

    fn wake_where(&self, chosen: impl Fn(Role) -> bool) {
        let is_chosen = |&task: &TaskId| chosen(self.world.roles[task as usize]);
        self.world.task_ids().filter(is_chosen).for_each(|task| self.world.scheduler.wake(task));
    }

    fn live_graph<'a>(&self, world: &'a World, graph: usize) -> Result<&'a GraphState> {
        match world.graphs.get(graph) {
            Some(state) if state.is_ended.get() => Err(self.misuse(graph, "is used after end()")),
            Some(state) if state.is_initialised.get() => Ok(state),
            _ => Err(self.misuse(graph, "is used before init()")),
        }
    }

    fn misuse(&self, graph: usize, cause: &str) -> Error {
        let name = self.design().graph.graphs.get(graph).map_or("the graph".into(), |name| format!("graph {name}"));
        Error::invalid_argument(format!("{name} {cause}"))
    }

    fn parameter(&self, port: Endpoint, direction: Direction, bytes: usize) -> Result<Rc<Parameter>> {
        let graph = &self.design().graph;
        let is_port = graph.nodes.get(port.node).is_some_and(|node| port.port < node.ports.len());
        let cause = match self.world.host_parameters.get(&port) {
            _ if !is_port => return Err(Error::invalid_argument("there is no such port")),
            None => "it is not a run-time parameter of the host".into(),
            Some(_) if graph.port(port).direction != direction => match direction {
                Direction::In => "it can be read, but not updated".into(),
                Direction::Out => "it can be updated, but not read".into(),
            },
            Some(parameter) if parameter.bytes != bytes => format!("it has {} bytes, not {bytes}", parameter.bytes),
            Some(parameter) => return Ok(parameter.clone()),
        };
        Err(Error::invalid_argument(cause).at(graph.port_name(port)))
    }

    fn gmio_queue(&self, gmio: NodeId) -> Result<Rc<GmioQueue>> {
        self.world.gmio_queues.get(&gmio).cloned().ok_or_else(|| Error::invalid_argument("the port is not a GMIO"))
    }
}

/// Input PLIOs start with the first run, so that a counter that is set up before it misses nothing.
fn feeds_from_pl(world: &World, role: Role) -> bool {
    let Role::Node(node) = role else { return false };
    let node = &world.design.graph.nodes[node];
    matches!(node.kind, NodeKind::Plio(_)) && node.ports[0].direction == Direction::Out
}

pub(super) fn unpause(world: &World, state: &GraphState) {
    if let Some(paused_at) = state.paused_at.take() {
        state.started_at.set(world.now.get());
        state.cores.iter().for_each(|&core| world.scheduler.unpause(core, paused_at, world.now.get()));
    }
}

/// The cycle of the last thing that a graph's cores did, or of its last output.
pub(super) fn last_activity(world: &World, state: &GraphState) -> u64 {
    let output_end = |&task: &TaskId| match world.roles[task as usize] {
        Role::Node(node) => world.meters[node].end(),
        _ => 0,
    };
    let tasks = world.latest_clock(state.cores.iter().chain(&state.drains));
    state.drains.iter().map(output_end).fold(tasks, u64::max).min(world.cycle_timeout)
}
