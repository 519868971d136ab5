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
//! A table is locked before a flight, and no waker is called and no key or value is dropped under either
//! lock.

use std::any::Any;
use std::borrow::Borrow;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use super::lifetimes::Lifetimes;
use crate::byte_map::{NEVER, Now};
use crate::hash::mixing::{scale, spare_bits};
use crate::primitives::thread::{self, ThreadId};
use crate::primitives::{Mutex, MutexGuard, Visit, lock};

/// A caller that has the old value to return leaves a refresh alone for at least these
/// milliseconds. Otherwise a short `refresh_after` would have many callers load at once.
const LEAST_PATIENCE: u64 = 1000;

pub const NESTED_CALL: &str = "code that runs under the lock of a cache called the same cache, which \
                               could deadlock; make that call afterwards";

/// What a flight's waiters get.
#[derive(Clone)]
pub enum Outcome<T> {
    Loaded(T),
    Failed(Arc<dyn Any + Send + Sync>),
    /// The value has no bytes, so each waiter must load its own.
    Unencodable,
    /// They must look the key up again.
    Outdated,
}

/// What a caller does next.
pub enum Turn<T> {
    Lead,
    Follow(Outcome<T>),
}

/// What decides whether a caller leads. The times are milliseconds on the cache's clock.
#[derive(Clone, Copy)]
pub struct Arrival {
    has_old_value: bool,
    now: u64,
    refresh_after: u64,
}

impl Arrival {
    /// That of a caller who comes `now`.
    pub fn new(has_old_value: bool, lifetimes: &Lifetimes, now: &mut Now<'_>) -> Self {
        let refresh_after = lifetimes.refresh_after;
        Self {
            has_old_value,
            now: if refresh_after == NEVER { 0 } else { now.millis() },
            refresh_after,
        }
    }

    fn has_given_up_on(self, refresh_began: u64) -> bool {
        let least = if self.has_old_value { LEAST_PATIENCE } else { 0 };
        self.now.saturating_sub(refresh_began) >= self.refresh_after.max(least)
    }
}

/// Numbers the callers of a flight in the order in which they came.
type Ticket = u64;

#[derive(Default)]
struct State {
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

struct Flight<K, T> {
    key: K,
    state: Mutex<(State, Option<Outcome<T>>)>,
}

impl<K, T> Flight<K, T> {
    /// Gives the waiters an outcome. A load's result replaces `Outdated` for those yet to wake.
    fn end(&self, new: Outcome<T>) {
        let mut locked = lock(&self.state);
        let (state, outcome) = &mut *locked;
        let replaced = match new {
            Outcome::Outdated if outcome.is_some() => None,
            new => outcome.replace(new),
        };
        let waiters = std::mem::take(&mut state.waiters);
        drop(locked);
        waiters.into_values().for_each(Waker::wake);
        drop(replaced);
    }
}

/// The hash of a flight's key, and the flight's address.
type Id = (u64, usize);

/// A tree frees its nodes as loads end, where a hash table would keep the room of a burst.
type Tree<K, T> = BTreeMap<Id, Arc<Flight<K, T>>>;

/// A tree under its lock.
struct Table<'a, K, T> {
    tree: MutexGuard<'a, Tree<K, T>>,
    _visit: Visit,
}

impl<K, T> Table<'_, K, T> {
    #[inline]
    fn find<Q: Eq + ?Sized>(&self, hash: u64, key: &Q) -> Option<(Id, &Arc<Flight<K, T>>)>
    where
        K: Borrow<Q>,
    {
        if self.tree.is_empty() {
            return None;
        }
        let mut flights = self.tree.range((hash, 0)..=(hash, usize::MAX));
        flights.find(|(_, flight)| flight.key.borrow() == key).map(|(&id, flight)| (id, flight))
    }

    fn take_out(&mut self, id: Id) -> Option<Arc<Flight<K, T>>> {
        let flight = self.tree.remove(&id)?;
        // An empty tree would keep its root.
        if self.tree.is_empty() {
            self.tree.clear();
        }
        Some(flight)
    }
}

/// The flights of keys `K`, whose waiters get a `T`.
pub struct Flights<K, T>(Box<[Mutex<Tree<K, T>>]>);

impl<K, T> Flights<K, T> {
    /// The keys are spread over so many `tables`. More make writes wait less for each other.
    pub fn new(tables: usize) -> Self {
        Self((0..tables).map(|_| Mutex::default()).collect())
    }

    #[inline]
    fn table_of(&self, hash: u64) -> Table<'_, K, T> {
        let _visit = Visit::to(&*self.0, NESTED_CALL);
        Table { tree: lock(&self.0[scale(spare_bits(hash), self.0.len())]), _visit }
    }

    /// Joins the flight of `key`, or starts one. A caller with an old value joins only to lead.
    pub fn join(&self, hash: u64, key: K, arrival: Arrival) -> Option<Seat<'_, K, T>>
    where
        K: Eq,
    {
        let mut table = self.table_of(hash);
        let (id, flight) = match table.find(hash, &key) {
            Some((id, flight)) => (id, flight.clone()),
            None => {
                let flight = Arc::new(Flight { key, state: Mutex::default() });
                let id = (hash, Arc::as_ptr(&flight).addr());
                table.tree.insert(id, flight.clone());
                (id, flight)
            }
        };
        let mut locked = lock(&flight.state);
        let state = &mut locked.0;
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
        drop(locked);
        Some(Seat { flights: self, id, flight, ticket, has_ended: false })
    }

    /// Outdates the flight of `key`, which keeps another from starting until the result is dropped.
    #[inline]
    pub fn outdate<Q: Eq + ?Sized>(&self, hash: u64, key: &Q) -> Writing<'_, K, T>
    where
        K: Borrow<Q>,
    {
        let mut table = self.table_of(hash);
        let flight = table.find(hash, key).map(|(id, _)| id).and_then(|id| table.take_out(id));
        Writing { table, flight }
    }

    pub fn outdate_all(&self) {
        for table in &self.0 {
            let _outdated = std::mem::take(&mut *lock(table));
        }
    }

    #[cfg(feature = "internal-checks")]
    pub fn waiters<Q: Eq + ?Sized>(&self, hash: u64, key: &Q) -> usize
    where
        K: Borrow<Q>,
    {
        let table = self.table_of(hash);
        table.find(hash, key).map_or(0, |(_, flight)| lock(&flight.state).0.waiters.len())
    }
}

/// A write to a key, and the flight that it has outdated.
pub struct Writing<'a, K, T> {
    table: Table<'a, K, T>,
    flight: Option<Arc<Flight<K, T>>>,
}

impl<K, T> Writing<'_, K, T> {
    /// Ends a write. If it `has_stored` a value, the flight's waiters get that and wait no longer.
    #[inline]
    pub fn end(self, has_stored: bool) {
        drop(self.table);
        if let Some(flight) = self.flight.filter(|_| has_stored) {
            flight.end(Outcome::Outdated);
        }
    }
}

/// A caller's place in a flight. Dropping it early passes on the lead, if that is its to take.
pub struct Seat<'a, K, T> {
    flights: &'a Flights<K, T>,
    id: Id,
    flight: Arc<Flight<K, T>>,
    ticket: Ticket,
    has_ended: bool,
}

impl<K, T> Seat<'_, K, T> {
    pub fn key(&self) -> &K {
        &self.flight.key
    }

    /// Waits until this caller is to load, or the flight has ended.
    #[track_caller]
    pub fn poll_turn(&mut self, context: &mut Context<'_>) -> Poll<Turn<T>>
    where
        T: Clone,
    {
        // It is dropped after the lock, as whatever it is swapped for must be.
        let mut waker = context.waker().clone();
        let mut locked = lock(&self.flight.state);
        let (state, outcome) = &mut *locked;
        if let Some(outcome) = outcome {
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
        lock(&self.flight.state).0.leader == Some(self.ticket)
    }

    /// Runs some of the loader's code.
    pub fn run<R>(&self, code: impl FnOnce() -> R) -> R {
        self.set_runner(Some(thread::current().id()));
        let result = code();
        self.set_runner(None);
        result
    }

    fn set_runner(&self, runner: Option<ThreadId>) {
        let state = &mut lock(&self.flight.state).0;
        if state.leader == Some(self.ticket) {
            state.runner = runner;
        }
    }

    /// Takes the flight out of its table and runs `store`, unless a write has outdated it.
    pub fn close<R>(&self, store: impl FnOnce() -> R) -> Option<R> {
        let mut table = self.flights.table_of(self.id.0);
        table.take_out(self.id).map(|_| store())
    }

    /// Ends a flight that has been closed. It asks for the outcome only if another caller is there.
    pub fn end(mut self, outcome: impl FnOnce() -> Outcome<T>) {
        if Arc::strong_count(&self.flight) > 1 {
            self.flight.end(outcome());
        }
        self.has_ended = true;
    }
}

impl<K, T> Drop for Seat<'_, K, T> {
    fn drop(&mut self) {
        if self.has_ended {
            return;
        }
        // It is dropped after the locks.
        let _waker: Option<Waker>;
        let mut table = self.flights.table_of(self.id.0);
        let mut locked = lock(&self.flight.state);
        let state = &mut locked.0;
        _waker = state.waiters.remove(&self.ticket);
        if state.leader.is_some_and(|leader| leader != self.ticket) {
            return;
        }
        state.set_leader(None, None);
        let heir = state.waiters.last_key_value().map(|(_, waker)| waker.clone());
        let is_current = table.tree.contains_key(&self.id);
        if is_current && heir.is_none() {
            table.take_out(self.id);
        }
        drop((locked, table));
        match heir {
            Some(heir) if is_current => heir.wake(),
            // The result of a new flight can be stored.
            _ => self.flight.end(Outcome::Outdated),
        }
    }
}
