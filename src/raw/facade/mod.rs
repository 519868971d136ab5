//! The safe face of the core, and the only layer that knows the types of keys and values. It is
//! given hashes and closures, and knows no `BuildHasher`.
//!
//! This file holds the calls that concern the table as a whole.

mod blueprint;
mod drain;
mod entry;
mod hash_table;
mod iter;
mod keyed;
mod owner;
#[cfg(feature = "serde")]
mod packing;
mod paged;
mod sharing;
mod tested;

pub use self::blueprint::{Blueprint, PagesOnly, Standard};
pub use self::drain::{RawDrain, RawExtract, RawIntoIter};
pub use self::entry::{RawEntry, RawOccupied, RawVacant};
pub use self::hash_table::HashTable;
pub use self::iter::{RawIter, RawIterMut};
#[cfg(feature = "rayon")]
pub use self::iter::{RawShare, RawShareMut};
pub use self::keyed::{Lines, prefetch_line};
pub use self::owner::RawTable;
pub use self::paged::PagedTable;
pub use self::sharing::{RawSharing, RawSharingMut};
use super::bucket::{EntryHasher, EntryPtr};
use super::tables::Tools;
use crate::ceiling::{Ceilings, Ledger};
use crate::error::{Error, ErrorKind};
use crate::raw::settings::Settings;
use crate::raw::stats::Stats;

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    pub fn with_capacity(entries: usize) -> Result<Self, Error> {
        let mut table = Self::new();
        // SAFETY: the shape goes to this table's inventory.
        unsafe { table.inventory_mut().reserve(Tools::without_hasher(Self::shape()), entries) }?;
        Ok(table)
    }

    pub fn with_settings(settings: Settings, ceilings: Ceilings) -> Result<Self, Error> {
        let mut table = Self::new();
        // SAFETY: the shape goes to this table's inventory.
        unsafe { table.inventory_mut().configure(Self::shape(), settings, ceilings) }?;
        Ok(table)
    }

    pub fn try_clone(&self) -> Result<Self, Error>
    where
        K: Clone,
        V: Clone,
    {
        self.try_clone_on(self.inventory().ledger().twin()?)
    }

    /// A clone whose ceilings are those of an empty `ledger`.
    pub fn try_clone_on(&self, ledger: Ledger) -> Result<Self, Error>
    where
        K: Clone,
        V: Clone,
    {
        let clone_entry = |from: EntryPtr, to: EntryPtr| {
            // SAFETY: `from` is an entry of this table, which is borrowed, and `to` is free.
            unsafe {
                let (key, value) = from.shared::<K, V>();
                to.write(key.clone(), value.clone());
            }
        };
        let mut clone = Self::new();
        // SAFETY: both inventories hold these types, an entry is written only once it is whole, and
        // a clone that fails is dropped.
        unsafe {
            clone.inventory_mut().copy_from(Self::format(()), self.inventory(), ledger, clone_entry)
        }?;
        Ok(clone)
    }

    /// A clone of `original`, to take this table's place. If that is refused, and dropping this
    /// table's entries and memory can make room, it does so. It keeps its settings and ceilings.
    pub fn clone_instead(&mut self, original: &Self) -> Result<Self, Error>
    where
        K: Clone,
        V: Clone,
    {
        let refusal = match original.try_clone() {
            Ok(clone) => return Ok(clone),
            Err(refusal) => refusal,
        };
        let may_help = match refusal.kind() {
            ErrorKind::Ceiling => {
                self.inventory().ledger().has_room_instead(original.inventory().ledger())
            }
            kind => kind == ErrorKind::System && self.allocation_size() > 0,
        };
        if !may_help {
            return Err(refusal);
        }
        let mut blank = Self::new();
        // SAFETY: only the settings change.
        unsafe { blank.inventory_mut() }.take_settings(self.inventory())?;
        *self = blank;
        original.try_clone()
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.inventory().len()
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.inventory().capacity()
    }

    #[inline]
    pub fn allocation_size(&self) -> usize {
        self.inventory().ledger().held()
    }

    /// Changes the limit of a table that was made with one.
    #[inline]
    pub fn set_limit(&mut self, bytes: usize) {
        // SAFETY: only the ledger changes.
        unsafe { self.inventory_as_it_is() }.set_limit(bytes);
    }

    #[inline]
    pub fn refusals(&self) -> u64 {
        self.inventory().ledger().refusals()
    }

    #[inline]
    fn note_refusal(&mut self) {
        // SAFETY: only a count changes.
        unsafe { self.inventory_mut() }.note_refusal();
    }

    #[cfg(feature = "internal-checks")]
    pub fn waiting_len(&self) -> usize {
        self.inventory().waiting_len()
    }

    pub fn stats(&self) -> Stats {
        // SAFETY: the shape goes to this table's inventory.
        self.inventory().stats(unsafe { Self::shape() })
    }

    /// The seed that the entries were hashed with.
    #[inline]
    pub fn seed(&self) -> u64 {
        self.inventory().seed()
    }

    /// The same, drawn now if there is none yet. It holds until the table is cleared or released.
    #[inline]
    pub fn seed_for_insert(&mut self) -> u64 {
        // SAFETY: only the seed changes.
        unsafe { self.inventory_as_it_is() }.seed_for_insert()
    }

    pub fn reserve(
        &mut self,
        additional: usize,
        rehash: impl EntryHasher<K, V>,
    ) -> Result<(), Error> {
        // SAFETY: the format goes to this table's inventory.
        unsafe { self.inventory_mut().reserve(Tools::of(&Self::format(rehash)), additional) }
            .inspect_err(|_| self.note_refusal())
    }

    pub fn shrink_to(&mut self, min_capacity: usize, rehash: impl EntryHasher<K, V>) {
        // SAFETY: the format goes to this table's inventory.
        unsafe { self.inventory_mut().shrink_to(Tools::of(&Self::format(rehash)), min_capacity) };
    }

    /// Gives back the pages that were committed ahead of growth, and keeps the capacity.
    pub fn trim(&mut self, rehash: impl EntryHasher<K, V>) {
        let capacity = self.capacity();
        // SAFETY: the format goes to this table's inventory.
        unsafe { self.inventory_mut().fit(Tools::of(&Self::format(rehash)), capacity) };
    }

    pub fn sample(&self, seed: u64) -> impl Iterator<Item = (&K, &V)> {
        // SAFETY: the format goes to this table's inventory. Each entry was found, and the table is
        // borrowed.
        unsafe { self.inventory().sample(Self::format(()), seed).map(|(_, entry)| entry.shared()) }
    }

    /// Does the upkeep that removals without a hasher have left.
    #[inline]
    pub fn catch_up(&mut self, rehash: impl EntryHasher<K, V>) {
        // SAFETY: the format goes to this table's inventory.
        unsafe { self.inventory_mut().catch_up(Self::format(rehash), None) };
    }

    /// Takes out the entry that `lowest_of_sample` gives, after the upkeep that a removal does.
    pub fn evict<R: Ord>(
        &mut self,
        seed: u64,
        count: usize,
        rank: impl FnMut(&K, &V) -> R,
        rehash: impl EntryHasher<K, V>,
    ) -> Option<(K, V)> {
        self.catch_up(rehash);
        self.lowest_of_sample(seed, count, rank).map(RawOccupied::remove)
    }

    /// Takes out the entry of lowest rank in the buckets that `hand` comes to next. The upkeep of a
    /// removal is left to `catch_up`.
    #[inline]
    pub fn evict_in_turn(
        &mut self,
        hand: &mut usize,
        count: usize,
        mut rank: impl FnMut(&V) -> u32,
    ) -> Option<(K, V)> {
        // SAFETY: the format goes to this table's inventory. Each entry has just been found there,
        // and the references to it end with the call of `rank`.
        unsafe {
            let rank = |entry: EntryPtr| rank(entry.shared::<K, V>().1);
            let (location, entry) =
                self.inventory().lowest_in_turn(Self::format(()), hand, count, rank)?;
            Some(self.take(location, entry))
        }
    }

    /// The value that [`evict_in_turn`](Self::evict_in_turn) would take out.
    pub fn lowest_in_turn(
        &self,
        hand: &mut usize,
        count: usize,
        mut rank: impl FnMut(&V) -> u32,
    ) -> Option<&V> {
        // SAFETY: the format goes to this table's inventory. Each entry has just been found there,
        // and the table stays borrowed.
        unsafe {
            let rank = |entry: EntryPtr| rank(entry.shared::<K, V>().1);
            let (_, entry) =
                self.inventory().lowest_in_turn(Self::format(()), hand, count, rank)?;
            Some(entry.shared::<K, V>().1)
        }
    }

    pub fn lowest_of_sample<R: Ord>(
        &mut self,
        seed: u64,
        count: usize,
        mut rank: impl FnMut(&K, &V) -> R,
    ) -> Option<RawOccupied<'_, K, V, Kind>> {
        // SAFETY: the format goes to this table's inventory.
        let draws = unsafe { self.inventory_mut().sample(Self::format(()), seed) };
        let (location, entry) = draws.take(count).min_by_key(|(_, entry)| {
            // SAFETY: the entry was found, and the references end with this call.
            let (key, value) = unsafe { entry.shared() };
            rank(key, value)
        })?;
        // SAFETY: the entry was found there, and the table has not changed.
        Some(unsafe { RawOccupied::new(self, location, entry) })
    }
}

#[cfg(feature = "cache")]
impl<V> RawTable<(), V, Standard> {
    /// Takes out the value of lowest rank in two buckets of `hash`, unless that is above `most`, and
    /// keeps its place for one with that hash. Only the low 28 bits of a rank count.
    #[inline(always)]
    pub fn evict_at(
        &mut self,
        hash: u64,
        most: u32,
        mut rank: impl FnMut(&V) -> u32,
    ) -> Option<(V, RawVacant<'_, (), V, Standard>)> {
        self.renew_types();
        // SAFETY: the format goes to this table's inventory. Each entry has just been found there,
        // and the references to it end with the call of `rank`. Taking the entry makes the vacancy.
        unsafe {
            let mut rank = |entry: EntryPtr| rank(entry.shared::<(), V>().1);
            let lowest = self.inventory().lowest_at(Self::format(()), hash, &mut rank);
            let (location, entry, vacancy) = lowest.filter(|&(_, entry, _)| rank(entry) <= most)?;
            Some((self.take(location, entry).1, RawVacant::new(self, Ok(vacancy))))
        }
    }

    /// Starts to load what [`evict_at`](Self::evict_at) reads.
    #[inline(always)]
    pub fn prefetch_victims(&self, hash: u64) {
        // SAFETY: the format goes to this table's inventory.
        self.inventory().prefetch_at(unsafe { Self::format(()) }, hash);
    }
}
