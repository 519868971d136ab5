//! How a shard that was refused gets the room that the others have to spare.
//!
//! The call has unlocked its shard. It shrinks the shards one at a time, and starts again. Another
//! thread can take that room first, but only for an insert of its own, so the map as a whole gets
//! on.

use std::hash::{BuildHasher, Hash};

use super::map::ConcurrentMap;
use crate::error::Cause;
use crate::map::rehasher;
use crate::primitives::atomic::Ordering;
use crate::{Error, vmem};

/// About the most bytes that a shard gives up while it stays locked.
const STEP_BYTES: usize = 64 << 10;

/// However large entries are, a step gives up two buckets of them. Less might free none.
const LEAST_STEP: usize = 16;

/// How far the search for one entry's room has come.
#[derive(Default)]
pub(super) struct Tries {
    /// All that has been refused. An insert may take several blocks, and gives back the first if
    /// the second is refused, so the last request alone can seem to fit for ever.
    wanted: usize,
    is_last: bool,
}

impl<K: Eq + Hash, V, S: BuildHasher> ConcurrentMap<K, V, S> {
    /// Makes room if it can. Even if it cannot, one more try follows: what it found no trace of may
    /// have gone to the caller's shard, or back to the budget.
    #[cold]
    pub(super) fn may_retry(&self, refusal: &Error, tries: &mut Tries) -> bool {
        if let (&Cause::Ceiling { asked, .. }, false) = (refusal.cause(), tries.is_last) {
            tries.wanted = tries.wanted.saturating_add(asked);
            tries.is_last = !self.take_slack(tries.wanted);
            return true;
        }
        self.refused.fetch_add(1, Ordering::Relaxed);
        false
    }

    /// Shrinks shards until the ceiling has room for `bytes`, and says whether it came to that.
    fn take_slack(&self, bytes: usize) -> bool {
        let mut index = 0;
        while self.budget.available() < bytes {
            if index == self.shards.count() {
                return false;
            }
            index += usize::from(!self.shrink_a_step(index));
        }
        true
    }

    /// Says whether another step may free more.
    fn shrink_a_step(&self, index: usize) -> bool {
        let mut table = self.shards.lock(index);
        let (capacity, slot) = (table.capacity(), size_of::<(K, V)>().max(1));
        // Less than a page frees none, and a smaller table frees nothing until it halves.
        if (capacity - table.len()) * slot < vmem::page_size().min(capacity * slot / 2).max(1) {
            return false;
        }
        // What is asked for is also the least that `auto_shrink` keeps, and there it is little.
        let usual = STEP_BYTES.div_ceil(slot).max(LEAST_STEP);
        let step = if self.settings.auto_shrink { capacity } else { usual };
        table.shrink_to(capacity.saturating_sub(step), rehasher(self.seeded()));
        table.capacity() < capacity
    }
}
