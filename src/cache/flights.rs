//! The loads that are running. One caller *leads* the *flight* of a key, and the others wait for it.
//!
//! A flight is current while it is in its table. A write to its key takes it out, so its result is not
//! stored, and later callers start a new one. Both the write and the leader's store hold the table's
//! lock, so neither can come in the middle of the other.
//!
//! If a leader leaves, the newest caller takes over, since it has the most time left before it gives
//! up too. A caller also takes over from a refresh that seems to hang. That refresh runs on, and
//! whichever load succeeds first ends the flight.
//!
//! A table is locked before a flight, and no waker is called under either lock.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use xxhash_rust::xxh3::xxh3_64;

use crate::byte_map::Value;
use crate::primitives::thread::{self, ThreadId};
use crate::primitives::{Mutex, MutexGuard, lock};

/// The keys are spread over this many tables. More make writes wait less for each other.
const TABLES: usize = 64;

/// A caller that has the old value to return leaves a refresh alone for at least these
/// milliseconds. Otherwise a short `refresh_after` would have many callers load at once.
const LEAST_PATIENCE: u64 = 1000;

/// What a flight's waiters get.
#[derive(Clone)]
pub enum Outcome {
    /// The codec's bytes of the value.
    Loaded(Value),
    Failed(Arc<dyn Any + Send + Sync>),
    /// The value has no bytes, so each waiter must load its own.
    Unencodable,
    /// They must look the key up again.
    Outdated,
}

/// What a caller does next.
pub enum Turn {
    Lead,
    Follow(Outcome),
}

/// What decides whether a caller leads. The times are milliseconds on the cache's clock.
#[derive(Clone, Copy)]
pub struct Arrival {
    pub has_old_value: bool,
    pub now: u64,
    pub refresh_after: u64,
}

impl Arrival {
    fn has_given_up_on(self, refresh_began: u64) -> bool {
        let least = if self.has_old_value { LEAST_PATIENCE } else { 0 };
        self.now.saturating_sub(refresh_began) >= self.refresh_after.max(least)
    }
}

/// Numbers the callers of a flight in the order in which they came.
type Ticket = u64;

#[derive(Default)]
struct State {
    outcome: Option<Outcome>,
    /// `None` from when a leader has left until the next has taken over.
    leader: Option<Ticket>,
    /// When the leader started, if it is refreshing a value.
    refresh_began: Option<u64>,
    /// The thread that is running the leader's code at this moment.
    runner: Option<ThreadId>,
    waiters: BTreeMap<Ticket, Waker>,
    last_ticket: Ticket,
}

impl State {
    fn set_leader(&mut self, leader: Option<Ticket>, refresh_began: Option<u64>) {
        self.leader = leader;
        self.refresh_began = refresh_began;
        self.runner = None;
    }
}

#[derive(Default)]
struct Flight(Mutex<State>);

impl Flight {
    /// Gives the waiters an outcome. A load's result replaces `Outdated` for those yet to wake.
    fn end(&self, outcome: Outcome) {
        let mut state = lock(&self.0);
        let replaced = match outcome {
            Outcome::Outdated if state.outcome.is_some() => None,
            outcome => state.outcome.replace(outcome),
        };
        let waiters = std::mem::take(&mut state.waiters);
        drop(state);
        drop(replaced);
        waiters.into_values().for_each(Waker::wake);
    }
}

/// A tree frees its nodes as loads end, where a hash table would keep the room of a burst.
type Table = BTreeMap<Box<[u8]>, Arc<Flight>>;

fn take_out(table: &mut Table, key: &[u8]) -> Option<Arc<Flight>> {
    let flight = table.remove(key)?;
    // An empty tree would keep its root.
    if table.is_empty() {
        table.clear();
    }
    Some(flight)
}

pub struct Flights([Mutex<Table>; TABLES]);

impl Flights {
    pub fn new() -> Self {
        Self(std::array::from_fn(|_| Mutex::default()))
    }

    fn table_of(&self, key: &[u8]) -> MutexGuard<'_, Table> {
        lock(&self.0[xxh3_64(key) as usize % TABLES])
    }

    /// Joins the flight of `key`, or starts one. A caller with an old value joins only to lead.
    pub fn join<'a>(&'a self, key: &'a [u8], arrival: Arrival) -> Option<Seat<'a>> {
        let mut table = self.table_of(key);
        let flight = match table.get(key) {
            Some(flight) => flight.clone(),
            None => table.entry(key.into()).or_default().clone(),
        };
        let mut state = lock(&flight.0);
        state.last_ticket += 1;
        let ticket = state.last_ticket;
        let hangs = state.refresh_began.is_some_and(|began| arrival.has_given_up_on(began));
        if state.leader.is_none() || hangs {
            state.set_leader(Some(ticket), arrival.has_old_value.then_some(arrival.now));
        } else if arrival.has_old_value {
            return None;
        } else {
            state.waiters.insert(ticket, Waker::noop().clone());
        }
        drop(state);
        Some(Seat { flights: self, key, flight, ticket, has_ended: false })
    }

    /// Outdates the flight of `key`, and runs `write` before another can start. If that has left a
    /// value, which `answers` tells from its result, the waiters get that and wait no longer.
    pub fn outdate<R>(&self, key: &[u8], write: impl FnOnce() -> R, answers: fn(&R) -> bool) -> R {
        let mut table = self.table_of(key);
        let flight = take_out(&mut table, key);
        let result = write();
        drop(table);
        if let Some(flight) = flight
            && answers(&result)
        {
            flight.end(Outcome::Outdated);
        }
        result
    }

    pub fn outdate_all(&self) {
        for table in &self.0 {
            lock(table).clear();
        }
    }

    #[cfg(feature = "internal-checks")]
    pub fn waiters(&self, key: &[u8]) -> usize {
        self.table_of(key).get(key).map_or(0, |flight| lock(&flight.0).waiters.len())
    }
}

/// A caller's place in a flight. Dropping it early passes on the lead, if that is its to take.
pub struct Seat<'a> {
    flights: &'a Flights,
    pub key: &'a [u8],
    flight: Arc<Flight>,
    ticket: Ticket,
    has_ended: bool,
}

impl Seat<'_> {
    /// Waits until this caller is to load, or the flight has ended.
    #[track_caller]
    pub fn poll_turn(&mut self, context: &mut Context<'_>) -> Poll<Turn> {
        // It is dropped after the lock, as whatever it is swapped for must be.
        let mut waker = context.waker().clone();
        let mut state = lock(&self.flight.0);
        if let Some(outcome) = &state.outcome {
            self.has_ended = true;
            return Poll::Ready(Turn::Follow(outcome.clone()));
        }
        if state.leader.is_none()
            && let Some(newest) = state.waiters.last_entry()
            && *newest.key() == self.ticket
        {
            waker = newest.remove();
            state.set_leader(Some(self.ticket), None);
        }
        let Some(waiting) = state.waiters.get_mut(&self.ticket) else {
            return Poll::Ready(Turn::Lead);
        };
        std::mem::swap(waiting, &mut waker);
        assert!(
            state.runner != Some(thread::current().id()),
            "a cache's loader asked for the key that it is loading, and would wait for itself for ever"
        );
        Poll::Pending
    }

    /// Whether no other caller has taken over from this one.
    pub fn leads(&self) -> bool {
        lock(&self.flight.0).leader == Some(self.ticket)
    }

    /// Runs some of the loader's code.
    pub fn run<R>(&self, code: impl FnOnce() -> R) -> R {
        self.set_runner(Some(thread::current().id()));
        let result = code();
        self.set_runner(None);
        result
    }

    fn set_runner(&self, runner: Option<ThreadId>) {
        let mut state = lock(&self.flight.0);
        if state.leader == Some(self.ticket) {
            state.runner = runner;
        }
    }

    fn is_current_in(&self, table: &Table) -> bool {
        table.get(self.key).is_some_and(|current| Arc::ptr_eq(current, &self.flight))
    }

    /// Takes the flight out of its table and runs `store`, unless a write has outdated it.
    pub fn close<R>(&self, store: impl FnOnce() -> R) -> Option<R> {
        let mut table = self.flights.table_of(self.key);
        self.is_current_in(&table).then(|| {
            take_out(&mut table, self.key);
            store()
        })
    }

    /// Ends a flight that has been closed. It asks for the outcome only if another caller is there.
    pub fn end(mut self, outcome: impl FnOnce() -> Outcome) {
        if Arc::strong_count(&self.flight) > 1 {
            self.flight.end(outcome());
        }
        self.has_ended = true;
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        if self.has_ended {
            return;
        }
        // It is dropped after the locks.
        let _waker: Option<Waker>;
        let mut table = self.flights.table_of(self.key);
        let mut state = lock(&self.flight.0);
        _waker = state.waiters.remove(&self.ticket);
        if state.leader.is_some_and(|leader| leader != self.ticket) {
            return;
        }
        state.set_leader(None, None);
        let heir = state.waiters.last_key_value().map(|(_, waker)| waker.clone());
        let is_current = self.is_current_in(&table);
        if is_current && heir.is_none() {
            take_out(&mut table, self.key);
        }
        drop((state, table));
        match heir {
            Some(heir) if is_current => heir.wake(),
            // The result of a new flight can be stored.
            _ => self.flight.end(Outcome::Outdated),
        }
    }
}
