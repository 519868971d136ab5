//! How large each subtable should be, and growing one or all of them to that.

use super::{DEVIATIONS, Part, Subtables};
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::flat::Scheme;
use crate::raw::format::{Format, Rehash};
use crate::raw::memory::{Block, is_small, may_stay_whole, peak_cost, try_reserve};
use crate::raw::overflow::Overflow;
use crate::raw::table::{Context, Table, rebuild};
use crate::settings::Settings;

/// More would shrink the copy that a migration holds. But their loads would differ more, and they
/// would stay longer at the sizes where `malloc` leaves holes behind them.
const DEFAULT_SUBTABLES: usize = 16;

impl<F: Format, S: Scheme<F>> Subtables<F, S> {
    pub(super) fn count_for(entries: usize, settings: &Settings) -> Result<usize, Error> {
        let homes = Part::<F, S>::homes_for(entries, settings)?;
        let wanted = settings.subtables.unwrap_or(DEFAULT_SUBTABLES);
        Ok(if is_small::<F>(homes) || homes < 2 * wanted { 1 } else { wanted })
    }

    pub(super) fn allocate(&mut self, count: usize, account: &mut Account) -> Result<(), Error> {
        account.spend(count * size_of::<Part<F, S>>(), || try_reserve(&mut self.parts, count))?;
        self.parts.resize_with(count, || Part::EMPTY);
        Ok(())
    }

    /// The homes that each of `count` subtables needs for its share of `entries`.
    pub(super) fn homes_each(
        entries: usize,
        count: usize,
        settings: &Settings,
    ) -> Result<usize, Error> {
        let mean = entries.div_ceil(count);
        let spread = if count > 1 { DEVIATIONS * mean.isqrt() } else { 0 };
        Part::<F, S>::homes_for(mean + spread, settings)
    }

    /// Grows every subtable to `homes`, unless the ceilings forbid the sum.
    pub(super) fn grow_all(
        &mut self,
        homes: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let step = |part: &Part<F, S>| (part.cost(homes), Block::<F>::bytes_for(part.buckets()));
        cx.account.affords(peak_cost(self.parts.iter().map(step)))?;
        self.parts.iter_mut().try_for_each(|part| part.grow_to(homes, cx))
    }

    /// Moves the entries into `count` subtables with room for `entries`.
    pub(super) fn regroup(
        &mut self,
        entries: usize,
        count: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let (homes, rehash) = (Self::homes_each(entries, count, cx.account.settings())?, cx.rehash);
        rebuild(self, cx, |new, account| {
            new.allocate(count, account)?;
            let mut unused = Overflow::EMPTY;
            new.grow_all(
                homes,
                &mut Context { overflow: &mut unused, account, rehash, resident: 0 },
            )
        })
    }

    /// What a subtable holds, or will come to hold as entries are replaced.
    fn share_of(&self, index: usize, entries: usize) -> usize {
        self.parts[index].resident().max(entries.div_ceil(self.parts.len()))
    }

    /// The entries to size a subtable for, when the table holds `entries`.
    pub(super) fn due(&self, index: usize, entries: usize, settings: &Settings) -> usize {
        let share = self.share_of(index, entries);
        let with_margin = share + DEVIATIONS * share.isqrt();
        share.max((with_margin as f64 * settings.min_load / settings.max_load()) as usize)
    }

    /// Whether a subtable that cannot grow is still far enough from full to take its share.
    pub(super) fn can_run_fuller<R>(&self, index: usize, cx: &Context<'_, F, R>) -> bool {
        let (part, settings) = (&self.parts[index], cx.account.settings());
        let share = self.share_of(index, cx.resident);
        let slots = part.homes() * F::B;
        share + DEVIATIONS * share.isqrt() < slots
            && (share as f64) < slots as f64 * settings.max_load().midpoint(1.0)
    }

    /// Grows one subtable, or the table as a whole while it is a single one.
    pub(super) fn grow(
        &mut self,
        index: usize,
        cx: &mut Context<'_, F, impl Rehash<F>>,
    ) -> Result<(), Error> {
        let wanted = cx.resident + 1;
        if self.parts.len() > 1 {
            let entries = self.due(index, wanted, cx.account.settings());
            return self.parts[index].grow_for(entries, cx);
        }
        let count = Self::count_for(wanted, cx.account.settings())?;
        if count > self.parts.len() {
            match self.regroup(wanted, count, cx) {
                Err(_) if may_stay_whole::<F>(self.buckets()) => {}
                result => return result,
            }
        }
        self.parts[0].step(cx)
    }
}
