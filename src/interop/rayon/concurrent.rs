//! Rayon support for the concurrent map and set, which all threads fill at once.

use std::hash::{BuildHasher, Hash};

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::iter::{FromParallelIterator, IntoParallelIterator, ParallelExtend, ParallelIterator};

use super::in_runs;
use crate::concurrent_map::batch::{Batch, Replace};
use crate::concurrent_map::{IntoIter, SetIntoIter};
use crate::error::or_raise;
use crate::{ConcurrentMap, ConcurrentSet, Error};

/// The entries of a [`ConcurrentMap`], in parallel.
#[derive(Debug)]
pub struct IntoParIter<K, V>(IntoIter<K, V>);

impl<K: Send, V: Send, S> IntoParallelIterator for ConcurrentMap<K, V, S> {
    type Item = (K, V);
    type Iter = IntoParIter<K, V>;

    fn into_par_iter(self) -> Self::Iter {
        IntoParIter(self.into_iter())
    }
}

impl<K: Send, V: Send> ParallelIterator for IntoParIter<K, V> {
    type Item = (K, V);

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        in_runs(self.0).drive_unindexed(consumer)
    }
}

/// The values of a [`ConcurrentSet`], in parallel.
#[derive(Debug)]
pub struct SetIntoParIter<T>(SetIntoIter<T>);

impl<T: Send, S> IntoParallelIterator for ConcurrentSet<T, S> {
    type Item = T;
    type Iter = SetIntoParIter<T>;

    fn into_par_iter(self) -> Self::Iter {
        SetIntoParIter(self.into_iter())
    }
}

impl<T: Send> ParallelIterator for SetIntoParIter<T> {
    type Item = T;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        in_runs(self.0).drive_unindexed(consumer)
    }
}

/// Of several pairs with one key, any may stay. It panics if the memory is refused.
impl<K, V: Send, S: BuildHasher + Sync> ParallelExtend<(K, V)> for &ConcurrentMap<K, V, S>
where
    K: Eq + Hash + Send,
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, pairs: I) {
        let batches = pairs.into_par_iter().try_fold(
            || Batch::new(self, Replace),
            |mut batch, pair| {
                batch.push(pair).map_or(Ok(()), |shard| batch.flush(shard)).map(|()| batch)
            },
        );
        or_raise(batches.try_for_each(|batch: Result<_, Error>| batch?.flush_all()));
    }
}

impl<K, V: Send, S: BuildHasher + Sync> ParallelExtend<(K, V)> for ConcurrentMap<K, V, S>
where
    K: Eq + Hash + Send,
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, pairs: I) {
        (&*self).par_extend(pairs);
    }
}

/// Of several pairs with one key, any may stay. `HashMap`, like std's, keeps the last.
impl<K, V: Send, S> FromParallelIterator<(K, V)> for ConcurrentMap<K, V, S>
where
    K: Eq + Hash + Send,
    S: BuildHasher + Default + Sync,
{
    fn from_par_iter<I: IntoParallelIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut map = Self::default();
        map.par_extend(pairs);
        map
    }
}

impl<T: Eq + Hash + Send, S: BuildHasher + Sync> ParallelExtend<T> for &ConcurrentSet<T, S> {
    fn par_extend<I: IntoParallelIterator<Item = T>>(&mut self, values: I) {
        (&self.map).par_extend(values.into_par_iter().map(|value| (value, ())));
    }
}

impl<T: Eq + Hash + Send, S: BuildHasher + Sync> ParallelExtend<T> for ConcurrentSet<T, S> {
    fn par_extend<I: IntoParallelIterator<Item = T>>(&mut self, values: I) {
        (&*self).par_extend(values);
    }
}

impl<T: Eq + Hash + Send, S: BuildHasher + Default + Sync> FromParallelIterator<T>
    for ConcurrentSet<T, S>
{
    fn from_par_iter<I: IntoParallelIterator<Item = T>>(values: I) -> Self {
        Self { map: values.into_par_iter().map(|value| (value, ())).collect() }
    }
}
