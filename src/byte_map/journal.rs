//! The keys that a running load must not bring back, because they have been written or removed
//! since it began.
//!
//! Each load has a *journal* of their hashes. A key is noted and looked up under the lock of its
//! shard, where no room can be made. So the newest hashes lie in a short list on the heap, and the
//! next write moves them to pages that the map's limit counts. A journal that is refused those pages
//! admits no more entries.

use super::shard::Key;
use crate::ceiling::Room;
use crate::error::{Error, ErrorKind};
use crate::hash::mixing::mix;
use crate::primitives::atomic::{AtomicBool, Ordering};
use crate::primitives::{Mutex, Visit, lock};
use crate::raw::{PagedTable, Pages, RawEntry};

/// The most that a journal's table takes of the heap.
const HEAP_BYTES: usize = 1024;

/// So many hashes need no room, which a full store may not have.
const MOST_RECENT: usize = 256;

fn hash_of(hash: &u64) -> u64 {
    mix(*hash)
}

#[derive(Default)]
struct Journal {
    /// They are sorted.
    recent: Vec<u64>,
    older: Option<(PagedTable<u64, ()>, Room)>,
    /// Whether it admits no more entries.
    is_closed: bool,
    /// The error that has closed it, if one has.
    refusal: Option<Error>,
}

impl Journal {
    fn admits(&self, hash: u64) -> bool {
        let has = |(older, _): &(PagedTable<_, _>, _)| {
            older.get(hash_of(&hash), &hash, hash_of).is_some()
        };
        !self.is_closed
            && self.recent.binary_search(&hash).is_err()
            && !self.older.as_ref().is_some_and(has)
    }

    fn is_long(&self) -> bool {
        self.recent.len() > MOST_RECENT
    }

    /// What its table takes to grow by a step.
    fn step_cost(&self) -> usize {
        self.older.as_ref().map_or(Pages::cost(1), |(older, _)| older.step_cost())
    }

    /// Moves recent hashes to its table, for which it takes what it needs of `room`.
    fn spill(&mut self, mut room: Room) -> Result<(), Error> {
        let (older, paid) = match &mut self.older {
            Some(older) => older,
            none => none.insert((PagedTable::new(HEAP_BYTES, false)?, Room::firm(room.account()))),
        };
        room.balance(0, paid);
        older.within(paid, |older| {
            while let Some(&hash) = self.recent.last() {
                if let RawEntry::Vacant(place) = older.entry(hash_of(&hash), &hash, hash_of) {
                    place.insert(hash, ())?;
                }
                self.recent.pop();
            }
            Ok(())
        })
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
}

impl Journals {
    pub fn open(&self) -> OpenJournal<'_> {
        let _visit = Visit::again(&self.list);
        let mut list = lock(&self.list);
        let place = list.iter().position(Option::is_none).unwrap_or_else(|| {
            list.push(None);
            list.len() - 1
        });
        list[place] = Some(Journal::default());
        self.is_any_open.store(true, Ordering::Release);
        OpenJournal { journals: self, place }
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

    /// Moves those of one journal to the map's pages. `room_for` is called with no lock held.
    #[cold]
    pub fn spill(&self, room_for: &dyn Fn(usize) -> Result<Room, Error>) {
        let mut bytes = 0;
        self.change_each(|journal| bytes = bytes.max(2 * journal.step_cost()));
        let mut room = Some(room_for(bytes));
        self.change_each(|journal| match room.take_if(|_| journal.is_long()) {
            Some(Ok(room)) => match journal.spill(room) {
                // The next write brings more room.
                Err(error) if error.kind() != ErrorKind::Ceiling => journal.close(Some(error)),
                _ => {}
            },
            Some(Err(refusal)) => journal.close(Some(refusal)),
            None => {}
        });
    }

    /// Changes each journal that still admits entries.
    fn change_each(&self, change: impl FnMut(&mut Journal)) {
        let _visit = Visit::again(&self.list);
        let mut list = lock(&self.list);
        list.iter_mut().flatten().filter(|journal| !journal.is_closed).for_each(change);
        self.has_any_note.store(!list.is_empty(), Ordering::Release);
        self.must_spill.store(list.iter().flatten().any(Journal::is_long), Ordering::Release);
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
            journals.must_spill.store(false, Ordering::Release);
        }
    }
}
