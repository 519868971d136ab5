//! The standard traits of a concurrent map and set. Those that read entries go a shard at a time.

use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};
use std::ptr;

use super::map::ConcurrentMap;
use super::set::ConcurrentSet;
use crate::error::or_raise;

impl<K, V, S: Default> Default for ConcurrentMap<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: Clone, V: Clone, S: Clone> Clone for ConcurrentMap<K, V, S> {
    /// As [`checked_clone`](Self::checked_clone), but panics if the memory is refused. To share one
    /// map, put it in an `Arc`.
    #[track_caller]
    fn clone(&self) -> Self {
        or_raise(self.checked_clone())
    }
}

impl<K: Debug, V: Debug, S> Debug for ConcurrentMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut entries = f.debug_map();
        self.for_each(|key, value| _ = entries.entry(key, value));
        entries.finish()
    }
}

impl<K: Eq + Hash, V: PartialEq, S: BuildHasher> PartialEq for ConcurrentMap<K, V, S> {
    #[track_caller]
    fn eq(&self, other: &Self) -> bool {
        // The map at the lower address is locked first, so `a == b` and `b == a` cannot deadlock.
        let (outer, inner) =
            if ptr::from_ref(self) < other { (self, other) } else { (other, self) };
        let has = |(key, value): (&K, &V)| match ptr::eq(outer, inner) {
            true => V::eq(value, value),
            false => inner.read(key, |_, found| found == value) == Some(true),
        };
        outer.len() == inner.len() && outer.shards.in_turn().all(|table| table.iter().all(has))
    }
}

impl<K: Eq + Hash, V: Eq, S: BuildHasher> Eq for ConcurrentMap<K, V, S> {}

/// As [`ConcurrentMap::checked_extend`], but panics if the memory is refused.
impl<K: Eq + Hash, V, S: BuildHasher> Extend<(K, V)> for &ConcurrentMap<K, V, S> {
    #[track_caller]
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        or_raise(self.checked_extend(pairs));
    }
}

impl<K: Eq + Hash, V, S: BuildHasher> Extend<(K, V)> for ConcurrentMap<K, V, S> {
    #[track_caller]
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        (&*self).extend(pairs);
    }
}

impl<K: Eq + Hash, V, S: BuildHasher + Default> FromIterator<(K, V)> for ConcurrentMap<K, V, S> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut map = Self::default();
        map.extend(pairs);
        map
    }
}

impl<K: Eq + Hash, V, const N: usize> From<[(K, V); N]> for ConcurrentMap<K, V> {
    fn from(pairs: [(K, V); N]) -> Self {
        Self::from_iter(pairs)
    }
}

impl<T, S: Default> Default for ConcurrentSet<T, S> {
    fn default() -> Self {
        Self { map: ConcurrentMap::default() }
    }
}

impl<T: Clone, S: Clone> Clone for ConcurrentSet<T, S> {
    #[track_caller]
    fn clone(&self) -> Self {
        Self { map: self.map.clone() }
    }
}

impl<T: Debug, S> Debug for ConcurrentSet<T, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut values = f.debug_set();
        self.for_each(|value| _ = values.entry(value));
        values.finish()
    }
}

impl<T: Eq + Hash, S: BuildHasher> PartialEq for ConcurrentSet<T, S> {
    #[track_caller]
    fn eq(&self, other: &Self) -> bool {
        self.map == other.map
    }
}

impl<T: Eq + Hash, S: BuildHasher> Eq for ConcurrentSet<T, S> {}

impl<T: Eq + Hash, S: BuildHasher> Extend<T> for &ConcurrentSet<T, S> {
    #[track_caller]
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        self.insert_batch(values, |_| ());
    }
}

impl<T: Eq + Hash, S: BuildHasher> Extend<T> for ConcurrentSet<T, S> {
    #[track_caller]
    fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
        (&*self).extend(values);
    }
}

impl<T: Eq + Hash, S: BuildHasher + Default> FromIterator<T> for ConcurrentSet<T, S> {
    fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
        Self { map: values.into_iter().map(|value| (value, ())).collect() }
    }
}

impl<T: Eq + Hash, const N: usize> From<[T; N]> for ConcurrentSet<T> {
    fn from(values: [T; N]) -> Self {
        Self::from_iter(values)
    }
}
