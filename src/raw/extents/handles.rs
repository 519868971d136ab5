//! The three ways to hold an extent.
//!
//! | Handle | May | Because |
//! |---|---|---|
//! | [`Filling`] | Write | It owns the run's tract, and nothing else has the run |
//! | [`Extent`] | Read, on any thread | The run counts it, and is not freed or reopened meanwhile |
//! | [`Holder`] | Read, while it is borrowed | The run names it, and only its `&mut` methods end that |
//! | | Write, while it is borrowed mutably | It has seen that there is no `Extent`, and only it could make one |

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::slice;
use std::sync::{Arc, PoisonError};

use super::arena::{Arena, Books, Shortage, Tenure, cover};
use super::bins::{Listed, Number};
use super::space::{Space, State};
use crate::ceiling::Charge;
use crate::error::Error;
use crate::primitives::MutexGuard;
use crate::raw::memory::{page_tables, whole_pages};
use crate::vmem::Tract;

/// The most bytes to copy in one call. glibc copies more than 2 KiB with `rep movsb`. Into cold
/// memory that is a third faster than its loop on Intel's processors, and half as fast on AMD's.
fn copy_piece() -> usize {
    // Only AMD's processors have SSE4a.
    #[cfg(target_arch = "x86_64")]
    if std::is_x86_feature_detected!("sse4a") {
        return 2048;
    }
    usize::MAX
}

/// Whether a handle is a borrow or a pin, as `Tenure` counts them.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Term {
    Borrow,
    Pin,
}

impl Term {
    fn count(self, tenure: &mut Tenure) -> &mut usize {
        if self == Self::Pin { &mut tenure.pins } else { &mut tenure.borrows }
    }
}

/// An extent that is being written. Dropping it may make system calls.
pub struct Filling {
    arena: Arc<Arena>,
    number: Number,
    term: Term,
    /// It is there until the extent is finished or dropped.
    tract: Option<Tract>,
    /// The first `committed` bytes of the tract are usable, and the first `len` of those are
    /// filled.
    committed: usize,
    len: usize,
}

impl Filling {
    /// The most that an extent of `len` bytes can cost, which it does as the first in its arena.
    pub fn most_cost(len: usize) -> usize {
        Space::<Tenure>::first_cost(whole_pages(len))
    }

    /// An extent with resident pages for `len` bytes, paid for out of `room`.
    pub fn new(arena: &Arc<Arena>, len: usize, room: &mut Charge) -> Result<Self, Shortage> {
        let mut filling = Self::allocate(arena, [len, len], Term::Borrow, room)?;
        filling.commit(len, room).map(|()| filling)
    }

    /// A pinned extent for `len` bytes that may be slow to come. It takes memory only as
    /// [`commit`](Self::commit) is called, but for its first page.
    pub fn gradual(arena: &Arc<Arena>, len: usize, room: &mut Charge) -> Result<Self, Shortage> {
        let mut filling = Self::allocate(arena, [len, 1], Term::Pin, room)?;
        filling.commit(1, room).map(|()| filling)
    }

    fn allocate(
        arena: &Arc<Arena>,
        bytes: [usize; 2],
        term: Term,
        room: &mut Charge,
    ) -> Result<Self, Shortage> {
        let mut tenure = Tenure::default();
        *term.count(&mut tenure) = 1;
        let (number, tract, committed) =
            arena.allocate(bytes.map(|bytes| whole_pages(bytes.max(1))), tenure, room)?;
        Ok(Self { arena: arena.clone(), number, term, tract: Some(tract), committed, len: 0 })
    }

    fn tract(&self) -> &Tract {
        self.tract.as_ref().expect("an unfinished extent has its tract")
    }

    /// Makes resident pages for `more` bytes beyond those that are filled, paid for out of `room`.
    pub fn commit(&mut self, more: usize, room: &mut Charge) -> Result<(), Shortage> {
        let (number, old, new) = (self.number, self.committed, whole_pages(self.len + more));
        if new <= old {
            return Ok(());
        }
        assert!(new <= self.tract().size());
        cover(room, new - old + page_tables(new - old))?;
        let mut count = |committed: usize| {
            self.arena.with_books(|books| {
                books.space.touch(number, new);
                books.update(number, |tenure| tenure.committed = committed);
                books.settle(room);
            });
        };
        count(new);
        if let Some(Err(error)) = self.tract.as_mut().map(|tract| tract.commit(old..new)) {
            count(old);
            return Err(Shortage::System(Error::kernel(error)));
        }
        self.committed = new;
        Ok(())
    }

    /// Appends `bytes`, for which there must be resident pages.
    pub fn push(&mut self, bytes: &[u8]) {
        assert!(bytes.len() <= self.committed - self.len);
        for piece in bytes.chunks(copy_piece()) {
            // SAFETY: the target lies in committed pages of a tract that this handle owns, so
            // `piece` cannot borrow from it.
            unsafe {
                let target = self.tract().as_ptr().add(self.len);
                target.as_ptr().copy_from_nonoverlapping(piece.as_ptr(), piece.len());
            }
            self.len += piece.len();
        }
    }

    /// Ends the writing. All of its pages must be resident, and those that are left over are freed.
    pub fn finish(mut self) -> Extent {
        let (number, term, len) = (self.number, self.term, self.len);
        assert_eq!(self.committed, self.tract().size());
        let (start, tract) = (self.tract().as_ptr(), self.tract.take());
        self.arena.with_books(|books| {
            books.space[number].tract = tract;
            books.space.shorten(number, whole_pages(len.max(1)), State::Spare);
            let size = books.space[number].size();
            books.update(number, |tenure| (tenure.len, tenure.committed) = (len, size));
        });
        Extent { arena: self.arena.clone(), number, term, start, len }
    }

    /// Takes the tract of a run that has no other handle than this new one.
    fn reopen(arena: &Arc<Arena>, books: &mut Books, number: Number) -> Self {
        books.update(number, |tenure| {
            *tenure = Tenure { borrows: 1, committed: tenure.committed, ..Tenure::default() }
        });
        let run = &mut books.space[number];
        let (tract, committed) = (run.tract.take(), run.tenure.committed);
        Self { arena: arena.clone(), number, term: Term::Borrow, tract, committed, len: 0 }
    }
}

impl Deref for Filling {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        // SAFETY: `push` has written these bytes, in a tract that this handle owns.
        unsafe { slice::from_raw_parts(self.tract().as_ptr().as_ptr(), self.len) }
    }
}

impl DerefMut for Filling {
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: `push` has written these bytes, and the one handle of their tract is borrowed
        // mutably.
        unsafe { slice::from_raw_parts_mut(self.tract().as_ptr().as_ptr(), self.len) }
    }
}

impl Drop for Filling {
    fn drop(&mut self) {
        if let Some(tract) = self.tract.take() {
            self.arena.abandon(self.number, tract);
        }
    }
}

/// Bytes that stay as they are while this lives. Dropping it may make system calls.
pub struct Extent {
    arena: Arc<Arena>,
    number: Number,
    term: Term,
    start: NonNull<u8>,
    len: usize,
}

// SAFETY: it only reads bytes that nobody writes meanwhile, and counts itself under a lock.
unsafe impl Send for Extent {}
// SAFETY: as for `Send`.
unsafe impl Sync for Extent {}

/// The contents of a run whose tract is in place.
fn contents(books: &Books, number: Number) -> (NonNull<u8>, usize) {
    let run = &books.space[number];
    (run.tract.as_ref().expect("a finished extent is in place").as_ptr(), run.tenure.len)
}

impl Extent {
    fn counted(arena: &Arc<Arena>, books: &mut Books, number: Number, term: Term) -> Self {
        let (start, len) = contents(books, number);
        books.update(number, |tenure| *term.count(tenure) += 1);
        Self { arena: arena.clone(), number, term, start, len }
    }

    pub fn is_pinned(&self) -> bool {
        self.term == Term::Pin
    }

    /// Whether both are handles of one extent.
    pub fn is(&self, other: &Self) -> bool {
        self.start == other.start
    }

    /// Another handle, which may be kept for any time.
    pub fn pin(&self) -> Self {
        self.arena.with_books(|books| Self::counted(&self.arena, books, self.number, Term::Pin))
    }

    /// Replaces the contents by `parts`, if they fit and nothing else has the extent.
    pub fn overwrite(&mut self, parts: [&[u8]; 2]) -> bool {
        let mut books = self.arena.lock();
        let run = &mut books.space[self.number];
        let Tenure { borrows, pins, holder, committed, .. } = run.tenure;
        if borrows + pins > 1 || holder.is_some() || parts[0].len() + parts[1].len() > committed {
            return false;
        }
        let (arena, tract) = (self.arena.clone(), run.tract.take());
        books.update(self.number, |tenure| *self.term.count(tenure) += 1);
        drop(books);
        let mut filling =
            Filling { arena, number: self.number, term: self.term, tract, committed, len: 0 };
        parts.into_iter().for_each(|part| filling.push(part));
        *self = filling.finish();
        true
    }
}

impl Deref for Extent {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: a `Filling` wrote these bytes. The run counts this handle, so it is neither freed
        // nor reopened, and the arena that owns its pages lives.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.len) }
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        let is_freed = self.arena.with_books(|books| {
            let spare = books.space.spare();
            books.update(self.number, |tenure| *self.term.count(tenure) -= 1);
            if books.waiters > 0 {
                self.arena.borrow_ended.notify_all();
            }
            books.space.spare() > spare
        });
        if is_freed {
            self.arena.trim();
        }
    }
}

/// The extents that are one shard's entries, which it names by number. Only dropping it releases a
/// page. Its methods panic if they are given a number that it does not hold.
pub struct Holder {
    arena: Arc<Arena>,
    /// No other holder of the arena has the same.
    id: u16,
    /// Whether it has let go of pages since its owner last reset this.
    pub has_freed: bool,
}

impl Holder {
    pub fn new(arena: &Arc<Arena>) -> Self {
        let id = arena.with_books(Books::new_holder);
        Self { arena: arena.clone(), id, has_freed: false }
    }

    fn with_run<R>(&self, number: Number, work: impl FnOnce(&mut Books) -> R) -> R {
        self.arena.with_books(|books| {
            assert_eq!(books.space[number].tenure.holder, Some(self.id));
            work(books)
        })
    }

    /// Holds an extent that has no holder yet, and returns its number.
    pub fn hold(&mut self, extent: &Extent) -> Number {
        assert!(Arc::ptr_eq(&self.arena, &extent.arena));
        let mut books = self.arena.lock();
        assert_eq!(books.space[extent.number].tenure.holder, None);
        books.update(extent.number, |tenure| tenure.holder = Some(self.id));
        extent.number
    }

    /// Lets go of an extent.
    pub fn free(&mut self, number: Number) {
        self.with_run(number, |books| books.update(number, |tenure| tenure.holder = None));
        self.has_freed = true;
    }

    #[cold]
    pub fn bytes(&self, number: Number) -> &[u8] {
        let (start, len) = self.with_run(number, |books| contents(books, number));
        // SAFETY: a `Filling` wrote these bytes. The run names this holder, and only `free` and
        // `overwrite` end that, which cannot be called while the result borrows it.
        unsafe { slice::from_raw_parts(start.as_ptr(), len) }
    }

    /// A handle that will soon be dropped.
    #[cold]
    pub fn borrow(&self, number: Number) -> Extent {
        self.with_run(number, |books| Extent::counted(&self.arena, books, number, Term::Borrow))
    }

    /// A handle that may be kept for any time.
    pub fn pin(&self, number: Number) -> Extent {
        self.with_run(number, |books| Extent::counted(&self.arena, books, number, Term::Pin))
    }

    pub fn is_pinned(&self, number: Number) -> bool {
        self.with_run(number, |books| books.space[number].tenure.pins > 0)
    }

    /// Whether any extent of the arena is pinned. It takes no lock, so it is only a hint.
    #[inline]
    pub fn has_pins(&self) -> bool {
        self.arena.has_pins()
    }

    /// Waits for the borrows of an extent to end, unless it is pinned or has no room for `len` bytes.
    fn wait_alone(&self, number: Number, len: usize) -> Option<MutexGuard<'_, Books>> {
        let mut books = self.arena.lock();
        loop {
            let Tenure { borrows, pins, holder, committed, .. } = books.space[number].tenure;
            assert_eq!(holder, Some(self.id));
            if pins > 0 || len > committed {
                return None;
            } else if borrows == 0 {
                return Some(books);
            }
            books.waiters += 1;
            books = self.arena.borrow_ended.wait(books).unwrap_or_else(PoisonError::into_inner);
            books.waiters -= 1;
        }
    }

    /// The contents of an extent, unless it is pinned. It first waits for the borrows to end.
    #[cold]
    pub fn bytes_mut(&mut self, number: Number) -> Option<&mut [u8]> {
        let (start, len) = contents(&*self.wait_alone(number, 0)?, number);
        // SAFETY: a `Filling` wrote these bytes, and the run has no handle but this holder. A new
        // handle could come only from another one, or from this holder, which the result borrows.
        Some(unsafe { slice::from_raw_parts_mut(start.as_ptr(), len) })
    }

    /// Replaces the contents of an extent by `parts`, if they fit and it is not pinned. It first
    /// waits for the borrows to end.
    pub fn overwrite(&mut self, number: Number, parts: [&[u8]; 2]) -> bool {
        let alone = self.wait_alone(number, parts[0].len() + parts[1].len());
        let reopen =
            |mut books: MutexGuard<'_, Books>| Filling::reopen(&self.arena, &mut books, number);
        let Some(mut filling) = alone.map(reopen) else { return false };
        parts.into_iter().for_each(|part| filling.push(part));
        self.hold(&filling.finish());
        self.has_freed = true;
        true
    }
}

impl Drop for Holder {
    fn drop(&mut self) {
        if self.arena.with_books(Books::retire_holder) {
            self.arena.trim();
        }
    }
}
