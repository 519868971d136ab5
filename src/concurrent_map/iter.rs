//! The iterators that consume a concurrent map or set.

use std::iter::{Flatten, FusedIterator};
use std::{fmt, vec};

use super::map::ConcurrentMap;
use super::set::ConcurrentSet;
use crate::kind::DefaultKind;
use crate::raw::RawIntoIter;

/// The entries of a [`ConcurrentMap`], in no particular order. It gives their memory back as it
/// goes.
pub struct IntoIter<K, V> {
    entries: Flatten<vec::IntoIter<RawIntoIter<K, V, DefaultKind>>>,
    left: usize,
}

impl<K, V, S> IntoIterator for ConcurrentMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(self) -> IntoIter<K, V> {
        let left = self.len();
        let shards = Vec::from_iter(self.shards.into_shards().map(|table| table.into_entries()));
        IntoIter { entries: shards.into_iter().flatten(), left }
    }
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    #[inline]
    fn next(&mut self) -> Option<(K, V)> {
        self.entries.next().inspect(|_| self.left -= 1)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}

impl<K, V> FusedIterator for IntoIter<K, V> {}

impl<K, V> fmt::Debug for IntoIter<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IntoIter").field("left", &self.left).finish_non_exhaustive()
    }
}

/// The values of a [`ConcurrentSet`], in no particular order.
#[derive(Debug)]
pub struct SetIntoIter<T>(IntoIter<T, ()>);

impl<T, S> IntoIterator for ConcurrentSet<T, S> {
    type Item = T;
    type IntoIter = SetIntoIter<T>;

    fn into_iter(self) -> SetIntoIter<T> {
        SetIntoIter(self.map.into_iter())
    }
}

impl<T> Iterator for SetIntoIter<T> {
    type Item = T;

    #[inline]
    fn next(&mut self) -> Option<T> {
        self.0.next().map(|(value, ())| value)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<T> ExactSizeIterator for SetIntoIter<T> {}

impl<T> FusedIterator for SetIntoIter<T> {}
