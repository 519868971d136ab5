//! The figures of a budget.

use std::sync::atomic::Ordering::Relaxed;

use super::Budget;

/// What a [`Budget`] holds, and what it has done to keep its limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BudgetStats {
    /// [`Budget::limit`]. With `for_process` or `for_container`, that is the limit of the whole
    /// process or container.
    pub limit_bytes: usize,
    /// What its maps and charges hold.
    pub used_bytes: usize,
    /// What else the process or the container held at the last reading. For any other budget it is
    /// 0.
    pub outside_bytes: usize,
    /// The bytes that members of an elastic budget have given up, for each other or for the rest of
    /// the process.
    pub reclaimed_bytes: u64,
    /// The allocations that [`Metered`](crate::Metered) has held up while room was made.
    pub waits: u64,
    /// How often the process or the container was found to have passed its limit.
    pub overruns: u64,
}

impl Budget {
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
        let (used_bytes, elastic) = (self.used(), self.as_elastic());
        let process = elastic.and_then(|elastic| elastic.process.as_ref());
        BudgetStats {
            limit_bytes: self.nominal().max(used_bytes),
            used_bytes,
            reclaimed_bytes: elastic.map_or(0, |elastic| elastic.reclaimed.load(Relaxed)),
            ..process.map(|process| process.stats()).unwrap_or_default()
        }
    }
}
