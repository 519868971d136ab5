//! The extents of one map: who holds each, and what they all cost.
//!
//! Its lock is taken under a shard's, so it is never held while a value is copied, or while the
//! pages of one are committed or released.

use std::sync::PoisonError;

use super::bins::{Listed, Number};
use super::space::{Space, State};
use crate::ceiling::{Budget, Charge};
use crate::error::Error;
use crate::primitives::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use crate::primitives::{Condvar, Mutex, MutexGuard};
use crate::vmem::Tract;

/// Freed pages stay resident for reuse up to this share of the ceiling, and up to these bytes. More
/// would save page faults, and leave less room for entries.
const SPARE_SHARE: usize = 32;
const MOST_SPARE: usize = 32 << 20;

/// Why an extent could not be had.
pub enum Shortage {
    /// The room that was brought lacks about this many bytes.
    Room(usize),
    System(Error),
}

/// Who has a taken run. It is freed when nobody has.
#[derive(Clone, Copy, Default)]
pub struct Tenure {
    /// The bytes of its contents.
    pub len: usize,
    /// The bytes at its start that are resident.
    pub committed: usize,
    /// Handles that will soon be dropped, so that a write may wait for them.
    pub borrows: usize,
    /// Handles that may be kept for any time.
    pub pins: usize,
    /// The holder that has it as an entry.
    pub holder: Option<u16>,
}

/// Sums over the taken runs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Totals {
    committed: usize,
    pinned: usize,
    /// The runs that are neither an entry nor pinned.
    in_transit: usize,
}

impl Totals {
    fn count(&mut self, tenure: &Tenure, sign: isize) {
        let add = |sum: &mut usize, part: usize| {
            *sum = sum.wrapping_add(part.wrapping_mul(sign as usize))
        };
        add(&mut self.committed, tenure.committed);
        add(&mut self.pinned, if tenure.pins > 0 { tenure.committed } else { 0 });
        add(
            &mut self.in_transit,
            (tenure.borrows > 0 && tenure.pins == 0 && tenure.holder.is_none()).into(),
        );
    }
}

pub struct Books {
    pub space: Space<Tenure>,
    totals: Totals,
    /// Pages that the system would not take back. They may lie in any hole that was ever used.
    stuck: usize,
    /// The threads that wait for an extent's borrows to end.
    pub waiters: usize,
    /// The holders that it has had, and those that it still has.
    holders: u16,
    live_holders: u16,
    /// It equals the footprint whenever the lock is free. It is dropped after the pages.
    paid: Charge,
}

impl Books {
    fn resident(&self) -> usize {
        self.totals.committed + self.space.spare()
    }

    fn footprint(&self) -> usize {
        self.resident() + self.space.overhead() + self.stuck
    }

    /// An id that no other holder has.
    pub fn new_holder(&mut self) -> u16 {
        self.holders = self.holders.checked_add(1).expect("a map has few shards");
        self.live_holders += 1;
        self.holders
    }

    /// Notes that a holder has gone, and returns whether it was the last.
    pub fn retire_holder(&mut self) -> bool {
        self.live_holders -= 1;
        self.live_holders == 0
    }

    /// Changes who has a taken run. If then nobody has, it becomes spare, which needs all of it to
    /// be resident.
    pub fn update(&mut self, number: Number, change: impl FnOnce(&mut Tenure)) {
        let tenure = &mut self.space[number].tenure;
        self.totals.count(tenure, -1);
        change(tenure);
        if tenure.borrows == 0 && tenure.pins == 0 && tenure.holder.is_none() {
            let committed = std::mem::take(tenure).committed;
            assert_eq!(committed, self.space[number].size());
            self.space.free(number, State::Spare);
        } else {
            self.totals.count(tenure, 1);
        }
    }

    /// Pays for what has been added out of `room`, or returns there what has been freed.
    pub fn settle(&mut self, room: &mut Charge) {
        let footprint = self.footprint();
        self.paid.balance(footprint, room);
    }
}

pub struct Arena {
    books: Mutex<Books>,
    pub(super) borrow_ended: Condvar,
    /// Copies of what a write reads without the lock.
    spare: AtomicUsize,
    has_pins: AtomicBool,
    budget: Budget,
}

/// Tops `room` up to `bytes` from its budget.
pub fn cover(room: &mut Charge, bytes: usize) -> Result<(), Shortage> {
    room.top_up(bytes).map_err(Shortage::Room)
}

impl Arena {
    pub fn new(budget: &Budget) -> Self {
        let (totals, paid) = (Totals::default(), budget.empty_charge());
        Self {
            books: Mutex::new(Books {
                space: Space::EMPTY,
                totals,
                stuck: 0,
                waiters: 0,
                holders: 0,
                live_holders: 0,
                paid,
            }),
            borrow_ended: Condvar::new(),
            spare: AtomicUsize::new(0),
            has_pins: AtomicBool::new(false),
            budget: budget.clone(),
        }
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Books> {
        self.books.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Runs `change` under the lock, and publishes what it has changed.
    pub(super) fn with_books<R>(&self, change: impl FnOnce(&mut Books) -> R) -> R {
        let mut books = self.lock();
        let published = |books: &Books| (books.space.spare(), books.totals.pinned > 0);
        let (before, result) = (published(&books), change(&mut books));
        let (spare, has_pins) = published(&books);
        if (spare, has_pins) != before {
            self.spare.store(spare, Relaxed);
            self.has_pins.store(has_pins, Relaxed);
        }
        result
    }

    #[inline]
    pub(super) fn has_pins(&self) -> bool {
        self.has_pins.load(Relaxed)
    }

    /// The bytes that are free and still resident.
    #[inline]
    pub fn spare(&self) -> usize {
        self.spare.load(Relaxed)
    }

    /// The most spare bytes that are worth keeping now. An arena with no extent keeps none, and
    /// nor does one that has outlived its map.
    pub fn most_spare(&self) -> usize {
        let books = self.lock();
        let committed = if books.live_holders > 0 { books.totals.committed } else { 0 };
        committed.min(self.budget.ceiling() / SPARE_SHARE).min(MOST_SPARE)
    }

    /// The most that it would hold if every entry were gone, and every borrow had ended.
    pub fn floor(&self) -> usize {
        let books = self.lock();
        let is_held = books.totals.pinned > 0;
        if is_held { books.totals.pinned + books.space.overhead() + books.stuck } else { 0 }
    }

    /// Whether some extent is about to become an entry, or to be freed.
    pub fn has_extent_in_transit(&self) -> bool {
        self.lock().totals.in_transit > 0
    }

    /// Takes a run of `size` bytes for `tenure`, and makes sure that `room` can pay for committing
    /// the first `upfront` of them. Both are whole pages. Also returns the bytes that are resident.
    pub(super) fn allocate(
        &self,
        [size, upfront]: [usize; 2],
        tenure: Tenure,
        room: &mut Charge,
    ) -> Result<(Number, Tract, usize), Shortage> {
        let mut segment = None;
        loop {
            let taken = self.with_books(|books| {
                let fit = if segment.is_some() { None } else { books.space.best_fit(size) };
                cover(room, books.space.cost(fit, upfront))?;
                if fit.is_none() && segment.is_none() {
                    return Ok(Err(books.space.next_segment()));
                }
                books.space.reserve_numbers().map_err(Shortage::System)?;
                let added = segment.take().map(|segment| books.space.add_segment(segment));
                let number = fit.or(added).expect("there is a fit or a segment");
                let committed = books.space.take(number, size);
                books.update(number, |new| *new = Tenure { committed, ..tenure });
                books.settle(room);
                Ok(Ok((
                    number,
                    books.space[number].tract.take().expect("a free run has its tract"),
                    committed,
                )))
            })?;
            match taken {
                Ok(taken) => return Ok(taken),
                Err(ample) => {
                    let reserved = Tract::reserve(size, ample.min(self.budget.ceiling()));
                    segment =
                        Some(reserved.map_err(|error| Shortage::System(Error::kernel(error)))?);
                }
            }
        }
    }

    /// Releases the shortest spare run if more than `keep` bytes are spare, and moves what that
    /// frees into `room`. Returns whether it did.
    pub fn release_spare(&self, keep: usize, room: &mut Charge) -> bool {
        let take = |books: &mut Books| {
            let number = books.space.shortest_spare().filter(|_| books.space.spare() > keep)?;
            let size = books.space[number].size();
            books.space.take(number, size);
            books.update(number, |tenure| (tenure.committed, tenure.borrows) = (size, 1));
            Some((number, books.space[number].tract.take()?))
        };
        let taken = (self.spare() > keep).then(|| self.with_books(take)).flatten();
        taken.map(|(number, tract)| self.release(number, tract, room)).is_some()
    }

    /// Returns to the budget the spare runs that are not worth keeping.
    pub fn trim(&self) {
        if self.spare() > 0 {
            let keep = self.most_spare();
            while self.release_spare(keep, &mut self.budget.empty_charge()) {}
        }
    }

    /// Releases the pages of a run that only the caller has, and makes it a hole.
    pub(super) fn release(&self, number: Number, mut tract: Tract, room: &mut Charge) {
        let is_released = tract.release().is_ok();
        let segment = self.with_books(|books| {
            let tenure = std::mem::take(&mut books.space[number].tenure);
            books.totals.count(&tenure, -1);
            books.space[number].tract = Some(tract);
            let segment = books.space.free(number, State::Hole);
            books.space.trim();
            let stuck = books.stuck + if is_released { 0 } else { tenure.committed };
            let holes = books.space.touched().saturating_sub(books.resident());
            books.stuck = stuck.min(holes);
            books.settle(room);
            segment
        });
        // Unmapping takes a while, so it comes after the lock is dropped.
        drop(segment);
    }

    /// Like [`release`](Self::release), with the bytes going back to the budget.
    pub(super) fn abandon(&self, number: Number, tract: Tract) {
        self.release(number, tract, &mut self.budget.empty_charge());
    }

    /// Recomputes every counter. Returns the bytes that it has paid for, and how many extents are
    /// entries.
    #[cfg(feature = "internal-checks")]
    pub fn validate(&self) -> (usize, usize) {
        let (books, mut totals, mut entries) = (self.lock(), Totals::default(), 0);
        for tenure in books.space.validate() {
            assert!(
                tenure.borrows + tenure.pins > 0 || tenure.holder.is_some(),
                "an extent has leaked"
            );
            totals.count(tenure, 1);
            entries += usize::from(tenure.holder.is_some());
        }
        assert_eq!((books.totals, self.spare()), (totals, books.space.spare()));
        assert_eq!((books.paid.bytes(), self.has_pins()), (books.footprint(), totals.pinned > 0));
        (books.paid.bytes(), entries)
    }
}
