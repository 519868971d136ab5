//! What `Metered` counts, and what each allocation claims at the gate.
//!
//! The allocator's side takes no lock, allocates nothing, and cannot panic.

use std::cell::Cell;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};

use super::blocks::{self, Block, LARGE};
use super::gate::GATE;
use super::plan::signed;
use super::regions::{self, REGION};
use crate::vmem;

/// About what an allocator adds to a small block.
const HEADER: usize = 8;

/// A block of this many times the limit is either refused or never touched.
const ABSURD: i64 = 64;

/// The tally of a thread that has allocated nothing. No block's size brings it into range.
const UNSTARTED: usize = usize::MAX / 2;

thread_local! {
    /// Half of `LARGE`, plus the small blocks that this thread has not yet added to the totals.
    static TALLY: Cell<usize> = const { Cell::new(UNSTARTED) };
}

/// The counters of the one global allocator.
pub struct Heap {
    /// The live small blocks. A thread's tally is lost when it ends, so this can drift.
    small: AtomicI64,
    /// The live large blocks that are not claimed in their table.
    large: AtomicI64,
    /// The bytes of all long copies and fills that the allocator has begun, and of those that are over.
    writes_begun: AtomicI64,
    writes_ended: AtomicI64,
    limit: AtomicI64,
    /// Whether the kernel cannot tell what is untouched.
    is_blind: AtomicBool,
}

pub static HEAP: Heap = Heap {
    small: AtomicI64::new(0),
    large: AtomicI64::new(0),
    writes_begun: AtomicI64::new(0),
    writes_ended: AtomicI64::new(0),
    limit: AtomicI64::new(0),
    is_blind: AtomicBool::new(false),
};

/// Adds `change`, which wraps, to this thread's tally. Returns `false`, with the tally unchanged,
/// if that would leave its range, as it does for any large block.
#[inline(always)]
fn tally(change: usize) -> bool {
    let add = |tally: &Cell<usize>| {
        let sum = tally.get().wrapping_add(change);
        (sum < LARGE).then(|| tally.set(sum)).is_some()
    };
    TALLY.try_with(add).unwrap_or(false)
}

/// The allocator's side.
impl Heap {
    /// Counts a small block in this thread alone, which nearly always works. If it returns `false`,
    /// the block is for [`allocate`](Self::allocate).
    #[inline(always)]
    pub fn grow_quietly(&self, size: usize) -> bool {
        tally(size.wrapping_add(HEADER))
    }

    /// The same for a block that is freed, which is otherwise for [`free`](Self::free).
    #[inline(always)]
    pub fn shrink_quietly(&self, size: usize) -> bool {
        tally(size.wrapping_add(HEADER).wrapping_neg())
    }

    /// Counts the block of `size` that `allocate` returns, unless that fails, and waits until there is
    /// room to touch it. The allocator may itself write to `written` of its bytes.
    #[cold]
    #[inline(never)]
    pub fn allocate(
        &self,
        size: usize,
        written: usize,
        allocate: impl FnOnce() -> *mut u8,
    ) -> *mut u8 {
        // The allocator is about to give a new thread memory of its own, and to touch that.
        let region = (TALLY.try_with(Cell::get) == Ok(UNSTARTED)).then(|| self.claim_a_region());
        let early = signed(if self.is_blind.load(SeqCst) { size } else { written });
        let limit = self.limit.load(SeqCst);
        // More than the limit cannot be touched, so an allocator that succeeds has not done that.
        let block = if (signed(LARGE)..=limit).contains(&early) && signed(size) / ABSURD <= limit {
            GATE.with_claim(early, || self.write(early, allocate))
        } else {
            allocate()
        };
        if let Some(region) = region {
            _ = TALLY.try_with(|tally| tally.set(LARGE / 2));
            GATE.place(region);
        }
        if !block.is_null() {
            self.add(block.addr(), size);
        }
        block
    }

    /// Lets the allocator write to so many `bytes`, which have been claimed.
    fn write(&self, bytes: i64, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
        // A small block is claimed whole afterwards. Of a larger one only the untouched part is.
        if bytes <= GATE.alarm() {
            let block = allocate();
            GATE.withdraw(bytes);
            return block;
        }
        self.writes_begun.fetch_add(bytes, SeqCst);
        let block = allocate();
        self.writes_ended.fetch_add(bytes, SeqCst);
        GATE.place(bytes);
        block
    }

    /// Counts a block that has been allocated, and waits until there is room to touch it.
    pub fn add(&self, address: usize, size: usize) {
        if regions::enter(address) | regions::enter(address.wrapping_add(size)) {
            GATE.place(self.claim_a_region());
        }
        if size < LARGE {
            self.count_small(signed(size + HEADER));
            return GATE.claim(0);
        }
        let block = Block::new(address, size);
        if GATE.try_claim(block.size()) {
            if !block.enter(true) {
                self.large.fetch_add(block.size(), SeqCst);
                GATE.place(block.size());
            }
            return;
        }
        if let Some(untouched) = block.untouched(self.limit.load(SeqCst)) {
            GATE.with_claim(untouched, || {
                block.enter(false);
                self.large.fetch_add(block.size(), SeqCst);
                GATE.place(untouched);
            });
            // One that is beyond the limit has claimed next to nothing, and must be watched.
            GATE.sound_alarm();
        } else {
            self.large.fetch_add(block.size(), SeqCst);
        }
    }

    /// Counts a block out, before it is freed.
    #[cold]
    #[inline(never)]
    pub fn free(&self, address: usize, size: usize) {
        if size < LARGE {
            return self.count_small(-signed(size + HEADER));
        }
        let block = Block::new(address, size);
        if block.leave() {
            GATE.withdraw(block.size());
        } else {
            self.large.fetch_sub(block.size(), SeqCst);
        }
    }

    /// Adds this thread's tally and `change` to the totals.
    fn count_small(&self, change: i64) {
        let take = |tally: &Cell<usize>| match tally.get() {
            UNSTARTED => 0,
            _ => signed(tally.replace(LARGE / 2)) - signed(LARGE / 2),
        };
        let change = change + TALLY.try_with(take).unwrap_or(0);
        self.small.fetch_add(change, SeqCst);
        GATE.change_small_claim(change);
    }

    /// Claims allowance for a region, and returns its bytes. A measurement will show how much of that
    /// is resident, so nothing is evicted for it.
    fn claim_a_region(&self) -> i64 {
        let bytes = signed(REGION).min(GATE.alarm());
        GATE.claim(bytes);
        bytes
    }
}

extern "C" fn leave_parent() {
    GATE.leave_parent();
    HEAP.large.fetch_add(blocks::end_claims(), SeqCst);
    HEAP.writes_ended.store(HEAP.writes_begun.load(SeqCst), SeqCst);
}

/// The watcher's side.
impl Heap {
    /// Prepares for a new watcher.
    pub(super) fn reset(&self) {
        static HANDLER: Once = Once::new();
        HANDLER.call_once(|| vmem::in_forked_children(leave_parent));
        self.is_blind.store(!vmem::sees_untouched_bytes(), SeqCst);
        GATE.reset();
    }

    pub(super) fn set_limit(&self, limit: i64) {
        self.limit.store(limit, SeqCst);
    }

    /// Notes that a survey has ended the claims of so many `bytes` of blocks in the table.
    pub(super) fn note_surveyed(&self, bytes: i64) {
        self.large.fetch_add(bytes, SeqCst);
    }

    /// The bytes of the writes that the allocator has begun, and of those that have ended.
    pub(super) fn writes(&self) -> [i64; 2] {
        [self.writes_begun.load(SeqCst), self.writes_ended.load(SeqCst)]
    }

    /// Two figures of which one changes with the table of large blocks.
    pub(super) fn large_levels(&self) -> [i64; 2] {
        [self.large.load(SeqCst), GATE.large_claims()]
    }

    /// About the bytes of all live blocks.
    pub(super) fn live(&self) -> i64 {
        self.small.load(SeqCst).max(0) + self.large_levels().iter().sum::<i64>()
    }
}
