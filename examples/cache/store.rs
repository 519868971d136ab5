//! A cache of a fixed number of bytes, with approximate LRU eviction and expiry.
//!
//! One `Budget` pays for the table and, through a `Charge` in each entry, for what the keys and
//! values own. Time is counted in requests, so that a run can be repeated exactly.

use dysect::kind::TableKind;
use dysect::{Budget, Charge, Cursor, DefaultHashBuilder, Error, ErrorKind, Map};

/// Slots that each request checks for expired entries. More frees their bytes sooner, and makes
/// each request longer.
const SWEEP_SLOTS: usize = 8;

/// How a cache chooses what to drop.
#[derive(Clone, Copy)]
pub struct Policy {
    /// An eviction takes the least recently used of this many random entries.
    pub samples: usize,
    /// An entry expires this many requests after it was stored.
    pub ttl: Option<u64>,
    pub seed: u64,
}

/// What has happened so far.
#[derive(Clone, Copy, Default)]
pub struct Tally {
    pub requests: u64,
    pub hits: u64,
    pub evicted: u64,
    pub expired: u64,
    /// Values that were not stored, because not even an empty cache had room.
    pub too_large: u64,
}

struct Cached {
    value: Box<[u8]>,
    last_used: u64,
    expires: u64,
    /// However the entry leaves the map, dropping this returns its bytes to the budget.
    _charge: Charge,
}

pub struct Cache<Kind: TableKind> {
    entries: Map<Box<str>, Cached, DefaultHashBuilder, Kind>,
    budget: Budget,
    policy: Policy,
    sweep: Cursor,
    tally: Tally,
}

impl<Kind: TableKind> Cache<Kind> {
    pub fn new(budget: &Budget, policy: Policy) -> Result<Self, Error> {
        // When values get larger, fewer entries fit, and the table gives its share back to them.
        let builder = Map::builder().budget(budget.clone()).auto_shrink(true);
        let entries = builder.seed(policy.seed).build()?;
        let (sweep, tally) = (Cursor::new(), Tally::default());
        Ok(Self { entries, budget: budget.clone(), policy, sweep, tally })
    }

    pub fn entries(&self) -> usize {
        self.entries.len()
    }

    pub fn table_bytes(&self) -> usize {
        self.entries.allocation_size()
    }

    pub fn charged_bytes(&self) -> usize {
        self.budget.used()
    }

    pub fn tally(&self) -> Tally {
        self.tally
    }

    /// Serves one request, and does a bounded step of expiry on the way.
    pub fn get(&mut self, key: &str) -> Option<&[u8]> {
        self.tally.requests += 1;
        let now = self.tally.requests;
        if self.policy.ttl.is_some() {
            let before = self.entries.len();
            self.entries.retain_step(&mut self.sweep, SWEEP_SLOTS, |_, entry| entry.expires >= now);
            // The sweep comes by only now and then, and can miss an entry that moved.
            if self.entries.get(key).is_some_and(|entry| entry.expires < now) {
                self.entries.remove(key);
            }
            self.tally.expired += (before - self.entries.len()) as u64;
        }
        let entry = self.entries.get_mut(key)?;
        entry.last_used = now;
        self.tally.hits += 1;
        Some(&entry.value)
    }

    /// Stores a value of `length` bytes, evicting as needed. `make` runs only once they are paid
    /// for. An error means that the system failed: a full cache is none.
    pub fn put<E: From<Error>>(
        &mut self,
        key: &str,
        length: usize,
        make: impl FnOnce() -> Result<Box<[u8]>, E>,
    ) -> Result<(), E> {
        let cost = heap_cost(key.len()).saturating_add(heap_cost(length));
        // Otherwise one huge value would empty the cache, and still not fit.
        if cost > self.budget.limit() - self.table_bytes() {
            self.tally.too_large += 1;
            return Ok(());
        }
        let charge = loop {
            match self.budget.try_charge(cost) {
                Ok(charge) => break charge,
                Err(refusal) if self.make_room(&refusal)? => {}
                Err(_) => return Ok(()),
            }
        };

        let now = self.tally.requests;
        let expires = now.saturating_add(self.policy.ttl.unwrap_or(u64::MAX));
        let mut pair =
            (key.into(), Cached { value: make()?, last_used: now, expires, _charge: charge });
        while let Err(refused) = self.entries.checked_insert(pair.0, pair.1) {
            if !self.make_room(refused.error())? {
                break;
            }
            pair = refused.into_inner();
        }
        Ok(())
    }

    /// Answers a refusal by evicting one entry. Returns `false` when none is left.
    fn make_room(&mut self, refusal: &Error) -> Result<bool, Error> {
        if refusal.kind() != ErrorKind::Ceiling {
            return Err(refusal.clone());
        }
        let seed = self.policy.seed.wrapping_add(self.tally.evicted);
        if self.entries.evict(seed, self.policy.samples, |_, entry| entry.last_used).is_none() {
            self.tally.too_large += 1;
            return Ok(false);
        }
        self.tally.evicted += 1;
        Ok(true)
    }
}

/// What glibc's `malloc` takes for a block: a header of 8 bytes, in steps of 16, and at least 32.
/// With short keys, charging the length alone would miss half of their memory.
fn heap_cost(length: usize) -> usize {
    if length == 0 { 0 } else { (length.saturating_add(8 + 15) & !15).max(32) }
}
