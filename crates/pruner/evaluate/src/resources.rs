use std::sync::{Condvar, Mutex, PoisonError};

use espalier_exec::SharedPool;
use espalier_support::Result;

/// The threads and the memory that work may use.
pub struct Resources {
    pool: SharedPool,
    /// Bytes for cached activations and least-squares problems. The models come on top.
    memory: usize,
    /// The bytes of working memory that recoveries hold now.
    lent: Mutex<usize>,
    returned: Condvar,
}

/// Working memory that one recovery holds until it is dropped.
pub struct Loan<'a> {
    resources: &'a Resources,
    bytes: usize,
}

impl Drop for Loan<'_> {
    fn drop(&mut self) {
        *self.resources.lent.lock().unwrap_or_else(PoisonError::into_inner) -= self.bytes;
        self.resources.returned.notify_all();
    }
}

impl Resources {
    pub fn new(threads: usize, memory: usize) -> Result<Self> {
        Ok(Self { pool: SharedPool::new(threads)?, memory, lent: Mutex::new(0), returned: Condvar::new() })
    }

    /// The bytes for each of what lasts as long as a study: the decoded samples of calibration, those of scoring, and
    /// the original's outputs for candidates and for the final score.
    pub fn cache_memory(&self) -> usize {
        self.memory / 16
    }

    /// The bytes for the activations and least-squares problems of all recoveries that run at one time.
    pub fn working_memory(&self) -> usize {
        self.memory - 4 * self.cache_memory()
    }

    /// Waits until `bytes` of the working memory are free, or all of it. Candidates thus take turns where they would
    /// not fit side by side, and none gets less for there being more workers. Not to be called from within the pool.
    pub fn borrow(&self, bytes: usize) -> Loan<'_> {
        let (whole, lent) = (self.working_memory(), self.lent.lock().unwrap_or_else(PoisonError::into_inner));
        let bytes = bytes.min(whole);
        let waited = self.returned.wait_while(lent, |lent| *lent + bytes > whole);
        *waited.unwrap_or_else(PoisonError::into_inner) += bytes;
        Loan { resources: self, bytes }
    }

    pub fn threads(&self) -> usize {
        self.pool.threads()
    }

    /// Runs `work` in the pool. It must not wait for a lock: the pool's threads take up other work while they wait.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        self.pool.run(work)
    }
}
