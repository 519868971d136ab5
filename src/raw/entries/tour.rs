//! A tour of an inventory's entries, which every iterator is made of.

use std::ops::Range;

use super::order::{Order, subtable_of};
use super::{Inventory, Location};
use crate::raw::bucket::{Bucket, EntryPtr, Format, Mask, Shape};
use crate::raw::memory::Span;
use crate::raw::tables::{Position, Table};

/// A position in an iteration. It borrows nothing, so that owning and borrowing iterators share it.
#[derive(Clone)]
pub struct Tour {
    /// The occupied slots of the current bucket that are still to come.
    slots: Mask,
    current: *mut u8,
    /// The buckets of the current stretch that come after the current one.
    buckets: Range<usize>,
    /// Where their subtable starts, among the table's positions and in memory.
    origin: u64,
    span: Span,
    order: Order,
    /// The overflowed entries still to come. They come last to first, since taking one moves the
    /// last.
    overflowed: Range<usize>,
    waiting: Mask,
    zero: bool,
}

// SAFETY: the addresses are followed only by the unsafe methods, together with its inventory.
unsafe impl Send for Tour {}
// SAFETY: as above.
unsafe impl Sync for Tour {}

impl Default for Tour {
    #[inline]
    fn default() -> Self {
        Self {
            slots: Mask(0),
            current: std::ptr::null_mut(),
            buckets: 0..0,
            origin: 0,
            span: Span::NONE,
            order: Order::default(),
            overflowed: 0..0,
            waiting: Mask(0),
            zero: false,
        }
    }
}

impl Tour {
    /// A tour of every entry.
    #[inline]
    pub fn new(inventory: &Inventory<impl Table>, shape: &'static Shape) -> Self {
        if inventory.len == 0 {
            return Self::default();
        }
        Self {
            order: Order::new(
                &inventory.table,
                shape,
                inventory.seed ^ u64::from(inventory.changes),
            ),
            overflowed: 0..inventory.overflow.len(),
            waiting: inventory.waiting.taken(),
            zero: inventory.has_zero,
            ..Self::default()
        }
    }

    /// A tour of some buckets of one subtable, in their own order.
    pub fn of_buckets(
        inventory: &Inventory<impl Table>,
        shape: &'static Shape,
        subtable: usize,
        buckets: Range<usize>,
    ) -> Self {
        let mut tour = Self::default();
        tour.enter(inventory, shape, subtable, buckets);
        tour
    }

    /// A tour of some overflowed entries. The waiting ones and the key 0 follow the one at index 0.
    pub fn of_overflow(inventory: &Inventory<impl Table>, overflowed: Range<usize>) -> Self {
        let is_last = overflowed.start == 0;
        let waiting = if is_last { inventory.waiting.taken() } else { Mask(0) };
        Self { zero: inventory.has_zero && is_last, waiting, overflowed, ..Self::default() }
    }

    #[inline(always)]
    fn enter(
        &mut self,
        inventory: &Inventory<impl Table>,
        shape: &'static Shape,
        subtable: usize,
        stretch: Range<usize>,
    ) {
        let buckets = subtable_of(&inventory.table, shape, subtable);
        let (span, len) = (buckets.span(), buckets.len());
        (self.span, self.buckets) = (span, stretch.start..stretch.end.min(len));
        self.origin = inventory.table.origin(subtable);
    }

    /// Hands half of the stretches that are left to a second tour.
    #[cfg(feature = "rayon")]
    pub fn split(&mut self) -> Option<Self> {
        self.order.split().map(|order| Self { order, ..Self::default() })
    }

    /// # Safety
    ///
    /// The tour was made for `inventory`. Since then the inventory has changed only by giving up
    /// entries that the tour had already yielded, each before the tour went on.
    #[inline(always)]
    pub unsafe fn next<F: Format>(
        &mut self,
        inventory: &Inventory<impl Table>,
        format: F,
    ) -> Option<(Location, EntryPtr)> {
        let shape = format.shape();
        loop {
            if let Some(slot) = self.slots.next() {
                let position =
                    Position { bucket: self.origin + self.buckets.start as u64 - 1, slot };
                // SAFETY: `enter` kept the stretch within the subtable, whose memory is unchanged.
                return Some((Location::Slot(position), unsafe {
                    shape.slot_at(self.current, slot)
                }));
            }
            if let Some(index) = self.buckets.next() {
                // SAFETY: as above.
                let bucket: Bucket<'_, F> = unsafe { Bucket::new(self.span, index, format) };
                bucket.prefetch_later();
                (self.slots, self.current) = (bucket.occupied(), bucket.start());
            } else if let Some(outside) = self.move_on(inventory, shape)? {
                return Some(outside);
            }
        }
    }

    /// At the end of a stretch, gives an entry that is in no slot, or else enters the next stretch.
    /// `None` at the end of the tour.
    #[inline(always)]
    fn move_on(
        &mut self,
        inventory: &Inventory<impl Table>,
        shape: &'static Shape,
    ) -> Option<Option<(Location, EntryPtr)>> {
        Some(if let Some(index) = self.overflowed.next_back() {
            // These come before the table, so that evicting by order relieves the overflow.
            Some((Location::Overflow(index), inventory.overflow.entry(index)))
        } else if let Some(place) = self.waiting.next() {
            Some((Location::Waiting(place), inventory.waiting.entry(place)))
        } else if std::mem::take(&mut self.zero) {
            Some((Location::Zero, inventory.zero.entry(shape)))
        } else {
            let (subtable, stretch) = self.order.next(inventory.table.subtables())?;
            self.enter(inventory, shape, subtable, stretch);
            None
        })
    }

    /// The same out of line, of which a program has one copy.
    #[inline(never)]
    fn move_on_apart(
        &mut self,
        inventory: &Inventory<impl Table>,
        shape: &'static Shape,
    ) -> Option<Option<EntryPtr>> {
        Some(self.move_on(inventory, shape)?.map(|(_, entry)| entry))
    }

    /// The same entries as `next` gives, in loops that the compiler can keep in registers.
    ///
    /// # Safety
    ///
    /// As for `next`.
    #[inline]
    pub unsafe fn fold<F: Format, A>(
        mut self,
        inventory: &Inventory<impl Table>,
        format: F,
        mut state: A,
        mut visit: impl FnMut(A, EntryPtr) -> A,
    ) -> A {
        for slot in self.slots {
            // SAFETY: as in `next`.
            state = visit(state, unsafe { format.shape().slot_at(self.current, slot) });
        }
        loop {
            let span = self.span;
            for index in std::mem::take(&mut self.buckets) {
                // SAFETY: `enter` kept the stretch within the subtable, whose memory is unchanged.
                let bucket: Bucket<'_, F> = unsafe { Bucket::new(span, index, format) };
                for slot in bucket.occupied() {
                    state = visit(state, bucket.entry(slot));
                }
            }
            match self.move_on_apart(inventory, format.shape()) {
                Some(Some(outside)) => state = visit(state, outside),
                Some(None) => {}
                None => return state,
            }
        }
    }
}
