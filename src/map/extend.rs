//! Inserts of many pairs, which hash and prefetch ahead so that cache misses overlap.
//!
//! A batch allocates nothing. Unless it is cut short, its results are those of the same calls made
//! one by one, in order.

use std::fmt::{self, Debug, Display};
use std::hash::{BuildHasher, Hash};
use std::iter;
use std::panic::{self, AssertUnwindSafe};

use super::ring::Ring;
use super::{Map, rehasher};
use crate::error::or_raise;
use crate::kind::TableKind;
use crate::raw::RawEntry;
use crate::{Error, InsertError};

/// How many pairs are drawn before the first is inserted. It is also the most that an
/// [`ExtendError`] holds, so more makes that type larger.
const PAIRS_AHEAD: usize = 8;

/// Pairs larger than this are inserted as they are drawn: a queue of them would cost more in
/// copies and stack than the prefetch saves.
const LARGEST_QUEUED_PAIR: usize = 256;

/// Pairs that were drawn and not yet inserted, each after its hash.
type Pending<K, V> = Ring<(u64, K, V), PAIRS_AHEAD>;

impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Map<K, V, S, Kind> {
    /// Inserts the pairs in order. Where a key is there already, `merge` gets the stored value and
    /// the new one.
    ///
    /// It reads a few pairs ahead, so that their cache misses overlap, and never reserves room from
    /// a size hint. If `pairs` panics, the pairs that it had yielded are inserted first. Any other
    /// panic may drop the few that were read ahead.
    ///
    /// # Panics
    ///
    /// Where [`checked_extend_with`](Self::checked_extend_with) returns an error.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut sales = dysect::HashMap::new();
    /// sales.extend_with([("tea", 3), ("rice", 5), ("tea", 4)], |total, more| *total += more);
    /// assert_eq!(sales["tea"], 7);
    /// ```
    #[track_caller]
    pub fn extend_with<I, F>(&mut self, pairs: I, merge: F)
    where
        I: IntoIterator<Item = (K, V)>,
        F: FnMut(&mut V, V),
    {
        or_raise(self.insert_all(pairs.into_iter(), merge));
    }

    /// As [`extend_with`](Self::extend_with), but it stops at the first pair that there is no room
    /// for.
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory. Every earlier pair is in the map, and the
    /// error holds the refused pair and the few that were read after it. Pass `pairs.by_ref()` to
    /// keep the rest.
    ///
    /// # Examples
    ///
    /// Aggregate in 64 KiB, and spill whenever that is full:
    ///
    /// ```
    /// let mut counts = dysect::HashMap::builder().limit(64 << 10).build()?;
    /// let mut events = (0..50_000_u64).map(|n| (n / 2, 1_u64));
    /// let mut spilled = Vec::new();
    ///
    /// while let Err(full) = counts.checked_extend_with(events.by_ref(), |sum, n| *sum += n) {
    ///     spilled.extend(counts.drain());
    ///     spilled.extend(full.into_pairs());
    /// }
    /// spilled.extend(counts);
    /// assert_eq!(spilled.iter().map(|(_, n)| n).sum::<u64>(), 50_000);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn checked_extend_with<I, F>(&mut self, pairs: I, merge: F) -> Result<(), ExtendError<K, V>>
    where
        I: IntoIterator<Item = (K, V)>,
        F: FnMut(&mut V, V),
    {
        if const { size_of::<(K, V)>() <= LARGEST_QUEUED_PAIR } {
            self.insert_queued(pairs.into_iter(), merge)
        } else {
            match self.insert_each(pairs.into_iter(), merge) {
                Ok(()) => Ok(()),
                Err(refused) => ExtendError::of_one(refused),
            }
        }
    }

    /// As [`checked_extend_with`](Self::checked_extend_with), where a new value replaces the stored
    /// one.
    ///
    /// # Errors
    ///
    /// In the same cases. `extend` panics in them.
    #[inline]
    pub fn checked_extend<I: IntoIterator<Item = (K, V)>>(
        &mut self,
        pairs: I,
    ) -> Result<(), ExtendError<K, V>> {
        self.checked_extend_with(pairs, |old, new| *old = new)
    }

    /// The batch for callers that have no use for the pairs left over after a refusal.
    #[inline]
    pub(crate) fn insert_all(
        &mut self,
        pairs: impl Iterator<Item = (K, V)>,
        merge: impl FnMut(&mut V, V),
    ) -> Result<(), Error> {
        // With a constant condition, only the branch in use is compiled.
        if const { size_of::<(K, V)>() <= LARGEST_QUEUED_PAIR } {
            self.insert_through(&mut Ring::new(), pairs, merge).map_err(Error::from)
        } else {
            self.insert_each(pairs, merge).map_err(Error::from)
        }
    }

    /// The batch for large pairs. A debug build keeps each copy of one on the stack, so it makes
    /// few.
    fn insert_each(
        &mut self,
        pairs: impl Iterator<Item = (K, V)>,
        mut merge: impl FnMut(&mut V, V),
    ) -> Result<(), InsertError<K, V>> {
        for (key, value) in pairs {
            match self.raw_entry(&key) {
                RawEntry::Occupied(slot) => merge(slot.into_mut(), value),
                RawEntry::Vacant(slot) => _ = slot.insert(key, value)?,
            }
        }
        Ok(())
    }

    /// A function of its own, so that a batch of large pairs takes no stack space for a queue.
    #[inline]
    fn insert_queued(
        &mut self,
        pairs: impl Iterator<Item = (K, V)>,
        merge: impl FnMut(&mut V, V),
    ) -> Result<(), ExtendError<K, V>> {
        let mut pending = Ring::new();
        self.insert_through(&mut pending, pairs, merge)
            .map_err(|refused| ExtendError { refused, pending })
    }

    /// Moves `pairs` into the map by way of `pending`, which keeps those drawn after a refused one.
    #[inline]
    fn insert_through(
        &mut self,
        pending: &mut Pending<K, V>,
        mut pairs: impl Iterator<Item = (K, V)>,
        mut merge: impl FnMut(&mut V, V),
    ) -> Result<(), InsertError<K, V>> {
        let (raw, seeded) = self.parts_for_insert();
        let mut source_panic = None;
        let mut drawing = true;
        loop {
            while drawing && !pending.is_full() {
                // A loop of `insert` would have stored the earlier pairs before this panic, so it
                // waits for them. The source is not used again, so no broken state of its is seen.
                let draw = || pairs.next().map(|(key, value)| (seeded.hash(&key), key, value));
                match panic::catch_unwind(AssertUnwindSafe(draw)) {
                    Ok(Some((hash, key, value))) => {
                        raw.prefetch(hash, true);
                        pending.push((hash, key, value));
                    }
                    Ok(None) => drawing = false,
                    Err(payload) => (drawing, source_panic) = (false, Some(payload)),
                }
            }
            // Halfway through the queue its buckets have arrived, and say where its entry may be.
            if raw.outgrows_cache()
                && let Some((hash, key, _)) = pending.get(PAIRS_AHEAD / 2)
            {
                raw.prefetch_further(*hash, key, rehasher(seeded));
            }
            let Some((hash, key, value)) = pending.pop() else {
                return source_panic.map_or(Ok(()), |payload| panic::resume_unwind(payload));
            };
            match raw.entry(hash, &key, rehasher(seeded)) {
                RawEntry::Occupied(slot) => merge(slot.into_mut(), value),
                RawEntry::Vacant(slot) => {
                    if let Err(refused) = slot.insert(key, value) {
                        return source_panic
                            .map_or(Err(refused), |payload| panic::resume_unwind(payload));
                    }
                }
            }
        }
    }
}

/// A batch that stopped for lack of room, with the pairs that it had read and not inserted.
///
/// The pairs are held inline, so reporting a refusal allocates nothing.
/// [`Map::checked_extend_with`] has an example.
pub struct ExtendError<K, V> {
    refused: InsertError<K, V>,
    pending: Pending<K, V>,
}

impl<K, V> ExtendError<K, V> {
    /// Out of line and with no local variable, since each copy of a queue of large pairs takes much
    /// stack.
    #[inline(never)]
    fn of_one(refused: InsertError<K, V>) -> Result<(), Self> {
        Err(Self { refused, pending: const { Ring::new() } })
    }

    /// The reason why the batch stopped.
    pub fn error(&self) -> &Error {
        self.refused.error()
    }

    /// The refused pair, then those read after it, in their original order.
    pub fn into_pairs(self) -> impl Iterator<Item = (K, V)> {
        let Self { refused, mut pending } = self;
        let mut first = Some(refused.into_inner());
        iter::from_fn(move || {
            first.take().or_else(|| pending.pop().map(|(_, key, value)| (key, value)))
        })
    }
}

impl<K, V> Debug for ExtendError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ExtendError")
            .field("error", self.error())
            .field("pairs", &(1 + self.pending.len()))
            .finish()
    }
}

impl<K, V> Display for ExtendError<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Display::fmt(self.error(), f)
    }
}

impl<K, V> std::error::Error for ExtendError<K, V> {}

impl<K, V> From<ExtendError<K, V>> for Error {
    /// Keeps the cause and drops the pairs.
    fn from(refusal: ExtendError<K, V>) -> Self {
        refusal.refused.into()
    }
}
