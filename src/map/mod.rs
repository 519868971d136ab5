//! The map: a raw table and a hasher behind std's API, written once for every kind of table.
//!
//! This file holds the type, its constructors and the calls that concern the table as a whole.

mod batch;
mod builder;
mod entry;
mod entry_ref;
mod evict;
mod extend;
pub(crate) mod forward;
mod iter;
mod keyed;
pub mod kind;
#[cfg(feature = "serde")]
mod pack;
mod ring;
mod traits;

use std::collections::TryReserveError;
use std::hash::{BuildHasher, Hash};

pub use self::builder::Builder;
pub use self::entry::{Entry, OccupiedEntry, VacantEntry};
pub use self::entry_ref::{EntryRef, VacantEntryRef};
pub use self::extend::ExtendError;
pub use self::iter::{
    Drain, ExtractIf, IntoIter, IntoKeys, IntoValues, Iter, IterMut, Keys, Values, ValuesMut,
};
pub(crate) use self::ring::Ring;
use crate::error::{or_raise, with_std_error};
use crate::hash::Seeded;
use crate::kind::{DefaultKind, TableKind};
use crate::raw::{KeyHasher, OfKeys, RawTable};
use crate::{DefaultHashBuilder, Error, Stats};

/// A hash map with the API of std's `HashMap`, over any of the eight tables.
///
/// Most code names it through an alias: [`HashMap`](crate::HashMap) for the default table, or
/// [`VmDysect`](crate::VmDysect) and its siblings for a particular one.
///
/// # Costs
///
/// An operation on one entry takes expected O(1) time. The DySECT tables grow a few buckets at a
/// time. In the others, the insert that triggers growth migrates a whole table or subtable.
///
/// # Running out of room
///
/// A map may have a ceiling: a [reservation](Self::with_reserve), a [limit](Builder::limit) or a
/// [budget](Builder::budget). When a ceiling or the system refuses memory, the calls whose names
/// begin with `checked_` return an error, and the map keeps its entries. What a call had taken and
/// not inserted is in the error: get it back with [`InsertError::into_inner`](crate::InsertError::into_inner)
/// or [`ExtendError::into_pairs`](crate::ExtendError::into_pairs), since `?` drops it. The calls with
/// std's names panic with the message of that error, and the map stays usable. A ceiling counts the
/// table, not the memory that keys and values own; hold a [`Charge`](crate::Charge) for that.
///
/// # Examples
///
/// ```
/// use dysect::{ErrorKind, HashMap};
///
/// let mut squares = HashMap::builder().limit(100_000).build()?;
/// let full = (0_u64..).find_map(|n| squares.checked_insert(n, n * n).err()).unwrap();
///
/// assert_eq!(full.error().kind(), ErrorKind::Ceiling);
/// assert!(squares.allocation_size() <= 100_000);
/// assert_eq!(squares[&12], 144);
/// # Ok::<(), dysect::Error>(())
/// ```
pub struct Map<K, V, S = DefaultHashBuilder, Kind: TableKind = DefaultKind> {
    pub(crate) raw: RawTable<K, V, Kind>,
    pub(crate) hasher: S,
}

/// How a table hashes the keys that it moves. Every call passes this one type, so the code that
/// displaces and migrates is compiled once for each map type, not once for each caller.
#[inline]
pub(crate) fn rehasher<K, S>(seeded: Seeded<'_, K, S>) -> OfKeys<Seeded<'_, K, S>> {
    OfKeys(seeded)
}

impl<K: Hash, S: BuildHasher> KeyHasher<K> for Seeded<'_, K, S> {
    #[inline]
    fn hash_key(self, key: &K) -> u64 {
        self.hash(key)
    }

    #[inline]
    fn seed_of_words(self) -> Option<u64> {
        self.word_seed()
    }
}

#[cfg(feature = "internal-checks")]
#[doc(hidden)]
impl<K, V, S, Kind: TableKind> Map<K, V, S, Kind> {
    /// For this repository's tests: the entries in the waiting list.
    pub fn waiting_len(&self) -> usize {
        self.raw.waiting_len()
    }
}

impl<K, V, Kind: TableKind> Map<K, V, DefaultHashBuilder, Kind> {
    /// Makes an empty map, with no allocation and no system call.
    #[inline]
    #[must_use]
    pub fn new() -> Self {
        Self::with_hasher(DefaultHashBuilder::new())
    }

    /// Makes an empty map with room for `capacity` entries, whose memory it takes at once.
    ///
    /// # Panics
    ///
    /// If the memory is refused. [`Builder::capacity`] is the fallible form.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, DefaultHashBuilder::new())
    }

    /// Makes an empty map that can use `bytes` of memory and never takes more.
    ///
    /// The address space is set aside now, and pages are committed as entries arrive, so a large
    /// reservation costs no memory.
    ///
    /// # Errors
    ///
    /// If the system refuses the address space, or the table is a Heap table, which takes a
    /// [`limit`](Builder::limit) instead.
    ///
    /// # Examples
    ///
    /// ```
    /// # #[cfg(all(unix, target_pointer_width = "64"))] {
    /// let mut map = dysect::VmDysect::with_reserve(8 << 30)?;
    /// map.insert(1_u64, 2_u64);
    /// assert!(map.allocation_size() < 4 << 20);
    /// # }
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn with_reserve(bytes: usize) -> Result<Self, Error> {
        Self::builder().reservation(bytes).build()
    }

    /// Returns a builder for a map. [`Builder`] lists them, with an example.
    pub fn builder() -> Builder<K, V, DefaultHashBuilder, Kind> {
        Builder::new()
    }
}

impl<K, V, S, Kind: TableKind> Map<K, V, S, Kind> {
    /// Makes an empty map that hashes with `hasher`, with no allocation and no system call.
    #[inline]
    #[must_use]
    pub const fn with_hasher(hasher: S) -> Self {
        Self { raw: RawTable::new(), hasher }
    }

    /// Makes an empty map that hashes with `hasher` and has room for `capacity` entries.
    ///
    /// # Panics
    ///
    /// If the memory is refused. [`Builder::capacity`] is the fallible form.
    #[inline]
    #[must_use]
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self { raw: or_raise(RawTable::with_capacity(capacity)), hasher }
    }

    /// The number of entries, in O(1).
    #[inline]
    pub fn len(&self) -> usize {
        self.raw.len()
    }

    /// Whether the map has no entry, in O(1).
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// How many entries the map can hold before it grows, in O(1). The integer key 0 has a slot of its
    /// own, which a map with no ceiling allocates when that key is first inserted.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.raw.capacity()
    }

    /// The hasher that the map was made with.
    #[inline]
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The bytes that the table holds now, in O(1). This is the number that a ceiling bounds.
    ///
    /// It counts committed memory, never address space that is only reserved, and nothing that
    /// keys and values own.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut map = dysect::HashMap::new();
    /// assert_eq!(map.allocation_size(), 0);
    /// map.extend((0..1000_u64).map(|n| (n, n)));
    /// assert!(map.allocation_size() >= 16 * 1000);
    /// ```
    #[inline]
    pub fn allocation_size(&self) -> usize {
        self.raw.allocation_size()
    }

    /// The table's load and memory statistics, in O(1).
    ///
    /// # Examples
    ///
    /// ```
    /// let map = dysect::HashMap::from([("a", 1), ("b", 2)]);
    /// let stats = map.stats();
    /// assert_eq!(stats.entries, 2);
    /// assert_eq!(stats.committed_bytes, map.allocation_size());
    /// ```
    #[inline]
    pub fn stats(&self) -> Stats {
        self.raw.stats()
    }

    /// How many inserts and reservations this map has refused, in O(1). A clone starts at 0.
    ///
    /// # Examples
    ///
    /// ```
    /// let mut map = dysect::HashMap::builder().limit(0).build()?;
    /// assert!(map.checked_insert(1, 1).is_err());
    /// assert_eq!(map.refusals(), 1);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[inline]
    pub fn refusals(&self) -> u64 {
        self.raw.refusals()
    }

    /// Drops every entry, in O(capacity). The map keeps its settings and its ceiling, and its
    /// memory unless it has [`auto_shrink`](Builder::auto_shrink).
    #[inline]
    pub fn clear(&mut self) {
        self.raw.clear();
    }

    /// Copies the map with its settings, in O(capacity). The copy has a reservation and a limit of
    /// its own, and draws on the same [`Budget`](crate::Budget).
    ///
    /// # Errors
    ///
    /// If the budget or the system refuses the memory. `clone` panics in that case.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::{Budget, HashMap};
    ///
    /// let budget = Budget::new(1 << 20);
    /// let mut map = HashMap::builder().budget(budget).build()?;
    /// map.extend((0..40_000_u64).map(|n| (n, n)));
    /// assert!(map.checked_clone().is_err(), "the budget has room for one such map");
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn checked_clone(&self) -> Result<Self, Error>
    where
        K: Clone,
        V: Clone,
        S: Clone,
    {
        Ok(Self { raw: self.raw.try_clone()?, hasher: self.hasher.clone() })
    }
}

impl<K: Eq + Hash, V, S: BuildHasher, Kind: TableKind> Map<K, V, S, Kind> {
    /// Makes room for `additional` more entries and takes their memory at once, in O(new capacity).
    ///
    /// # Panics
    ///
    /// Where [`checked_reserve`](Self::checked_reserve) returns an error.
    #[inline]
    #[track_caller]
    pub fn reserve(&mut self, additional: usize) {
        or_raise(self.checked_reserve(additional));
    }

    /// As [`checked_reserve`](Self::checked_reserve), with std's error type.
    ///
    /// # Errors
    ///
    /// In the same cases, but std's type cannot say which ceiling stood in the way.
    #[inline]
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), TryReserveError> {
        with_std_error(self.checked_reserve(additional))
    }

    /// Makes room for `additional` more entries and takes their memory at once, in O(new capacity).
    ///
    /// # Errors
    ///
    /// If a ceiling or the system refuses the memory, or no table can be that large. The map keeps
    /// its entries.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::{ErrorKind, HashMap};
    ///
    /// let mut map = HashMap::<u64, u64>::builder().limit(1 << 20).build()?;
    /// map.checked_reserve(10_000)?;
    /// assert_eq!(map.checked_reserve(1_000_000).unwrap_err().kind(), ErrorKind::Ceiling);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn checked_reserve(&mut self, additional: usize) -> Result<(), Error> {
        let (raw, seeded) = self.parts_for_insert();
        raw.reserve(additional, rehasher(seeded))
    }

    /// Gives back the memory and the address space that the entries do not need, in O(capacity).
    ///
    /// A table that becomes small needs room for a copy of some KiB. If a full budget refuses that,
    /// the next call finishes the work.
    #[inline]
    pub fn shrink_to_fit(&mut self) {
        self.shrink_to(0);
    }

    /// Gives back memory but keeps room for `min_capacity` entries, in O(capacity). It never raises
    /// the capacity.
    pub fn shrink_to(&mut self, min_capacity: usize) {
        let (raw, seeded) = self.parts();
        raw.shrink_to(min_capacity, rehasher(seeded));
    }

    /// The hash function that placed the entries.
    #[inline]
    fn seeded(&self) -> Seeded<'_, K, S> {
        Seeded::new(&self.hasher, self.raw.seed())
    }

    /// The table beside its hash function, for a change that adds no entry.
    #[inline]
    fn parts(&mut self) -> (&mut RawTable<K, V, Kind>, Seeded<'_, K, S>) {
        let seeded = Seeded::new(&self.hasher, self.raw.seed());
        (&mut self.raw, seeded)
    }

    /// The table beside its hash function, for a change that may add entries. A map that has no
    /// seed yet draws it here, before any key is hashed.
    #[inline]
    fn parts_for_insert(&mut self) -> (&mut RawTable<K, V, Kind>, Seeded<'_, K, S>) {
        let seeded = Seeded::new(&self.hasher, self.raw.seed_for_insert());
        (&mut self.raw, seeded)
    }
}
