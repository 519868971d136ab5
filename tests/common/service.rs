//! A process under one limit, whose caches are full and are written to all the time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use dysect::vmem::Usage;
use dysect::{Budget, ByteMap, ErrorKind};

pub const MIB: usize = 1 << 20;
pub const LIMIT: usize = 256 * MIB;

/// Waits for a state. The time only turns a hang into a failure, also in a slow guest.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let start = Instant::now();
    while !holds() {
        assert!(start.elapsed() < Duration::from_secs(120), "it never came to this: {what}");
        thread::sleep(Duration::from_millis(5));
    }
}

/// Shows `insert` the key of `id`, of 10 to 60 bytes, and its value of 20 to 500.
pub fn with_entry<R>(id: u64, insert: impl FnOnce(&[u8], &[u8]) -> R) -> R {
    let mut key = [0; 60];
    key[..8].copy_from_slice(&id.to_le_bytes());
    insert(&key[..10 + id as usize % 51], &[7; 500][..20 + id as usize * 7919 % 481])
}

#[derive(Clone, Copy)]
#[allow(dead_code)]
pub enum Entries {
    Usual,
    /// A key and a value of 8 bytes each.
    Tiny,
    /// Values with pages of their own, which are evicted one by one.
    Large,
}

pub struct Service {
    pub budget: Budget,
    pub caches: Arc<[ByteMap]>,
    is_done: Arc<AtomicBool>,
    writer: Option<JoinHandle<()>>,
}

impl Service {
    pub fn start() -> Self {
        Self::on(Budget::for_process(LIMIT).unwrap())
    }

    pub fn on(budget: Budget) -> Self {
        Self::of(budget, 1, Entries::Usual)
    }

    /// Returns when so many caches are full.
    pub fn of(budget: Budget, count: usize, entries: Entries) -> Self {
        let build = |_| ByteMap::builder().budget(budget.clone()).evict(true).build().unwrap();
        let (caches, is_done) =
            (Arc::from_iter((0..count).map(build)), Arc::new(AtomicBool::new(false)));
        let (shared, done): (Arc<[ByteMap]>, _) = (Arc::clone(&caches), is_done.clone());
        let writer = thread::spawn(move || {
            for (id, cache) in (0..).zip(shared.iter().cycle()).take_while(|_| !done.load(Relaxed))
            {
                let result = match entries {
                    Entries::Usual => with_entry(id, |key, value| cache.insert(key, value)),
                    Entries::Tiny => cache.insert(id.to_le_bytes(), [7; 8]),
                    Entries::Large => cache.insert(id.to_le_bytes(), [7; 70_000].as_slice()),
                };
                if let Err(error) = result {
                    assert_eq!(error.kind(), ErrorKind::Ceiling, "{error}");
                    thread::sleep(Duration::from_millis(1));
                }
            }
        });
        wait_until("a full cache", || caches[0].stats().evicted > 1000);
        Self { budget, caches, is_done, writer: Some(writer) }
    }

    pub fn payload(&self) -> usize {
        self.caches.iter().map(|cache| cache.stats().payload_bytes).sum()
    }

    pub fn cache_bytes(&self) -> usize {
        self.caches.iter().map(ByteMap::allocation_size).sum()
    }

    pub fn stop_writing(&mut self) {
        self.is_done.store(true, Relaxed);
        self.writer.take().into_iter().for_each(|writer| writer.join().unwrap());
    }

    #[track_caller]
    pub fn assert_stayed_under_the_limit(&self) {
        let (peak, stats) = (Usage::current().unwrap().peak as usize, self.budget.stats());
        assert!(
            peak <= stats.limit_bytes && stats.overruns == 0,
            "a peak of {} KiB; {stats:?}",
            peak >> 10
        );
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.stop_writing();
    }
}
