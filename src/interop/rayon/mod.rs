//! Rayon support: parallel iteration, and collecting from parallel iterators.
//!
//! Borrowing iterators split the table's slots between threads and copy nothing. A table has one
//! writer, so collecting runs the source in parallel and then inserts on one thread.

pub(crate) mod concurrent;

use std::fmt::{self, Debug};
use std::hash::{BuildHasher, Hash};
use std::iter;

use rayon::iter::plumbing::UnindexedConsumer;
use rayon::iter::{
    FromParallelIterator, IntoParallelIterator, ParallelBridge, ParallelExtend, ParallelIterator,
    split,
};

use crate::kind::{DefaultKind, TableKind};
use crate::raw::{RawShare, RawShareMut};
use crate::{Map, Set, hash_map};

/// How many entries a thread takes at once from a map that is being consumed. More means less
/// contention for the map, and more memory beside it.
const ENTRIES_PER_TURN: usize = 1024;

/// The entries of a map, visited in parallel, from `par_iter`.
pub struct ParIter<'a, K, V, Kind: TableKind = DefaultKind> {
    share: RawShare<'a, K, V, Kind>,
}

impl<'a, K: Sync, V: Sync, S, Kind: TableKind> IntoParallelIterator for &'a Map<K, V, S, Kind> {
    type Item = (&'a K, &'a V);
    type Iter = ParIter<'a, K, V, Kind>;

    fn into_par_iter(self) -> Self::Iter {
        ParIter { share: self.raw.share() }
    }
}

impl<'a, K: Sync, V: Sync, Kind: TableKind> ParallelIterator for ParIter<'a, K, V, Kind> {
    type Item = (&'a K, &'a V);

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        split(self.share, RawShare::split).flatten_iter().drive_unindexed(consumer)
    }
}

/// The entries of a map with their values open to change, visited in parallel, from `par_iter_mut`.
pub struct ParIterMut<'a, K, V, Kind: TableKind = DefaultKind> {
    share: RawShareMut<'a, K, V, Kind>,
}

impl<'a, K: Sync, V: Send, S, Kind: TableKind> IntoParallelIterator for &'a mut Map<K, V, S, Kind> {
    type Item = (&'a K, &'a mut V);
    type Iter = ParIterMut<'a, K, V, Kind>;

    fn into_par_iter(self) -> Self::Iter {
        ParIterMut { share: self.raw.share_mut() }
    }
}

impl<'a, K: Sync, V: Send, Kind: TableKind> ParallelIterator for ParIterMut<'a, K, V, Kind> {
    type Item = (&'a K, &'a mut V);

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        split(self.share, RawShareMut::split).flatten_iter().drive_unindexed(consumer)
    }
}

/// The entries of a consumed map, handled in parallel, from `into_par_iter`.
///
/// Threads take the entries out in short runs, so the map is never copied as a whole.
pub struct IntoParIter<K, V, Kind: TableKind = DefaultKind> {
    entries: hash_map::IntoIter<K, V, Kind>,
}

impl<K: Send, V: Send, S, Kind: TableKind> IntoParallelIterator for Map<K, V, S, Kind> {
    type Item = (K, V);
    type Iter = IntoParIter<K, V, Kind>;

    fn into_par_iter(self) -> Self::Iter {
        IntoParIter { entries: self.into_iter() }
    }
}

impl<K: Send, V: Send, Kind: TableKind> ParallelIterator for IntoParIter<K, V, Kind> {
    type Item = (K, V);

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        in_runs(self.entries).drive_unindexed(consumer)
    }
}

/// Hands the items of an iterator to the threads in turn.
fn in_runs<I: Iterator<Item: Send> + Send>(mut items: I) -> impl ParallelIterator<Item = I::Item> {
    let runs = iter::from_fn(move || {
        let run: Vec<_> = items.by_ref().take(ENTRIES_PER_TURN).collect();
        (!run.is_empty()).then_some(run)
    });
    // Each run is split again, so that a small map with slow work still uses every thread.
    runs.par_bridge().flatten()
}

/// The items of a set, visited in parallel, from `par_iter`.
pub struct SetParIter<'a, T, Kind: TableKind = DefaultKind> {
    entries: ParIter<'a, T, (), Kind>,
}

impl<'a, T: Sync, S, Kind: TableKind> IntoParallelIterator for &'a Set<T, S, Kind> {
    type Item = &'a T;
    type Iter = SetParIter<'a, T, Kind>;

    fn into_par_iter(self) -> Self::Iter {
        SetParIter { entries: (&self.map).into_par_iter() }
    }
}

impl<'a, T: Sync, Kind: TableKind> ParallelIterator for SetParIter<'a, T, Kind> {
    type Item = &'a T;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        self.entries.map(|(item, _)| item).drive_unindexed(consumer)
    }
}

/// The items of a consumed set, handled in parallel, from `into_par_iter`.
pub struct SetIntoParIter<T, Kind: TableKind = DefaultKind> {
    entries: IntoParIter<T, (), Kind>,
}

impl<T: Send, S, Kind: TableKind> IntoParallelIterator for Set<T, S, Kind> {
    type Item = T;
    type Iter = SetIntoParIter<T, Kind>;

    fn into_par_iter(self) -> Self::Iter {
        SetIntoParIter { entries: self.map.into_par_iter() }
    }
}

impl<T: Send, Kind: TableKind> ParallelIterator for SetIntoParIter<T, Kind> {
    type Item = T;

    fn drive_unindexed<C: UnindexedConsumer<Self::Item>>(self, consumer: C) -> C::Result {
        self.entries.map(|(item, ())| item).drive_unindexed(consumer)
    }
}

/// Runs `source` in parallel and yields its items in their order, freeing each buffer after use.
fn gather<I: IntoParallelIterator>(source: I) -> impl Iterator<Item = I::Item> {
    source.into_par_iter().collect_vec_list().into_iter().flatten()
}

/// Gathers all the pairs in buffers, which no ceiling counts, and passes them to `extend`. The last
/// value for a key stays, and a refusal panics.
impl<K: Eq + Hash + Send, V: Send, S: BuildHasher, Kind: TableKind> ParallelExtend<(K, V)>
    for Map<K, V, S, Kind>
{
    fn par_extend<I: IntoParallelIterator<Item = (K, V)>>(&mut self, pairs: I) {
        self.extend(gather(pairs));
    }
}

impl<'a, K, V, S: BuildHasher, Kind: TableKind> ParallelExtend<(&'a K, &'a V)>
    for Map<K, V, S, Kind>
where
    K: Eq + Hash + Copy + Sync,
    V: Copy + Sync,
{
    fn par_extend<I: IntoParallelIterator<Item = (&'a K, &'a V)>>(&mut self, pairs: I) {
        self.extend(gather(pairs));
    }
}

impl<K, V: Send, S: BuildHasher + Default, Kind: TableKind> FromParallelIterator<(K, V)>
    for Map<K, V, S, Kind>
where
    K: Eq + Hash + Send,
{
    fn from_par_iter<I: IntoParallelIterator<Item = (K, V)>>(pairs: I) -> Self {
        gather(pairs).collect()
    }
}

/// Gathers all the items in buffers, which no ceiling counts, and passes them to `extend`. A
/// refusal panics.
impl<T: Eq + Hash + Send, S: BuildHasher, Kind: TableKind> ParallelExtend<T> for Set<T, S, Kind> {
    fn par_extend<I: IntoParallelIterator<Item = T>>(&mut self, items: I) {
        self.extend(gather(items));
    }
}

impl<'a, T: Eq + Hash + Copy + Sync, S: BuildHasher, Kind: TableKind> ParallelExtend<&'a T>
    for Set<T, S, Kind>
{
    fn par_extend<I: IntoParallelIterator<Item = &'a T>>(&mut self, items: I) {
        self.extend(gather(items));
    }
}

impl<T: Eq + Hash + Send, S: BuildHasher + Default, Kind: TableKind> FromParallelIterator<T>
    for Set<T, S, Kind>
{
    fn from_par_iter<I: IntoParallelIterator<Item = T>>(items: I) -> Self {
        gather(items).collect()
    }
}

/// Implements `Debug` as the type's name alone.
macro_rules! opaque_debug {
    ($($name:ident<$($life:lifetime,)? $($param:ident),+>),+) => {$(
        impl<$($param,)+ Kind: TableKind> Debug for $name<$($life,)? $($param,)+ Kind> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($name)).finish_non_exhaustive()
            }
        }
    )+};
}

opaque_debug!(ParIter<'_, K, V>, ParIterMut<'_, K, V>, IntoParIter<K, V>, SetParIter<'_, T>, SetIntoParIter<T>);
