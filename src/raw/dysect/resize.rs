//! When DySECT splits and merges, and how its memory follows.

use super::geometry::Geometry;
use super::{DysectTable, HEAP_SUBTABLES};
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::format::{Format, Rehash};
use crate::raw::memory::{
    Block, Lanes, MAX_BUCKETS, is_small, may_stay_whole, peak_cost, table_bytes,
};
use crate::raw::table::{Context, Table, buckets_for, rebuild, too_many};
use crate::settings::Settings;

/// The bytes that one step of growth adds, within 32 buckets. It trades the overhead of a step
/// against the work that a single insert may have to do.
const STEP_BYTES: usize = 4096;

impl<F: Format, M: Lanes<F>, const H: usize> DysectTable<F, M, H> {
    /// The buckets that one step splits or merges.
    pub(super) const STEP: usize = match STEP_BYTES.checked_div(F::BUCKET_BYTES) {
        Some(0) => 1,
        Some(buckets @ ..32) => buckets,
        _ => 32,
    };

    /// Whether growing means copying the whole table, which only doubling makes affordable.
    pub(super) fn doubles_whole(&self) -> bool {
        self.subtables() == 1 && !self.memory.grows_in_place()
    }

    /// A small table on the heap is one subtable, so that it costs one allocation.
    fn subtables_for(&self, buckets: usize, settings: &Settings) -> usize {
        let wanted = settings.subtables.unwrap_or(HEAP_SUBTABLES);
        match M::IN_PLACE {
            true => self.memory.lanes(),
            false if is_small::<F>(buckets) || buckets < wanted => 1,
            false => wanted,
        }
    }

    pub(super) fn buckets_for(&self, entries: usize, settings: &Settings) -> Result<usize, Error> {
        let buckets = buckets_for::<F>(entries, settings.min_load, MAX_BUCKETS)?;
        let subtables = self.subtables_for(buckets, settings);
        if M::IN_PLACE || subtables == 1 {
            return Ok(buckets.max(subtables));
        }
        // On the heap a subtable that has begun to double has all its memory already.
        Ok(buckets.next_multiple_of(1 << (buckets / subtables).ilog2()))
    }

    /// The room that a lane needs for its subtable.
    fn lane_size(geometry: &Geometry, subtable: usize) -> usize {
        let size = geometry.size_of(subtable);
        if M::IN_PLACE || geometry.subtables() == 1 { size } else { size.next_power_of_two() }
    }

    /// Gives the lanes room for `buckets` in all, or leaves them as they were.
    fn provide(&mut self, buckets: usize, account: &mut Account) -> Result<Geometry, Error> {
        let smallest = Geometry::smallest(self.memory.lanes(), self.memory.lane_shift());
        if buckets > smallest.most_buckets() {
            account.admits(table_bytes::<F>(buckets - self.buckets()))?;
            return Err(too_many(buckets.saturating_mul(F::B)));
        }
        let larger = smallest.with_buckets(buckets.max(smallest.buckets()));
        let sizes =
            self.geometry.changed(&larger).map(|lane| (lane, Self::lane_size(&larger, lane)));
        let step = |(lane, size): (usize, usize)| {
            let replaced = if M::IN_PLACE { 0 } else { self.memory.capacity(lane) };
            (self.memory.cost(lane, size), Block::<F>::bytes_for(replaced))
        };
        account.affords(peak_cost(sizes.clone().map(step)))?;
        for (lane, size) in sizes {
            if let Err(error) = self.memory.grow(lane, size, account) {
                self.trim(&larger, account);
                return Err(error);
            }
        }
        Ok(larger)
    }

    /// Gives back what the lanes held for `larger` and no longer need.
    pub(super) fn trim(&mut self, larger: &Geometry, account: &mut Account) {
        if self.buckets() == 0 {
            return self.memory.release(account);
        }
        for lane in self.geometry.changed(larger) {
            self.memory.trim(lane, Self::lane_size(&self.geometry, lane), account);
        }
    }

    /// Gives a table that has no buckets that many empty ones.
    pub(super) fn lay_out(&mut self, buckets: usize, account: &mut Account) -> Result<(), Error> {
        debug_assert_eq!(self.buckets(), 0);
        self.geometry = self.provide(buckets, account)?;
        Ok(())
    }

    /// Changes the number of subtables, if a table of `buckets` has another. Says whether it did.
    fn regroup(
        &mut self,
        buckets: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<bool, Error> {
        let subtables = self.subtables_for(buckets, cx.account.settings());
        if M::IN_PLACE || subtables == self.subtables() {
            return Ok(false);
        }
        rebuild(self, cx, |new, account| {
            new.memory.open(subtables, account)?;
            new.lay_out(buckets, account)
        })?;
        Ok(true)
    }

    /// Splits up to `most` buckets; under a ceiling, as many as still fit.
    pub(super) fn grow_by(
        &mut self,
        most: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let buckets = self.buckets();
        let mut more = if is_small::<F>(buckets) && self.subtables() == 1 {
            buckets.max(1)
        } else if self.doubles_whole() {
            // The next size has several subtables or a mapping, unless the settings rule that out.
            let regroups = self.subtables_for(2 * buckets, cx.account.settings()) > 1;
            if regroups { buckets / 8 + 1 } else { buckets }
        } else if M::IN_PLACE {
            most
        } else {
            most.min(self.geometry.splits_left())
        };
        loop {
            match self.grow_to(buckets + more, cx) {
                Err(_) if more > 1 && self.can_grow_by_one(cx.account) => more /= 2,
                result => return result,
            }
        }
    }

    /// Spares a map at its ceiling the attempts that cannot succeed.
    fn can_grow_by_one(&self, account: &Account) -> bool {
        let (lane, _) = self.geometry.place(self.geometry.next_pair().0);
        account.admits(self.memory.cost(lane, self.geometry.size_of(lane) + 1)).is_ok()
    }

    pub(super) fn grow_to(
        &mut self,
        buckets: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        if buckets <= self.buckets() {
            return Ok(());
        }
        if self.subtables() == 1 {
            match self.regroup(buckets, cx) {
                Ok(false) => {}
                Err(_) if self.buckets() > 0 && may_stay_whole::<F>(buckets) => {}
                result => return result.map(drop),
            }
        }
        if self.buckets() == 0 {
            return self.lay_out(buckets, cx.account);
        }
        self.provide(buckets, cx.account)?;
        while self.buckets() < buckets {
            // SAFETY: the table has buckets, and memory for more.
            unsafe { self.split(cx.rehash) };
        }
        Ok(())
    }

    /// Merges buckets and releases their memory. If the system refuses the little that this needs,
    /// the table stays larger.
    pub(super) fn shrink_to(&mut self, buckets: usize, cx: &mut Context<'_, F, impl Rehash<F>>) {
        if buckets >= self.buckets() {
            return;
        }
        // Regrouping only well below the size at which it was undone keeps it from thrashing.
        let is_tiny = self.subtables_for(2 * buckets, cx.account.settings()) == 1;
        if !M::IN_PLACE && is_tiny && self.subtables() > 1 {
            // Merge first, so that the two copies are small.
            self.merge_to(buckets, cx);
            _ = self.regroup(buckets, cx);
        } else {
            self.merge_to(buckets, cx);
        }
    }

    fn merge_to(&mut self, buckets: usize, cx: &mut Context<'_, F, impl Rehash<F>>) {
        let larger = self.geometry;
        while self.buckets() > buckets.max(self.subtables()) && self.merge(cx).is_ok() {}
        self.trim(&larger, cx.account);
    }
}
