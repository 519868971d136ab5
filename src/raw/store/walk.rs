//! A walk over a store's entries, which every iterator is made of.

use std::ops::Range;

use super::order::Order;
use super::{Location, Store};
use crate::raw::account::Account;
use crate::raw::bucket::{Bucket, EntryOf, Span, entry_at};
use crate::raw::format::Format;
use crate::raw::scan::Mask;
use crate::raw::table::{Position, Table};

/// A position in an iteration. It borrows nothing, so that owning and borrowing iterators share it.
#[derive(Clone)]
pub struct Walk {
    /// The occupied slots of the current bucket that are still to come.
    slots: Mask,
    current: *mut u8,
    /// The buckets of the current run that come after the current one.
    buckets: Range<usize>,
    subtable: usize,
    span: Span,
    order: Order,
    /// The overflowed entries still to come. They come last to first, since taking one moves the
    /// last.
    overflowed: Range<usize>,
    zero: bool,
}

// SAFETY: the addresses are followed only by the unsafe methods, together with its store.
unsafe impl Send for Walk {}
// SAFETY: as above.
unsafe impl Sync for Walk {}

impl Default for Walk {
    fn default() -> Self {
        Self {
            slots: Mask(0),
            current: std::ptr::null_mut(),
            buckets: 0..0,
            subtable: 0,
            span: Span::NONE,
            order: Order::default(),
            overflowed: 0..0,
            zero: false,
        }
    }
}

impl Walk {
    /// A walk over every entry.
    pub fn new<F: Format, T: Table<F>>(store: &Store<F, T>) -> Self {
        if store.len == 0 {
            return Self::default();
        }
        Self {
            order: Order::new(&store.table, store.seed ^ u64::from(store.changes)),
            overflowed: 0..store.overflow.len(),
            zero: store.has_zero,
            ..Self::default()
        }
    }

    /// A walk over some buckets of one subtable, in their own order.
    pub fn over<F: Format, T: Table<F>>(
        store: &Store<F, T>,
        subtable: usize,
        buckets: Range<usize>,
    ) -> Self {
        let mut walk = Self::default();
        walk.enter(store, subtable, buckets);
        walk
    }

    #[inline(always)]
    fn enter<F: Format, T: Table<F>>(
        &mut self,
        store: &Store<F, T>,
        index: usize,
        run: Range<usize>,
    ) {
        /// Out of line, and given nothing of the walk, which can then live in registers.
        #[inline(never)]
        fn bounds<F: Format>(table: &impl Table<F>, index: usize) -> (Span, usize) {
            let subtable = table.subtable(index);
            (subtable.span(), subtable.len())
        }
        let (span, len) = bounds(&store.table, index);
        (self.subtable, self.span, self.buckets) = (index, span, run.start..run.end.min(len));
    }

    /// Hands half of the runs that are left to a second walk.
    #[cfg(feature = "rayon")]
    pub fn split(&mut self) -> Option<Self> {
        self.order.split().map(|order| Self { order, ..Self::default() })
    }

    /// # Safety
    ///
    /// The walk was made for `store`. Since then the store has changed only by giving up entries
    /// that the walk had already yielded, each before the walk went on.
    #[inline(always)]
    pub unsafe fn next<F: Format, T: Table<F>>(
        &mut self,
        store: &Store<F, T>,
    ) -> Option<(Location, EntryOf<F>)> {
        loop {
            if let Some(slot) = self.slots.next() {
                let bucket = self.buckets.start - 1;
                let location = Location::Slot(Position { subtable: self.subtable, bucket, slot });
                // SAFETY: `enter` kept the run within the subtable, whose memory has not changed.
                return Some((location, unsafe { entry_at::<F>(self.current, slot) }));
            }
            if let Some(index) = self.buckets.next() {
                // SAFETY: as above.
                let bucket = unsafe { Bucket::<F>::new(self.span, index) };
                bucket.prefetch_later();
                (self.slots, self.current) = (bucket.occupied(), bucket.start());
            } else if let Some(outside) = self.next_outside(store) {
                return Some(outside);
            } else {
                let (subtable, run) = self.order.next(store.table.subtables())?;
                self.enter(store, subtable, run);
            }
        }
    }

    /// The entries that have no slot come first, so that evicting by order relieves the overflow.
    #[inline(always)]
    fn next_outside<F: Format, T: Table<F>>(
        &mut self,
        store: &Store<F, T>,
    ) -> Option<(Location, EntryOf<F>)> {
        if let Some(index) = self.overflowed.next_back() {
            return Some((Location::Overflow(index), store.overflow.entry(index)));
        }
        std::mem::take(&mut self.zero).then(|| (Location::Zero, store.zero_entry()))
    }

    /// The same entries as `next` gives, in loops that the compiler can keep in registers.
    ///
    /// # Safety
    ///
    /// As for `next`.
    #[inline]
    pub unsafe fn fold<F: Format, T: Table<F>, A>(
        mut self,
        store: &Store<F, T>,
        mut state: A,
        mut visit: impl FnMut(A, EntryOf<F>) -> A,
    ) -> A {
        // SAFETY: passed on from the caller.
        while let Some((_, entry)) = unsafe { self.next(store) } {
            state = visit(state, entry);
            if !self.slots.is_empty() {
                continue;
            }
            for index in self.buckets.by_ref() {
                // SAFETY: `enter` kept the run within the subtable, whose memory has not changed.
                let bucket = unsafe { Bucket::<F>::new(self.span, index) };
                for slot in bucket.occupied() {
                    state = visit(state, bucket.entry(slot));
                }
            }
        }
        state
    }
}

/// Walks by position, for `retain_step` and for the iterator that releases memory as it goes.
impl<F: Format, T: Table<F>> Store<F, T> {
    pub fn subtables(&self) -> usize {
        self.table.subtables()
    }

    pub fn buckets_in(&self, subtable: usize) -> usize {
        self.table.subtable(subtable).len()
    }

    /// A walk over some overflowed entries. The key 0 follows the one at index 0.
    pub fn walk_outside(&self, overflowed: Range<usize>) -> Walk {
        Walk { zero: self.has_zero && overflowed.start == 0, overflowed, ..Walk::default() }
    }

    /// A walk over the buckets that `cut_tail` releases, unless the table is small.
    pub fn walk_tail(&self) -> Option<Walk> {
        self.table.tail().map(|(subtable, buckets)| Walk::over(self, subtable, buckets))
    }

    /// # Safety
    ///
    /// From then on the store is only walked, taken from and dropped.
    pub unsafe fn cut_tail(&mut self, account: &mut Account) {
        self.table.cut_tail(account);
    }
}
