//! How large each subtable should be, and growing one or all of them to that.

use std::ops::Range;

use super::{Flat, Scheme, Subtables};
use crate::ceiling::try_reserve;
use crate::error::{Error, ErrorKind};
use crate::raw::bucket::Shape;
use crate::raw::memory::{HeapBlock, peak_cost};
use crate::raw::settings::Settings;
use crate::raw::tables::resize::TAIL_BYTES;
use crate::raw::tables::sizing::spare_slots;
use crate::raw::tables::transfer::rebuild;
use crate::raw::tables::{self, Buckets, Need, Pace, Resize};

/// More would shrink the copy that a migration holds. But their loads would differ more, and they
/// would stay longer at the sizes where `malloc` leaves holes behind them.
const DEFAULT_SUBTABLES: usize = 16;

/// Each subtable keeps room for this many standard deviations above its share of the entries. That
/// matters while subtables are small: at a ceiling, chance alone would otherwise fill one.
const DEVIATIONS: usize = 4;

type Context<'a, S> = tables::Context<'a, Flat<HeapBlock, S>>;

impl<S: Scheme> Resize for Subtables<S> {
    type Migrant = Flat<HeapBlock, S>;

    const EMPTY: Self = Self { subtables: Vec::new() };

    fn open(&mut self, cx: &mut Context<'_, S>) -> Result<(), Error> {
        let mut any = Self::Migrant::EMPTY;
        any.open(cx)
    }

    /// The fullest subtable grows whenever the mean load is halfway to `max_load`. That spreads
    /// their loads between `min_load` and `max_load`, and their migrations over time.
    fn capacity(&self, shape: &Shape, settings: &Settings) -> usize {
        if let [only] = self.subtables.as_slice() {
            return only.capacity(shape, settings);
        }
        let slots = shape.slots * self.subtables.iter().map(Flat::homes).sum::<usize>();
        let by_load = slots as f64 * settings.min_load.midpoint(settings.max_load());
        let by_chance =
            slots.saturating_sub(DEVIATIONS * slots.saturating_mul(self.subtables.len()).isqrt());
        by_chance.min(by_load as usize)
    }

    fn shrink_margin(&self, shape: &Shape, settings: &Settings) -> usize {
        if let [only] = self.subtables.as_slice() {
            return only.shrink_margin(shape, settings);
        }
        let capacity = self.capacity(shape, settings);
        // Down to a mean load of `min_load`. Only one subtable migrates there, so that is far
        // enough.
        let share = ((1.0 - settings.min_load) / 4.0).max(1.0 / 128.0);
        // Each subtable rounds its size up, and keeps a few slots free.
        (capacity as f64 * share) as usize
            + spare_slots(shape, self.subtables.len() * 4 * shape.slots)
    }

    fn reserved_bytes(&self) -> usize {
        0
    }

    fn grow(&mut self, need: Need, cx: &mut Context<'_, S>) -> Result<bool, Error> {
        match need {
            Need::Step => self.grow_fullest(cx)?,
            Need::Slot { hash } => match self.index_of(hash) {
                index if self.subtables.get(index).is_some_and(|flat| !flat.is_crowded(cx)) => {
                    return Ok(false);
                }
                index => self.grow_one(index, cx)?,
            },
            Need::Entries(entries) => match Self::count_for(entries, cx)? {
                count if count > self.subtables.len() => self.regroup(entries, count, cx)?,
                _ => self.grow_all(entries, cx)?,
            },
        }
        Ok(true)
    }

    /// A step migrates the one subtable that has the most to give.
    fn shrink(&mut self, entries: usize, pace: Pace, cx: &mut Context<'_, S>) -> Result<(), Error> {
        let count = self.subtables.len();
        if let [only] = self.subtables.as_mut_slice() {
            return only.shrink(entries, pace, cx);
        }
        let load = Self::Migrant::load_after_shrink(pace, cx.settings);
        let homes = |table: &Self, index: usize, cx: &Context<'_, S>| {
            let due = table.due(index, entries, load, cx.settings);
            Flat::homes_after_shrink(due, pace, cx).unwrap_or(usize::MAX)
        };
        // Regrouping only well below the size at which it was undone keeps it from thrashing.
        let regroups = Self::count_for(2 * entries, cx) == Ok(1);
        let emptiest = (0..count)
            .filter(|&index| {
                self.subtables[index].gains_by(homes(self, index, cx), pace, cx.shape())
            })
            .max_by_key(|&index| {
                self.subtables[index].buckets().saturating_sub(homes(self, index, cx))
            });
        let chosen = match emptiest {
            Some(index) if pace != Pace::AtOnce && !regroups => index..index + 1,
            _ => 0..count,
        };
        let mut result = Ok(());
        for index in chosen {
            let homes = homes(self, index, cx);
            result = result.and(self.subtables[index].shrink_to(homes, pace, cx));
        }
        result.and_then(|()| if regroups { self.regroup(entries, 1, cx) } else { Ok(()) })
    }

    fn imitate(&mut self, original: &Self, cx: &mut Context<'_, S>) -> Result<(), Error> {
        self.allocate(original.subtables.len(), cx)?;
        (self.subtables.iter_mut().zip(&original.subtables))
            .try_for_each(|(flat, model)| flat.imitate(model, cx))
    }

    fn clear(&mut self, shape: &'static Shape) {
        self.subtables.iter_mut().for_each(|flat| flat.clear(shape));
    }

    fn tail(&self, shape: &Shape) -> Option<(usize, Range<usize>)> {
        let last = self.subtables.iter().rposition(|flat| flat.buckets() > 0)?;
        (self.subtables.len() > 1 && shape.bucket.table_bytes(self.buckets()) > TAIL_BYTES)
            .then(|| (last, 0..self.subtables[last].buckets()))
    }

    fn cut_tail(&mut self, cx: &mut Context<'_, S>) {
        if let Some((last, _)) = self.tail(cx.shape()) {
            self.subtables[last].release(cx);
        }
    }

    fn release(&mut self, cx: &mut Context<'_, S>) {
        let directory = size_of_val(self.subtables.as_slice());
        std::mem::take(&mut self.subtables).into_iter().for_each(|mut flat| flat.release(cx));
        cx.ledger.refund(directory);
    }
}

impl<S: Scheme> Subtables<S> {
    fn count_for(entries: usize, cx: &Context<'_, S>) -> Result<usize, Error> {
        let homes = Flat::homes_for(entries, cx)?;
        let wanted = cx.settings.subtables.unwrap_or(DEFAULT_SUBTABLES);
        Ok(if cx.shape().bucket.is_small(homes) || homes < wanted / 4 { 1 } else { wanted })
    }

    fn allocate(&mut self, count: usize, cx: &mut Context<'_, S>) -> Result<(), Error> {
        let bytes = count * size_of::<Flat<HeapBlock, S>>();
        cx.ledger.spend(bytes, || try_reserve(&mut self.subtables, count))?;
        self.subtables.resize_with(count, || Flat::EMPTY);
        Ok(())
    }

    /// Grows every subtable for its share of `entries`, unless the ceilings forbid the sum.
    fn grow_all(&mut self, entries: usize, cx: &mut Context<'_, S>) -> Result<(), Error> {
        let (shape, mean) = (cx.shape(), entries.div_ceil(self.subtables.len()));
        let spread = if self.subtables.len() > 1 { DEVIATIONS * mean.isqrt() } else { 0 };
        let homes = Flat::homes_for(mean + spread, cx)?;
        let step = |flat: &Flat<HeapBlock, S>| {
            (flat.cost(shape, homes), HeapBlock::bytes_for(shape.bucket, flat.buckets()))
        };
        cx.ledger.affords(peak_cost(self.subtables.iter().map(step)))?;
        self.subtables.iter_mut().try_for_each(|flat| flat.grow_to(homes, cx))
    }

    /// Moves the entries into `count` subtables with room for `entries`.
    fn regroup(
        &mut self,
        entries: usize,
        count: usize,
        cx: &mut Context<'_, S>,
    ) -> Result<(), Error> {
        rebuild(self, cx, |new, cx| {
            new.allocate(count, cx)?;
            new.grow_all(entries, cx)
        })
    }

    /// What a subtable holds, or will come to hold as entries are replaced.
    fn share_of(&self, index: usize, entries: usize) -> usize {
        self.subtables[index].resident.max(entries.div_ceil(self.subtables.len()))
    }

    /// The entries to size a subtable for at `load`, when the table holds `entries`.
    fn due(&self, index: usize, entries: usize, load: f64, settings: &Settings) -> usize {
        let share = self.share_of(index, entries);
        let with_margin = share + DEVIATIONS * share.isqrt();
        share.max((with_margin as f64 * load / settings.max_load()) as usize)
    }

    /// Whether a subtable that cannot grow is still far enough from full to take its share.
    fn can_get_fuller(&self, index: usize, cx: &Context<'_, S>) -> bool {
        let share = self.share_of(index, cx.resident);
        let slots = self.subtables[index].homes() * cx.shape().slots;
        share + DEVIATIONS * share.isqrt() < slots
            && (share as f64) < slots as f64 * cx.settings.max_load().midpoint(1.0)
    }

    fn grow_fullest(&mut self, cx: &mut Context<'_, S>) -> Result<(), Error> {
        let load = |&index: &usize| {
            self.due(index, cx.resident, cx.settings.min_load, cx.settings) as f64
                / self.subtables[index].homes() as f64
        };
        let fullest = (0..self.subtables.len()).max_by(|a, b| load(a).total_cmp(&load(b)));
        match (self.grow_one(fullest.unwrap_or(0), cx), fullest) {
            // A ceiling must leave room for a copy of one subtable, so use what the others have.
            (Err(error), Some(index))
                if error.kind() == ErrorKind::Ceiling && self.can_get_fuller(index, cx) =>
            {
                Ok(())
            }
            (result, _) => result,
        }
    }

    /// Grows one subtable, or the table as a whole while it is a single one.
    fn grow_one(&mut self, index: usize, cx: &mut Context<'_, S>) -> Result<(), Error> {
        let wanted = cx.resident + 1;
        if self.subtables.len() > 1 {
            let entries = self.due(index, wanted, cx.settings.min_load, cx.settings);
            return self.subtables[index].grow_for(entries, cx);
        }
        let count = Self::count_for(wanted, cx)?;
        if count > self.subtables.len() {
            match self.regroup(wanted, count, cx) {
                Err(_) if cx.shape().bucket.may_stay_whole(self.buckets()) => {}
                result => return result,
            }
        }
        self.subtables[0].grow(Need::Step, cx).map(drop)
    }
}
