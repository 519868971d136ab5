//! One interface over our maps and their peers, so that every map runs the same loops.

use std::hash::BuildHasher;

use dysect::kind::TableKind;

use super::keys::{Found, Key};

/// A map from `K` to `u64` with its default settings. `Default` is its `new()`.
pub trait Subject<K: Key>: Default + Extend<(K, u64)> {
    fn put(&mut self, key: K, value: u64) -> Option<u64>;
    /// Adds 1 to the value of `key`, through `entry().or_insert`.
    fn count(&mut self, key: K);
    fn find(&self, key: &K) -> Option<u64>;
    fn take(&mut self, key: &K) -> Option<u64>;
    fn entries(&self) -> impl ExactSizeIterator<Item = (&K, &u64)>;

    /// An empty map with this `min_load`, if it has such a setting.
    fn with_min_load(_: f64) -> Self {
        Self::default()
    }

    /// Looks the keys up in the fastest way that the map offers.
    fn find_batch(&self, keys: &[K]) -> Found {
        self.find_each(keys)
    }

    /// Looks the keys up one at a time. Never inlined, so that a profile names the loop.
    #[inline(never)]
    fn find_each(&self, keys: &[K]) -> Found {
        keys.iter().map(|key| self.find(key)).collect()
    }

    /// Inserts the keys one at a time, numbering them from 0.
    #[inline(never)]
    fn put_each(&mut self, keys: impl Iterator<Item = K>) {
        for (key, value) in keys.zip(0..) {
            assert_eq!(self.put(key, value), None, "a new key was already in the map");
        }
    }
}

/// The maps spell these methods alike, but share no trait that has them.
macro_rules! forward_to_map {
    () => {
        #[inline(always)]
        fn put(&mut self, key: K, value: u64) -> Option<u64> {
            self.insert(key, value)
        }

        #[inline(always)]
        fn count(&mut self, key: K) {
            *self.entry(key).or_insert(0) += 1;
        }

        #[inline(always)]
        fn find(&self, key: &K) -> Option<u64> {
            self.get(key).copied()
        }

        #[inline(always)]
        fn take(&mut self, key: &K) -> Option<u64> {
            self.remove(key)
        }

        fn entries(&self) -> impl ExactSizeIterator<Item = (&K, &u64)> {
            self.iter()
        }
    };
}

impl<K: Key, S: BuildHasher + Default, Kind: TableKind> Subject<K>
    for dysect::Map<K, u64, S, Kind>
{
    forward_to_map!();

    fn with_min_load(load: f64) -> Self {
        let builder = dysect::Map::<K, u64, dysect::DefaultHashBuilder, Kind>::builder();
        builder.hasher(S::default()).min_load(load).build().expect("the load is valid")
    }

    #[inline(never)]
    fn find_batch(&self, keys: &[K]) -> Found {
        self.get_batch(keys.iter()).map(|value| value.copied()).collect()
    }
}

impl<K: Key, S: BuildHasher + Default> Subject<K> for hashbrown::HashMap<K, u64, S> {
    forward_to_map!();
}

impl<K: Key, S: BuildHasher + Default> Subject<K> for std::collections::HashMap<K, u64, S> {
    forward_to_map!();
}

impl<K: Key, S: BuildHasher + Default> Subject<K> for griddle::HashMap<K, u64, S> {
    forward_to_map!();
}
