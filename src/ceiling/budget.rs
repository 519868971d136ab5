//! A ceiling that many maps, on many threads, share.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Weak};

use super::Charge;
use super::elastic::Elastic;
use crate::error::{Cause, Ceiling, Error};
use crate::primitives::atomic::{AtomicUsize, Ordering};

/// A memory limit that several maps, caches and [`Charge`]s share. A clone is another handle to the
/// same budget.
///
/// | Make it with | Its limit is for | When it is full |
/// |---|---|---|
/// | [`new`](Self::new) | Its members: the maps and charges that hold it | A member is refused, unless it is a cache and can evict its own entries |
/// | [`elastic`](Self::elastic) | Its members | Its caches give way to any member |
/// | [`for_process`](Self::for_process), [`for_container`](Self::for_container) | The whole process, or its cgroup | Its caches give way to any member, and to all other memory |
///
/// A map charges bytes before it touches them, and returns them when it shrinks or is dropped.
/// Removing entries frees nothing by itself: to make room for others, give the map
/// [`auto_shrink`](crate::Builder::auto_shrink) and call [`evict`](crate::Map::evict).
///
/// A map charges **its table alone**. What keys and values own, such as the text of a `String`,
/// counts only while you hold a [`Charge`] for it:
///
/// ```
/// use dysect::{Budget, HashMap};
///
/// let budget = Budget::new(64 << 20);
/// let mut pages = HashMap::builder().budget(budget.clone()).build()?;
///
/// let body = String::from("<html></html>");
/// let charge = budget.try_charge(body.capacity())?;
/// pages.checked_insert(7_u64, (body, charge))?;
/// assert_eq!(budget.used(), pages.allocation_size() + 13);
///
/// drop(pages);
/// assert_eq!(budget.used(), 0);
/// # Ok::<(), dysect::Error>(())
/// ```
#[derive(Clone)]
pub struct Budget(Arc<Shared>);

struct Shared {
    limit: AtomicUsize,
    used: AtomicUsize,
    peak: AtomicUsize,
    /// What a refusal calls it.
    name: Ceiling,
    /// A budget that is charged for all that this one is.
    outer: Option<Budget>,
    /// Whether a request that finds too little free has an elastic budget make room. A `ByteMap`
    /// asks for that itself, when it holds no lock.
    makes_room: bool,
    sharing: Option<Box<dyn Sharing>>,
}

/// What an elastic budget does differently. Behind this trait, only a program that has one links
/// it.
pub(super) trait Sharing: Send + Sync {
    fn elastic(&self) -> &Elastic;
    /// Returns whether `bytes` could be had by evicting.
    fn admits(&self, budget: &Budget, bytes: usize) -> Result<(), Error>;
    /// Charges `bytes`, of which too few are free.
    fn take(&self, budget: &Budget, bytes: usize) -> Result<(), Error>;
    fn set_limit(&self, budget: &Budget, bytes: usize);
    fn process_limit(&self) -> Option<usize>;
}

// A panic in a user's code leaves every count whole.
impl UnwindSafe for Shared {}
impl RefUnwindSafe for Shared {}

pub(super) struct WeakBudget(Weak<Shared>);

impl WeakBudget {
    pub(super) fn upgrade(&self) -> Option<Budget> {
        self.0.upgrade().map(Budget)
    }
}

impl Shared {
    fn new(name: Ceiling, limit: usize, outer: Option<Budget>) -> Self {
        let (used, peak) = (0.into(), 0.into());
        Self { limit: limit.into(), used, peak, name, outer, makes_room: true, sharing: None }
    }
}

impl Budget {
    /// A budget of `limit` bytes, none of them used.
    ///
    /// Each member keeps what it has taken, so a cache that has filled the budget leaves no room
    /// for others. Under [`elastic`](Self::elastic) it would give way.
    #[must_use]
    pub fn new(limit: usize) -> Self {
        Self(Arc::new(Shared::new(Ceiling::Budget, limit, None)))
    }

    pub(super) fn sharing(limit: usize, sharing: Box<dyn Sharing>) -> Self {
        Self(Arc::new(Shared {
            sharing: Some(sharing),
            ..Shared::new(Ceiling::Budget, limit, None)
        }))
    }

    /// The limit of one map that has several shards, which may also draw on an `outer` budget.
    pub(crate) fn of_one_map(limit: usize, outer: Option<Self>) -> Self {
        Self(Arc::new(Shared::new(Ceiling::Limit, limit, outer)))
    }

    /// The same, for a map that takes only what is free.
    pub(crate) fn of_byte_map(limit: usize, outer: Option<Self>) -> Self {
        Self(Arc::new(Shared { makes_room: false, ..Shared::new(Ceiling::Limit, limit, outer) }))
    }

    /// The bytes that the budget allows. If [`set_limit`](Self::set_limit) was given less than is
    /// in use, this equals [`used`](Self::used) until that has fallen to the new limit.
    ///
    /// With `for_process` or `for_container`, it is the limit of the whole process or container, of
    /// which the members get a part.
    #[must_use]
    pub fn limit(&self) -> usize {
        self.nominal().max(self.used())
    }

    /// Changes the limit for every holder of the budget.
    ///
    /// Under [`Budget::new`] that takes O(1), and a lower limit takes nothing away. It refuses more
    /// until [`used`](Self::used) is under it, and [`excess`](Self::excess) says how much has to
    /// go.
    ///
    /// An elastic budget evicts down to the new limit before this returns, as far as its caches
    /// can. With `for_process` or `for_container`, this sets the limit of the whole process. A
    /// container's own limit still holds too.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::{Budget, HashMap};
    ///
    /// let budget = Budget::new(4 << 20);
    /// let mut map = HashMap::builder().budget(budget.clone()).auto_shrink(true).build()?;
    /// map.extend((0..100_000_u64).map(|id| (id, id)));
    ///
    /// budget.set_limit(1 << 20);
    /// let mut round = 0;
    /// while budget.excess() > 0 && map.evict(round, 5, |_, &used| used).is_some() {
    ///     round += 1;
    /// }
    /// assert!(budget.used() <= 1 << 20 && map.len() > 50_000);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn set_limit(&self, bytes: usize) {
        match &self.0.sharing {
            Some(sharing) => sharing.set_limit(self, bytes),
            None => self.set_goal(bytes),
        }
    }

    /// The bytes by which [`used`](Self::used) exceeds the limit that was last set. With
    /// `for_process` or `for_container`, the bytes by which it exceeds what the rest of the process
    /// leaves.
    #[must_use]
    pub fn excess(&self) -> usize {
        self.used().saturating_sub(self.goal())
    }

    /// The most that [`used`](Self::used) has been, also in the middle of a resize.
    #[must_use]
    pub fn peak(&self) -> usize {
        self.used_and_peak().1
    }

    /// The bytes charged now, by maps and by [`Charge`]s. Never more than [`limit`](Self::limit).
    #[must_use]
    pub fn used(&self) -> usize {
        self.0.used.load(Ordering::Acquire)
    }

    /// Sets `bytes` aside for memory outside the tables, until the [`Charge`] is dropped. That
    /// takes O(1), unless an elastic budget must evict for it.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if fewer bytes are left, even with the
    /// caches of an elastic budget empty.
    pub fn try_charge(&self, bytes: usize) -> Result<Charge, Error> {
        self.take(bytes)?;
        Ok(Charge::of(self, bytes))
    }

    /// The bytes in use and their peak, which even under writes is no lower.
    pub(crate) fn used_and_peak(&self) -> (usize, usize) {
        let used = self.used();
        (used, used.max(self.0.peak.load(Ordering::Acquire)))
    }

    pub(super) fn set_goal(&self, bytes: usize) {
        self.0.limit.store(bytes, Ordering::Release);
    }

    /// The limit that the user has named.
    pub(crate) fn nominal(&self) -> usize {
        let of_process = self.0.sharing.as_ref().and_then(|sharing| sharing.process_limit());
        of_process.unwrap_or_else(|| self.goal())
    }

    pub(crate) fn as_elastic(&self) -> Option<&Elastic> {
        self.0.sharing.as_deref().map(Sharing::elastic)
    }

    pub(super) fn downgrade(&self) -> WeakBudget {
        WeakBudget(Arc::downgrade(&self.0))
    }

    /// What the members may hold.
    pub(crate) fn goal(&self) -> usize {
        self.0.limit.load(Ordering::Acquire)
    }

    /// The lowest goal of its layers.
    pub(crate) fn ceiling(&self) -> usize {
        self.layers().map(Self::goal).fold(usize::MAX, usize::min)
    }

    /// This budget, and the one that it draws on.
    pub(crate) fn layers(&self) -> impl Iterator<Item = &Self> {
        std::iter::once(self).chain(&self.0.outer)
    }

    /// The name and the limit of the layer that has the least left, if others can free `evictable`
    /// bytes of the outer one.
    pub(crate) fn tightest(&self, evictable: usize) -> (Ceiling, usize) {
        let left = |&(layer, evictable): &(&Self, usize)| {
            layer.goal().saturating_sub(layer.used().saturating_sub(evictable))
        };
        let layer = self.layers().zip([0, evictable]).min_by_key(left).map(|(layer, _)| layer);
        layer.map_or((self.0.name, self.goal()), |layer| (layer.0.name, layer.goal()))
    }

    /// The budget that this one draws on.
    #[inline]
    pub(crate) fn outer(&self) -> Option<&Self> {
        self.0.outer.as_ref()
    }

    /// The most that a charge would be granted now.
    pub(crate) fn available(&self) -> usize {
        self.layers()
            .map(|layer| layer.goal().saturating_sub(layer.used()))
            .fold(usize::MAX, usize::min)
    }

    /// A charge of no bytes, which is never refused.
    pub(crate) fn empty_charge(&self) -> Charge {
        Charge::of(self, 0)
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }

    /// What would be used after a charge of `asked` on top of `used`.
    fn sum(&self, used: usize, asked: usize) -> Result<usize, Error> {
        let bytes = self.goal();
        if asked > bytes.saturating_sub(used) {
            return Err(Error::new(Cause::Ceiling { ceiling: self.0.name, bytes, used, asked }));
        }
        Ok(used + asked)
    }

    /// Returns whether `bytes` can be had, and charges nothing.
    #[inline(never)]
    pub(crate) fn admits(&self, bytes: usize) -> Result<(), Error> {
        match (self.sum(self.used(), bytes), &self.0.sharing) {
            (Ok(_), _) => self.outer().map_or(Ok(()), |outer| outer.admits(bytes)),
            (Err(_), Some(sharing)) => sharing.admits(self, bytes),
            (Err(refusal), None) => Err(refusal),
        }
    }

    pub(crate) fn take(&self, bytes: usize) -> Result<(), Error> {
        self.take_or_make(bytes, self.0.makes_room)
    }

    pub(super) fn take_free(&self, bytes: usize) -> Result<(), Error> {
        self.take_or_make(bytes, false)
    }

    #[inline(never)]
    fn take_or_make(&self, bytes: usize, makes_room: bool) -> Result<(), Error> {
        // Asking first keeps what this one refuses out of the other's peak.
        if let Some(outer) = self.outer() {
            self.sum(self.used(), bytes)?;
            outer.take_or_make(bytes, makes_room)?;
        }
        self.take_own(bytes).or_else(|refusal| {
            self.outer().into_iter().for_each(|outer| outer.give_back(bytes));
            let sharing = self.0.sharing.as_ref().filter(|_| makes_room);
            sharing.ok_or(refusal)?.take(self, bytes)
        })
    }

    #[inline(never)]
    pub(super) fn take_own(&self, bytes: usize) -> Result<(), Error> {
        let Shared { used, peak, .. } = &*self.0;
        let mut before = self.used();
        loop {
            let after = self.sum(before, bytes)?;
            match used.compare_exchange_weak(before, after, Ordering::AcqRel, Ordering::Acquire) {
                Err(now) => before = now,
                // A budget is mostly below its peak, and a load is cheaper than a write.
                Ok(_) if after <= peak.load(Ordering::Acquire) => return Ok(()),
                Ok(_) => {
                    peak.fetch_max(after, Ordering::AcqRel);
                    return Ok(());
                }
            }
        }
    }

    #[inline(never)]
    pub(crate) fn give_back(&self, bytes: usize) {
        // The outer one comes first, so that a cache's bytes never seem to be somebody else's.
        self.outer().into_iter().for_each(|outer| outer.give_back_own(bytes));
        self.give_back_own(bytes);
    }

    pub(super) fn give_back_own(&self, bytes: usize) {
        self.0.used.fetch_sub(bytes, Ordering::AcqRel);
    }
}

impl fmt::Debug for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Budget").field("used", &self.used()).field("limit", &self.limit()).finish()
    }
}
