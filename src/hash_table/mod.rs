//! The entries and iterators of a [`HashTable`], under the names that hashbrown gives them.

pub(crate) mod builder;
mod entry;
mod hashed;
mod iter;
mod whole;

pub use self::entry::{AbsentEntry, Entry, OccupiedEntry, VacantEntry};
pub use self::iter::{Drain, ExtractIf, IntoIter, Iter, IterHash, IterHashMut, IterMut};
#[doc(no_inline)]
pub use crate::HashTable;
use crate::hash::mixing::reseed;
use crate::raw::{ByValue, EntryHasher};

/// How the table hashes the values that it moves.
#[inline]
fn rehasher<T>(hasher: &impl Fn(&T) -> u64, seed: u64) -> impl EntryHasher<(), T> {
    ByValue(move |value: &T| reseed(hasher(value), seed))
}
