//! When DySECT splits and merges, and how many subtables it has.

use std::ops::Range;

use super::DysectTable;
use super::geometry::Geometry;
use crate::error::Error;
use crate::error::bad_setting;
use crate::raw::bucket::Shape;
use crate::raw::memory::{Indexed, MAX_BUCKETS, SMALL_BYTES};
use crate::raw::settings::Settings;
use crate::raw::tables::resize::TAIL_BYTES;
use crate::raw::tables::sizing::{buckets_for, entries_at, margin_for_doubling};
use crate::raw::tables::transfer::rebuild;
use crate::raw::tables::{Buckets, Context, Need, Pace, Resize, cuckoo};

/// The paper's T. On the heap a subtable is briefly held twice, so they should be many.
const HEAP_SUBTABLES: usize = 256;

/// In place each subtable costs page tables and a few pages, so they should be few.
const RESERVED_SUBTABLES: usize = 16;

/// A smaller reservation has one subtable, since several would round it up by too much.
const SUBTABLES_FROM_BYTES: usize = 256 << 20;

/// The bytes that one step of growth adds, within `MOST_SPLITS`. It trades the overhead of a step
/// against the work that a single insert may have to do.
const STEP_BYTES: usize = 4096;
const MOST_SPLITS: usize = 32;

/// A step of shrinking is up to this many times longer in a sparse table, where few entries move.
const MOST_HASTE: usize = 32;

/// The buckets that one step splits or merges.
fn step(shape: &Shape) -> usize {
    STEP_BYTES.checked_div(shape.bucket.bytes).map_or(MOST_SPLITS, |n| n.clamp(1, MOST_SPLITS))
}

impl<M: Indexed, const H: usize> Resize for DysectTable<M, H> {
    type Migrant = Self;

    const EMPTY: Self = Self { geometry: Geometry::EMPTY, memory: M::EMPTY };

    const PAGES_ONLY: bool = M::PAGES_ONLY;

    fn open(&mut self, cx: &mut Context<'_, Self>) -> Result<(), Error> {
        let asked = (cx.settings.subtables, cx.ledger.reservation());
        let mut open = |subtables: usize| self.memory.open(subtables, &mut cx.supply());
        match asked {
            _ if !M::IN_PLACE => open(1),
            (Some(count @ 2..), None) => Err(bad_setting(
                "subtables",
                count,
                "VmDysect lays its subtables out in a fixed reservation; set `reserve` or `reservation` too",
            )),
            (Some(count), _) => open(count),
            // Several subtables round the reservation up, which a limited host may refuse.
            (None, Some(SUBTABLES_FROM_BYTES..)) => open(RESERVED_SUBTABLES).or_else(|_| open(1)),
            (None, _) => open(1),
        }
    }

    fn capacity(&self, shape: &Shape, settings: &Settings) -> usize {
        let (buckets, base) = (self.buckets(), self.geometry.base());
        if M::IN_PLACE || self.geometry.subtables() == 1 || self.geometry.splits_left() < base {
            return entries_at(shape, buckets, settings.min_load);
        }
        // The next subtable may double only once the bound covers its old and its new copy.
        entries_at(shape, buckets + 2 * base, settings.min_load).min(entries_at(
            shape,
            buckets,
            settings.max_load(),
        ))
    }

    fn shrink_margin(&self, shape: &Shape, settings: &Settings) -> usize {
        let (buckets, capacity) = (self.buckets(), self.capacity(shape, settings));
        let doubles = |buckets: usize| Self::is_small(shape, buckets) || self.doubles_whole(shape);
        if let Some(margin) = margin_for_doubling(capacity, buckets, doubles) {
            return margin;
        }
        let subtable = if M::IN_PLACE { 0 } else { self.geometry.base() };
        shape.slots * (buckets / 256 + 2 * step(shape) + 4 * subtable)
    }

    fn reserved_bytes(&self) -> usize {
        self.memory.reserved_bytes()
    }

    fn grow(&mut self, need: Need, cx: &mut Context<'_, Self>) -> Result<bool, Error> {
        match need {
            Need::Step => self.grow_by(step(cx.shape()), cx)?,
            Need::Slot { .. } => return self.relieve(cx),
            Need::Entries(entries) => self.grow_to(self.buckets_for(entries, cx)?, cx)?,
        }
        Ok(true)
    }

    fn shrink(
        &mut self,
        entries: usize,
        pace: Pace,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error> {
        let (shape, larger) = (cx.shape(), self.geometry);
        let mut buckets = self.buckets_for(entries, cx)?.min(larger.buckets());
        if let Pace::Stepwise { buckets: allowed } = pace
            && shape.bucket.table_bytes(larger.buckets()) > SMALL_BYTES
            && !self.doubles_whole(shape)
        {
            let haste = (larger.buckets() / (2 * buckets)).clamp(1, MOST_HASTE);
            buckets =
                buckets.max(larger.buckets().saturating_sub(allowed.max(haste * step(shape))));
        }
        let merged = (buckets..larger.buckets()).try_for_each(|_| self.merge(cx));
        let subtables = match pace {
            Pace::Stepwise { .. } if buckets < larger.buckets() => self.geometry.changed(&larger),
            _ => 0..larger.subtables(),
        };
        merged.and(self.trim(subtables, cx))?;
        // Regrouping only well below the size at which it was undone keeps it from thrashing. The
        // merges come first, so that the two copies are small.
        if self.subtables_for(2 * buckets, cx) == 1 {
            self.regroup(buckets, cx)?;
        }
        Ok(())
    }

    fn tend(&mut self, cx: &mut Context<'_, Self>) {
        self.memory.tend(&cx.supply());
    }

    fn imitate(&mut self, original: &Self, cx: &mut Context<'_, Self>) -> Result<(), Error> {
        self.memory.open(original.geometry.subtables(), &mut cx.supply())?;
        self.lay_out(original.buckets(), cx)?;
        // Entries keep their places only if the same bits of a choice pick the subtable.
        assert_eq!(self.geometry.most_buckets(), original.geometry.most_buckets());
        Ok(())
    }

    fn clear(&mut self, shape: &'static Shape) {
        (0..self.subtables()).for_each(|index| self.subtable_mut(shape, index).clear());
        self.clear_hints(shape);
    }

    fn tail(&self, shape: &Shape) -> Option<(usize, Range<usize>)> {
        let smaller = self.without_tail(shape)?;
        let (subtable, _) = smaller.next_added();
        Some((subtable, smaller.size_of(subtable)..self.geometry.size_of(subtable)))
    }

    fn cut_tail(&mut self, cx: &mut Context<'_, Self>) {
        if let Some(smaller) = self.without_tail(cx.shape()) {
            let larger = std::mem::replace(&mut self.geometry, smaller);
            _ = self.trim(smaller.changed(&larger), cx);
        }
    }

    fn release(&mut self, cx: &mut Context<'_, Self>) {
        self.geometry = Geometry::EMPTY;
        self.memory.release(&mut cx.supply());
    }
}

impl<M: Indexed, const H: usize> DysectTable<M, H> {
    /// Whether a table of this size is a heap block that doubles.
    fn is_small(shape: &Shape, buckets: usize) -> bool {
        !M::PAGES_ONLY && shape.bucket.is_small(buckets)
    }

    /// Whether growing means copying the whole table, which only doubling makes affordable.
    fn doubles_whole(&self, shape: &Shape) -> bool {
        self.geometry.subtables() == 1 && !M::grows_in_place(shape.bucket)
    }

    /// A small table on the heap is one subtable, so that it costs one allocation.
    fn subtables_for(&self, buckets: usize, cx: &Context<'_, Self>) -> usize {
        let wanted = cx.settings.subtables.unwrap_or(HEAP_SUBTABLES);
        match M::IN_PLACE {
            true => self.memory.subtables(),
            false if cx.shape().bucket.is_small(buckets) => 1,
            false => wanted,
        }
    }

    fn buckets_for(&self, entries: usize, cx: &Context<'_, Self>) -> Result<usize, Error> {
        let buckets = buckets_for(cx.shape(), entries, cx.settings.min_load, MAX_BUCKETS)?;
        let subtables = self.subtables_for(buckets, cx);
        if M::IN_PLACE || subtables == 1 || buckets < subtables {
            return Ok(buckets);
        }
        // On the heap a subtable that has begun to double has all its memory already.
        Ok(buckets.next_multiple_of(1 << (buckets / subtables).ilog2()))
    }

    /// Changes the number of subtables, if a table of `buckets` has another. Returns whether it
    /// did.
    fn regroup(&mut self, buckets: usize, cx: &mut Context<'_, Self>) -> Result<bool, Error> {
        let subtables = self.subtables_for(buckets, cx);
        if M::IN_PLACE || subtables == self.geometry.subtables() {
            return Ok(false);
        }
        rebuild(self, cx, |new, cx| {
            new.memory.open(subtables, &mut cx.supply())?;
            new.lay_out(buckets, cx)
        })?;
        Ok(true)
    }

    /// Grows after a search has failed, if the load was the cause. Returns whether it did.
    fn relieve(&mut self, cx: &mut Context<'_, Self>) -> Result<bool, Error> {
        let (slots, step) = (cx.shape().slots, step(cx.shape()));
        let crowded = cuckoo::crowded_load(slots, H, cx.settings);
        if (cx.resident as f64) < crowded * (self.buckets() * slots) as f64 {
            return Ok(false);
        }
        // A failed search is dear, so buy more room than a usual step would. At a load that random
        // keys sustain, the keys are at fault, and it takes more still.
        let share = if cx.settings.min_load > cuckoo::SUSTAINED_LOAD { 256 } else { 32 };
        let goal = self.buckets() + (self.buckets() / share).clamp(step, 128 * step);
        self.grow_by(goal - self.buckets(), cx)?;
        while self.buckets() < goal && self.grow_by(goal - self.buckets(), cx).is_ok() {}
        Ok(true)
    }

    /// Splits up to `most` buckets; under a ceiling, as many as still fit.
    fn grow_by(&mut self, most: usize, cx: &mut Context<'_, Self>) -> Result<(), Error> {
        let buckets = self.buckets();
        let mut more = if Self::is_small(cx.shape(), buckets) && self.geometry.subtables() == 1 {
            buckets.max(1)
        } else if self.doubles_whole(cx.shape()) {
            // The next size has several subtables or a mapping, unless the settings rule that out.
            let regroups = self.subtables_for(2 * buckets, cx) > 1;
            if regroups { buckets / 8 + 1 } else { buckets }
        } else if M::IN_PLACE {
            most
        } else {
            most.min(self.geometry.splits_left())
        };
        loop {
            match self.grow_to(buckets + more, cx) {
                Err(_) if more > 1 && self.can_grow_by_one(cx) => more /= 2,
                result => return result,
            }
        }
    }

    fn grow_to(&mut self, buckets: usize, cx: &mut Context<'_, Self>) -> Result<(), Error> {
        if buckets <= self.buckets() {
            return Ok(());
        }
        if self.geometry.subtables() == 1 {
            match self.regroup(buckets, cx) {
                Ok(false) => {}
                Err(_) if self.buckets() > 0 && cx.shape().bucket.may_stay_whole(buckets) => {}
                result => return result.map(drop),
            }
        }
        if self.buckets() == 0 {
            return self.lay_out(buckets, cx);
        }
        self.provide(buckets, cx)?;
        cx.migrate(self, buckets)
    }

    /// The geometry before the last few splits, all within one subtable.
    fn without_tail(&self, shape: &Shape) -> Option<Geometry> {
        let (buckets, size) = (self.buckets(), shape.bucket);
        let is_small = buckets == 1 || size.table_bytes(buckets) <= TAIL_BYTES;
        if is_small || self.doubles_whole(shape) {
            return None;
        }
        let last = self.geometry.with_buckets(buckets - 1);
        let in_subtable = last.next_split().1 + 1;
        let count = in_subtable.min(TAIL_BYTES.div_ceil(size.table_bytes(1)));
        Some(self.geometry.with_buckets(buckets - count))
    }
}
