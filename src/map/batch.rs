//! Lookups of many keys, which hash and prefetch ahead so that cache misses overlap.

use std::hash::{BuildHasher, Hash};
use std::iter::Fuse;
use std::ops::Range;

use super::{Map, rehasher};
use crate::Equivalent;
use crate::hash::Seeded;
use crate::kind::TableKind;
use crate::raw::RawTable;

/// The keys answered at a time. The wait for the last value of a round is shared among that many,
/// but a short batch pays for setting them all up.
const ROUND: usize = 32;

impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Map<K, V, S, Kind> {
    /// Looks up each of `keys`, and yields what [`get`](Self::get) would, in the same order.
    ///
    /// It reads up to 64 keys ahead of the one that it answers, so their cache misses overlap. That
    /// pays when the map is larger than the processor's cache.
    ///
    /// # Examples
    ///
    /// ```
    /// let ports = dysect::HashMap::from([("ssh", 22), ("http", 80)]);
    /// let found: Vec<_> = ports.get_batch(&["http", "gopher", "ssh"]).collect();
    /// assert_eq!(found, [Some(&80), None, Some(&22)]);
    /// ```
    #[inline]
    pub fn get_batch<'q, Q, I>(&self, keys: I) -> impl Iterator<Item = Option<&V>>
    where
        Q: Hash + Equivalent<K> + ?Sized + 'q,
        I: IntoIterator<Item = &'q Q>,
    {
        self.look_up_batch(keys.into_iter(), |(_, value)| value)
    }

    /// The batch, which yields what `pick` takes from each entry that is found.
    #[inline]
    pub(crate) fn look_up_batch<'a, 'q, Q, T: 'a>(
        &'a self,
        keys: impl Iterator<Item = &'q Q>,
        pick: impl Fn((&'a K, &'a V)) -> &'a T,
    ) -> impl Iterator<Item = Option<&'a T>>
    where
        Q: Hash + Equivalent<K> + ?Sized + 'q,
    {
        Lookups {
            pick,
            raw: &self.raw,
            seeded: self.seeded(),
            keys: keys.fuse(),
            hashed: [None; ROUND],
            found: [None; ROUND],
            ready: 0..0,
        }
    }
}

/// A key waits a round in `hashed` for its buckets to arrive, and its answer waits in `found` for
/// the value.
struct Lookups<'a, 'q, K, V, S, Kind: TableKind, Q: ?Sized, I, T, P> {
    pick: P,
    raw: &'a RawTable<K, V, Kind>,
    seeded: Seeded<'a, K, S>,
    keys: Fuse<I>,
    /// Filled from the front.
    hashed: [Option<(u64, &'q Q)>; ROUND],
    found: [Option<&'a T>; ROUND],
    ready: Range<usize>,
}

impl<'a, 'q, K, V, S, Kind: TableKind, Q, I, T, P> Lookups<'a, 'q, K, V, S, Kind, Q, I, T, P>
where
    K: Eq + Hash,
    S: BuildHasher,
    Q: Hash + Equivalent<K> + ?Sized,
    I: Iterator<Item = &'q Q>,
    P: Fn((&'a K, &'a V)) -> &'a T,
{
    /// Answers the keys that are waiting, and starts on the next as each one is done.
    #[inline(never)]
    fn next_round(&mut self) {
        let (raw, seeded) = (self.raw, self.seeded);
        let start = |key: &'q Q| {
            let hash = seeded.hash(key);
            raw.prefetch(hash, false);
            (hash, key)
        };
        if self.hashed[0].is_none() {
            for (waiting, key) in self.hashed.iter_mut().zip(&mut self.keys) {
                *waiting = Some(start(key));
            }
        }
        let mut answered = 0;
        for (waiting, found) in self.hashed.iter_mut().zip(&mut self.found) {
            let Some((hash, key)) = *waiting else { break };
            *found = raw.get_prefetched(hash, key, rehasher(seeded)).map(&self.pick);
            *waiting = self.keys.next().map(start);
            answered += 1;
        }
        self.ready = 0..answered;
    }
}

impl<'a, 'q, K, V, S, Kind: TableKind, Q, I, T, P> Iterator
    for Lookups<'a, 'q, K, V, S, Kind, Q, I, T, P>
where
    K: Eq + Hash,
    S: BuildHasher,
    Q: Hash + Equivalent<K> + ?Sized,
    I: Iterator<Item = &'q Q>,
    P: Fn((&'a K, &'a V)) -> &'a T,
{
    type Item = Option<&'a T>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        if self.ready.is_empty() {
            self.next_round();
        }
        self.ready.next().map(|index| self.found[index % ROUND])
    }

    #[inline]
    fn size_hint(&self) -> (usize, Option<usize>) {
        let drawn = self.hashed.iter().flatten().count() + self.ready.len();
        let (least, most) = self.keys.size_hint();
        (least.saturating_add(drawn), most.and_then(|most| most.checked_add(drawn)))
    }
}
