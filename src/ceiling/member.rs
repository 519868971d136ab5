//! What an elastic budget asks of a member that can give up room.

use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::Charge;

/// What a member would lose by giving up its next bytes. The lowest offer is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Offer {
    /// Nothing, since they belong to entries that have expired.
    Expired,
    /// Live entries of a cache with this worth, on a scale that all caches of the budget share.
    Entries(i32),
    /// Pages that it keeps for its next writes. It would soon take them back, so they come last.
    Slack,
}

/// No call waits for long, since the caller may hold any lock.
pub trait Member: Send + Sync {
    /// `None` if it has nothing to give.
    fn offer(&self) -> Option<Offer>;

    /// The bytes that it has charged, nearly all of which lie outside the heap.
    fn held(&self) -> usize;

    /// The bytes that it would free by evicting everything, which for a store is 0.
    fn evictable(&self) -> usize;

    /// Frees some bytes toward `bytes`, and evicts for that only if it `may_evict`. It passes them
    /// to `receive` as charges on its own budget. Returns `false` if it was too busy to do
    /// anything.
    fn give(&self, bytes: usize, may_evict: bool, receive: &mut dyn FnMut(Charge)) -> bool;

    /// Whether this thread is in one of its closures.
    fn is_entered(&self) -> bool;
}

/// What the caches of one budget have done together. It is their common clock. These are hints, so
/// shuttle need not explore them.
#[derive(Default)]
pub struct Traffic {
    /// The bytes of new entries.
    pub stored: AtomicU64,
    /// Those, and the bytes of hits.
    pub moved: AtomicU64,
    /// What the caches held when they were last compared.
    pub cached: AtomicUsize,
}
