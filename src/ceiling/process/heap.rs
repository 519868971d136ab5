//! What `Metered` counts, and the gate at which a heap waits for the watcher.
//!
//! [`Heap::grow`] and [`Heap::shrink`] run inside the global allocator. So they take no lock,
//! allocate nothing, and cannot panic.

use std::cell::Cell;
use std::sync::atomic::{AtomicIsize, AtomicU32, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use crate::primitives::Visit;
use crate::vmem::{self, Signal};

/// From this size on a block is counted exactly, since it may stay untouched for long. Smaller ones
/// are added up in each thread, until they come to about half of this either way.
const LARGE: usize = 32 << 10;

/// About what an allocator adds to a small block.
const HEADER: usize = 8;

/// From this size on blocks are also counted by the logarithm of their size. The watcher can then
/// leave out those that are larger than its limit, whatever that was when they were allocated.
const HUGE: usize = 1 << 20;
const ORDERS: usize = usize::BITS as usize;

/// An allocator with huge pages may touch this much for its first large block of each size class.
const HUGE_PAGE: usize = 2 << 20;

/// The longest that one allocation waits, in so many steps of this length.
const WAIT_STEP: Duration = Duration::from_millis(10);
const WAIT_STEPS: u32 = 200;

/// An allowance that no heap passes.
const OPEN: usize = usize::MAX;

thread_local! {
    /// Half of `LARGE`, plus what this thread has allocated and not yet added to the total. What a
    /// thread has left here when it ends is lost, so the total can drift.
    static TALLY: Cell<usize> = const { Cell::new(LARGE / 2) };
}

/// The live bytes of the heap at one moment.
#[derive(Clone, Copy, Debug, Default)]
pub struct Levels {
    pub small: isize,
    pub large: isize,
}

/// The counters of the one global allocator, and its gate.
pub struct Heap {
    small: AtomicIsize,
    large: AtomicIsize,
    huge_bytes: [AtomicUsize; ORDERS],
    huge_blocks: [AtomicUsize; ORDERS],
    /// A bit for each size class below a huge page that has had a large block.
    used_classes: AtomicU32,
    /// The bytes of the large blocks whose allocation is waiting, and which are thus untouched.
    pub waiting: AtomicUsize,
    /// The largest size that a block has grown to since the watcher last asked.
    grown_to: AtomicUsize,
    /// The levels that the watcher last saw, and how far it has made room for them to rise.
    seen_small: AtomicIsize,
    seen_large: AtomicIsize,
    allowance: AtomicUsize,
    /// The process in which the watcher runs. A forked child has none.
    watched_process: AtomicU32,
    pub waits: AtomicU64,
    pub wakes_watcher: Signal,
    has_made_room: Signal,
}

pub static HEAP: Heap = Heap {
    small: AtomicIsize::new(0),
    large: AtomicIsize::new(0),
    huge_bytes: [const { AtomicUsize::new(0) }; ORDERS],
    huge_blocks: [const { AtomicUsize::new(0) }; ORDERS],
    used_classes: AtomicU32::new(0),
    waiting: AtomicUsize::new(0),
    grown_to: AtomicUsize::new(0),
    seen_small: AtomicIsize::new(0),
    seen_large: AtomicIsize::new(0),
    allowance: AtomicUsize::new(OPEN),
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
    /// the block is for [`grow`](Self::grow).
    #[inline(always)]
    pub fn grow_quietly(&self, size: usize) -> bool {
        tally(size.wrapping_add(HEADER))
    }

    /// The same for a block that is freed, which is otherwise for [`shrink`](Self::shrink).
    #[inline(always)]
    pub fn shrink_quietly(&self, size: usize) -> bool {
        tally(size.wrapping_add(HEADER).wrapping_neg())
    }

    /// Counts a block out, after it has been freed.
    #[cold]
    #[inline(never)]
    pub fn shrink(&self, size: usize) {
        self.count(size, -1);
    }

    /// Notes that a block is about to be enlarged to `size`.
    #[inline]
    pub fn enlarge(&self, size: usize) {
        if size >= HUGE {
            self.grown_to.fetch_max(size, Relaxed);
        }
    }

    fn count(&self, size: usize, sign: isize) {
        let signed = |bytes: usize| (bytes as isize).wrapping_mul(sign);
        if size < LARGE {
            let tally = TALLY.try_with(|tally| tally.replace(LARGE / 2)).unwrap_or(LARGE / 2);
            let tallied = tally as isize - (LARGE / 2) as isize;
            self.small.fetch_add(tallied + signed(size + HEADER), Relaxed);
            return;
        }
        if size >= HUGE {
            let order = size.ilog2() as usize % ORDERS;
            self.huge_blocks[order].fetch_add(sign as usize, Relaxed);
            self.huge_bytes[order].fetch_add(signed(size) as usize, Relaxed);
        }
        self.large.fetch_add(signed(size), Relaxed);
    }

    /// Counts a block before it is allocated, and waits if the watcher has not made room for it.
    #[cold]
    #[inline(never)]
    pub fn grow(&self, size: usize) {
        self.count(size, 1);
        if (LARGE..HUGE_PAGE).contains(&size) && self.is_first_of_class(size) {
            // This uses up allowance until the next reading, which shows what was really touched.
            self.seen_large.fetch_sub(HUGE_PAGE as isize, Relaxed);
        }
        let mut seen = self.has_made_room.count();
        if !self.is_pressing() {
            return;
        } else if self.watched_process.load(Relaxed) != std::process::id() {
            return self.allowance.store(OPEN, Relaxed);
        }
        // The watcher may need the very lock that this thread holds.
        if Visit::holds_a_lock() {
            return self.wakes_watcher.raise();
        }
        let (start, large) = (vmem::uptime(), if size < LARGE { 0 } else { size });
        self.waiting.fetch_add(large, Relaxed);
        self.waits.fetch_add(1, Relaxed);
        self.wakes_watcher.raise();
        while self.is_pressing() && vmem::uptime().saturating_sub(start) < WAIT_STEP * WAIT_STEPS {
            self.has_made_room.wait(seen, WAIT_STEP);
            seen = self.has_made_room.count();
        }
        self.waiting.fetch_sub(large, Relaxed);
    }

    /// It takes each doubling of the size to have four classes, as mimalloc and jemalloc do.
    fn is_first_of_class(&self, size: usize) -> bool {
        let order = (size | LARGE).ilog2();
        let bit = 1_u32.wrapping_shl(4 * order + (size >> (order - 2)) as u32 % 4);
        self.used_classes.load(Relaxed) & bit == 0
            && self.used_classes.fetch_or(bit, Relaxed) & bit == 0
    }

    /// Whether the heap has passed its allowance. Freed blocks of one kind make no room for the
    /// other, since an allocator may keep them resident.
    pub fn is_pressing(&self) -> bool {
        let rise = |level: &AtomicIsize, seen: &AtomicIsize| {
            level.load(Relaxed).wrapping_sub(seen.load(Relaxed)).max(0) as usize
        };
        let rises = rise(&self.small, &self.seen_small) + rise(&self.large, &self.seen_large);
        rises > self.allowance.load(Relaxed)
    }
}

/// The watcher's side.
impl Heap {
    pub fn levels(&self) -> Levels {
        Levels { small: self.small.load(Relaxed), large: self.large.load(Relaxed) }
    }

    /// The bytes of the blocks that are larger than `limit`. They cannot be meant to be touched
    /// whole.
    pub fn bytes_beyond(&self, limit: usize) -> usize {
        let beyond = |order: usize| {
            let (bytes, blocks) =
                (self.huge_bytes[order].load(Relaxed), self.huge_blocks[order].load(Relaxed));
            // Of several blocks in the order of the limit, some may be below it.
            let is_beyond = bytes / blocks.max(1) > limit && (blocks == 1 || 1 << order >= limit);
            if is_beyond { bytes } else { 0 }
        };
        (0..ORDERS).map(beyond).fold(0, usize::saturating_add)
    }

    pub fn take_grown_to(&self) -> usize {
        self.grown_to.swap(0, Relaxed)
    }

    /// Where the heap may be taken to be, if no room could be made for it. A large block then waits
    /// on, until so many `step`s have covered it.
    pub fn crept_toward(&self, levels: Levels, step: usize) -> Levels {
        let crept = self.seen_large.load(Relaxed).saturating_add_unsigned(step);
        Levels { large: levels.large.min(crept), ..levels }
    }

    /// Lets the heap rise by `allowance` from `levels`, or with `None` as it likes.
    pub fn allow(&self, levels: Levels, allowance: Option<usize>) {
        let was_pressing = self.is_pressing();
        self.allowance.store(allowance.unwrap_or(OPEN), Relaxed);
        self.seen_small.store(levels.small, Relaxed);
        self.seen_large.store(levels.large, Relaxed);
        if was_pressing {
            self.has_made_room.raise();
        }
    }

    /// Has the gate open for a new watcher, in this process.
    pub fn reset(&self) {
        self.allow(self.levels(), None);
        self.watched_process.store(std::process::id(), Relaxed);
        self.waits.store(0, Relaxed);
        self.used_classes.store(0, Relaxed);
        self.take_grown_to();
    }
}
