use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::{Code, Error, Result};

/// How far the current stage of a job has come.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub stage: String,
    pub done: u64,
    pub total: u64,
}

/// Links long work to whoever watches it. The watcher polls, so the work never waits for it.
#[derive(Clone, Debug, Default)]
pub struct Job(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    cancelled: AtomicBool,
    progress: Mutex<Progress>,
}

impl Job {
    pub fn cancel(&self) {
        self.0.cancelled.store(true, Ordering::Relaxed);
    }

    /// Fails once the job is cancelled. Long work calls this several times a second.
    pub fn check(&self) -> Result<()> {
        if self.0.cancelled.load(Ordering::Relaxed) {
            return Err(Error::new(Code::Aborted, "the operation was aborted"));
        }
        Ok(())
    }

    pub fn begin(&self, stage: &str, total: u64) {
        *self.lock() = Progress { stage: stage.into(), done: 0, total };
    }

    /// Counts finished units, and fails once the job is cancelled.
    pub fn advance(&self, units: u64) -> Result<()> {
        self.lock().done += units;
        self.check()
    }

    pub fn progress(&self) -> Progress {
        self.lock().clone()
    }

    fn lock(&self) -> MutexGuard<'_, Progress> {
        self.0.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_clone_sees_progress_and_cancels() {
        let job = Job::default();
        let watcher = job.clone();
        job.begin("scoring", 10);
        job.advance(3).unwrap();
        assert_eq!(watcher.progress(), Progress { stage: "scoring".into(), done: 3, total: 10 });
        watcher.cancel();
        assert_eq!(job.advance(1).unwrap_err().code, Code::Aborted);
    }
}
