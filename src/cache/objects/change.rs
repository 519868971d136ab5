//! What a call that changes the cache holds until it has let go of its locks: room for an entry, and
//! the entries that have left.

use std::mem::needs_drop;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::Arc;
use std::thread;

use crate::ceiling::{Account, Room};
use crate::primitives::atomic::{AtomicUsize, Ordering::Relaxed};

/// Why an entry has left an [`ObjectCache`](crate::ObjectCache).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum RemovalCause {
    /// `remove`, `retain` or `clear` has taken it out.
    Removed,
    /// Another value was inserted or loaded for its key, even if that could not be stored.
    Replaced,
    /// Its time to live or to idle was over.
    Expired,
    /// Its room was needed.
    Evicted,
}

pub type Listener<K, V> = Arc<dyn Fn(K, V, RemovalCause) + Send + Sync>;

/// A cache's two bounds, and who hears of what leaves it.
pub struct Books<K, V> {
    /// The entries, and those that are about to be stored.
    pub entries: AtomicUsize,
    pub max_entries: usize,
    /// It counts the tables and the weights.
    pub account: Account,
    pub listener: Option<Listener<K, V>>,
}

impl<K, V> Drop for Books<K, V> {
    /// All else has been dropped, so only the weights are left.
    fn drop(&mut self) {
        self.account.give_back(self.account.used());
    }
}

/// Entries on their way to the listener. The first takes no allocation.
pub struct Departures<K, V>(Option<(K, V, RemovalCause)>, Vec<(K, V, RemovalCause)>);

impl<K, V> Departures<K, V> {
    const NONE: Self = Self(None, Vec::new());

    /// Hands each to the listener, or drops it, whichever others panic. Returns the first panic.
    #[inline]
    pub fn announce(self, listener: Option<&Listener<K, V>>) -> thread::Result<()> {
        let announce = |(key, value, cause): (K, V, RemovalCause)| {
            catch_unwind(AssertUnwindSafe(move || match listener {
                Some(listen) => listen(key, value, cause),
                None => drop((key, value)),
            }))
        };
        let mut result = self.0.map_or(Ok(()), announce);
        if !self.1.is_empty() {
            for departure in self.1 {
                result = result.and(announce(departure));
            }
        }
        result
    }
}

/// Dropping it returns the room, and announces the departures. So it must outlive every lock.
pub struct Change<'a, K, V> {
    books: &'a Books<K, V>,
    /// What it has paid for: a place among the entries, and bytes.
    pub has_place: bool,
    bytes: usize,
    departures: Departures<K, V>,
}

impl<'a, K, V> Change<'a, K, V> {
    #[inline]
    pub fn new(books: &'a Books<K, V>) -> Self {
        Self { books, has_place: false, bytes: 0, departures: Departures::NONE }
    }

    /// Takes an entry that has left its table, and the room that it had.
    #[inline]
    pub fn take_over(&mut self, key: K, value: V, weight: usize, cause: RemovalCause) {
        if std::mem::replace(&mut self.has_place, true) {
            self.books.entries.fetch_sub(1, Relaxed);
        }
        self.bytes += weight;
        if self.books.listener.is_some() || needs_drop::<(K, V)>() {
            match &mut self.departures {
                Departures(first @ None, _) => *first = Some((key, value, cause)),
                Departures(_, rest) => rest.push((key, value, cause)),
            }
        }
    }

    /// Pays for a place and for `weight` out of what is free. Returns whether it now has both.
    #[inline]
    pub fn pay(&mut self, weight: usize) -> bool {
        let one_more = |entries: usize| (entries < self.books.max_entries).then(|| entries + 1);
        self.has_place =
            self.has_place || self.books.entries.fetch_update(Relaxed, Relaxed, one_more).is_ok();
        self.has_place && self.pay_bytes(weight)
    }

    #[inline]
    pub fn pay_bytes(&mut self, weight: usize) -> bool {
        if weight > self.bytes && self.books.account.take(weight - self.bytes).is_ok() {
            self.bytes = weight;
        }
        weight <= self.bytes
    }

    /// Leaves the room to an entry that has been stored.
    #[inline]
    pub fn spend(&mut self, weight: usize) {
        self.has_place = false;
        self.bytes -= weight;
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn deposit(&mut self, room: Room) {
        let bytes = room.bytes();
        room.leave(bytes);
        self.bytes += bytes;
    }

    pub fn withdraw(&mut self) -> Room {
        Room::of_charged(&self.books.account, std::mem::take(&mut self.bytes))
    }

    /// Other writers may be waiting for the place, so this comes before any of the user's code.
    #[inline]
    pub fn return_place(&mut self) {
        if std::mem::take(&mut self.has_place) {
            self.books.entries.fetch_sub(1, Relaxed);
        }
    }

    /// Returns its place, and hands over the departures.
    #[inline]
    pub fn take_departures(&mut self) -> Departures<K, V> {
        self.return_place();
        std::mem::replace(&mut self.departures, Departures::NONE)
    }
}

impl<K, V> Drop for Change<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.books.account.give_back(self.bytes);
        }
        if let Err(panic) = self.take_departures().announce(self.books.listener.as_ref())
            && !thread::panicking()
        {
            resume_unwind(panic);
        }
    }
}
