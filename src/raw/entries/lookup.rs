//! Finding an entry.
//!
//! Independent lookups overlap their cache misses only as far as they are short. So one test before the
//! scan and one after it cover all that is unusual, and leave that to a call which knows no types.

use super::{Inventory, Location};
use crate::raw::bucket::{Dynamic, EntryPtr, Format, Hashing, Query, Reading, Shape};
use crate::raw::tables::Table;

/// Any query, for code that is compiled once. An integer is passed by value, so that a lookup need not
/// keep its key in memory.
#[derive(Clone, Copy)]
enum AnyQuery<'a> {
    Integer(u128, &'static Shape),
    Test(&'a dyn Fn(EntryPtr) -> bool),
}

// SAFETY: it is made only from a query, and answers as that would.
unsafe impl Query for AnyQuery<'_> {
    fn integer(self) -> Option<u128> {
        if let Self::Integer(bits, _) = self { Some(bits) } else { None }
    }

    unsafe fn is(self, entry: EntryPtr) -> bool {
        match self {
            // SAFETY: the caller gives an entry, and a query has bits only if keys are integers.
            Self::Integer(bits, shape) => bits == unsafe { shape.integer_of(entry) },
            Self::Test(is) => is(entry),
        }
    }
}

impl<T: Table> Inventory<T> {
    #[inline]
    pub fn prefetch(&self, format: impl Format, hash: u64, eager: bool) {
        if self.len > 0 {
            // SAFETY: an inventory with entries has buckets.
            unsafe { self.table.prefetch(format, hash, eager) }
        }
    }

    #[inline]
    pub fn prefetch_further(&self, format: impl Hashing, hash: u64, query: impl Query) {
        if self.is_usual(format.shape(), query) {
            // SAFETY: a usual lookup has buckets.
            unsafe { self.table.prefetch_further(format, hash, query, self.vectors) }
        }
    }

    /// Whether the table has buckets, and the key can be scanned for in the short way.
    #[inline(always)]
    fn is_usual(&self, shape: &Shape, query: impl Query) -> bool {
        match query.integer() {
            Some(0) => false,
            Some(_) if shape.gains_from_avx2() && !T::FINDS_BY_HASHING => self.vectors.has_avx2(),
            _ => self.len > 0,
        }
    }

    /// Whether an entry that is in no slot may be elsewhere.
    #[inline(always)]
    fn may_be_outside(&self, shape: &Shape, hash: u64, query: impl Query) -> bool {
        let waiting = if T::TAKES_WAITING { self.waiting.count(hash) } else { 0 };
        waiting | self.overflow.len() != 0
            || shape.has_integer_keys && query.integer().is_none() && self.has_zero
    }

    #[inline(always)]
    pub fn find(
        &self,
        format: impl Hashing,
        hash: u64,
        query: impl Query,
        eager: bool,
    ) -> Option<(Location, EntryPtr)> {
        let shape = format.shape();
        if self.is_usual(shape, query) {
            let reading = Reading { vectors: self.vectors, eager };
            // SAFETY: a usual lookup has buckets.
            let found = unsafe { self.table.find(format, hash, query, reading) };
            if let Some((position, entry)) = found {
                return Some((Location::Slot(position), entry));
            }
            if !self.may_be_outside(shape, hash, query) {
                return None;
            }
        }
        // SAFETY: the test is given only entries of this inventory, which is borrowed.
        let test = move |entry: EntryPtr| unsafe { query.is(entry) };
        let (location, EntryPtr { key, value }) = match query.integer() {
            Some(bits) => self.find_unusual_integer(shape, hash, bits),
            None => self.find_unusual_by(shape, hash, &test),
        }?;
        // SAFETY: an entry has addresses. Saying so here spares the usual path a test after the two meet.
        unsafe { std::hint::assert_unchecked(!key.is_null() && !value.is_null()) };
        Some((location, EntryPtr { key, value }))
    }

    /// Its arguments fit into registers, which keeps each of its many calls short.
    #[cold]
    #[inline(never)]
    fn find_unusual_integer(
        &self,
        shape: &'static Shape,
        hash: u64,
        bits: u128,
    ) -> Option<(Location, EntryPtr)> {
        self.find_unusual(shape, hash, AnyQuery::Integer(bits, shape))
    }

    #[cold]
    #[inline(never)]
    fn find_unusual_by(
        &self,
        shape: &'static Shape,
        hash: u64,
        test: &dyn Fn(EntryPtr) -> bool,
    ) -> Option<(Location, EntryPtr)> {
        self.find_unusual(shape, hash, AnyQuery::Test(test))
    }

    /// Searches wherever `find` has not.
    #[inline(never)]
    fn find_unusual(
        &self,
        shape: &'static Shape,
        hash: u64,
        query: AnyQuery<'_>,
    ) -> Option<(Location, EntryPtr)> {
        if self.len == 0 {
            return None;
        }
        if !T::FINDS_BY_HASHING && !self.is_usual(shape, query) {
            let format = Dynamic::without_hasher(shape);
            // SAFETY: an inventory with entries has buckets.
            let found = unsafe { self.table.find(format, hash, query, Reading::PLAIN) };
            if let Some((position, entry)) = found {
                return Some((Location::Slot(position), entry));
            }
        }
        // SAFETY: the slot of the key 0 is occupied.
        if self.has_zero && unsafe { query.is(self.zero.entry(shape)) } {
            return Some((Location::Zero, self.zero.entry(shape)));
        }
        match self.waiting.list().and_then(|list| list.find(hash, query)) {
            Some(place) => Some((Location::Waiting(place), self.waiting.entry(place))),
            None => {
                self.overflow.find(hash, query).map(|(at, entry)| (Location::Overflow(at), entry))
            }
        }
    }
}
