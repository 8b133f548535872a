use espalier_support::{Code, Error, Result};
use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

/// A fixed number of threads. One means the calling thread.
pub struct Workers(Option<ThreadPool>);

impl Workers {
    pub fn new(threads: usize) -> Result<Self> {
        let pool = (threads > 1).then(|| ThreadPoolBuilder::new().num_threads(threads).build()).transpose();
        pool.map(Self).map_err(|error| Error::new(Code::RunFailed, format!("cannot start {threads} threads: {error}")))
    }

    /// Results come in the order of the items, and so does the choice among errors.
    pub fn map<T: Send, R: Send>(
        &self,
        items: &mut [T],
        work: &(dyn Fn(&mut T) -> Result<R> + Sync),
    ) -> Result<Vec<R>> {
        let Some(pool) = self.0.as_ref().filter(|_| items.len() > 1) else {
            return items.iter_mut().map(work).collect();
        };
        let results: Vec<_> = pool.install(|| items.par_iter_mut().with_max_len(1).map(work).collect());
        results.into_iter().collect()
    }
}
