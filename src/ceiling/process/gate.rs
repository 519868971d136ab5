//! The gate at which a heap waits for the watcher.
//!
//! The watcher gives the heap an *allowance*, by which it may grow until the next measurement. Each
//! allocation *claims* a part of that, and a measurement that covers the claim ends it. A claim that
//! does not fit is *wanted*: the watcher makes room for it, and adds it to the allowance.
//!
//! The allocator's side takes no lock, allocates nothing, and cannot panic.

use std::cell::Cell;
use std::sync::atomic::{AtomicI64, AtomicU32, AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use crate::primitives::Visit;
use crate::vmem::{self, Signal};

/// A waiting thread checks this often that the watcher still works, and goes on if that has been in
/// one call of a member for so long. The member's clock may need a lock that the thread holds.
const CHECK_PERIOD: Duration = Duration::from_millis(10);
const LONGEST_CALL: Duration = Duration::from_secs(2);

/// An allowance that no heap passes.
const OPEN: i64 = i64::MAX;

thread_local! {
    static IS_WATCHER: Cell<bool> = const { Cell::new(false) };
}

pub struct Gate {
    /// The claim of the small blocks, which is their rise above their lowest level. An allocator may
    /// keep freed blocks resident, so they make room only for later ones of their kind.
    small_claim: AtomicI64,
    /// All other claims, and the part of them that the next measurement covers.
    large_claims: AtomicI64,
    placed: AtomicI64,
    wanted: AtomicI64,
    waiters: AtomicU32,
    allowance: AtomicI64,
    /// Claims beyond this wake the watcher, so that it has usually measured before they must wait.
    alarm: AtomicI64,
    /// The alarms since the watcher was last ready for one. Any more than two are as good as two.
    alarms: AtomicU32,
    /// It changes with each step that the watcher has a member take, and is odd while it calls one.
    pulse: AtomicU32,
    /// The process in which the watcher runs. A forked child has none.
    watched_process: AtomicU32,
    pub waits: AtomicU64,
    pub wakes_watcher: Signal,
    has_made_room: Signal,
}

pub static GATE: Gate = Gate {
    small_claim: AtomicI64::new(0),
    large_claims: AtomicI64::new(0),
    placed: AtomicI64::new(0),
    wanted: AtomicI64::new(0),
    waiters: AtomicU32::new(0),
    allowance: AtomicI64::new(OPEN),
    alarm: AtomicI64::new(OPEN),
    alarms: AtomicU32::new(0),
    pulse: AtomicU32::new(0),
    watched_process: AtomicU32::new(0),
    waits: AtomicU64::new(0),
    wakes_watcher: Signal::new(),
    has_made_room: Signal::new(),
};

/// The allocator's side.
impl Gate {
    /// The claims that do not yet wake the watcher. One of that size always fits soon.
    pub fn alarm(&self) -> i64 {
        self.alarm.load(SeqCst)
    }

    /// Changes the claim of the small blocks, and does not wait.
    pub fn change_small_claim(&self, change: i64) {
        let changed = |claim: i64| Some(claim.saturating_add(change).max(0));
        _ = self.small_claim.fetch_update(SeqCst, SeqCst, changed);
    }

    #[inline]
    pub fn try_claim(&self, bytes: i64) -> bool {
        let (small, mut large) = (self.small_claim.load(SeqCst), self.large_claims.load(SeqCst));
        loop {
            let all = small.saturating_add(large).saturating_add(bytes);
            if all > self.allowance.load(SeqCst) {
                return false;
            }
            let claims = large.wrapping_add(bytes);
            match self.large_claims.compare_exchange(large, claims, SeqCst, SeqCst) {
                Err(now) => large = now,
                Ok(_) if all > self.alarm() => break self.sound_alarm(),
                Ok(_) => break,
            }
        }
        true
    }

    /// Claims `bytes` out of the usual allowance, and waits for that if it must.
    pub fn claim(&self, bytes: i64) {
        if !self.try_claim(bytes) && !self.wait_for(bytes) {
            self.large_claims.fetch_add(bytes, SeqCst);
        }
    }

    /// Claims `bytes`, and then calls `settle`, which must see to it that the claim ends. If they do
    /// not fit, they are wanted until that has returned.
    #[inline]
    pub fn with_claim<R>(&self, bytes: i64, settle: impl FnOnce() -> R) -> R {
        if self.try_claim(bytes) {
            return settle();
        }
        self.wanted.fetch_add(bytes, SeqCst);
        self.claim(bytes);
        let result = settle();
        self.wanted.fetch_sub(bytes, SeqCst);
        result
    }

    /// Ends a claim whose memory has not been taken, or has been freed.
    #[inline]
    pub fn withdraw(&self, bytes: i64) {
        self.large_claims.fetch_sub(bytes, SeqCst);
    }

    /// Has the next measurement end a claim, whose memory it can now see.
    pub fn place(&self, bytes: i64) {
        self.placed.fetch_add(bytes, SeqCst);
    }

    /// Has the watcher measure at once, or after its rest if it has just had an alarm.
    pub fn sound_alarm(&self) {
        if self.alarms.load(SeqCst) < 2 && self.alarms.fetch_add(1, SeqCst) == 0 {
            self.wakes_watcher.raise();
        }
    }

    /// Waits until it has claimed `bytes`. Returns `false` if this thread must go on without room.
    #[cold]
    fn wait_for(&self, bytes: i64) -> bool {
        if self.watched_process.load(SeqCst) != std::process::id() {
            self.open();
            return false;
        }
        if IS_WATCHER.try_with(Cell::get) == Ok(true) {
            return false;
        }
        // The room may lie behind the very lock that this thread holds.
        if Visit::holds_a_lock() {
            Visit::after_last_lock(|| GATE.claim(0));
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
            let is_in_one_call = pulse == last && pulse % 2 == 1;
            stalled = if is_in_one_call { stalled + waited } else { Duration::ZERO };
            if stalled >= LONGEST_CALL {
                self.open();
            }
        }
        self.waiters.fetch_sub(1, SeqCst);
        true
    }
}

/// The claims that a measurement covers.
#[derive(Clone, Copy, Default)]
pub struct Claims {
    pub small: i64,
    pub large: i64,
}

/// The watcher's side.
impl Gate {
    /// Prepares for a new watcher. No thread waits for that until it [has started](Self::begin_watch).
    pub fn reset(&self) {
        self.watched_process.store(0, SeqCst);
        self.waits.store(0, SeqCst);
    }

    /// Makes this thread the watcher, which never waits for itself.
    pub fn begin_watch(&self) {
        IS_WATCHER.set(true);
        self.watched_process.store(std::process::id(), SeqCst);
    }

    /// Lets the heap grow as it likes.
    pub fn open(&self) {
        self.alarm.store(OPEN, SeqCst);
        self.allowance.store(OPEN, SeqCst);
        self.has_made_room.raise();
    }

    /// Ends all claims in a forked child, which has none of the threads that would have ended them.
    pub fn leave_parent(&self) {
        self.open();
        for counter in [&self.large_claims, &self.placed, &self.wanted] {
            counter.store(0, SeqCst);
        }
        self.waiters.store(0, SeqCst);
    }

    /// Ends the first alarm. Returns `true` if another has followed it, and else lets the next one
    /// wake the watcher.
    pub fn arm(&self) -> bool {
        let end_first = |alarms: u32| Some(u32::from(alarms > 1));
        self.alarms.fetch_update(SeqCst, SeqCst, end_first).is_ok_and(|alarms| alarms > 1)
    }

    pub fn is_alarmed(&self) -> bool {
        self.alarms.load(SeqCst) > 0
    }

    /// Starts a measurement, and returns the claims that it will cover.
    pub fn take_claims(&self) -> Claims {
        Claims { small: self.small_claim.load(SeqCst), large: self.placed.swap(0, SeqCst) }
    }

    /// Ends a measurement that has `covered` some claims. With no allowance the heap grows as it likes.
    pub fn allow(&self, allowance: Option<i64>, alarm: i64, covered: Claims) {
        self.alarm.store(alarm, SeqCst);
        self.allowance.store(allowance.unwrap_or(OPEN), SeqCst);
        self.change_small_claim(-covered.small);
        self.withdraw(covered.large);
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

    pub fn large_claims(&self) -> i64 {
        self.large_claims.load(SeqCst)
    }
}
