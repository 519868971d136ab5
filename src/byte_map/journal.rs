//! The keys that a running load must not bring back, because they have been written or removed
//! since it began.
//!
//! Each load has a *journal* of their hashes. A key is noted and looked up under the lock of its
//! shard, where no room can be made. So the newest hashes lie in a short list on the heap, and the
//! next write moves them to pages that the map's limit counts. A journal that is refused those pages
//! admits no more entries.

use super::shard::Key;
use crate::ceiling::{Budget, Ceilings};
use crate::error::{Error, ErrorKind};
use crate::hash::mixing::mix;
use crate::primitives::atomic::{AtomicBool, AtomicUsize, Ordering};
use crate::primitives::{Mutex, lock};
use crate::raw::settings::Settings;
use crate::raw::{PagesOnly, RawEntry, RawTable};

/// So many hashes need no room, which a full store may not have.
const MOST_RECENT: usize = 256;

fn hash_of(hash: &u64) -> u64 {
    mix(*hash)
}

#[derive(Default)]
struct Journal {
    /// They are sorted.
    recent: Vec<u64>,
    older: Option<RawTable<u64, (), PagesOnly>>,
    /// Whether it admits no more entries.
    is_closed: bool,
    /// The error that has closed it, if one has.
    refusal: Option<Error>,
}

impl Journal {
    fn admits(&self, hash: u64) -> bool {
        let has = |older: &RawTable<_, _, _>| older.get(hash_of(&hash), &hash, hash_of).is_some();
        !self.is_closed
            && self.recent.binary_search(&hash).is_err()
            && !self.older.as_ref().is_some_and(has)
    }

    fn footprint(&self) -> usize {
        self.older.as_ref().map_or(0, RawTable::allocation_size)
    }

    /// Moves the recent hashes to pages that are free in `budget`.
    fn spill(&mut self, budget: &Budget) -> Result<(), Error> {
        let older = match &mut self.older {
            Some(older) => older,
            none => none
                .insert(RawTable::with_settings(Settings::default(), Ceilings::of_shard(budget))?),
        };
        while let Some(&hash) = self.recent.last() {
            if let RawEntry::Vacant(place) = older.entry(hash_of(&hash), &hash, hash_of) {
                place.insert(hash, ())?;
            }
            self.recent.pop();
        }
        Ok(())
    }

    fn close(&mut self, refusal: Option<Error>) {
        *self = Self { is_closed: true, refusal, ..Self::default() };
    }
}

/// The journals of all loads that are running.
#[derive(Default)]
pub struct Journals {
    list: Mutex<Vec<Option<Journal>>>,
    /// The flags spare the lock in the usual cases: no load runs, or nothing has been noted.
    is_any_open: AtomicBool,
    has_any_note: AtomicBool,
    must_spill: AtomicBool,
    footprint: AtomicUsize,
}

impl Journals {
    pub fn open(&self) -> OpenJournal<'_> {
        let mut list = lock(&self.list);
        let place = list.iter().position(Option::is_none).unwrap_or_else(|| {
            list.push(None);
            list.len() - 1
        });
        list[place] = Some(Journal::default());
        self.is_any_open.store(true, Ordering::Release);
        OpenJournal { journals: self, place }
    }

    /// What they have charged to the map's budget.
    pub fn footprint(&self) -> usize {
        self.footprint.load(Ordering::Acquire)
    }

    /// Keeps `key` out of the loads that are running. The caller holds the lock of its shard.
    #[inline]
    pub fn note(&self, key: Key<'_>) {
        if self.is_any_open.load(Ordering::Acquire) {
            self.note_hash(key.hash);
        }
    }

    #[cold]
    fn note_hash(&self, hash: u64) {
        self.change_each(|journal| {
            if let Err(place) = journal.recent.binary_search(&hash) {
                journal.recent.insert(place, hash);
            }
        });
    }

    /// Has the loads that are running add nothing more.
    pub fn close_all(&self) {
        self.change_each(|journal| journal.close(None));
    }

    /// Whether a journal has too many hashes on the heap.
    #[inline]
    pub fn must_spill(&self) -> bool {
        self.must_spill.load(Ordering::Acquire)
    }

    /// Moves those to the map's pages. `make_room` frees bytes in `budget`, and is called unlocked.
    #[cold]
    pub fn spill(&self, budget: &Budget, make_room: &dyn Fn(usize) -> Result<(), Error>) {
        let is_long = |journal: &Journal| journal.recent.len() > MOST_RECENT;
        loop {
            let mut refusal = None;
            self.change_each(|journal| {
                if is_long(journal) {
                    refusal = journal.spill(budget).err().or(refusal.take());
                }
            });
            let Some(mut refusal) = refusal else { return };
            if refusal.kind() == ErrorKind::Ceiling {
                match make_room(2 * PagesOnly::step_cost(self.footprint())) {
                    Ok(()) => continue,
                    Err(error) => refusal = error,
                }
            }
            return self.change_each(|journal| {
                if is_long(journal) {
                    journal.close(Some(refusal.clone()));
                }
            });
        }
    }

    /// Changes each journal that still admits entries.
    fn change_each(&self, change: impl FnMut(&mut Journal)) {
        let mut list = lock(&self.list);
        list.iter_mut().flatten().filter(|journal| !journal.is_closed).for_each(change);
        self.has_any_note.store(!list.is_empty(), Ordering::Release);
        self.publish(&list);
    }

    fn publish(&self, list: &[Option<Journal>]) {
        let journals = || list.iter().flatten();
        let is_long = journals().any(|journal| journal.recent.len() > MOST_RECENT);
        self.must_spill.store(is_long, Ordering::Release);
        self.footprint.store(journals().map(Journal::footprint).sum(), Ordering::Release);
    }
}

/// The journal of one load, which ends when this is dropped.
pub struct OpenJournal<'a> {
    journals: &'a Journals,
    place: usize,
}

impl OpenJournal<'_> {
    fn read<R>(&self, read: impl FnOnce(&Journal) -> R) -> R {
        read(lock(&self.journals.list)[self.place].as_ref().expect("the journal is open"))
    }

    /// Whether the load may add `key`. The caller holds the lock of its shard.
    #[inline]
    pub fn admits(&self, key: Key<'_>) -> bool {
        !self.journals.has_any_note.load(Ordering::Acquire)
            || self.read(|journal| journal.admits(key.hash))
    }

    /// Why it has stopped admitting entries, if that was for lack of room.
    pub fn refusal(&self) -> Option<Error> {
        self.read(|journal| journal.refusal.clone())
    }
}

impl Drop for OpenJournal<'_> {
    fn drop(&mut self) {
        let journals = self.journals;
        let mut list = lock(&journals.list);
        list[self.place] = None;
        if list.iter().all(Option::is_none) {
            *list = Vec::new();
            journals.is_any_open.store(false, Ordering::Release);
            journals.has_any_note.store(false, Ordering::Release);
        }
        journals.publish(&list);
    }
}
