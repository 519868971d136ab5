//! A service that answers requests from a `ByteMap`, on any number of threads.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use dysect::ByteMap;

use crate::requests::{Client, Request};

/// What a cache holds, and what has happened so far.
#[derive(Default)]
pub struct Figures {
    pub requests: u64,
    pub hits: u64,
    pub evicted: u64,
    pub expired: u64,
    /// Values that were not stored, because a map takes none above half of its limit.
    pub too_large: u64,
    pub entries: usize,
    pub payload: usize,
    pub charged: usize,
}

pub struct Service {
    map: ByteMap,
    limit: usize,
    ttl: Option<Duration>,
    /// The map's time in milliseconds. Each request moves it on by one, so that what expires does
    /// not depend on the speed of the machine. A real service keeps the system's clock.
    clock: Arc<AtomicU64>,
    too_large: AtomicU64,
}

impl Service {
    /// With a `ttl`, an entry is good for that many requests after the one that stored it.
    pub fn new(limit: usize, ttl: Option<u64>) -> Result<Self> {
        let ttl = ttl.map(|requests| Duration::from_millis(requests + 1));
        let clock = Arc::new(AtomicU64::new(0));
        let mut builder = ByteMap::builder().limit(limit).evict(true);
        if ttl.is_some() {
            let clock = Arc::clone(&clock);
            builder = builder.clock(move || Duration::from_millis(clock.load(Ordering::Relaxed)));
        }
        Ok(Self { map: builder.build()?, limit, ttl, clock, too_large: AtomicU64::new(0) })
    }

    pub fn map(&self) -> &ByteMap {
        &self.map
    }

    /// All that a service does for a request.
    fn answer(&self, request: &Request<'_>) -> Result<()> {
        if self.ttl.is_some() {
            self.clock.fetch_add(1, Ordering::Relaxed);
        }
        if let Some(sent) = self.map.read(request.key, |value| request.respond(value)) {
            return sent;
        }
        if request.length > self.limit / 2 {
            self.too_large.fetch_add(1, Ordering::Relaxed);
            return Ok(());
        }
        let value = request.fetch()?;
        match self.ttl {
            Some(ttl) => self.map.insert_with_ttl(request.key, value, ttl)?,
            None => self.map.insert(request.key, value)?,
        }
        Ok(())
    }

    /// Serves the requests with these numbers, on a thread for each client.
    pub fn serve(&self, clients: &mut [Client<'_>], numbers: Range<u64>) -> Result<()> {
        let work = |client: &mut Client<'_>| client.ask(numbers.clone(), |each| self.answer(each));
        let (own, others) = clients.split_first_mut().context("there is no thread")?;
        thread::scope(|scope| {
            let start = |client| thread::Builder::new().spawn_scoped(scope, move || work(client));
            let threads: Result<Vec<_>, _> = others.iter_mut().map(start).collect();
            let threads = threads.context("cannot start a thread; lower --threads")?;
            work(own)?;
            threads.into_iter().try_for_each(|thread| thread.join().expect("a thread panicked"))
        })
    }

    pub fn figures(&self) -> Figures {
        let stats = self.map.stats();
        Figures {
            requests: stats.hits + stats.misses,
            hits: stats.hits,
            evicted: stats.evicted,
            expired: stats.expired,
            too_large: self.too_large.load(Ordering::Relaxed),
            entries: stats.entries,
            payload: stats.payload_bytes,
            charged: stats.committed_bytes,
        }
    }
}
