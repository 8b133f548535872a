//! Seeded random graphs, against an engine that steps every cycle and moves every word on its own.

use std::collections::{HashMap, VecDeque};

use espalier_array::{Design, Direction, Endpoint, NodeId, NodeKind, Plio, PortKind};
use espalier_engine::{Core, Status};

use crate::rig::{Rig, STREAM, beat, buffer, fill, words};

const ITERATIONS: usize = 5;

/// SplitMix64.
struct Random(u64);

impl Random {
    fn below(&mut self, bound: usize) -> usize {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) % bound as u64) as usize
    }
}

#[derive(Clone, Copy)]
enum Step {
    Delay(u64),
    /// A word between a stream and the agent's hash.
    Read(Endpoint),
    Write(Endpoint),
    /// A whole buffer into the hash, or out of it.
    Load(Endpoint),
    Store(Endpoint),
    /// A word between a stream and a buffer.
    Receive(Endpoint),
    Send(Endpoint),
    /// `In` is the lock of the buffer's reader.
    Acquire(Endpoint, Direction),
    Release(Endpoint, Direction),
    AwaitEdge(u64),
    /// The next word of a stream leaves the array, on an edge of this period.
    Emit(Endpoint, u64),
}

fn absorb(hash: &mut u32, word: u32) {
    *hash = hash.wrapping_mul(31).wrapping_add(word);
}

fn next_word(hash: &mut u32) -> u32 {
    *hash = hash.wrapping_add(1);
    *hash
}

fn perform(script: Vec<Step>) -> impl FnMut(&mut Core) {
    let mut hash = 0;
    move |core| {
        for &step in &script {
            match step {
                Step::Delay(cycles) => core.advance(cycles),
                Step::Read(at) => absorb(&mut hash, core.read_word(at.port).0),
                Step::Write(at) => core.write_word(at.port, next_word(&mut hash), false),
                Step::Load(at) => words(core.bytes(at.port)).into_iter().for_each(|word| absorb(&mut hash, word)),
                Step::Store(at) => fill(core.bytes(at.port), std::iter::repeat_with(|| next_word(&mut hash))),
                _ => unreachable!(),
            }
        }
    }
}

#[derive(Default)]
struct Agent {
    steps: VecDeque<Step>,
    busy_until: u64,
}

#[derive(Default)]
struct Fifo {
    /// With their arrivals.
    words: VecDeque<(u32, u64)>,
    last_read: Option<u64>,
    last_write: Option<u64>,
}

#[derive(Default)]
struct PingPong {
    words: VecDeque<u32>,
    filled: usize,
    emptied: usize,
}

struct Reference<'a> {
    design: &'a Design,
    cycle: u64,
    fifos: Vec<Fifo>,
    buffers: Vec<PingPong>,
    hashes: Vec<u32>,
    outputs: HashMap<NodeId, Vec<(u32, u64)>>,
}

impl Reference<'_> {
    fn get(&mut self, at: Endpoint) -> Option<u32> {
        let fifo = &mut self.fifos[self.design.wiring.nets(at)[0]];
        fifo.words.front().filter(|(_, arrival)| *arrival <= self.cycle && fifo.last_read != Some(self.cycle))?;
        fifo.last_read = Some(self.cycle);
        fifo.words.pop_front().map(|(word, _)| word)
    }

    fn put(&mut self, at: Endpoint, word: impl FnOnce(&mut Self) -> u32) -> Option<()> {
        let (nets, now) = (self.design.wiring.nets(at), Some(self.cycle));
        let has_room = |&net: &usize| {
            let fifo = &self.fifos[net];
            fifo.last_write != now
                && fifo.words.len() + usize::from(fifo.last_read == now) < self.design.routes[net].depth as usize
        };
        nets.iter().all(has_room).then_some(())?;
        let word = word(self);
        for &net in nets {
            self.fifos[net].words.push_back((word, self.cycle + self.design.routes[net].latency));
            self.fifos[net].last_write = now;
        }
        Some(())
    }

    fn buffer(&mut self, at: Endpoint) -> &mut PingPong {
        &mut self.buffers[self.design.memory.buffer_of[&at]]
    }

    /// The cycle until which the step keeps its agent busy, or nothing if it cannot be taken now.
    fn take(&mut self, step: Step) -> Option<u64> {
        let design = self.design;
        let block_words = |at| design.graph.block_bytes(at).unwrap() / 4;
        match step {
            Step::Delay(cycles) => return Some(self.cycle + cycles),
            Step::Read(at) => self.get(at).map(|word| absorb(&mut self.hashes[at.node], word))?,
            Step::Write(at) => self.put(at, |own| next_word(&mut own.hashes[at.node]))?,
            Step::Receive(at) => self.get(at).map(|word| self.buffer(at).words.push_back(word))?,
            Step::Send(at) => self.put(at, |own| own.buffer(at).words.pop_front().unwrap())?,
            Step::Load(at) => (0..block_words(at)).for_each(|_| {
                let word = self.buffer(at).words.pop_front().unwrap();
                absorb(&mut self.hashes[at.node], word);
            }),
            Step::Store(at) => (0..block_words(at)).for_each(|_| {
                let word = next_word(&mut self.hashes[at.node]);
                self.buffer(at).words.push_back(word);
            }),
            Step::Acquire(at, direction) => {
                let copies = design.memory.buffers[design.memory.buffer_of[&at]].copies.len();
                let full = self.buffer(at).filled - self.buffer(at).emptied;
                (if direction == Direction::In { full > 0 } else { full < copies }).then_some(())?;
            }
            Step::Release(at, Direction::In) => self.buffer(at).emptied += 1,
            Step::Release(at, Direction::Out) => self.buffer(at).filled += 1,
            Step::AwaitEdge(period) => self.cycle.is_multiple_of(period).then_some(())?,
            Step::Emit(at, period) => {
                let word = self.get(at)?;
                let output = self.outputs.entry(at.node).or_default();
                let edge = self.cycle.next_multiple_of(period).max(output.last().map_or(0, |(_, last)| last + period));
                output.push((word, edge));
                return Some(edge - period);
            }
        }
        Some(self.cycle)
    }
}

/// The cores come first.
fn agents(
    design: &Design,
    scripts: &HashMap<NodeId, Vec<Step>>,
    supplies: &HashMap<NodeId, usize>,
    start: u64,
) -> Vec<Agent> {
    let (graph, timing) = (&design.graph, design.device.timing);
    let delay = |cycles: u32| Step::Delay(cycles.into());
    let agent = |steps: Vec<Step>, times: usize, busy_until| Agent { steps: steps.repeat(times).into(), busy_until };
    let mut agents = Vec::new();
    for core in &design.cores {
        let mut steps = Vec::new();
        for &kernel in &core.kernels {
            let buffers = || graph.endpoints(kernel).filter(|(_, port)| port.buffer().is_some());
            steps.extend(
                buffers().flat_map(|(at, port)| [Step::Acquire(at, port.direction), delay(timing.acquire_cycles)]),
            );
            steps.push(delay(timing.call_cycles));
            steps.extend(&scripts[&kernel]);
            steps.push(delay(design.memory.conflict_cycles[kernel]));
            steps.extend(
                buffers().flat_map(|(at, port)| [delay(timing.release_cycles), Step::Release(at, port.direction)]),
            );
        }
        agents.push(agent(steps, ITERATIONS, start));
    }
    for (at, port) in (0..graph.nodes.len()).flat_map(|node| graph.endpoints(node)) {
        if let NodeKind::Plio(plio) = &graph.nodes[at.node].kind {
            let period = (1000.0 / plio.frequency_mhz.unwrap()) as u64;
            agents.push(match port.direction {
                Direction::Out => {
                    agent(vec![Step::AwaitEdge(period), Step::Write(at), delay(1)], supplies[&at.node], start)
                }
                Direction::In => agent(vec![Step::Emit(at, period)], 128 * ITERATIONS, 0),
            });
        } else if let Some(buffer) = port.buffer().filter(|_| !design.memory.is_shared(at)) {
            let (word, side) = match port.direction {
                Direction::In => (Step::Receive(at), Direction::Out),
                Direction::Out => (Step::Send(at), Direction::In),
            };
            let before = vec![Step::Acquire(at, side), delay(timing.dma_setup_cycles)];
            let steps =
                [before, vec![word; buffer.bytes as usize / 4], vec![delay(1), Step::Release(at, side)]].concat();
            agents.push(agent(steps, ITERATIONS, 0));
        }
    }
    agents
}

/// The outputs, and whether all cores finished.
fn step_every_cycle(design: &Design, mut agents: Vec<Agent>) -> (HashMap<NodeId, Vec<(u32, u64)>>, bool) {
    let mut reference = Reference {
        design,
        cycle: 0,
        fifos: design.routes.iter().map(|_| Fifo::default()).collect(),
        buffers: design.memory.buffers.iter().map(|_| PingPong::default()).collect(),
        hashes: vec![0; design.graph.nodes.len()],
        outputs: HashMap::new(),
    };
    let mut last_move = 0;
    while reference.cycle < last_move + 1000 {
        let mut has_moved = false;
        for agent in agents.iter_mut().filter(|agent| agent.busy_until <= reference.cycle).collect::<Vec<_>>() {
            if let Some(busy_until) = agent.steps.front().and_then(|&step| reference.take(step)) {
                agent.steps.pop_front();
                (agent.busy_until, last_move, has_moved) = (busy_until, reference.cycle, true);
            }
        }
        reference.cycle += u64::from(!has_moved);
    }
    (reference.outputs, agents[..design.cores.len()].iter().all(|core| core.steps.is_empty()))
}

fn random_plio(random: &mut Random) -> Plio {
    Plio { width_bits: 32, frequency_mhz: Some([125.0, 250.0, 500.0][random.below(3)]) }
}

fn compare(seed: u64) -> Status {
    let (mut random, mut rig) = (Random(seed), Rig::new());
    let (mut scripts, mut supplies) = (HashMap::new(), HashMap::new());
    // Each output so far, with its words in one iteration.
    let mut outputs: Vec<((NodeId, usize), u32)> = Vec::new();
    for _ in 0..2 + random.below(6) {
        let mut inputs = Vec::new();
        for _ in 0..1 + random.below(2) {
            if outputs.is_empty() || random.below(5) == 0 {
                let size = [4, 16, 64][random.below(3)];
                let supply = size as usize * ITERATIONS;
                let source =
                    rig.beats(random_plio(&mut random), (1..=supply as u32).map(|word| beat(word, false)).collect());
                supplies.insert(source, supply);
                outputs.push(((source, 0), size));
            }
            inputs.push(outputs[outputs.len() - 1 - random.below(outputs.len().min(3))]);
        }
        let made = (0..1 + random.below(2)).map(|_| [4, 16, 64, 128][random.below(4)]);
        let sizes: Vec<_> = inputs.iter().map(|input| input.1).chain(made).collect();
        let kinds: Vec<_> =
            sizes.iter().map(|&size| if random.below(3) == 0 { STREAM } else { buffer(size) }).collect();
        let node = rig.graph.nodes.len();
        let mut script = Vec::new();
        for (port, (&kind, &size)) in kinds.iter().zip(&sizes).enumerate() {
            let (at, is_input) = (Endpoint { node, port }, port < inputs.len());
            let (step, count) = match kind {
                PortKind::Stream => (if is_input { Step::Read(at) } else { Step::Write(at) }, size),
                _ => (if is_input { Step::Load(at) } else { Step::Store(at) }, 1),
            };
            (0..count).for_each(|_| script.extend([step, Step::Delay(random.below(200 / count as usize + 2) as u64)]));
        }
        rig.kernel(&kinds[..inputs.len()], &kinds[inputs.len()..], perform(script.clone()));
        rig.settings(node).runtime_ratio = [0.3, 0.9][random.below(2)];
        if random.below(2) == 0 {
            rig.pin(node, 10 + node as i32, random.below(4) as i32);
        }
        scripts.insert(node, script);
        for (port, (from, _)) in inputs.iter().enumerate() {
            rig.graph.connect(*from, (node, port)).fifo_depth = [0, 0, 0, 16, 48][random.below(5)];
        }
        outputs.extend((inputs.len()..sizes.len()).map(|port| ((node, port), sizes[port])));
    }
    outputs.retain(|&(from, _)| !rig.graph.nets.iter().any(|net| net.from == from.into()));
    let sinks: Vec<_> = outputs.iter().map(|&(from, _)| rig.sink_with(random_plio(&mut random), from)).collect();

    let mut simulation = rig.start();
    simulation.run(0, Some(ITERATIONS as u64)).unwrap();
    let agents = agents(simulation.design(), &scripts, &supplies, simulation.now());
    let (mut expected, has_finished) = step_every_cycle(simulation.design(), agents);
    let status = simulation.finish().unwrap().status;
    assert_eq!(status, if has_finished { Status::Finished } else { Status::Deadlock }, "seed {seed}");
    for (sink, received) in sinks {
        let beats: Vec<_> = received.words().into_iter().zip(received.cycles()).collect();
        assert_eq!(beats, expected.remove(&sink).unwrap_or_default(), "seed {seed}");
    }
    status
}

#[test]
fn random_graphs_give_the_words_and_cycles_of_the_reference() {
    let deadlocks = (0..300).filter(|&seed| compare(seed) == Status::Deadlock).count();
    assert!((1..150).contains(&deadlocks), "{deadlocks} deadlocks");
}
