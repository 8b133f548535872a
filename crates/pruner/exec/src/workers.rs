use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, Weak};

use espalier_support::{Code, Error, Result};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

static POOLS: Mutex<BTreeMap<usize, Weak<ThreadPool>>> = Mutex::new(BTreeMap::new());

static MOST_THREADS: AtomicUsize = AtomicUsize::new(usize::MAX);

/// Says how many cores other work leaves free. Every [`SharedPool`] keeps to that from its next use on.
pub fn limit_threads(free_cores: Option<usize>) {
    MOST_THREADS.store(free_cores.unwrap_or(usize::MAX).max(1), Ordering::Relaxed);
}

/// Up to `threads` threads. Calls that overlap, from whichever worker, share them rather than add up.
pub struct SharedPool {
    threads: usize,
    latest: Mutex<Arc<ThreadPool>>,
}

impl SharedPool {
    pub fn new(threads: usize) -> Result<Self> {
        let pool = pool_of(threads.min(MOST_THREADS.load(Ordering::Relaxed)))?;
        Ok(Self { threads, latest: Mutex::new(pool) })
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// A caller that is itself in a pool stays in that one.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        if rayon::current_thread_index().is_some() { work() } else { self.current().install(work) }
    }

    fn current(&self) -> Arc<ThreadPool> {
        let threads = self.threads.min(MOST_THREADS.load(Ordering::Relaxed));
        let mut latest = self.latest.lock().unwrap_or_else(PoisonError::into_inner);
        // If no new threads can be started, the old ones go on.
        if latest.current_num_threads() != threads
            && let Ok(pool) = pool_of(threads)
        {
            *latest = pool;
        }
        latest.clone()
    }
}

fn pool_of(threads: usize) -> Result<Arc<ThreadPool>> {
    let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(pool) = pools.get(&threads).and_then(Weak::upgrade) {
        return Ok(pool);
    }
    let pool = ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "espalier-tensor".into()).build();
    let pool = pool.map_err(|error| Error::new(Code::RunFailed, format!("cannot start {threads} threads: {error}")))?;
    let pool = Arc::new(pool);
    pools.insert(threads, Arc::downgrade(&pool));
    Ok(pool)
}

/// The threads that work is spread over. One means the calling thread.
pub struct Workers {
    threads: usize,
    /// A caller that is itself in a pool stays in that one.
    pool: Option<SharedPool>,
}

impl Workers {
    pub fn new(threads: usize) -> Result<Self> {
        let needs_pool = threads > 1 && rayon::current_thread_index().is_none();
        Ok(Self { threads: threads.max(1), pool: needs_pool.then(|| SharedPool::new(threads)).transpose()? })
    }

    pub fn threads(&self) -> usize {
        self.threads
    }

    /// Results come in the order of the items, and so does the choice among errors.
    pub fn map<T: Send, R: Send>(
        &self,
        items: &mut [T],
        work: &(dyn Fn(&mut T) -> Result<R> + Sync),
    ) -> Result<Vec<R>> {
        if self.threads == 1 || items.len() < 2 {
            return items.iter_mut().map(work).collect();
        }
        let mut spread = || items.par_iter_mut().with_max_len(1).map(work).collect::<Vec<_>>();
        let results = match &self.pool {
            Some(pool) => pool.run(spread),
            None => spread(),
        };
        results.into_iter().collect()
    }
}
