use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use espalier_support::{Code, Error, Result};
use rayon::{ThreadPool, ThreadPoolBuilder};

/// The threads and the memory that work may use.
#[derive(Clone)]
pub struct Resources {
    pool: Arc<ThreadPool>,
    /// Bytes for cached activations and least-squares problems. The models come on top.
    pub(crate) memory: usize,
}

/// Calls that overlap, from whichever worker, share the pool of their size rather than add up.
static POOLS: Mutex<BTreeMap<usize, Weak<ThreadPool>>> = Mutex::new(BTreeMap::new());

impl Resources {
    pub fn new(threads: usize, memory: usize) -> Result<Self> {
        let mut pools = POOLS.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pool) = pools.get(&threads).and_then(Weak::upgrade) {
            return Ok(Self { pool, memory });
        }
        let pool = ThreadPoolBuilder::new().num_threads(threads).thread_name(|_| "espalier-prune".into()).build();
        let pool =
            Arc::new(pool.map_err(|error| Error::new(Code::RunFailed, format!("cannot start threads: {error}")))?);
        pools.insert(threads, Arc::downgrade(&pool));
        Ok(Self { pool, memory })
    }

    pub(crate) fn threads(&self) -> usize {
        self.pool.current_num_threads()
    }

    /// Runs `work` in the pool. It must not wait for a lock: the pool's threads take up other work while they wait.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.install(work)
    }
}
