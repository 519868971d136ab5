//! When the table grows and shrinks, and what happens to an entry that finds no slot.

use std::cell::UnsafeCell;
use std::mem::MaybeUninit;

use super::{Store, Vacancy};
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::format::{Format, Pair, Rehash};
use crate::raw::memory::try_box;
use crate::raw::overflow::STANDING_ROOM;
use crate::raw::table::{Context, Pace, Search, Table, readmit, too_many};

impl<F: Format, T: Table<F>> Store<F, T> {
    pub fn open(&mut self, account: &Account) -> Result<(), Error> {
        self.table.open(account)
    }

    fn with_context<R: Rehash<F>, U>(
        &mut self,
        rehash: R,
        account: &mut Account,
        work: impl FnOnce(&mut T, &mut Context<'_, F, R>) -> U,
    ) -> U {
        let resident = self.resident();
        work(
            &mut self.table,
            &mut Context { overflow: &mut self.overflow, account, rehash, resident },
        )
    }

    pub(super) fn allocate_zero(&mut self, account: &mut Account) -> Result<(), Error> {
        if F::has_integer_keys() && self.zero.is_none() {
            let slot = || try_box(UnsafeCell::new(MaybeUninit::uninit()));
            self.zero = Some(account.spend(size_of::<Pair<F>>(), slot)?);
        }
        Ok(())
    }

    /// Runs one of the table's ways to grow, with what must come before and after.
    fn grow<R: Rehash<F>, U>(
        &mut self,
        rehash: R,
        account: &mut Account,
        work: impl FnOnce(&mut T, &mut Context<'_, F, R>) -> Result<U, Error>,
    ) -> Result<U, Error> {
        let before = self.table.buckets();
        if before == 0 {
            self.table.open(account)?;
            self.allocate_zero(account)?;
        }
        let (result, standing) =
            (self.with_context(rehash, account, work), self.standing_room(account));
        match self.table.buckets() {
            0 => self.release(account),
            buckets if buckets == before => self.overflow.trim(standing, account),
            _ => self.resized(account),
        }
        result
    }

    fn standing_room(&self, account: &Account) -> usize {
        if account.settings().has_ceiling() && self.table.buckets() > 1 { STANDING_ROOM } else { 0 }
    }

    /// Brings the thresholds and the overflow area into line with the table's size.
    pub(super) fn resized(&mut self, account: &mut Account) {
        let standing = self.standing_room(account);
        self.overflow.trim(standing, account);
        _ = self.overflow.reserve(standing.saturating_sub(self.overflow.len()), account);

        let settings = account.settings();
        let capacity = self.table.capacity(settings);
        self.grow_at = capacity + self.overflow.len();
        if settings.auto_shrink {
            let threshold = capacity.saturating_sub(self.table.shrink_margin(settings));
            account.set_shrink_at(if threshold > settings.capacity { threshold } else { 0 });
        }
    }

    fn release(&mut self, account: &mut Account) {
        debug_assert_eq!(self.len, 0);
        self.table.release(account);
        self.overflow.trim(0, account);
        if self.zero.take().is_some() {
            account.refund(size_of::<Pair<F>>());
        }
        self.grow_at = 0;
        account.set_shrink_at(0);
    }

    /// The way to a vacancy when the table is due to grow, or has overflowed entries.
    #[cold]
    #[inline(never)]
    pub(super) fn vacancy_after_upkeep(
        &mut self,
        hash: u64,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Result<Vacancy, Error> {
        if self.len >= self.grow_at {
            // Overflowed entries take no slot, so they are no reason to grow.
            if self.len >= self.table.capacity(account.settings()) + self.overflow.len() {
                self.grow(rehash, account, |table, cx| table.step(cx))?;
            }
            // A map takes back as many entries as it has held, whatever its ceiling does next.
            self.grow_at = self.grow_at.max(self.len + 1);
        }
        // Each insert gives one overflowed entry the chance to find a slot that has come free.
        if let Some(turn) = (self.changes as usize).checked_rem(self.overflow.len()) {
            self.with_context(rehash, account, |table, cx| {
                readmit(table, turn..turn + 1, Search::None, cx)
            });
        }
        // No search can help a key whose hash has overflowed before.
        let search =
            if self.overflow.sharing(hash) == 0 { Search::Brief(None) } else { Search::None };
        match self.table.claim(hash, search, rehash, account) {
            Some(claim) => Ok(Vacancy::Slot(claim)),
            None if search != Search::None => self.vacancy_after_failure(hash, rehash, account),
            None => self.overflow.reserve(1, account).map(|()| Vacancy::Overflow),
        }
    }

    /// The way to a vacancy when the table has found no slot.
    #[cold]
    #[inline(never)]
    pub(super) fn vacancy_after_failure(
        &mut self,
        hash: u64,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Result<Vacancy, Error> {
        // Each round lowers the load, and below some load the table declines to grow.
        loop {
            let relieved = self.grow(rehash, account, |table, cx| table.relieve(hash, cx));
            if let Some(claim) = self.table.claim(hash, Search::Full, rehash, account) {
                return Ok(Vacancy::Slot(claim));
            }
            match relieved {
                Ok(true) => {}
                Err(error) if !self.overflow.has_room() => return Err(error),
                _ => return self.overflow.reserve(1, account).map(|()| Vacancy::Overflow),
            }
        }
    }

    pub fn reserve(
        &mut self,
        additional: usize,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) -> Result<(), Error> {
        let entries = self.len.checked_add(additional).ok_or_else(|| too_many(additional))?;
        if entries > self.capacity() {
            self.grow(rehash, account, |table, cx| table.reserve(entries, cx))?;
            self.grow_at = self.grow_at.max(entries);
        }
        if additional > 0 && entries > account.settings().capacity {
            account.set_capacity(entries);
            if account.shrink_at() <= entries {
                account.set_shrink_at(0);
            }
        }
        Ok(())
    }

    pub fn shrink_to(&mut self, entries: usize, rehash: impl Rehash<F>, account: &mut Account) {
        account.set_capacity(entries.min(self.capacity()));
        let (entries, before) = (entries.max(self.len), self.capacity());
        if entries == 0 {
            self.release(account);
            self.seed = 0;
        } else if entries <= before {
            self.shrink(entries, Pace::AtOnce, rehash, account);
            self.grow_at = self.grow_at.clamp(entries, before);
        }
    }

    fn shrink(
        &mut self,
        entries: usize,
        pace: Pace,
        rehash: impl Rehash<F>,
        account: &mut Account,
    ) {
        // A shrink that a panic cuts short leaves a lower capacity, to be found by the next insert.
        let mut store = scopeguard::guard(&mut *self, |store| store.grow_at = 0);
        // Entries that still overflow keep their place there, and need no slot.
        let entries = (entries - store.overflow.len()).max(1);
        store.with_context(rehash, account, |table, cx| table.shrink(entries, pace, cx));
        scopeguard::ScopeGuard::into_inner(store).resized(account);
    }

    #[cold]
    #[inline(never)]
    pub fn auto_shrink(&mut self, rehash: impl Rehash<F>, account: &mut Account) {
        let before = self.table.buckets();
        if before == 0 {
            return account.set_shrink_at(0);
        }
        self.shrink(
            (self.len + 1).max(account.settings().capacity),
            Pace::Stepwise,
            rehash,
            account,
        );
        if self.table.buckets() == before {
            // It could not shrink, so wait for a good many more removals before trying again.
            account.set_shrink_at(account.shrink_at().min(self.len - self.len / 8));
        }
    }
}
