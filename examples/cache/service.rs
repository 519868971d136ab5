//! The two caches behind one interface.

use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use anyhow::{Context, Result};
use dysect::ByteMap;
use dysect::kind::TableKind;

use crate::requests::{Client, Request};
use crate::store::{Cache, Tally};

/// What a cache holds, and what has happened so far.
pub struct Figures {
    pub tally: Tally,
    pub entries: usize,
    /// The bytes of the part that [`Service::PART`] names.
    pub part: usize,
    pub charged: usize,
}

pub trait Service {
    /// The part of its bytes that the report shows by itself.
    const PART: &str;

    /// Serves the requests with these numbers.
    fn serve(&mut self, clients: &mut [Client<'_>], numbers: Range<u64>) -> Result<()>;

    fn figures(&self) -> Figures;
}

/// A cache that threads share.
pub struct Shared<'a> {
    map: &'a ByteMap,
    limit: usize,
    too_large: AtomicU64,
}

impl<'a> Shared<'a> {
    pub fn new(map: &'a ByteMap, limit: usize) -> Self {
        Self { map, limit, too_large: AtomicU64::new(0) }
    }

    /// All that a service does for a request.
    fn answer(&self, request: &Request<'_>) -> Result<()> {
        if let Some(sent) = self.map.read(request.key, |value| request.respond(value)) {
            return sent;
        }
        if request.length > self.limit / 2 {
            self.too_large.fetch_add(1, Ordering::Relaxed);
            return Ok(());
        }
        Ok(self.map.insert(request.key, request.fetch()?)?)
    }
}

impl Service for Shared<'_> {
    const PART: &'static str = "payload";

    fn serve(&mut self, clients: &mut [Client<'_>], numbers: Range<u64>) -> Result<()> {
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

    fn figures(&self) -> Figures {
        let (stats, too_large) = (self.map.stats(), self.too_large.load(Ordering::Relaxed));
        let (hits, evicted, expired) = (stats.hits, stats.evicted, stats.expired);
        Figures {
            tally: Tally { requests: hits + stats.misses, hits, evicted, expired, too_large },
            entries: stats.entries,
            part: stats.payload_bytes,
            charged: stats.committed_bytes,
        }
    }
}

impl<Kind: TableKind> Service for Cache<Kind> {
    const PART: &str = "table";

    fn serve(&mut self, clients: &mut [Client<'_>], numbers: Range<u64>) -> Result<()> {
        clients.iter_mut().try_for_each(|client| {
            client.ask(numbers.clone(), |request| match self.get(request.key) {
                Some(value) => request.respond(value),
                None => self.put(request.key, request.length, || request.fetch()),
            })
        })
    }

    fn figures(&self) -> Figures {
        let (part, charged) = (self.table_bytes(), self.charged_bytes());
        Figures { tally: self.tally(), entries: self.entries(), part, charged }
    }
}
