//! When the table shrinks, and how work that had to be put off is made up for.
//!
//! Many removals have no hasher, and a shrink may be refused the little memory that it needs. So
//! the inventory keeps a threshold, and each write that finds it below that takes a step.

use scopeguard::{ScopeGuard, guard};

use super::Inventory;
use crate::raw::bucket::{Format, Hashing, Shape, Vectors};
use crate::raw::tables::{Pace, Table, Tools};

/// The writes between two rounds of upkeep, each of which may take a millisecond to make a huge
/// page.
pub const WRITES_BETWEEN_ROUNDS: u16 = 4096;

/// The threshold of an inventory whose last shrink was cut short. It tries again at every write.
const OWED: usize = usize::MAX;

impl<T: Table> Inventory<T> {
    /// Does what earlier removals left for a call that has a hasher. It comes before the lookup,
    /// so that a call which panics here has neither added nor removed its entry.
    #[inline]
    pub fn catch_up(&mut self, format: impl Hashing, hash: Option<u64>) {
        self.table.sweep(format, hash);
        if self.count_write() {
            self.attend(format);
        }
    }

    /// As `catch_up`, for a write that must move no entry.
    #[inline]
    pub fn note_write(&mut self, shape: &'static Shape) {
        if self.count_write() {
            self.tend(shape);
        }
    }

    /// Returns whether it is time to look for work.
    #[inline(always)]
    fn count_write(&mut self) -> bool {
        self.countdown = self.countdown.wrapping_sub(1);
        self.countdown == 0
    }

    #[inline]
    pub fn is_sparse(&self) -> bool {
        self.len < self.policy.shrink_at()
    }

    /// Has the next write look for work, if the table is due to shrink.
    #[inline]
    pub(super) fn wake_if_sparse(&mut self) {
        if self.is_sparse() {
            self.countdown = 1;
        }
    }

    #[cold]
    #[inline(never)]
    fn attend(&mut self, format: impl Hashing) {
        if self.is_sparse() {
            self.shrink_a_step(Tools::of(&format), 0);
        } else {
            self.tend(format.shape());
        }
    }

    #[cold]
    #[inline(never)]
    fn tend(&mut self, shape: &'static Shape) {
        if self.is_sparse() {
            return self.wake_if_sparse();
        }
        self.countdown = WRITES_BETWEEN_ROUNDS;
        let (table, mut cx) = self.context(Tools::without_hasher(shape));
        table.tend(&mut cx);
    }

    /// Sets the threshold for the table's present size.
    pub(super) fn aim_shrink(&mut self, shape: &Shape) {
        let settings = self.policy.settings();
        if settings.auto_shrink && self.policy.shrink_at() != OWED {
            let capacity = self.table.capacity(shape, settings);
            // With large entries, a table of a few buckets would otherwise thrash, or never shrink.
            let margin = self.table.shrink_margin(shape, settings).max(2 * shape.slots);
            let threshold =
                (capacity / 4).max(capacity.saturating_sub(margin)) + self.overflow.len();
            self.policy.set_shrink_at(if threshold > settings.capacity { threshold } else { 0 });
            self.wake_if_sparse();
        }
    }

    fn owe_shrink(&mut self) {
        if self.policy.settings().auto_shrink {
            self.policy.set_shrink_at(OWED);
            self.wake_if_sparse();
        }
    }

    pub fn shrink_to(&mut self, tools: Tools<'_, T::Migrant>, entries: usize) {
        self.policy.set_capacity(entries.min(self.capacity()));
        self.fit(tools, entries);
    }

    /// Keeps memory for no more than `entries`, or than the inventory holds. With its own capacity,
    /// that gives back just the pages that were committed ahead of growth.
    pub fn fit(&mut self, tools: Tools<'_, T::Migrant>, entries: usize) {
        let (entries, before) = (entries.max(self.len), self.capacity());
        if entries == 0 {
            self.release(tools);
            self.seed = 0;
        } else if entries <= before {
            self.shrink(tools, entries, Pace::AtOnce);
            self.grow_at = self.grow_at.clamp(entries, before);
        }
    }

    /// With `auto_shrink`, an inventory that has been emptied gives its memory back at once: it
    /// takes no hasher, and no longer than the emptying did.
    pub fn shrink_emptied(&mut self, shape: &'static Shape) {
        if self.len == 0 && self.policy.settings().auto_shrink {
            self.shrink_to(Tools::without_hasher(shape), self.policy.settings().capacity);
        }
    }

    /// Takes one step of `auto_shrink`, through as many as `buckets` buckets if that is more than
    /// usual. Returns whether another would get further.
    #[inline(never)]
    pub fn shrink_a_step(&mut self, tools: Tools<'_, T::Migrant>, buckets: usize) -> bool {
        self.countdown = WRITES_BETWEEN_ROUNDS;
        let (before, was_owed) = (self.table.buckets(), self.policy.shrink_at() == OWED);
        if before == 0 {
            self.policy.set_shrink_at(0);
            return false;
        }
        let entries = (self.len + 1).max(self.policy.settings().capacity);
        if !self.shrink(tools, entries, Pace::Stepwise { buckets }) {
            return false;
        }
        if self.table.buckets() == before {
            // It is as small as it can be, so wait for some more removals before trying again.
            self.policy.set_shrink_at(self.policy.shrink_at().min(self.len - self.len / 64));
        } else if was_owed || buckets > 0 {
            // Whoever allows for more work gets the table as small as it can be.
            self.owe_shrink();
        }
        self.is_sparse()
    }

    /// Returns whether nothing was refused.
    fn shrink(&mut self, tools: Tools<'_, T::Migrant>, entries: usize, pace: Pace) -> bool {
        // Entries that still overflow keep their place there, and need no slot.
        let entries = (entries - self.overflow.len()).max(1);
        self.waiting.forget_detours();
        // A shrink that a panic cuts short leaves a lower capacity, to be found by the next insert.
        let mut inventory = guard(self, |inventory| {
            inventory.grow_at = 0;
            inventory.owe_shrink();
        });
        let (table, mut cx) = inventory.context(tools);
        let shrunk = table.shrink(entries, pace, &mut cx);
        inventory.give_up_list(tools);
        let inventory = ScopeGuard::into_inner(inventory);
        inventory.policy.set_shrink_at(0);
        let is_complete = shrunk.and(inventory.resized(tools.format.shape())).is_ok();
        if !is_complete {
            inventory.owe_shrink();
        }
        is_complete
    }

    pub(super) fn release(&mut self, tools: Tools<'_, T::Migrant>) {
        assert_eq!(self.len, 0);
        (self.vectors, self.grow_at) = (Vectors::BASELINE, 0);
        let (table, mut cx) = self.context(tools);
        table.release(&mut cx);
        self.waiting.release(&mut self.ledger);
        if T::PAGES_ONLY {
            _ = self.trim_overflow(tools.format.shape());
        } else {
            _ = self.overflow.trim(0, &mut self.ledger);
            self.zero.release(tools.format.shape(), &mut self.ledger);
        }
        self.policy.set_shrink_at(0);
    }
}
