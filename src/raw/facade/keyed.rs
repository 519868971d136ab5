//! The calls that take a hash and a key.

use std::marker::PhantomData;

use equivalent::Equivalent;

use super::{Blueprint, RawEntry, RawOccupied, RawTable, RawVacant};
use crate::raw::bucket::{EntryHasher, EntryPtr, Query, key_types, scan};
use crate::raw::entries::Location;
use crate::raw::memory::CACHE_LINE;

/// Up to this size a table is mostly in cache, where loading values on a guess only costs time.
const CACHED_BYTES: usize = 4 << 20;

/// A lookup, among keys of type `K`, of one that is equivalent to a `Q`.
struct ByKey<'q, K, Q: ?Sized>(&'q Q, PhantomData<fn(K)>);

impl<K, Q: ?Sized> Clone for ByKey<'_, K, Q> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, Q: ?Sized> Copy for ByKey<'_, K, Q> {}

// SAFETY: `as_integer` answers only for a `K` that is an integer, and `query` ties `K` to the
// inventory.
unsafe impl<K, Q: Equivalent<K> + ?Sized> Query for ByKey<'_, K, Q> {
    #[inline]
    fn integer(self) -> Option<u128> {
        key_types::as_integer::<K, Q>(self.0)
    }

    #[inline]
    unsafe fn is(self, entry: EntryPtr) -> bool {
        // SAFETY: the caller gives an entry, and the inventory's keys are valid as `K`.
        self.0.equivalent(unsafe { &*entry.key.cast() })
    }
}

/// Starts to load the cache line of `byte`.
#[inline]
pub fn prefetch_line(byte: &u8) {
    scan::prefetch(byte);
}

/// Bytes to be loaded later. It borrows nothing, since a prefetch of any address is harmless.
#[derive(Clone, Copy)]
pub struct Lines {
    start: *const u8,
    bytes: usize,
}

impl Lines {
    pub const NONE: Self = Self { start: std::ptr::null(), bytes: 0 };

    #[inline]
    pub fn of(bytes: &[u8]) -> Self {
        Self { start: bytes.as_ptr(), bytes: bytes.len() }
    }

    #[inline]
    pub fn prefetch_first(self) {
        scan::prefetch(self.start);
    }

    #[inline]
    pub fn prefetch(self) {
        let (mut at, end) = (self.start, self.start.wrapping_add(self.bytes));
        while at < end {
            scan::prefetch(at);
            at = at.map_addr(|address| (address | (CACHE_LINE - 1)) + 1);
        }
    }
}

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    /// # Safety
    ///
    /// It is handed only to this table's inventory.
    #[inline(always)]
    unsafe fn query<Q: ?Sized>(key: &Q) -> ByKey<'_, K, Q> {
        ByKey(key, PhantomData)
    }

    #[inline]
    pub fn outgrows_cache(&self) -> bool {
        self.outgrows_cache_among(1)
    }

    /// The same for one of so many tables of its size.
    #[inline]
    pub fn outgrows_cache_among(&self, tables: usize) -> bool {
        self.len() > CACHED_BYTES / size_of::<(K, V)>().max(1) / tables
    }

    #[inline(always)]
    fn find<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        eager: bool,
        rehash: impl EntryHasher<K, V>,
    ) -> Option<(Location, EntryPtr)> {
        // SAFETY: both go to this table's inventory.
        let (format, query) = unsafe { (Self::format(rehash), Self::query(key)) };
        self.inventory().find(format, hash, query, eager)
    }

    /// Finds `key`, or makes room for it.
    #[inline(always)]
    pub fn entry<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: u64,
        key: &Q,
        rehash: impl EntryHasher<K, V>,
    ) -> RawEntry<'_, K, V, Kind> {
        // SAFETY: the query goes to this table's inventory.
        unsafe { self.entry_by(hash, Self::query(key), rehash) }
    }

    /// # Safety
    ///
    /// The query is for a table of this type.
    #[inline(always)]
    pub(super) unsafe fn entry_by(
        &mut self,
        hash: u64,
        query: impl Query,
        rehash: impl EntryHasher<K, V>,
    ) -> RawEntry<'_, K, V, Kind> {
        // SAFETY: the format and the query go to this table's inventory. Nothing changes that
        // between the lookup and the use of what it gives.
        unsafe {
            let (format, inventory) = (Self::format(rehash), self.inventory_mut());
            inventory.catch_up(format, Some(hash));
            match inventory.find(format, hash, query, true) {
                Some((location, entry)) => {
                    RawEntry::Occupied(RawOccupied::new(self, location, entry))
                }
                None => {
                    let vacancy = inventory.vacancy(format, hash);
                    RawEntry::Vacant(RawVacant::new(self, vacancy))
                }
            }
        }
    }

    #[inline]
    pub fn remove<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: u64,
        key: &Q,
        rehash: impl EntryHasher<K, V>,
    ) -> Option<(K, V)> {
        self.occupied_by(hash, key, rehash).map(RawOccupied::remove)
    }

    /// Finds an entry to change or to remove, after the upkeep that a removal does.
    #[inline(always)]
    pub fn occupied_by<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: u64,
        key: &Q,
        rehash: impl EntryHasher<K, V>,
    ) -> Option<RawOccupied<'_, K, V, Kind>> {
        // SAFETY: the format goes to this table's inventory, which also renews the types.
        unsafe { self.inventory_mut().catch_up(Self::format(rehash), Some(hash)) };
        self.occupied_without_upkeep(hash, key, rehash)
    }

    /// The same, with the upkeep left to `catch_up`.
    #[inline(always)]
    pub fn occupied_without_upkeep<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: u64,
        key: &Q,
        rehash: impl EntryHasher<K, V>,
    ) -> Option<RawOccupied<'_, K, V, Kind>> {
        self.renew_types();
        let (location, entry) = self.find(hash, key, true, rehash)?;
        // SAFETY: the entry has just been found there.
        Some(unsafe { RawOccupied::new(self, location, entry) })
    }

    #[inline(always)]
    pub fn get<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        rehash: impl EntryHasher<K, V>,
    ) -> Option<(&K, &V)> {
        self.get_expecting(self.outgrows_cache(), hash, key, rehash)
    }

    /// For a caller who knows whether the table `is_cold`, as a small one is among many others.
    #[inline(always)]
    pub fn get_expecting<Q: Equivalent<K> + ?Sized>(
        &self,
        is_cold: bool,
        hash: u64,
        key: &Q,
        rehash: impl EntryHasher<K, V>,
    ) -> Option<(&K, &V)> {
        let (_, entry) = self.find(hash, key, is_cold, rehash)?;
        // SAFETY: the entry was found, and the table is borrowed.
        Some(unsafe { entry.shared() })
    }

    #[inline(always)]
    pub fn get_mut<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: u64,
        key: &Q,
        rehash: impl EntryHasher<K, V>,
    ) -> Option<(&K, &mut V)> {
        // SAFETY: the shape goes to this table's inventory, which also renews the types.
        unsafe { self.inventory_mut().note_write(Self::shape()) };
        let (_, entry) = self.find(hash, key, self.outgrows_cache(), rehash)?;
        // SAFETY: the entry was found, and the table is borrowed exclusively.
        Some(unsafe { entry.exclusive() })
    }

    #[track_caller]
    pub fn get_disjoint_mut<Q: Equivalent<K> + ?Sized, const N: usize>(
        &mut self,
        hashes: [u64; N],
        keys: [&Q; N],
        rehash: impl EntryHasher<K, V>,
    ) -> [Option<&mut V>; N] {
        let found = std::array::from_fn(|i| self.find(hashes[i], keys[i], false, rehash));
        // SAFETY: the entries have just been found.
        unsafe { self.disjoint_values(found) }
    }

    /// # Safety
    ///
    /// The table has these entries.
    #[track_caller]
    pub(super) unsafe fn disjoint_values<const N: usize>(
        &mut self,
        found: [Option<(Location, EntryPtr)>; N],
    ) -> [Option<&mut V>; N] {
        self.renew_types();
        // Locations, not addresses: values of size zero all have the same address.
        let locations = found.each_ref().map(|found| found.as_ref().map(|(location, _)| location));
        for (i, location) in locations.iter().enumerate() {
            let repeats = location.is_some() && locations[..i].contains(location);
            assert!(!repeats, "duplicate keys found: two of the keys lead to the same entry");
        }
        // SAFETY: the entries are there and are distinct, and the table is borrowed exclusively.
        found.map(|found| found.map(|(_, entry)| unsafe { entry.exclusive::<K, V>() }.1))
    }

    /// Starts to load what a lookup reads, and with `eager` the small values that it may find.
    #[inline]
    pub fn prefetch(&self, hash: u64, eager: bool) {
        // SAFETY: the format goes to this table's inventory.
        self.inventory().prefetch(unsafe { Self::format(()) }, hash, eager);
    }

    /// As `get`, for a hash that has been prefetched. It then starts to load the value.
    #[inline(always)]
    pub fn get_prefetched<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        rehash: impl EntryHasher<K, V>,
    ) -> Option<(&K, &V)> {
        let (_, entry) = self.find(hash, key, false, rehash)?;
        scan::prefetch(entry.value);
        // SAFETY: the entry was found, and the table is borrowed.
        Some(unsafe { entry.shared() })
    }

    /// The second look ahead of a batched insert, once the buckets have arrived: it starts to load
    /// the entry if there seems to be one, or else the bucket that a displacement would need.
    #[inline]
    pub fn prefetch_further(&self, hash: u64, key: &K, rehash: impl EntryHasher<K, V>)
    where
        K: Eq,
    {
        // SAFETY: both go to this table's inventory.
        let (format, query) = unsafe { (Self::format(rehash), Self::query(key)) };
        self.inventory().prefetch_further(format, hash, query);
    }
}
