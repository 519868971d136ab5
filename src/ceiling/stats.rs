//! The figures of a budget.

/// What a [`Budget`](crate::Budget) holds, and what it has done to keep its limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct BudgetStats {
    /// [`Budget::limit`](crate::Budget::limit). With `for_process` or `for_container`, that is the limit of the whole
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
