//! What `Metered` counts, and the gate at which a heap waits for the watcher.
//!
//! The watcher gives the heap an *allowance*, by which it may grow until the next measurement. Each
//! allocation claims a part of that, and a measurement that covers the claim ends it. A claim that
//! does not fit is *wanted*: the watcher makes room for it, and adds it to the allowance.
//!
//! The allocator's side takes no lock, allocates nothing, and cannot panic.

use std::cell::Cell;
use std::sync::Once;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU32, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use super::blocks::{self, Block, LARGE};
use super::plan::signed;
use super::regions::{self, REGION};
use crate::primitives::Visit;
use crate::vmem::{self, Signal};

/// About what an allocator adds to a small block.
const HEADER: usize = 8;

/// A waiting thread checks this often that the watcher still works, and goes on if that has been in
/// one call of a member for so long. The member's clock may need a lock that the thread holds.
const CHECK_PERIOD: Duration = Duration::from_millis(10);
const LONGEST_CALL: Duration = Duration::from_secs(2);

/// A block of this many times the limit is either refused or never touched.
const ABSURD: i64 = 64;

/// An allowance that no heap passes.
const OPEN: i64 = i64::MAX;

/// The tally of a thread that has allocated nothing. No block's size brings it into range.
const UNSTARTED: usize = usize::MAX / 2;

thread_local! {
    /// Half of `LARGE`, plus the small blocks that this thread has not yet added to the totals.
    static TALLY: Cell<usize> = const { Cell::new(UNSTARTED) };
}

/// The counters of the one global allocator, and its gate.
pub struct Heap {
    /// The live small blocks. A thread's tally is lost when it ends, so this can drift.
    small: AtomicI64,
    /// The live large blocks that are not claimed in their table.
    large: AtomicI64,
    /// The claim of the small blocks, which is their rise above their lowest level. An allocator may
    /// keep freed blocks resident, so they make room only for later ones of their kind.
    small_claim: AtomicI64,
    /// All other claims, and the part of them that the next measurement ends.
    large_claims: AtomicI64,
    placed: AtomicI64,
    wanted: AtomicI64,
    waiters: AtomicU32,
    /// The bytes of all long copies and fills that the allocator has begun, and of those that are over.
    writes_begun: AtomicI64,
    writes_ended: AtomicI64,
    allowance: AtomicI64,
    /// Claims beyond this wake the watcher, so that it has usually measured before they must wait.
    alarm: AtomicI64,
    /// It is set from an alarm until the watcher is ready for the next.
    is_alarmed: AtomicBool,
    limit: AtomicI64,
    /// Whether the kernel cannot tell what is untouched.
    is_blind: AtomicBool,
    has_huge_pages: AtomicBool,
    /// It changes with each step that the watcher has a member take, and is odd while it calls one.
    pulse: AtomicU32,
    /// The process in which the watcher runs. A forked child has none.
    watched_process: AtomicU32,
    pub waits: AtomicU64,
    pub wakes_watcher: Signal,
    has_made_room: Signal,
}

pub static HEAP: Heap = Heap {
    small: AtomicI64::new(0),
    large: AtomicI64::new(0),
    small_claim: AtomicI64::new(0),
    large_claims: AtomicI64::new(0),
    placed: AtomicI64::new(0),
    wanted: AtomicI64::new(0),
    waiters: AtomicU32::new(0),
    writes_begun: AtomicI64::new(0),
    writes_ended: AtomicI64::new(0),
    allowance: AtomicI64::new(OPEN),
    alarm: AtomicI64::new(OPEN),
    is_alarmed: AtomicBool::new(false),
    limit: AtomicI64::new(0),
    is_blind: AtomicBool::new(false),
    has_huge_pages: AtomicBool::new(false),
    pulse: AtomicU32::new(0),
    watched_process: AtomicU32::new(0),
    waits: AtomicU64::new(0),
    wakes_watcher: Signal::new(),
    has_made_room: Signal::new(),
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
        let is_first = TALLY.try_with(Cell::get) == Ok(UNSTARTED);
        let region = if is_first { self.claim_a_region() } else { 0 };
        let early = signed(if self.is_blind.load(SeqCst) { size } else { written });
        let limit = self.limit.load(SeqCst);
        // More than the limit cannot be touched, so an allocator that succeeds has not done that.
        let block = match (signed(LARGE)..=limit).contains(&early) && signed(size) / ABSURD <= limit
        {
            false => allocate(),
            true => self.with_claim(early, || self.write(early, allocate)),
        };
        if is_first {
            _ = TALLY.try_with(|tally| tally.set(LARGE / 2));
            self.placed.fetch_add(region, SeqCst);
        }
        if !block.is_null() {
            self.add(block.addr(), size);
        }
        block
    }

    /// Lets the allocator write to so many `bytes`, which have been claimed.
    fn write(&self, bytes: i64, allocate: impl FnOnce() -> *mut u8) -> *mut u8 {
        // A small block is claimed whole afterwards. Of a larger one only the untouched part is.
        if bytes <= self.alarm.load(SeqCst) {
            let block = allocate();
            self.large_claims.fetch_sub(bytes, SeqCst);
            return block;
        }
        self.writes_begun.fetch_add(bytes, SeqCst);
        let block = allocate();
        self.writes_ended.fetch_add(bytes, SeqCst);
        self.placed.fetch_add(bytes, SeqCst);
        block
    }

    /// Counts a block that has been allocated, and waits until there is room to touch it.
    pub fn add(&self, address: usize, size: usize) {
        if regions::enter(address) | regions::enter(address.wrapping_add(size)) {
            self.placed.fetch_add(self.claim_a_region(), SeqCst);
        }
        if size < LARGE {
            self.count_small(signed(size + HEADER));
            return self.claim(0);
        }
        let block = Block::new(address, size);
        if self.try_claim(block.size()) {
            if !block.enter(true) {
                self.large.fetch_add(block.size(), SeqCst);
                self.placed.fetch_add(block.size(), SeqCst);
            }
            return;
        }
        self.large.fetch_add(block.size(), SeqCst);
        if let Some(untouched) = block.untouched(self.limit.load(SeqCst)) {
            self.with_claim(untouched, || {
                block.enter(false);
                self.placed.fetch_add(untouched, SeqCst);
            });
            // One that is beyond the limit has claimed next to nothing, and must be watched.
            self.sound_alarm();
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
        let counter = if block.leave() { &self.large_claims } else { &self.large };
        counter.fetch_sub(block.size(), SeqCst);
    }

    /// Adds this thread's tally and `change` to the totals.
    fn count_small(&self, change: i64) {
        let take = |tally: &Cell<usize>| match tally.get() {
            UNSTARTED => 0,
            _ => signed(tally.replace(LARGE / 2)) - signed(LARGE / 2),
        };
        let change = change + TALLY.try_with(take).unwrap_or(0);
        self.small.fetch_add(change, SeqCst);
        self.change_small_claim(change);
    }

    fn change_small_claim(&self, change: i64) {
        let changed = |claim: i64| Some(claim.saturating_add(change).max(0));
        _ = self.small_claim.fetch_update(SeqCst, SeqCst, changed);
    }

    #[inline]
    fn try_claim(&self, bytes: i64) -> bool {
        let (small, mut large) = (self.small_claim.load(SeqCst), self.large_claims.load(SeqCst));
        loop {
            let all = small.saturating_add(large).saturating_add(bytes);
            if all > self.allowance.load(SeqCst) {
                return false;
            }
            let claims = large.wrapping_add(bytes);
            match self.large_claims.compare_exchange(large, claims, SeqCst, SeqCst) {
                Err(now) => large = now,
                Ok(_) if all > self.alarm.load(SeqCst) => break self.sound_alarm(),
                Ok(_) => break,
            }
        }
        true
    }

    fn sound_alarm(&self) {
        if !self.is_alarmed.load(SeqCst) && !self.is_alarmed.swap(true, SeqCst) {
            self.wakes_watcher.raise();
        }
    }

    /// Claims allowance for a huge page, and returns its bytes. A measurement will show whether there
    /// is one, so nothing is evicted for it.
    fn claim_a_region(&self) -> i64 {
        let region = if self.has_huge_pages.load(SeqCst) { signed(REGION) } else { 0 };
        let bytes = region.min(self.alarm.load(SeqCst));
        self.claim(bytes);
        bytes
    }

    fn claim(&self, bytes: i64) {
        if !self.try_claim(bytes) && !self.wait_for(bytes) {
            self.large_claims.fetch_add(bytes, SeqCst);
        }
    }

    /// Claims `bytes`, and then calls `settle`, which must see to it that the claim ends. If they do
    /// not fit, they are wanted until that has returned.
    #[inline]
    fn with_claim<R>(&self, bytes: i64, settle: impl FnOnce() -> R) -> R {
        if self.try_claim(bytes) {
            return settle();
        }
        self.wanted.fetch_add(bytes, SeqCst);
        self.claim(bytes);
        let result = settle();
        self.wanted.fetch_sub(bytes, SeqCst);
        result
    }

    /// Waits until it has claimed `bytes`. Returns `false` if this thread must go on without room.
    #[cold]
    fn wait_for(&self, bytes: i64) -> bool {
        if self.watched_process.load(SeqCst) != std::process::id() {
            self.open();
            return false;
        }
        // The room may lie behind the very lock that this thread holds.
        if Visit::holds_a_lock() {
            Visit::after_last_lock(|| HEAP.claim(0));
            self.wakes_watcher.raise();
            return false;
        }
        self.waits.fetch_add(1, SeqCst);
        self.waiters.fetch_add(1, SeqCst);
        let (mut pulse, mut stalled) = (self.pulse.load(SeqCst), Duration::ZERO);
        loop {
            let (seen, start) = (self.has_made_room.count(), vmem::uptime());
            if self.try_claim(bytes) {
                break;
            }
            self.wakes_watcher.raise();
            self.has_made_room.wait(seen, CHECK_PERIOD);
            // The time for which the whole process was stopped does not count.
            let waited = vmem::uptime().saturating_sub(start).min(CHECK_PERIOD);
            let last = std::mem::replace(&mut pulse, self.pulse.load(SeqCst));
            stalled =
                if pulse == last && pulse % 2 == 1 { stalled + waited } else { Duration::ZERO };
            if stalled >= LONGEST_CALL {
                self.open();
            }
        }
        self.waiters.fetch_sub(1, SeqCst);
        true
    }
}

/// The claims that a measurement which starts now will cover.
#[derive(Clone, Copy, Default)]
pub struct Claims {
    pub small: i64,
    pub large: i64,
}

/// Ends all claims in a forked child, which has none of the threads that would have ended them.
extern "C" fn leave_parent() {
    HEAP.open();
    HEAP.large.fetch_add(blocks::end_claims(), SeqCst);
    for counter in
        [&HEAP.large_claims, &HEAP.placed, &HEAP.wanted, &HEAP.writes_begun, &HEAP.writes_ended]
    {
        counter.store(0, SeqCst);
    }
    HEAP.waiters.store(0, SeqCst);
}

/// The watcher's side.
impl Heap {
    /// Prepares for a new watcher. No thread waits for that until it [has started](Self::begin_watch).
    pub fn reset(&self) {
        static HANDLER: Once = Once::new();
        HANDLER.call_once(|| vmem::in_forked_children(leave_parent));
        self.watched_process.store(0, SeqCst);
        self.is_blind.store(!vmem::sees_untouched_bytes(), SeqCst);
        self.has_huge_pages.store(vmem::huge_page_size().is_some(), SeqCst);
        self.waits.store(0, SeqCst);
    }

    pub fn begin_watch(&self) {
        self.watched_process.store(std::process::id(), SeqCst);
    }

    /// Lets the heap grow as it likes.
    pub fn open(&self) {
        self.alarm.store(OPEN, SeqCst);
        self.allowance.store(OPEN, SeqCst);
        self.has_made_room.raise();
    }

    /// Lets the next claim beyond the alarm wake the watcher.
    pub fn arm(&self) {
        self.is_alarmed.store(false, SeqCst);
    }

    pub fn is_alarmed(&self) -> bool {
        self.is_alarmed.load(SeqCst)
    }

    /// Starts a measurement.
    pub fn claims(&self) -> Claims {
        Claims { small: self.small_claim.load(SeqCst), large: self.placed.swap(0, SeqCst) }
    }

    /// Notes that a survey has ended the claims of so many `bytes` of blocks in the table.
    pub fn note_surveyed(&self, bytes: i64) {
        self.large.fetch_add(bytes, SeqCst);
    }

    /// Ends a measurement that has `covered` some claims. With no allowance the heap grows as it likes.
    pub fn allow(&self, allowance: Option<i64>, alarm: i64, limit: i64, covered: Claims) {
        self.limit.store(limit, SeqCst);
        self.alarm.store(alarm, SeqCst);
        self.allowance.store(allowance.unwrap_or(OPEN), SeqCst);
        self.change_small_claim(-covered.small);
        self.large_claims.fetch_sub(covered.large, SeqCst);
        if self.has_waiters() {
            self.has_made_room.raise();
        }
    }

    /// Shows the waiting threads that the watcher is at work in the members, or has left them.
    pub fn set_pulse(&self, is_in_members: bool) {
        let next = (self.pulse.load(SeqCst) | 1).wrapping_add(1);
        self.pulse.store(next | u32::from(is_in_members), SeqCst);
    }

    pub fn has_waiters(&self) -> bool {
        self.waiters.load(SeqCst) > 0
    }

    pub fn wanted(&self) -> i64 {
        self.wanted.load(SeqCst)
    }

    /// The bytes of the writes that the allocator has begun, and of those that have ended.
    pub fn writes(&self) -> [i64; 2] {
        [self.writes_begun.load(SeqCst), self.writes_ended.load(SeqCst)]
    }

    /// Two figures of which one changes with the table of large blocks.
    pub fn large_levels(&self) -> [i64; 2] {
        [self.large.load(SeqCst), self.large_claims.load(SeqCst)]
    }

    /// About the bytes of all live blocks.
    pub fn live(&self) -> i64 {
        self.small.load(SeqCst).max(0) + self.large_levels().iter().sum::<i64>()
    }
}
