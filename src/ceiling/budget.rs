//! A ceiling that many maps, on many threads, share.

use std::fmt;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use super::account::{Account, Owner};
use super::member::Members;
use super::stats::BudgetStats;
use crate::error::Error;

/// A memory limit that several maps, caches and [`Charge`](crate::Charge)s share. A clone is another handle to the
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
/// counts only while you hold a [`Charge`](crate::Charge) for it:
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
    account: Account,
    /// The user's budget, if this is the limit of one map within that.
    outer: Option<Budget>,
    sharing: Option<Arc<dyn Sharing>>,
}

/// What an elastic budget does differently. Behind this trait, only a program that has one links
/// it.
pub(super) trait Sharing: Send + Sync {
    fn members(&self) -> &Arc<Members>;
    /// Returns whether `bytes` could be had for `account`, which is this budget's or draws on it.
    fn admits(&self, account: &Account, bytes: usize) -> Result<(), Error>;
    /// Charges `bytes` to such an account, in which too few are free.
    fn take(&self, account: &Account, bytes: usize) -> Result<(), Error>;
    fn set_limit(&self, bytes: usize);
    /// Its figures, with the limit that the user has named.
    fn stats(&self) -> BudgetStats;
}

// A panic in a user's code leaves every count whole.
impl UnwindSafe for Shared {}
impl RefUnwindSafe for Shared {}

impl Budget {
    /// A budget of `limit` bytes, none of them used.
    ///
    /// Each member keeps what it has taken, so a cache that has filled the budget leaves no room
    /// for others. Under [`elastic`](Self::elastic) it would give way.
    #[must_use]
    pub fn new(limit: usize) -> Self {
        Self::over(Account::new(Owner::Budget, limit, None), None)
    }

    pub(super) fn over(account: Account, sharing: Option<Arc<dyn Sharing>>) -> Self {
        Self(Arc::new(Shared { account, outer: None, sharing }))
    }

    /// The limit of one collection that has several shards, which may also draw on an `outer` budget.
    pub(crate) fn of_one_map(owner: Owner, limit: usize, outer: Option<Self>) -> Self {
        let account = Account::new(owner, limit, outer.as_ref().map(Self::account).cloned());
        Self(Arc::new(Shared { account, outer, sharing: None }))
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
            Some(sharing) => sharing.set_limit(bytes),
            None => self.account().set_goal(bytes),
        }
    }

    /// The bytes by which [`used`](Self::used) exceeds the limit that was last set. With
    /// `for_process` or `for_container`, the bytes by which it exceeds what the rest of the process
    /// leaves.
    #[must_use]
    pub fn excess(&self) -> usize {
        self.account().excess()
    }

    /// The most that [`used`](Self::used) has been, also in the middle of a resize.
    #[must_use]
    pub fn peak(&self) -> usize {
        self.account().used_and_peak().1
    }

    /// The bytes charged now, by maps and by charges. Never more than [`limit`](Self::limit).
    #[must_use]
    pub fn used(&self) -> usize {
        self.account().used()
    }

    /// The budget's statistics, in O(1).
    ///
    /// # Examples
    ///
    /// ```
    /// let budget = dysect::Budget::elastic(1000);
    /// let _charge = budget.try_charge(300)?;
    /// assert_eq!((budget.stats().limit_bytes, budget.stats().used_bytes), (1000, 300));
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[must_use]
    pub fn stats(&self) -> BudgetStats {
        let used_bytes = self.used();
        let of_sharing = self.0.sharing.as_ref().map(|sharing| sharing.stats());
        let limit_bytes = self.nominal().max(used_bytes);
        BudgetStats { limit_bytes, used_bytes, ..of_sharing.unwrap_or_default() }
    }

    #[inline]
    pub(crate) fn account(&self) -> &Account {
        &self.0.account
    }

    /// The budget that this one draws on.
    pub(crate) fn outer(&self) -> Option<&Self> {
        self.0.outer.as_ref()
    }

    /// The limit that the user has named.
    pub(crate) fn nominal(&self) -> usize {
        self.sharing().map_or(self.account().goal(), |sharing| sharing.stats().limit_bytes)
    }

    /// Its members, if it is elastic.
    pub(crate) fn members(&self) -> Option<&Arc<Members>> {
        self.sharing().map(Sharing::members)
    }

    fn sharing(&self) -> Option<&dyn Sharing> {
        self.0.sharing.as_deref()
    }

    /// What makes room when too little is free.
    fn room_maker(&self) -> Option<&dyn Sharing> {
        self.outer().unwrap_or(self).sharing()
    }

    /// Returns whether `bytes` can be had, and charges nothing.
    #[inline(never)]
    pub(crate) fn admits(&self, bytes: usize) -> Result<(), Error> {
        let account = self.account();
        let fits = |account: &Account| account.check(account.used(), bytes);
        let fits = fits(account).and_then(|()| fits(account.root()));
        fits.or_else(|refusal| self.room_maker().ok_or(refusal)?.admits(account, bytes))
    }

    /// Charges the bytes of a table or a charge, and evicts for them if it is elastic.
    #[inline(never)]
    pub(super) fn take(&self, bytes: usize) -> Result<(), Error> {
        let account = self.account();
        if let Err(refusal) = account.take(bytes) {
            self.room_maker().ok_or(refusal)?.take(account, bytes)?;
        }
        if account.keeps_tables() {
            account.change_firm(0, bytes);
        }
        Ok(())
    }

    #[inline(never)]
    pub(super) fn give_back(&self, bytes: usize) {
        if self.account().keeps_tables() {
            self.account().change_firm(bytes, 0);
        }
        self.account().give_back(bytes);
    }
}

impl fmt::Debug for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Budget").field("used", &self.used()).field("limit", &self.limit()).finish()
    }
}
