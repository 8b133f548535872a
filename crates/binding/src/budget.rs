//! The cores that this process may keep busy. The count lives here because all of Node's worker threads share it.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use napi::JsDeferred;
use napi::bindgen_prelude::{Env, JsValue, PromiseRaw};
use napi_derive::napi;

const DEFAULT_MAX_QUEUED: u32 = 4096;

/// Resolves when the turn has come, or is given up.
type Wake = JsDeferred<(), fn(Env) -> napi::Result<()>>;

#[derive(Clone, Copy)]
struct Claim {
    turn: u64,
    /// It starts once fewer than this many are running, unless the user has set the number.
    allowance: u32,
    /// Its work runs on the shared tensor threads, and not on a core of its own.
    is_pooled: bool,
}

struct Waiter {
    claim: Claim,
    wake: Wake,
}

struct Budget {
    threads: Option<u32>,
    max_queued: u32,
    running: Vec<Claim>,
    turns: u64,
    waiting: VecDeque<Waiter>,
}

static BUDGET: Mutex<Budget> = Mutex::new(Budget {
    threads: None,
    max_queued: DEFAULT_MAX_QUEUED,
    running: Vec::new(),
    turns: 0,
    waiting: VecDeque::new(),
});

fn budget() -> MutexGuard<'static, Budget> {
    BUDGET.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Budget {
    fn has_room(&self, allowance: u32) -> bool {
        self.running.len() < self.threads.unwrap_or(allowance) as usize
    }

    /// Starts those whose turn has come, and leaves the tensor threads the cores that no other work holds.
    fn settle(&mut self) {
        while self.waiting.front().is_some_and(|first| self.has_room(first.claim.allowance)) {
            if let Some(Waiter { claim, wake }) = self.waiting.pop_front() {
                self.running.push(claim);
                wake.resolve(|_| Ok(()));
            }
        }
        let on_own_core = || self.running.iter().filter(|claim| !claim.is_pooled);
        let cores = on_own_core().map(|claim| self.threads.unwrap_or(claim.allowance) as usize).max();
        espalier_exec::limit_threads(cores.map(|cores| cores.saturating_sub(on_own_core().count())));
    }
}

#[napi(object)]
pub struct NativeBudget {
    /// Only if the user has set it.
    pub threads: Option<u32>,
    pub max_queued: u32,
    pub running: u32,
    pub queued: u32,
}

/// Changes what is given, and tells the present state.
#[napi]
pub fn set_budget(threads: Option<u32>, max_queued: Option<u32>) -> NativeBudget {
    let mut budget = budget();
    budget.threads = threads.or(budget.threads);
    budget.max_queued = max_queued.unwrap_or(budget.max_queued);
    budget.settle();
    let Budget { threads, max_queued, .. } = *budget;
    NativeBudget { threads, max_queued, running: budget.running.len() as u32, queued: budget.waiting.len() as u32 }
}

/// A place in the queue, and then one core. It is given back even if its worker thread is terminated.
#[napi]
#[derive(Default)]
pub struct NativeTurn(Option<u64>);

#[napi]
impl NativeTurn {
    #[napi(constructor)]
    pub fn new() -> Self {
        Self::default()
    }

    /// Gives nothing if a core is free now.
    #[napi]
    pub fn take<'env>(
        &mut self,
        env: &'env Env,
        allowance: u32,
        may_refuse: bool,
        is_pooled: bool,
    ) -> napi::Result<Option<PromiseRaw<'env, ()>>> {
        let mut budget = budget();
        budget.turns += 1;
        let claim = Claim { turn: budget.turns, allowance, is_pooled };
        if budget.waiting.is_empty() && budget.has_room(allowance) {
            budget.running.push(claim);
            budget.settle();
            self.0 = Some(claim.turn);
            return Ok(None);
        }
        if may_refuse && budget.waiting.len() >= budget.max_queued as usize {
            let cause = format!("every core is busy, and the queue is full at {} calls", budget.max_queued);
            return Err(napi::Error::from_reason(format!("[QUEUE_FULL] {cause}")));
        }
        let (wake, promise) = env.create_deferred()?;
        budget.waiting.push_back(Waiter { claim, wake });
        self.0 = Some(claim.turn);
        Ok(Some(PromiseRaw::new(env.raw(), promise.raw())))
    }

    #[napi]
    pub fn leave(&mut self) {
        let Some(turn) = self.0.take() else { return };
        let mut budget = budget();
        let place = budget.waiting.iter().position(|waiter| waiter.claim.turn == turn);
        match place.and_then(|at| budget.waiting.remove(at)) {
            Some(waiter) => waiter.wake.resolve(|_| Ok(())),
            None => budget.running.retain(|claim| claim.turn != turn),
        }
        budget.settle();
    }
}

impl Drop for NativeTurn {
    fn drop(&mut self) {
        self.leave();
    }
}
