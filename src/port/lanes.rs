//! The threads that answer. Each kind of work has its own, so that a flood of one kind delays no other, and all
//! run at a low priority, so that none takes the cores from consensus.

use std::{
    io,
    num::NonZeroUsize,
    sync::Arc,
    time::{Duration, Instant},
};

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::{Semaphore, oneshot};

const MAX_THREADS: usize = 8;
const MAX_WAITING: usize = 8192;
/// Work that has waited this long for its turn is refused.
const PATIENCE: Duration = Duration::from_secs(3);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Lane {
    /// Small answers that need no square from the disk.
    Quick,
    /// Samples of a square that is not in memory.
    Stored,
    Large,
    Posts,
}

/// By [`Lane`], each with the room in its queue.
pub(super) struct Lanes([(ThreadPool, Arc<Semaphore>); 4]);

/// Elsewhere than on Linux, a priority is the whole process's.
pub(crate) fn be_nice(by: i32) {
    if cfg!(target_os = "linux") {
        _ = rustix::process::nice(by);
    }
}

impl Lanes {
    pub(super) fn start() -> io::Result<Self> {
        let threads = std::thread::available_parallelism().map_or(1, NonZeroUsize::get).min(MAX_THREADS);
        let lane = |name: &'static str, niceness: i32| {
            let builder = ThreadPoolBuilder::new().num_threads(threads).thread_name(move |_| format!("port-{name}"));
            let pool = builder.start_handler(move |_| be_nice(niceness)).build().map_err(io::Error::other)?;
            io::Result::Ok((pool, Arc::new(Semaphore::new(MAX_WAITING))))
        };
        Ok(Self([lane("quick", 5)?, lane("stored", 10)?, lane("large", 10)?, lane("posts", 10)?]))
    }

    /// `None` if the lane is too busy.
    pub(super) async fn run<T: Send + 'static>(
        &self,
        lane: Lane,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        let (pool, room) = &self.0[lane as usize];
        let (place, queued, (done, result)) =
            (room.clone().try_acquire_owned().ok()?, Instant::now(), oneshot::channel());
        pool.spawn_fifo(move || {
            drop(place);
            if !done.is_closed() && queued.elapsed() < PATIENCE {
                _ = done.send(work());
            }
        });
        result.await.ok()
    }
}
