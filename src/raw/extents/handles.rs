//! An extent's handle, and the holder that has extents as a shard's entries.
//!
//! | Who | May | Because |
//! |---|---|---|
//! | [`Extent`] | Read, on any thread | It is counted, so the run is neither freed nor written |
//! | [`Holder`] | Read, while it is borrowed | The run counts as its entry, and only its `&mut` methods end that |
//! | Either | Write, while it is borrowed mutably | The count shows nothing else, and only it could raise the count |
//!
//! An `Extent` is a *borrow*, which ends soon and which a write may wait for, or a *pin*, which may
//! be kept for any time.

use std::ops::Deref;
use std::slice;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

use super::arena::{Arena, Shortage};
use super::bins::Number;
use super::space::Space;
use super::tenures::{AWAITED, BORROW, BORROWS, ENTRY, PIN, PINS, Tenure, Tenures};
use crate::ceiling::Room;
use crate::raw::memory::whole_pages;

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

/// Access to the bytes, for whoever is counted.
impl Tenure {
    /// # Safety
    ///
    /// The caller is counted in it, and makes no write while the result lives.
    #[inline]
    unsafe fn bytes(&self) -> &[u8] {
        // SAFETY: the contents lie in committed pages. Nothing else writes or frees them while the
        // caller is counted.
        unsafe { slice::from_raw_parts(self.start.load(Relaxed), self.len.load(Relaxed)) }
    }

    /// The contents with a new `len`, if that fits and only the caller is counted. No write awaits
    /// the extent afterwards.
    ///
    /// # Safety
    ///
    /// The caller is counted as `unit`, and is borrowed mutably while the result lives.
    #[expect(clippy::mut_from_ref)]
    unsafe fn bytes_mut(&self, unit: u64, len: usize) -> Option<&mut [u8]> {
        let is_alone = self.count.fetch_and(!AWAITED, Acquire) & !AWAITED == unit;
        (is_alone && len <= self.size()).then(|| {
            self.len.store(len, Relaxed);
            // SAFETY: the bytes are committed, and so initialised. Only the caller could lend them.
            unsafe { slice::from_raw_parts_mut(self.start.load(Relaxed), len) }
        })
    }

    /// Replaces the contents from `start` on by `parts`, if `bytes_mut` allows that.
    ///
    /// # Safety
    ///
    /// As for `bytes_mut`.
    unsafe fn write(&self, unit: u64, start: usize, parts: [&[u8]; 2]) -> bool {
        let len = start + parts[0].len() + parts[1].len();
        // SAFETY: the caller has made the same promise.
        let Some(bytes) = (unsafe { self.bytes_mut(unit, len) }) else { return false };
        let mut rest = &mut bytes[start..];
        for piece in parts.into_iter().flat_map(|part| part.chunks(copy_piece())) {
            rest.split_off_mut(..piece.len()).expect("the parts fit").copy_from_slice(piece);
        }
        true
    }
}

/// Bytes that no other handle changes while this lives. Dropping the last may make system calls.
pub struct Extent {
    arena: Arc<Arena>,
    number: Number,
    /// What it counts as.
    unit: u64,
}

impl Extent {
    /// The most that an extent of `len` bytes can cost, which it does as the first in its arena.
    pub fn most_cost(len: usize) -> usize {
        Space::first_cost(whole_pages(len)).saturating_add(Tenures::cost(1))
    }

    /// An empty extent with resident pages for `len` bytes, paid for out of `room`.
    pub fn new(arena: &Arc<Arena>, len: usize, room: &mut Room) -> Result<Self, Shortage> {
        let mut extent = Self::counted(arena, arena.allocate(len, len, room)?, BORROW);
        extent.commit(len, room).map(|()| extent)
    }

    /// A pinned one for `len` bytes that may be slow to come. It takes memory only as
    /// [`commit`](Self::commit) is called, but for its first page.
    pub fn gradual(arena: &Arc<Arena>, len: usize, room: &mut Room) -> Result<Self, Shortage> {
        let mut extent = Self::counted(arena, arena.allocate(len, 1, room)?, PIN);
        extent.commit(1, room).map(|()| extent)
    }

    /// A new handle of a run that the caller has.
    fn counted(arena: &Arc<Arena>, number: Number, unit: u64) -> Self {
        arena.count_in(number, unit);
        Self { arena: arena.clone(), number, unit }
    }

    #[inline]
    fn tenure(&self) -> &Tenure {
        self.arena.tenures.get(self.number)
    }

    pub fn is_pinned(&self) -> bool {
        self.unit == PIN
    }

    /// Whether both are handles of one extent.
    pub fn is(&self, other: &Self) -> bool {
        std::ptr::eq(self.tenure(), other.tenure())
    }

    /// Another handle, which may be kept for any time.
    pub fn pin(&self) -> Self {
        Self::counted(&self.arena, self.number, PIN)
    }

    /// Makes resident pages for `more` bytes beyond its contents, paid for out of `room`. It must
    /// be the only handle.
    pub fn commit(&mut self, more: usize, room: &mut Room) -> Result<(), Shortage> {
        let len = self.bytes_mut().len();
        self.arena.commit(self.number, whole_pages((len + more).max(1)), room)
    }

    /// The contents of an extent that has no other handle.
    pub fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: this handle counts as its unit, and the result borrows it mutably.
        unsafe { self.tenure().bytes_mut(self.unit, self.len()) }.expect("it is the only handle")
    }

    /// Appends `parts`, for which there must be resident pages. It must be the only handle.
    pub fn push(&mut self, parts: [&[u8]; 2]) {
        // SAFETY: this handle counts as its unit, and is borrowed mutably.
        assert!(unsafe { self.tenure().write(self.unit, self.len(), parts) });
    }

    /// Replaces the contents by `parts`, if they fit and nothing else has the extent.
    pub fn overwrite(&mut self, parts: [&[u8]; 2]) -> bool {
        // SAFETY: this handle counts as its unit, and is borrowed mutably.
        let is_written = unsafe { self.tenure().write(self.unit, 0, parts) };
        is_written.then(|| self.arena.shorten(self.number)).is_some()
    }
}

impl Deref for Extent {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: this handle is counted, and its writes need it mutably.
        unsafe { self.tenure().bytes() }
    }
}

impl Drop for Extent {
    fn drop(&mut self) {
        if self.arena.count_out(self.number, self.unit) {
            self.arena.trim();
        }
    }
}

/// The extents that are one shard's entries, which it names by number. Only dropping it releases a
/// page. Its methods panic if they are given a number that it does not hold.
pub struct Holder {
    arena: Arc<Arena>,
    /// It is not 0, and no other holder of the arena has the same.
    id: u32,
    /// How many extents it holds.
    len: u32,
    /// Whether it has let go of pages since its owner last reset this.
    pub has_freed: bool,
}

impl Holder {
    pub fn new(arena: &Arc<Arena>) -> Self {
        Self { arena: arena.clone(), id: arena.add_holder(), len: 0, has_freed: false }
    }

    fn tenure(&self, number: Number) -> &Tenure {
        // The table stays in place while it holds any extent, whatever the number is.
        assert!(self.len > 0);
        let tenure = self.arena.tenures.get(number);
        assert_eq!(tenure.holder.load(Relaxed), self.id);
        tenure
    }

    /// Holds an extent that has no holder yet, and returns its number.
    pub fn hold(&mut self, extent: &Extent) -> Number {
        assert!(Arc::ptr_eq(&self.arena, &extent.arena));
        assert!(extent.tenure().count.load(Acquire) & ENTRY == 0);
        assert!(extent.tenure().holder.compare_exchange(0, self.id, Relaxed, Relaxed).is_ok());
        self.arena.count_in(extent.number, ENTRY);
        self.len += 1;
        extent.number
    }

    /// Lets go of an extent.
    pub fn free(&mut self, number: Number) {
        self.tenure(number).holder.store(0, Relaxed);
        self.len -= 1;
        self.arena.count_out(number, ENTRY);
        self.has_freed = true;
    }

    #[cold]
    pub fn bytes(&self, number: Number) -> &[u8] {
        // SAFETY: the extent is this holder's entry. Only its `&mut` methods write or free that.
        unsafe { self.tenure(number).bytes() }
    }

    /// A handle that will soon be dropped, unless a write is waiting for those to end.
    #[cold]
    pub fn borrow(&self, number: Number) -> Option<Extent> {
        let is_awaited = self.tenure(number).count.load(Relaxed) & AWAITED != 0;
        (!is_awaited).then(|| Extent::counted(&self.arena, number, BORROW))
    }

    /// A handle that may be kept for any time.
    pub fn pin(&self, number: Number) -> Extent {
        self.tenure(number);
        Extent::counted(&self.arena, number, PIN)
    }

    pub fn is_pinned(&self, number: Number) -> bool {
        self.tenure(number).count.load(Relaxed) & PINS != 0
    }

    /// Whether any extent of a cache is pinned. It is only a hint.
    #[inline]
    pub fn has_pins(&self) -> bool {
        self.arena.has_firm()
    }

    /// Whether borrows alone keep an extent from being written. It then lends no more until a write
    /// has been tried, so that the wait for them ends.
    pub fn await_borrows(&self, number: Number) -> bool {
        let count = &self.tenure(number).count;
        let before = count.load(Relaxed);
        let is_borrowed = before & BORROWS != 0 && before & PINS == 0;
        if is_borrowed {
            count.fetch_or(AWAITED, Relaxed);
        }
        is_borrowed
    }

    /// The contents of an extent, unless it has another handle.
    #[cold]
    pub fn bytes_mut(&mut self, number: Number) -> Option<&mut [u8]> {
        let len = self.bytes(number).len();
        // SAFETY: the extent is this holder's entry, and the result borrows the holder mutably.
        unsafe { self.tenure(number).bytes_mut(ENTRY, len) }
    }

    /// Replaces the contents of an extent by `parts`, if they fit and it has no other handle.
    pub fn overwrite(&mut self, number: Number, parts: [&[u8]; 2]) -> bool {
        // SAFETY: the extent is this holder's entry, and the holder is borrowed mutably.
        let is_written = unsafe { self.tenure(number).write(ENTRY, 0, parts) };
        self.has_freed |= is_written;
        is_written.then(|| self.arena.shorten(number)).is_some()
    }
}

impl Drop for Holder {
    fn drop(&mut self) {
        self.arena.remove_holder();
    }
}
