//! When the table grows and shrinks, and what happens to an entry that finds no slot.

use scopeguard::{ScopeGuard, guard};

use super::{Store, Vacancy};
use crate::error::Error;
use crate::raw::bucket::{Format, Shape};
use crate::raw::tables::{
    Context, Need, Pace, STANDING_ROOM, Search, Table, Tools, readmit, too_many,
};

impl<T: Table> Store<T> {
    /// The table, beside what it needs in order to resize.
    pub(super) fn context<'a>(
        &'a mut self,
        tools: Tools<'a, T::Migrant>,
    ) -> (&'a mut T, Context<'a, T::Migrant>) {
        let resident = self.resident();
        let Self { table, overflow, policy, ledger, .. } = self;
        (table, Context { tools, settings: policy.settings(), ledger, overflow, resident })
    }

    pub(super) fn open(&mut self, tools: Tools<'_, T::Migrant>) -> Result<(), Error> {
        let (table, mut cx) = self.context(tools);
        table.open(&mut cx)
    }

    /// Has the table grow, with what must come before and after.
    fn grow(&mut self, tools: Tools<'_, T::Migrant>, need: Need) -> Result<bool, Error> {
        let (shape, before) = (tools.format.shape(), self.table.buckets());
        if before == 0 {
            self.open(tools)?;
            self.zero.allocate(shape, &mut self.ledger)?;
        }
        let (table, mut cx) = self.context(tools);
        let result = table.grow(need, &mut cx);
        match self.table.buckets() {
            0 => self.release(tools),
            buckets if buckets == before => {
                self.overflow.trim(self.standing_room(), &mut self.ledger)
            }
            _ => self.resized(shape),
        }
        result
    }

    fn standing_room(&self) -> usize {
        if self.ledger.has_ceiling() && self.table.buckets() > 1 { STANDING_ROOM } else { 0 }
    }

    /// Brings the thresholds and the overflow area into line with the table's size.
    pub(super) fn resized(&mut self, shape: &'static Shape) {
        let standing = self.standing_room();
        self.overflow.trim(standing, &mut self.ledger);
        let missing = standing.saturating_sub(self.overflow.len());
        _ = self.overflow.reserve(shape, missing, &mut self.ledger);

        let settings = self.policy.settings();
        let capacity = self.table.capacity(shape, settings);
        self.grow_at = capacity + self.overflow.len();
        if settings.auto_shrink {
            let threshold = capacity.saturating_sub(self.table.shrink_margin(shape, settings));
            self.policy.set_shrink_at(if threshold > settings.capacity { threshold } else { 0 });
        }
    }

    fn release(&mut self, tools: Tools<'_, T::Migrant>) {
        assert_eq!(self.len, 0);
        let (table, mut cx) = self.context(tools);
        table.release(&mut cx);
        self.overflow.trim(0, &mut self.ledger);
        self.zero.release(tools.format.shape(), &mut self.ledger);
        self.grow_at = 0;
        self.policy.set_shrink_at(0);
    }

    /// What comes before a claim when the table is due to grow, or has overflowed entries. Returns
    /// how hard the claim should search.
    #[cold]
    #[inline(never)]
    pub(super) fn upkeep(
        &mut self,
        tools: Tools<'_, T::Migrant>,
        hash: u64,
    ) -> Result<Search, Error> {
        if self.len >= self.grow_at {
            // Overflowed entries take no slot, so they are no reason to grow.
            let capacity = self.table.capacity(tools.format.shape(), self.policy.settings());
            if self.len >= capacity + self.overflow.len() {
                self.grow(tools, Need::Step)?;
            }
            // A map takes back as many entries as it has held, whatever its ceiling does next.
            self.grow_at = self.grow_at.max(self.len + 1);
        }
        // Each insert gives one overflowed entry the chance to find a slot that has come free.
        if let Some(turn) = (self.changes as usize).checked_rem(self.overflow.len()) {
            let (table, mut cx) = self.context(tools);
            readmit(table, turn..turn + 1, Search::None, &mut cx);
        }
        // No search can help a key whose hash has overflowed before.
        Ok(if self.overflow.sharing(hash) == 0 { Search::Brief(None) } else { Search::None })
    }

    /// The way to a vacancy when `search` has found no slot.
    #[cold]
    #[inline(never)]
    pub(super) fn vacancy_after_failure(
        &mut self,
        tools: Tools<'_, T::Migrant>,
        hash: u64,
        search: Search,
    ) -> Result<Vacancy, Error> {
        // Each round lowers the load, and below some load the table declines to grow.
        let mut may_grow = search != Search::None;
        while may_grow {
            let grown = self.grow(tools, Need::Slot { hash });
            let (table, mut cx) = self.context(tools);
            if let Some(claim) = cx.claim(table, hash, Search::Full) {
                return Ok(Vacancy::Slot(claim));
            }
            may_grow = match grown {
                Err(error) if !self.overflow.has_room() => return Err(error),
                grown => grown.unwrap_or(false),
            };
        }
        self.overflow.reserve(tools.format.shape(), 1, &mut self.ledger)?;
        Ok(Vacancy::Overflow)
    }

    pub fn reserve(
        &mut self,
        tools: Tools<'_, T::Migrant>,
        additional: usize,
    ) -> Result<(), Error> {
        let entries = self.len.checked_add(additional).ok_or_else(|| too_many(additional))?;
        if entries > self.capacity() {
            self.grow(tools, Need::Entries(entries))?;
            self.grow_at = self.grow_at.max(entries);
        }
        if additional > 0 && entries > self.policy.settings().capacity {
            self.policy.set_capacity(entries);
            if self.policy.shrink_at() <= entries {
                self.policy.set_shrink_at(0);
            }
        }
        Ok(())
    }

    pub fn shrink_to(&mut self, tools: Tools<'_, T::Migrant>, entries: usize) {
        self.policy.set_capacity(entries.min(self.capacity()));
        let (entries, before) = (entries.max(self.len), self.capacity());
        if entries == 0 {
            self.release(tools);
            self.seed = 0;
        } else if entries <= before {
            self.shrink(tools, entries, Pace::AtOnce);
            self.grow_at = self.grow_at.clamp(entries, before);
        }
    }

    fn shrink(&mut self, tools: Tools<'_, T::Migrant>, entries: usize, pace: Pace) {
        // Entries that still overflow keep their place there, and need no slot.
        let entries = (entries - self.overflow.len()).max(1);
        // A shrink that a panic cuts short leaves a lower capacity, to be found by the next insert.
        let mut store = guard(self, |store| store.grow_at = 0);
        let (table, mut cx) = store.context(tools);
        table.shrink(entries, pace, &mut cx);
        ScopeGuard::into_inner(store).resized(tools.format.shape());
    }

    #[inline(never)]
    pub(super) fn shrink_a_step(&mut self, tools: Tools<'_, T::Migrant>) {
        let before = self.table.buckets();
        if before == 0 {
            return self.policy.set_shrink_at(0);
        }
        self.shrink(tools, (self.len + 1).max(self.policy.settings().capacity), Pace::Stepwise);
        if self.table.buckets() == before {
            // It could not shrink, so wait for a good many more removals before trying again.
            self.policy.set_shrink_at(self.policy.shrink_at().min(self.len - self.len / 8));
        }
    }

    /// Releases the buckets that [`Tour::of_tail`](super::Tour::of_tail) goes through.
    ///
    /// # Safety
    ///
    /// They are empty, and from then on the store is only toured, taken from and dropped.
    pub unsafe fn cut_tail(&mut self, shape: &'static Shape) {
        let (table, mut cx) = self.context(Tools::without_hasher(shape));
        table.cut_tail(&mut cx);
    }
}
