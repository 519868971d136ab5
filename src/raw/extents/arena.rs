//! The pages of one map's extents, and what they cost.
//!
//! Its lock is taken only to allocate and to free. That may be under a shard's lock, so it is never
//! held while a value is copied, or while the pages of one are committed or released.

use super::bins::{Listed, Number};
use super::space::{Space, State};
use super::tenures::{AWAITED, ENTRY, PIN, Tenure, Tenures, is_firm};
use crate::ceiling::{Account, Room};
use crate::error::Error;
use crate::primitives::atomic::AtomicUsize;
use crate::primitives::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use crate::primitives::{Mutex, lock};
use crate::raw::memory::{page_tables, whole_pages};
use crate::vmem::{self, Tract};

/// Freed pages stay resident for reuse up to this share of the ceiling, and up to these bytes. More
/// would save page faults, and leave less room for entries.
const SPARE_SHARE: usize = 32;
const MOST_SPARE: usize = 32 << 20;

/// A count with one of these bits is halfway to overflowing.
const TOO_MANY: u64 = (PIN | ENTRY) >> 1;

/// Why an extent could not be had.
pub enum Shortage {
    /// The room that was brought lacks about this many bytes.
    Room(usize),
    System(Error),
}

struct Books {
    space: Space,
    /// The resident bytes of the runs that are taken.
    committed: usize,
    /// Pages that the system would not take back. They may lie in any hole that was ever used.
    stuck: usize,
    /// The holders that it has had, and those that it still has.
    holders: u32,
    live_holders: u32,
    /// Together they pay for the arena whenever the lock is free. The firm part is the overhead that
    /// evicting would not free. They are dropped after the pages.
    paid: Room,
    paid_firm: Room,
}

pub struct Arena {
    pub(super) tenures: Tenures,
    books: Mutex<Books>,
    /// A copy of the bytes that are free and still resident.
    spare: AtomicUsize,
    /// The bytes of the extents that are firm: those that are pinned, and the entries of a store.
    firm: AtomicUsize,
    is_of_store: bool,
    account: Account,
}

impl Arena {
    pub fn new(account: &Account, is_of_store: bool) -> Self {
        let books = Books {
            space: Space::EMPTY,
            committed: 0,
            stuck: 0,
            holders: 0,
            live_holders: 0,
            paid: Room::soft(account),
            paid_firm: Room::firm(account),
        };
        Self {
            tenures: Tenures::default(),
            books: Mutex::new(books),
            spare: AtomicUsize::new(0),
            firm: AtomicUsize::new(0),
            is_of_store,
            account: account.clone(),
        }
    }

    /// Runs `change` under the lock. It pays out of `room` for what that adds, or returns there what
    /// it frees.
    fn with_room<R>(&self, room: &mut Room, change: impl FnOnce(&mut Books, &mut Room) -> R) -> R {
        let books = &mut *lock(&self.books);
        let result = change(books, room);
        let overhead = books.space.overhead() + Tenures::cost(self.tenures.len());
        let footprint = books.committed + books.space.spare() + books.stuck + overhead;
        let firm = books.stuck + if self.has_firm() { overhead } else { 0 };
        room.balance(0, &mut books.paid);
        books.paid_firm.balance(firm, &mut books.paid);
        books.paid.balance(footprint - firm, room);
        self.spare.store(books.space.spare(), Relaxed);
        result
    }

    /// The same, for a change that adds nothing.
    fn with_books<R>(&self, change: impl FnOnce(&mut Books) -> R) -> R {
        self.with_room(&mut Room::soft(&self.account), |books, _| change(books))
    }

    /// Returns an id that is not 0, and that no other holder has.
    pub(super) fn add_holder(&self) -> u32 {
        let mut books = lock(&self.books);
        books.live_holders += 1;
        books.holders = books.holders.checked_add(1).expect("a map has few shards");
        books.holders
    }

    pub(super) fn remove_holder(&self) {
        lock(&self.books).live_holders -= 1;
        self.trim();
    }

    /// Counts one more borrow, pin or entry of a run that the caller has.
    pub(super) fn count_in(&self, number: Number, unit: u64) {
        let tenure = self.tenures.get(number);
        let before = tenure.count.fetch_add(unit, Relaxed);
        if before & (TOO_MANY | unit & ENTRY) != 0 {
            // A count that wraps would free the run. It takes a billion handles, or a second entry.
            std::process::abort();
        }
        self.change_firm([before, before + unit], [tenure.size(); 2]);
    }

    /// Counts one out, and returns whether it was the last, which has freed the run.
    pub(super) fn count_out(&self, number: Number, unit: u64) -> bool {
        let tenure = self.tenures.get(number);
        let mut before = tenure.count.load(Acquire);
        // Its bytes stop being firm first, or a new pin could count them twice for a moment.
        loop {
            let (after, size) = (before - unit, tenure.size());
            self.change_firm([before, after], [size; 2]);
            let Err(now) = tenure.count.compare_exchange(before, after, AcqRel, Acquire) else {
                break;
            };
            self.change_firm([after, before], [size; 2]);
            before = now;
        }
        let was_last = before & !AWAITED == unit;
        if was_last {
            self.free(number);
        }
        was_last
    }

    /// Follows an extent from one count and size to another.
    fn change_firm(&self, counts: [u64; 2], sizes: [usize; 2]) {
        let [before, after] =
            [0, 1].map(|it| if is_firm(counts[it], self.is_of_store) { sizes[it] } else { 0 });
        if before != after {
            self.firm.fetch_add(after.wrapping_sub(before), Relaxed);
            self.account.change_firm(before, after);
        }
    }

    /// Notes the resident bytes of a run that has one handle at most.
    fn set_size(&self, books: &mut Books, tenure: &Tenure, size: usize) {
        books.committed = books.committed - tenure.size() + size;
        self.change_firm([tenure.count.load(Relaxed); 2], [tenure.size(), size]);
        tenure.pages.store((size / vmem::page_size()) as u32, Relaxed);
    }

    #[inline]
    pub(super) fn has_firm(&self) -> bool {
        self.firm.load(Relaxed) > 0
    }

    /// The bytes that are free and still resident.
    #[inline]
    pub fn spare(&self) -> usize {
        self.spare.load(Relaxed)
    }

    /// The most spare bytes that are worth keeping now. An arena with no extent keeps none, and
    /// nor does one that has outlived its map.
    pub fn most_spare(&self) -> usize {
        let books = lock(&self.books);
        let committed = if books.live_holders > 0 { books.committed } else { 0 };
        committed.min(self.account.ceiling() / SPARE_SHARE).min(MOST_SPARE)
    }

    /// Counts its overhead as firm if pins keep that alive. Pinning cannot, since it takes no lock.
    pub fn recount(&self) {
        self.with_books(|_| ());
    }

    /// Takes a run for `len` bytes, and makes sure that `room` can pay for committing the first
    /// `upfront` of them. The caller counts itself in.
    pub(super) fn allocate(
        &self,
        len: usize,
        upfront: usize,
        room: &mut Room,
    ) -> Result<Number, Shortage> {
        let [size, upfront] = [len, upfront].map(|bytes| whole_pages(bytes.max(1)));
        self.with_room(room, |books, room| {
            let space = &mut books.space;
            let fit = space.best_fit(size);
            let numbers =
                self.tenures.len().max(fit.map_or(space.numbers(), |fit| fit as usize) + 1);
            let table = Tenures::cost(numbers) - Tenures::cost(self.tenures.len());
            room.top_up(space.cost(fit, upfront).saturating_add(table)).map_err(Shortage::Room)?;
            let prepared = self.tenures.grow_to(numbers).and_then(|()| space.reserve_numbers());
            let run = prepared.and_then(|()| match fit {
                Some(fit) => Ok(fit),
                None => space.add_segment(size, self.account.ceiling()),
            });
            let number = run.map_err(|error| {
                self.tidy(&mut books.space);
                Shortage::System(error)
            })?;
            let resident = books.space.take(number, size);
            let tract = books.space[number].tract.as_ref().expect("a free run has its tract");
            let tenure = self.tenures.get(number);
            tenure.start.store(tract.as_ptr().as_ptr(), Relaxed);
            tenure.count.store(0, Relaxed);
            tenure.len.store(0, Relaxed);
            self.set_size(books, tenure, resident);
            Ok(number)
        })
    }

    /// Makes the first `size` bytes of a run resident, for its only handle.
    pub(super) fn commit(
        &self,
        number: Number,
        size: usize,
        room: &mut Room,
    ) -> Result<(), Shortage> {
        let tenure = self.tenures.get(number);
        let old = tenure.size();
        let more @ 1.. = size.saturating_sub(old) else { return Ok(()) };
        room.top_up(more + page_tables(more)).map_err(Shortage::Room)?;
        let mut tract = self.with_room(room, |books, _| {
            assert!(size <= books.space[number].size());
            books.space.touch(number, size);
            self.set_size(books, tenure, size);
            books.space[number].tract.take().expect("a run has its tract between calls")
        });
        let result = tract.commit(old..size);
        self.with_room(room, |books, _| {
            books.space[number].tract = Some(tract);
            self.set_size(books, tenure, if result.is_ok() { size } else { old });
        });
        result.map_err(|error| Shortage::System(Error::kernel(error)))
    }

    /// Frees the pages that the contents of a run leave over, for its only handle.
    pub(super) fn shorten(&self, number: Number) {
        let tenure = self.tenures.get(number);
        self.with_books(|books| {
            assert_eq!(tenure.size(), books.space[number].size());
            books.space.shorten(number, whole_pages(tenure.len.load(Relaxed).max(1)), State::Spare);
            self.set_size(books, tenure, books.space[number].size());
        });
    }

    /// Frees a run whose last handle has gone. It becomes spare if all of it is resident.
    fn free(&self, number: Number) {
        let unfinished = self.with_books(|books| {
            let size = self.tenures.get(number).size();
            self.tenures.get(number).pages.store(0, Relaxed);
            if size < books.space[number].size() {
                return Some((books.space[number].tract.take()?, size));
            }
            books.committed -= size;
            books.space.free(number, State::Spare);
            None
        });
        if let Some((tract, size)) = unfinished {
            self.release(number, tract, size, &mut Room::soft(&self.account));
        }
    }

    /// Releases the shortest spare run if more than `keep` bytes are spare, and moves what that
    /// frees into `room`. Returns whether it did.
    pub fn release_spare(&self, keep: usize, room: &mut Room) -> bool {
        let take = |books: &mut Books| {
            let number = books.space.shortest_spare().filter(|_| books.space.spare() > keep)?;
            let size = books.space[number].size();
            books.committed += books.space.take(number, size);
            Some((number, books.space[number].tract.take()?, size))
        };
        let taken = (self.spare() > keep).then(|| self.with_books(take)).flatten();
        taken.map(|(number, tract, size)| self.release(number, tract, size, room)).is_some()
    }

    /// Returns to the account the spare runs that are not worth keeping.
    pub fn trim(&self) {
        if self.spare() > 0 {
            let keep = self.most_spare();
            while self.release_spare(keep, &mut Room::soft(&self.account)) {}
        }
    }

    /// Releases the `committed` bytes of a run that only the caller has, and makes it a hole.
    fn release(&self, number: Number, mut tract: Tract, committed: usize, room: &mut Room) {
        let is_released = tract.release().is_ok();
        let segment = self.with_room(room, |books, _| {
            books.committed -= committed;
            books.space[number].tract = Some(tract);
            let segment = books.space.free(number, State::Hole);
            self.tidy(&mut books.space);
            let holes = books.space.touched().saturating_sub(books.committed + books.space.spare());
            books.stuck = (books.stuck + if is_released { 0 } else { committed }).min(holes);
            segment
        });
        // Unmapping takes a while, so it comes after the lock. Until then `room` keeps the segment's
        // page tables charged.
        drop(segment);
    }

    /// Gives back the pages of its tables that are not needed.
    fn tidy(&self, space: &mut Space) {
        space.trim();
        if space.numbers() == 0 {
            // SAFETY: a tenure is looked at only by a caller that has a run, or under this lock.
            // There is no run, and no caller up the stack uses a tenure again.
            unsafe { self.tenures.clear() };
        }
    }

    /// Recomputes every counter. Returns the bytes that it has paid for, those of them that are
    /// firm, and how many extents are entries.
    #[cfg(feature = "internal-checks")]
    pub fn validate(&self) -> (usize, usize, usize) {
        self.recount();
        self.with_books(|books| {
            let tenures = books.space.validate().map(|number| self.tenures.get(number));
            let [mut committed, mut firm, mut entries] = [0; 3];
            for tenure in tenures {
                let count = tenure.count.load(Relaxed);
                assert_ne!(count & !AWAITED, 0, "an extent has leaked");
                committed += tenure.size();
                firm += tenure.size() * usize::from(is_firm(count, self.is_of_store));
                entries += usize::from(count & ENTRY != 0);
            }
            assert_eq!((books.committed, self.firm.load(Relaxed)), (committed, firm));
            (books.paid.bytes() + books.paid_firm.bytes(), firm + books.paid_firm.bytes(), entries)
        })
    }
}

#[cfg(all(test, unix))]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::ceiling::Owner;
    use crate::raw::Extent;

    #[test]
    fn a_segment_stays_charged_until_it_is_unmapped() {
        let account = Account::new(Owner::Store, usize::MAX, None);
        let (arena, mut room) = (Arc::new(Arena::new(&account, false)), Room::soft(&account));
        let extent = Extent::new(&arena, 1 << 20, &mut room).ok().unwrap();
        let mut holder = crate::raw::Holder::new(&arena);
        let number = holder.hold(&extent);
        drop(extent);
        holder.free(number);
        let before = account.used();
        assert!(arena.release_spare(0, &mut room));
        assert_eq!((account.used(), room.bytes()), (before, before));
    }
}
