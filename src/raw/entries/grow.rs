//! When the table grows, and what happens to an entry that finds no slot.

use super::{Inventory, Vacancy};
use crate::error::{Cause, Error};
use crate::raw::bucket::{Format, Shape, Vectors};
use crate::raw::memory::MAX_BUCKETS;
use crate::raw::tables::{Context, Need, Overflow, Search, Table, Tools, readmit, too_many};

/// Well-spread keys never overflow in such numbers.
const MANY_OVERFLOWED: usize = 64;

impl<T: Table> Inventory<T> {
    /// The table, beside what it needs in order to resize.
    pub(super) fn context<'a>(
        &'a mut self,
        tools: Tools<'a, T::Migrant>,
    ) -> (&'a mut T, Context<'a, T::Migrant>) {
        let (resident, vectors) = (self.resident(), self.vectors);
        let Self { table, overflow, policy, ledger, .. } = self;
        (table, Context { tools, settings: policy.settings(), ledger, overflow, resident, vectors })
    }

    pub(super) fn open(&mut self, tools: Tools<'_, T::Migrant>) -> Result<(), Error> {
        let (table, mut cx) = self.context(tools);
        table.open(&mut cx)
    }

    /// Has the table grow, with what must come before and after.
    pub(super) fn grow(&mut self, tools: Tools<'_, T::Migrant>, need: Need) -> Result<bool, Error> {
        let (shape, before) = (tools.format.shape(), self.table.buckets());
        if before == 0 {
            self.open(tools)?;
        }
        // Room that a ceiling or a reservation promises must take any key. Other maps save the slot
        // until they need it, which matters where a process has very many small ones.
        if self.ledger.has_ceiling() || matches!(need, Need::Entries(_)) {
            self.provide_zero(shape)?;
        }
        self.waiting.forget_detours();
        let (table, mut cx) = self.context(tools);
        let result = table.grow(need, &mut cx);
        match self.table.buckets() {
            0 => self.release(tools),
            buckets if buckets == before => _ = self.trim_overflow(shape),
            _ => {
                if before == 0 {
                    let allowed = self.policy.settings().trial().map_or(usize::MAX, usize::from);
                    self.vectors =
                        Vectors::supported().take(allowed).fold(Vectors::BASELINE, Ord::max);
                }
                _ = self.resized(shape);
                self.consider_list(tools.format);
            }
        }
        result
    }

    /// Allocates the slot of the key 0, unless it is there. A vacancy stays valid.
    #[inline(never)]
    pub fn provide_zero(&mut self, shape: &Shape) -> Result<(), Error> {
        self.zero.allocate(shape, &mut self.ledger)
    }

    /// Leaves the overflow area its entries, and under a ceiling its standing room.
    pub(super) fn trim_overflow(&mut self, shape: &'static Shape) -> Result<(), Error> {
        let needs_room = T::PAGES_ONLY || self.ledger.has_ceiling() && self.table.buckets() > 1;
        let standing = if needs_room { Overflow::standing_room(shape) } else { 0 };
        let trimmed = self.overflow.trim(standing, &mut self.ledger);
        let missing = standing.saturating_sub(self.overflow.len());
        _ = self.overflow.reserve(shape, missing, &mut self.ledger);
        trimmed
    }

    /// The entries that the settings allow at this size. Overflowed entries take no slot, so they
    /// are no reason to grow.
    pub(super) fn usual_capacity(&self, shape: &Shape) -> usize {
        self.table.capacity(shape, self.policy.settings()) + self.overflow.len()
    }

    /// Brings the thresholds and the overflow area into line with the table's size. An error means
    /// only that the area is still too large.
    pub(super) fn resized(&mut self, shape: &'static Shape) -> Result<(), Error> {
        let trimmed = self.trim_overflow(shape);
        self.grow_at = self.usual_capacity(shape).min(self.policy.sealed_at());
        self.aim_shrink(shape);
        trimmed
    }

    /// What comes before a claim when the table is due to grow, or has overflowed entries. Returns
    /// how hard the claim should search.
    fn upkeep(&mut self, tools: Tools<'_, T::Migrant>, hash: u64) -> Result<Search, Error> {
        if self.len >= self.grow_at {
            if self.len >= self.policy.sealed_at() {
                return Err(Error::new(Cause::Sealed));
            }
            if self.len >= self.usual_capacity(tools.format.shape()) {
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
        Ok(if self.overflow.sharing(hash) == 0 { Search::Brief } else { Search::None })
    }

    /// The long way to a vacancy. If the inventory is calm and the short one `was_tried`, no single
    /// move makes room.
    #[inline(never)]
    pub(super) fn make_room(
        &mut self,
        tools: Tools<'_, T::Migrant>,
        hash: u64,
        was_tried: bool,
    ) -> Result<Vacancy, Error> {
        let search = if was_tried && self.is_calm() {
            Search::AfterOneMove
        } else {
            self.upkeep(tools, hash)?
        };
        let (table, mut cx) = self.context(tools);
        if let Some(claim) = cx.claim(table, hash, search) {
            return Ok(Vacancy::Slot(claim));
        }
        // Each round lowers the load, and below some load the table declines to grow.
        let mut may_grow = search != Search::None;
        while may_grow {
            let grown = self.grow(tools, Need::Slot { hash });
            // Growth is declined if keys share their buckets. Once many have overflowed for that reason,
            // a long search would most likely fail as well. It is still tried before a possible refusal.
            if matches!(grown, Ok(false))
                && self.overflow.len() >= MANY_OVERFLOWED
                && self.overflow.has_room_for(1)
            {
                break;
            }
            let (table, mut cx) = self.context(tools);
            if let Some(claim) = cx.claim(table, hash, Search::Full) {
                return Ok(Vacancy::Slot(claim));
            }
            may_grow = match grown {
                Err(error) if !self.overflow.has_room_for(1) => return Err(error),
                grown => grown.unwrap_or(false),
            };
        }
        self.overflow.reserve(tools.format.shape(), 1, &mut self.ledger)?;
        self.aim_shrink(tools.format.shape());
        Ok(Vacancy::Overflow(hash.into()))
    }

    pub fn reserve(
        &mut self,
        tools: Tools<'_, T::Migrant>,
        additional: usize,
    ) -> Result<(), Error> {
        let entries = self.len.checked_add(additional).ok_or_else(|| too_many(additional))?;
        if entries > self.capacity() {
            let (shape, load) = (tools.format.shape(), self.policy.settings().min_load);
            let buckets = ((entries - self.capacity()) as f64 / load) as usize / shape.slots;
            if buckets <= MAX_BUCKETS {
                self.ledger.survives(shape.bucket.table_bytes(buckets))?;
            }
            self.grow(tools, Need::Entries(entries))?;
            self.grow_at = self.grow_at.max(entries);
        } else if additional > 0 {
            self.provide_zero(tools.format.shape())?;
        }
        if additional > 0 && entries > self.policy.settings().capacity {
            self.policy.set_capacity(entries);
            if self.policy.shrink_at() <= entries {
                self.policy.set_shrink_at(0);
            }
        }
        Ok(())
    }
}
