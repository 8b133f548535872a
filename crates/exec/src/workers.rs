use espalier_support::{Code, Error, Result};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// The threads that work is spread over. One means the calling thread.
pub struct Workers {
    threads: usize,
    /// A caller that is itself in a pool shares that one.
    own_pool: Option<ThreadPool>,
}

impl Workers {
    pub fn new(threads: usize) -> Result<Self> {
        let needs_pool = threads > 1 && rayon::current_thread_index().is_none();
        let pool = needs_pool.then(|| ThreadPoolBuilder::new().num_threads(threads).build()).transpose();
        let own_pool =
            pool.map_err(|error| Error::new(Code::RunFailed, format!("cannot start {threads} threads: {error}")))?;
        Ok(Self { threads: threads.max(1), own_pool })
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
        let results = match &self.own_pool {
            Some(pool) => pool.install(spread),
            None => spread(),
        };
        results.into_iter().collect()
    }
}
