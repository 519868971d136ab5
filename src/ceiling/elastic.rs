//! A budget whose members take room from each other.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::account::{Account, Owner};
use super::budget::{Budget, Sharing};
use super::member::Members;
use super::reclaim::{Patience, Search};
use super::stats::BudgetStats;
use crate::error::{Advice, Cause, Error};

pub struct Elastic {
    pub account: Account,
    /// The limit that its user knows. For a process, the goal of the account is only a part of it.
    pub limit: AtomicUsize,
    members: Arc<Members>,
    /// The words of a refusal.
    advice: &'static Advice,
}

impl Elastic {
    pub fn new(limit: usize, advice: &'static Advice, members: Members) -> Self {
        Self {
            account: Account::new(Owner::Budget, limit, None),
            limit: limit.into(),
            members: Arc::new(members),
            advice,
        }
    }

    pub fn search(&self) -> Search<'_> {
        Search { account: &self.account, own: None, others: Some(&self.members) }
    }

    /// Has the members shed until they are within the goal.
    pub fn shed(&self, patience: Patience) {
        self.search().shed(|| self.account.excess(), self.account.used(), patience);
    }

    /// Runs a search for `asked` bytes, unless the asker's own limit refuses them.
    fn ask<T>(
        &self,
        account: &Account,
        asked: usize,
        search: impl FnOnce(Search<'_>) -> Option<T>,
    ) -> Result<T, Error> {
        if account.outer().is_some() {
            account.check(account.used(), asked)?;
        }
        let full = Cause::Full { advice: self.advice, ceiling: self.limit.load(Relaxed), asked };
        search(Search { account, ..self.search() }).ok_or(Error::new(full))
    }
}

impl Sharing for Elastic {
    fn members(&self) -> &Arc<Members> {
        &self.members
    }

    fn admits(&self, account: &Account, bytes: usize) -> Result<(), Error> {
        self.ask(account, bytes, |search| search.could_reserve(bytes).then_some(()))
    }

    fn take(&self, account: &Account, bytes: usize) -> Result<(), Error> {
        self.ask(account, bytes, |search| search.reserve(bytes)).map(|room| room.leave(bytes))
    }

    fn set_limit(&self, bytes: usize) {
        self.limit.store(bytes, Relaxed);
        self.account.set_goal(bytes);
        self.shed(Patience::LONG);
    }

    fn stats(&self) -> BudgetStats {
        let reclaimed_bytes = self.members.reclaimed.load(Relaxed);
        BudgetStats {
            limit_bytes: self.limit.load(Relaxed),
            reclaimed_bytes,
            ..BudgetStats::default()
        }
    }
}

impl Budget {
    /// A budget of `limit` bytes whose caches give way to whatever else needs room in it.
    ///
    /// A map of any kind, a store, a cache or a [`Charge`](crate::Charge) that is short of room takes
    /// it from the other members: first from entries that have expired, and then from whatever in the caches is
    /// worth least. It is refused only if even empty caches would leave too little. A store never
    /// loses a live entry, and nothing is taken from a typed map.
    ///
    /// Taking room never waits without end. If it lies in a shard that a closure keeps locked for
    /// about a second, the request is refused. [The manual](crate::manual::budgets) has more.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::{Budget, ByteMap};
    ///
    /// let budget = Budget::elastic(8 << 20);
    /// let cache = ByteMap::builder().budget(budget.clone()).evict(true).build()?;
    /// (0..20_000_u32).try_for_each(|id| cache.insert(id.to_le_bytes(), [0; 500]))?;
    /// assert!(cache.allocation_size() > 7 << 20);
    ///
    /// let _buffer = budget.try_charge(6 << 20)?;
    /// assert!(cache.allocation_size() <= 2 << 20);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[must_use]
    pub fn elastic(limit: usize) -> Self {
        let advice = &Advice {
            obstacle: "the caches cannot give up that much of the elastic budget",
            remedy: "free what else is charged to the budget, or raise it",
        };
        let elastic = Elastic::new(limit, advice, Members::default());
        Self::over(elastic.account.clone(), Some(Arc::new(elastic)))
    }
}
