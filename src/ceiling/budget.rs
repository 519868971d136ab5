//! A ceiling that many maps, on many threads, share.

use std::fmt;
use std::sync::Arc;

use crate::error::{Cause, Ceiling, Error};
use crate::primitives::atomic::{AtomicUsize, Ordering};

/// A number of bytes shared by every map that holds a clone of it.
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
}

impl Budget {
    /// A budget of `limit` bytes, none of them used.
    #[must_use]
    pub fn new(limit: usize) -> Self {
        Self::named(Ceiling::Budget, limit, None)
    }

    /// The limit of one map that has several shards, which may also draw on an `outer` budget.
    pub(crate) fn of_one_map(limit: usize, outer: Option<Self>) -> Self {
        Self::named(Ceiling::Limit, limit, outer)
    }

    fn named(name: Ceiling, limit: usize, outer: Option<Self>) -> Self {
        Self(Arc::new(Shared { limit: limit.into(), used: 0.into(), peak: 0.into(), name, outer }))
    }

    /// The bytes that the budget allows. After [`set_limit`](Self::set_limit) has gone below
    /// [`used`](Self::used), this follows `used` down to the new limit.
    #[must_use]
    pub fn limit(&self) -> usize {
        self.goal().max(self.used())
    }

    /// Changes the limit for every holder of the budget, in O(1).
    ///
    /// A lower limit takes nothing away. It refuses more until [`used`](Self::used) is under it,
    /// and [`excess`](Self::excess) says how much has to go.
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
        self.0.limit.store(bytes, Ordering::Release);
    }

    /// How far [`used`](Self::used) is over the limit that was last set.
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

    /// Sets `bytes` aside for memory outside the tables, until the [`Charge`] is dropped. O(1).
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if fewer bytes are left.
    pub fn try_charge(&self, bytes: usize) -> Result<Charge, Error> {
        self.take(bytes)?;
        Ok(Charge { budget: self.clone(), bytes })
    }

    /// The bytes in use and their peak, which even under writes is no lower.
    pub(crate) fn used_and_peak(&self) -> (usize, usize) {
        let used = self.used();
        (used, used.max(self.0.peak.load(Ordering::Acquire)))
    }

    /// The limit that was last set.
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

    /// The name and the limit of the layer that has the least left.
    pub(crate) fn tightest(&self) -> (Ceiling, usize) {
        let layer = self.layers().min_by_key(|layer| layer.goal().saturating_sub(layer.used()));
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
        Charge { budget: self.clone(), bytes: 0 }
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

    /// Says whether `bytes` are left, and charges nothing.
    #[inline(never)]
    pub(crate) fn admits(&self, bytes: usize) -> Result<(), Error> {
        self.sum(self.used(), bytes)?;
        self.0.outer.as_ref().map_or(Ok(()), |outer| outer.admits(bytes))
    }

    pub(crate) fn take(&self, bytes: usize) -> Result<(), Error> {
        let Some(outer) = &self.0.outer else { return self.take_own(bytes) };
        // Asking first keeps what this one refuses out of the other's peak, and the other way
        // round.
        self.admits(bytes)?;
        outer.take(bytes)?;
        self.take_own(bytes).inspect_err(|_| outer.give_back(bytes))
    }

    #[inline(never)]
    fn take_own(&self, bytes: usize) -> Result<(), Error> {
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
        self.layers().for_each(|layer| _ = layer.0.used.fetch_sub(bytes, Ordering::AcqRel));
    }
}

impl fmt::Debug for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Budget").field("used", &self.used()).field("limit", &self.limit()).finish()
    }
}

/// Bytes held against a [`Budget`]. Dropping it returns them.
#[derive(Debug)]
#[must_use = "dropping a charge returns its bytes at once"]
pub struct Charge {
    budget: Budget,
    bytes: usize,
}

impl Charge {
    /// The bytes that this charge holds.
    #[must_use]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Makes this a charge of `bytes`, by taking or returning the difference, in O(1).
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if it is to grow and the budget has too
    /// little left. The charge is then as it was.
    ///
    /// # Examples
    ///
    /// ```
    /// let budget = dysect::Budget::new(100);
    /// let mut charge = budget.try_charge(60)?;
    /// charge.resize(90)?;
    /// assert!(charge.resize(101).is_err());
    /// assert_eq!(budget.used(), 90);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn resize(&mut self, bytes: usize) -> Result<(), Error> {
        match bytes.checked_sub(self.bytes) {
            Some(more) => self.budget.take(more)?,
            None => self.budget.give_back(self.bytes - bytes),
        }
        self.bytes = bytes;
        Ok(())
    }

    /// Grows to at least `bytes`. If the budget refuses, it returns about how many are missing.
    #[inline]
    pub(crate) fn top_up(&mut self, bytes: usize) -> Result<(), usize> {
        if bytes <= self.bytes || self.resize(bytes).is_ok() {
            return Ok(());
        }
        Err((bytes - self.bytes).saturating_sub(self.budget.available()).max(1))
    }

    /// Makes this a charge of `bytes`, by moving the difference to or from another charge on the
    /// same budget. Nobody else can take those bytes in between.
    pub(crate) fn balance(&mut self, bytes: usize, other: &mut Self) {
        debug_assert!(self.budget.is(&other.budget));
        other.bytes =
            (other.bytes + self.bytes).checked_sub(bytes).expect("the bytes are paid for");
        self.bytes = bytes;
    }

    pub(crate) fn budget(&self) -> &Budget {
        &self.budget
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.budget.give_back(self.bytes);
    }
}
