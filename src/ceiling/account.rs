//! The counters behind a limit. Nothing here evicts or waits.
//!
//! Bytes are *firm* if no search for room could free them: the tables of typed maps, charges, the
//! entries of a store, and values that callers hold. All other bytes are *soft*. They are a cache's
//! entries, spare pages, or room on its way from one holder to the next.

use std::sync::{Arc, OnceLock};

use crate::error::{Cause, Ceiling, Error};
use crate::primitives::atomic::{AtomicUsize, Ordering};
use crate::primitives::{Mutex, MutexGuard, try_lock};

/// Whose bytes an account counts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Owner {
    Budget,
    TypedMap,
    /// An `ObjectCache`, whose tables shrink when it evicts.
    #[cfg(feature = "cache")]
    Objects,
    /// The two kinds of `ByteMap`, whose bytes lie outside the heap.
    Store,
    Cache,
}

/// It is told what the members other than `ByteMap`s held before a refund, and what they hold after it.
pub(super) type RefundListener = Box<dyn Fn(usize, usize) + Send + Sync>;

/// A limit and the bytes that are charged to it. A clone is another handle to the same account.
#[derive(Clone)]
pub struct Account(Arc<Counters>);

struct Counters {
    owner: Owner,
    goal: AtomicUsize,
    /// The caches that draw on it do not grow while it has this much in use.
    cache_goal: AtomicUsize,
    used: AtomicUsize,
    peak: AtomicUsize,
    firm: AtomicUsize,
    /// What the `ByteMap`s that draw on it have charged.
    paged: AtomicUsize,
    /// The account of a budget, which is charged for all that this one is.
    outer: Option<Account>,
    /// Held by the one search that may keep its room while it sleeps.
    turn: Mutex<()>,
    /// Only the budget of a process has one.
    on_refund: OnceLock<RefundListener>,
}

impl Account {
    pub fn new(owner: Owner, goal: usize, outer: Option<Self>) -> Self {
        Self(Arc::new(Counters {
            owner,
            goal: goal.into(),
            cache_goal: usize::MAX.into(),
            used: 0.into(),
            peak: 0.into(),
            firm: 0.into(),
            paged: 0.into(),
            outer,
            turn: Mutex::new(()),
            on_refund: OnceLock::new(),
        }))
    }

    pub(super) fn on_refund(&self, listener: RefundListener) {
        _ = self.0.on_refund.set(listener);
    }

    pub fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// The account that this one draws on.
    #[inline]
    pub fn outer(&self) -> Option<&Self> {
        self.0.outer.as_ref()
    }

    /// The account that it draws on, or else itself.
    pub fn root(&self) -> &Self {
        self.outer().unwrap_or(self)
    }

    /// What may be charged. It can have been set below what is.
    #[inline]
    pub fn goal(&self) -> usize {
        self.0.goal.load(Ordering::Acquire)
    }

    pub fn set_goal(&self, bytes: usize) {
        self.0.goal.store(bytes, Ordering::Release);
    }

    pub(super) fn set_cache_goal(&self, bytes: usize) {
        self.0.cache_goal.store(bytes, Ordering::Release);
    }

    /// If this is a cache, lets all caches grow up to their budget's goal, until that sets another.
    pub(super) fn lift_cache_goal(&self) {
        if self.0.owner == Owner::Cache {
            self.root().set_cache_goal(usize::MAX);
        }
    }

    /// The lower of its goal and that of its outer account.
    #[inline]
    pub fn ceiling(&self) -> usize {
        self.goal().min(self.root().goal())
    }

    #[inline]
    pub fn used(&self) -> usize {
        self.0.used.load(Ordering::Acquire)
    }

    /// The bytes in use and their peak, which even under writes is no lower.
    pub fn used_and_peak(&self) -> (usize, usize) {
        let used = self.used();
        (used, used.max(self.0.peak.load(Ordering::Acquire)))
    }

    pub fn firm(&self) -> usize {
        self.0.firm.load(Ordering::Acquire)
    }

    pub fn soft(&self) -> usize {
        self.used().saturating_sub(self.firm())
    }

    pub fn paged(&self) -> usize {
        self.0.paged.load(Ordering::Acquire)
    }

    #[inline]
    pub fn excess(&self) -> usize {
        self.used().saturating_sub(self.goal())
    }

    /// What is free under its own goal.
    pub fn headroom(&self) -> usize {
        self.goal().saturating_sub(self.used())
    }

    /// What is free for it in its root.
    pub fn root_headroom(&self) -> usize {
        let root = self.root();
        let goal = match self.0.owner {
            Owner::Cache => root.goal().min(root.0.cache_goal.load(Ordering::Acquire)),
            _ => root.goal(),
        };
        goal.saturating_sub(root.used())
    }

    /// The most that `take` would grant now.
    pub fn available(&self) -> usize {
        self.headroom().min(self.root_headroom())
    }

    /// What would be free under its own goal with all soft bytes gone.
    pub fn reach(&self) -> usize {
        self.goal().saturating_sub(self.firm())
    }

    /// What would be available with its own soft bytes gone, and those of no other account.
    pub fn own_reach(&self) -> usize {
        // Its bytes may change meanwhile, and must not pass for those of others.
        let (before, all, after) = (self.used(), self.root().used(), self.used());
        let left = self.root().goal().saturating_sub(all.saturating_sub(before.max(after)));
        self.goal().min(left).saturating_sub(self.firm())
    }

    pub fn try_turn(&self) -> Option<MutexGuard<'_, ()>> {
        try_lock(&self.root().0.turn)
    }

    /// Refuses `asked` more bytes on top of `used`, if they would pass its own goal.
    pub fn check(&self, used: usize, asked: usize) -> Result<(), Error> {
        let fits = asked <= self.goal().saturating_sub(used);
        if fits { Ok(()) } else { Err(self.error(used, asked)) }
    }

    /// The refusal of `asked` bytes by its own goal if they would pass that, and else by its root.
    #[cold]
    pub fn refusal(&self, asked: usize) -> Error {
        let tighter = if asked <= self.headroom() { self.root() } else { self };
        tighter.error(tighter.used(), asked)
    }

    fn error(&self, used: usize, asked: usize) -> Error {
        let ceiling = if self.0.owner == Owner::Budget { Ceiling::Budget } else { Ceiling::Limit };
        Error::new(Cause::Ceiling { ceiling, bytes: self.goal(), used, asked })
    }

    /// Charges bytes that are free, as soft ones.
    #[inline(never)]
    pub fn take(&self, bytes: usize) -> Result<(), Error> {
        let Some(outer) = self.outer() else { return self.take_own(bytes) };
        // Asking first keeps what this one refuses out of the other's peak.
        if bytes > self.available() {
            return Err(self.refusal(bytes));
        }
        outer.take_own(bytes)?;
        self.take_own(bytes).inspect_err(|_| outer.give_back_own(bytes))
    }

    /// Charges this account alone.
    pub(super) fn take_own(&self, bytes: usize) -> Result<(), Error> {
        let Counters { used, peak, .. } = &*self.0;
        let mut before = self.used();
        loop {
            self.check(before, bytes)?;
            match used.compare_exchange(before, before + bytes, Ordering::AcqRel, Ordering::Acquire)
            {
                Ok(_) => break,
                Err(now) => before = now,
            }
        }
        // An account is mostly below its peak, and a load is cheaper than a write.
        if before + bytes > peak.load(Ordering::Acquire) {
            peak.fetch_max(before + bytes, Ordering::AcqRel);
        }
        self.count_paged(bytes);
        Ok(())
    }

    #[inline(never)]
    pub fn give_back(&self, bytes: usize) {
        // The outer one comes first, so that a cache's bytes never seem to be somebody else's.
        if let Some(outer) = self.outer() {
            outer.give_back_own(bytes);
        }
        self.give_back_own(bytes);
        let root = self.root();
        if let Some(listener) = root.0.on_refund.get().filter(|_| !self.is_paged()) {
            let left = root.used().saturating_sub(root.paged());
            listener(left.saturating_add(bytes), left);
        }
    }

    pub(super) fn give_back_own(&self, bytes: usize) {
        self.0.used.fetch_sub(bytes, Ordering::AcqRel);
        self.count_paged(bytes.wrapping_neg());
    }

    /// Whether it is that of a `ByteMap`.
    pub(super) fn is_paged(&self) -> bool {
        matches!(self.0.owner, Owner::Store | Owner::Cache)
    }

    /// Whether the bytes of a table or a charge are firm in it.
    pub(super) fn keeps_tables(&self) -> bool {
        matches!(self.0.owner, Owner::Budget | Owner::TypedMap)
    }

    fn count_paged(&self, change: usize) {
        if let Some(outer) = self.outer().filter(|_| self.is_paged()) {
            outer.0.paged.fetch_add(change, Ordering::AcqRel);
        }
    }

    /// Notes that some of the charged bytes, of which `before` were firm, now have `after` that are.
    #[inline(never)]
    pub fn change_firm(&self, before: usize, after: usize) {
        for account in std::iter::once(self).chain(self.outer()) {
            account.0.firm.fetch_add(after.wrapping_sub(before), Ordering::AcqRel);
        }
    }
}
