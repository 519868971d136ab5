//! The loads that are running. One caller *leads* the *flight* of a key, and the others wait for it.
//!
//! A flight is current while it is in its table. A write to its key takes it out, so its result is not
//! stored, and later callers start a new one. Both the write and the leader's store hold the table's
//! lock, so neither can come in the middle of the other.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use event_listener::{Event, EventListener};
use xxhash_rust::xxh3::xxh3_64;

use crate::byte_map::Value;
use crate::primitives::thread::{self, ThreadId};
use crate::primitives::{Mutex, MutexGuard, lock};

/// The keys are spread over this many tables. More make writes wait less for each other.
const TABLES: usize = 64;

#[derive(Clone)]
pub enum Outcome {
    /// The codec's bytes of the value.
    Loaded(Value),
    Failed(Arc<dyn Any + Send + Sync>),
    /// There is nothing to share, so a waiter must take over.
    Abandoned,
}

#[derive(Default)]
struct State {
    outcome: Option<Outcome>,
    /// The thread that is running the loader's code at this moment.
    runner: Option<ThreadId>,
}

#[derive(Default)]
pub struct Flight {
    state: Mutex<State>,
    ended: Event,
}

impl Flight {
    /// Its outcome, or else a listener that is told when there is one.
    #[track_caller]
    pub fn outcome(&self) -> Result<Outcome, EventListener> {
        let (listener, state) = (self.ended.listen(), lock(&self.state));
        assert!(
            state.runner != Some(thread::current().id()),
            "a cache's loader asked for the key that it is loading, and would wait for itself for ever"
        );
        state.outcome.clone().ok_or(listener)
    }
}

/// A tree frees its nodes as loads end, where a hash table would keep the room of a burst.
type Table = BTreeMap<Box<[u8]>, Arc<Flight>>;

pub struct Flights([Mutex<Table>; TABLES]);

pub enum Role<'a> {
    Leader(Lead<'a>),
    Waiter(Arc<Flight>),
}

fn remove(table: &mut Table, key: &[u8]) {
    // An empty tree would keep its root.
    if table.remove(key).is_some() && table.is_empty() {
        table.clear();
    }
}

impl Flights {
    pub fn new() -> Self {
        Self(std::array::from_fn(|_| Mutex::default()))
    }

    fn table_of(&self, key: &[u8]) -> MutexGuard<'_, Table> {
        lock(&self.0[xxh3_64(key) as usize % TABLES])
    }

    /// Joins the flight of `key`, or starts one.
    pub fn join<'a>(&'a self, key: &'a [u8]) -> Role<'a> {
        let mut table = self.table_of(key);
        if let Some(flight) = table.get(key) {
            return Role::Waiter(flight.clone());
        }
        let flight = Arc::<Flight>::default();
        table.insert(key.into(), flight.clone());
        Role::Leader(Lead {
            flights: self,
            key,
            flight,
            outcome: Outcome::Abandoned,
            is_listed: true,
        })
    }

    /// Outdates the flight of `key`. No other can start or store until the result is dropped.
    pub fn outdate(&self, key: &[u8]) -> impl Sized + use<'_> {
        let mut table = self.table_of(key);
        remove(&mut table, key);
        table
    }

    #[cfg(feature = "internal-checks")]
    pub fn waiters(&self, key: &[u8]) -> usize {
        // The table and the leader have one handle each.
        self.table_of(key).get(key).map_or(0, |flight| Arc::strong_count(flight) - 2)
    }

    pub fn outdate_all(&self) {
        self.0.iter().for_each(|table| lock(table).clear());
    }
}

/// The duty to end a flight, which dropping it does.
pub struct Lead<'a> {
    flights: &'a Flights,
    pub key: &'a [u8],
    flight: Arc<Flight>,
    /// What the waiters will get.
    pub outcome: Outcome,
    /// Whether the flight may still be in its table.
    is_listed: bool,
}

impl Lead<'_> {
    /// Runs some of the loader's code.
    pub fn run<R>(&self, code: impl FnOnce() -> R) -> R {
        lock(&self.flight.state).runner = Some(thread::current().id());
        let result = code();
        lock(&self.flight.state).runner = None;
        result
    }

    /// Takes the flight out of its table and runs `store`, unless a write has outdated it.
    pub fn close<R>(&mut self, store: impl FnOnce() -> R) -> Option<R> {
        let mut table =
            std::mem::take(&mut self.is_listed).then(|| self.flights.table_of(self.key))?;
        table.get(self.key).filter(|current| Arc::ptr_eq(current, &self.flight))?;
        remove(&mut table, self.key);
        Some(store())
    }

    /// Whether any caller waits for it. After `close` no more can come.
    pub fn has_waiters(&self) -> bool {
        Arc::strong_count(&self.flight) > 1
    }
}

impl Drop for Lead<'_> {
    fn drop(&mut self) {
        self.close(|| ());
        let outcome = Some(std::mem::replace(&mut self.outcome, Outcome::Abandoned));
        *lock(&self.flight.state) = State { outcome, runner: None };
        self.flight.ended.notify(usize::MAX);
    }
}
