//! Eviction and expiry: choosing entries to remove without a pass over the whole map.

use std::hash::{BuildHasher, Hash};

use super::{Map, OccupiedEntry, rehasher};
use crate::Cursor;
use crate::kind::TableKind;

impl<K, V, S, Kind: TableKind> Map<K, V, S, Kind> {
    /// Yields random entries, chosen uniformly and independently, without end; an empty map yields
    /// none.
    ///
    /// A draw takes expected O(capacity / len) time. The same `seed` gives the same draws from an
    /// unchanged map, so vary it from call to call.
    ///
    /// # Examples
    ///
    /// ```
    /// let map: dysect::HashMap<u32, bool> = (0..10_000).map(|n| (n, n % 4 == 0)).collect();
    /// let flagged = map.sample(7).take(1000).filter(|&(_, &flag)| flag).count();
    /// assert!((150..350).contains(&flagged));
    /// ```
    #[inline]
    pub fn sample(&self, seed: u64) -> impl Iterator<Item = (&K, &V)> {
        self.raw.sample(seed)
    }

    /// Picks `count` random entries as [`sample`](Self::sample) does, and returns the one with the
    /// lowest `rank`, ready to be removed with no copy of its key and no search.
    ///
    /// Returns `None` if the map is empty or `count` is 0. Removing the entry makes room for
    /// another in this map, but frees no byte of a shared budget: use [`evict`](Self::evict) for
    /// that.
    ///
    /// # Examples
    ///
    /// Approximate LRU, where the value is the time of last use:
    ///
    /// ```
    /// let mut cache = dysect::HashMap::builder().limit(64 << 10).build()?;
    /// for now in 0..20_000_u64 {
    ///     while cache.checked_insert(now, now).is_err() {
    ///         let oldest = cache.lowest_of_sample(now, 5, |_, &used| used);
    ///         oldest.expect("a full cache has entries").remove();
    ///     }
    /// }
    /// assert!(cache.contains_key(&19_999) && cache.len() < 20_000);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[inline]
    pub fn lowest_of_sample<R: Ord>(
        &mut self,
        seed: u64,
        count: usize,
        rank: impl FnMut(&K, &V) -> R,
    ) -> Option<OccupiedEntry<'_, K, V, Kind>> {
        self.raw.lowest_of_sample(seed, count, rank).map(|raw| OccupiedEntry { raw })
    }
}

impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Map<K, V, S, Kind> {
    /// Removes and returns the entry that [`lowest_of_sample`](Self::lowest_of_sample) would give.
    ///
    /// With [`auto_shrink`](crate::Builder::auto_shrink) the table shrinks as it goes, so this is
    /// the way to free bytes of a shared [`Budget`](crate::Budget). They come back some pages at a
    /// time, and not with each call.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::{Budget, HashMap};
    ///
    /// let budget = Budget::new(4 << 20);
    /// let mut cache = HashMap::builder().budget(budget.clone()).auto_shrink(true).build()?;
    /// let mut now = 0_u64;
    /// while cache.checked_insert(now, now).is_ok() {
    ///     now += 1;
    /// }
    ///
    /// let buffer = loop {
    ///     match budget.try_charge(100_000) {
    ///         Ok(charge) => break charge,
    ///         Err(full) => cache.evict(now, 5, |_, &used| used).ok_or(full)?,
    ///     };
    ///     now += 1;
    /// };
    /// assert!(cache.len() > 230_000);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[inline]
    pub fn evict<R: Ord>(
        &mut self,
        seed: u64,
        count: usize,
        rank: impl FnMut(&K, &V) -> R,
    ) -> Option<(K, V)> {
        let (raw, seeded) = self.parts();
        raw.evict(seed, count, rank, rehasher(seeded))
    }

    /// Runs one step of [`retain`](Self::retain), over about `slots` slots from `cursor`, in
    /// O(slots).
    ///
    /// Returns `true` when the pass is complete, and the cursor is then back at the start. With
    /// [`auto_shrink`](crate::Builder::auto_shrink), the last steps of a pass shrink the table.
    ///
    /// The map may change between steps. Inserts and removals move entries, so **one pass can miss
    /// an entry that moved, or visit it twice**. Repeat the passes, and check an entry's age when
    /// reading it if a stale one must never be served.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::{Cursor, HashMap};
    ///
    /// let mut deadlines: HashMap<u32, u32> = (0..10_000).map(|id| (id, id % 100)).collect();
    /// let mut cursor = Cursor::new();
    /// while !deadlines.retain_step(&mut cursor, 256, |_, deadline| *deadline >= 50) {
    ///     // Serve requests here.
    /// }
    /// assert_eq!(deadlines.len(), 5000);
    /// ```
    #[inline]
    pub fn retain_step(
        &mut self,
        cursor: &mut Cursor,
        slots: usize,
        keep: impl FnMut(&K, &mut V) -> bool,
    ) -> bool {
        let (raw, seeded) = self.parts();
        raw.retain_step(cursor, slots, keep, rehasher(seeded))
    }
}
