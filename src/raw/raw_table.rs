//! The safe face of the core: what a map calls. It is given hashes and closures, and knows no
//! `BuildHasher`.

use equivalent::Equivalent;

use super::account::Account;
use super::blueprint::Blueprint;
use super::bucket::EntryPtr;
use super::entry::{RawEntry, RawOccupied, RawVacant};
use super::erased::Erased;
use super::scan;
use super::table::Plan;
use crate::error::Error;
use crate::settings::Settings;
use crate::stats::Stats;

/// Up to this size a table is mostly in cache, where loading values on a guess only costs time.
const CACHED_BYTES: usize = 4 << 20;

pub struct RawTable<K, V, Kind: Blueprint> {
    pub(super) store: Erased<K, V, Kind>,
    /// After the store, so that a budget gets its bytes back only when they are free.
    pub(super) account: Account,
}

impl<K, V> EntryPtr<K, V> {
    /// # Safety
    ///
    /// The entry is there, and nothing changes it, for `'a`.
    #[inline]
    pub(super) unsafe fn shared<'a>(self) -> (&'a K, &'a V) {
        // SAFETY: passed on from the caller.
        unsafe { (&*self.key, &*self.value) }
    }

    /// # Safety
    ///
    /// The entry is there, and nothing else reaches its value or changes its key, for `'a`. Its
    /// store was reached through [`Erased::get_mut`], under these same types.
    #[inline]
    pub(super) unsafe fn exclusive<'a>(self) -> (&'a K, &'a mut V) {
        // SAFETY: passed on from the caller.
        unsafe { (&*self.key, &mut *self.value) }
    }
}

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    pub const fn new() -> Self {
        Self { store: Erased::new(), account: Account::DEFAULT }
    }

    pub fn with_capacity(entries: usize) -> Result<Self, Error> {
        Self::new().with_room(entries)
    }

    pub fn with_settings(settings: Settings) -> Result<Self, Error> {
        settings.check()?;
        let entries = settings.capacity;
        let mut table = Self { store: Erased::new(), account: Account::new(settings)? };
        table.store.get_mut().open(&table.account)?;
        table.with_room(entries)
    }

    fn with_room(mut self, entries: usize) -> Result<Self, Error> {
        self.reserve(entries, |_| unreachable!("an empty table hashes nothing"))?;
        Ok(self)
    }

    pub fn try_clone(&self) -> Result<Self, Error>
    where
        K: Clone,
        V: Clone,
    {
        let mut clone = Self { store: Erased::new(), account: self.account.twin()? };
        clone.store.get_mut().copy_from(self.store.get(), &mut clone.account)?;
        Ok(clone)
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.store.get().len()
    }

    #[inline]
    pub fn capacity(&self) -> usize {
        self.store.get().capacity()
    }

    #[inline]
    pub fn allocation_size(&self) -> usize {
        self.account.held()
    }

    pub fn stats(&self) -> Stats {
        let (store, slots) = (self.store.get(), self.store.get().slots());
        Stats {
            entries: store.len(),
            slots,
            load: store.resident() as f64 / slots.max(1) as f64,
            committed_bytes: self.account.held(),
            peak_bytes: self.account.peak(),
            reserved_bytes: store.reserved_bytes(),
            overflowed: store.overflowed(),
        }
    }

    /// The seed that the entries were hashed with.
    #[inline]
    pub fn seed(&self) -> u64 {
        self.store.get().seed()
    }

    /// The same, drawn now if there is none yet. It holds until the table is cleared or released.
    #[inline]
    pub fn seed_for_insert(&mut self) -> u64 {
        self.store.get_mut().seed_for_insert(&self.account)
    }

    #[inline]
    pub fn prefetch(&self, hash: u64) {
        self.store.get().prefetch(hash, false);
    }

    #[inline]
    pub fn prefetch_for_insert(&self, hash: u64) {
        self.store.get().prefetch(hash, true);
    }

    #[inline(always)]
    pub fn get<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        rehash: impl Fn(&K) -> u64 + Copy,
    ) -> Option<(&K, &V)> {
        let (_, entry) = self.store.get().find(hash, key, self.outgrows_cache(), rehash)?;
        // SAFETY: the entry was found, and the table is borrowed.
        Some(unsafe { entry.shared() })
    }

    /// As `get`, for a hash that has been prefetched. It then starts to load the value.
    #[inline(always)]
    pub fn get_prefetched<Q: Equivalent<K> + ?Sized>(
        &self,
        hash: u64,
        key: &Q,
        rehash: impl Fn(&K) -> u64 + Copy,
    ) -> Option<&V> {
        let (_, entry) = self.store.get().find(hash, key, false, rehash)?;
        scan::prefetch(entry.value.cast());
        // SAFETY: the entry was found, and the table is borrowed.
        Some(unsafe { entry.shared() }.1)
    }

    #[inline]
    pub fn outgrows_cache(&self) -> bool {
        self.len() > CACHED_BYTES / size_of::<(K, V)>().max(1)
    }

    #[inline(always)]
    pub fn get_mut<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: u64,
        key: &Q,
        rehash: impl Fn(&K) -> u64 + Copy,
    ) -> Option<(&K, &mut V)> {
        let (eager, store) = (self.outgrows_cache(), self.store.get_mut());
        let (_, entry) = store.find(hash, key, eager, rehash)?;
        // SAFETY: the entry was found, and the table is borrowed exclusively.
        Some(unsafe { entry.exclusive() })
    }

    #[track_caller]
    pub fn get_disjoint_mut<Q: Equivalent<K> + ?Sized, const N: usize>(
        &mut self,
        hashes: [u64; N],
        keys: [&Q; N],
        rehash: impl Fn(&K) -> u64 + Copy,
    ) -> [Option<&mut V>; N] {
        let store = self.store.get_mut();
        let found: [_; N] = std::array::from_fn(|i| store.find(hashes[i], keys[i], false, rehash));
        // Locations, not addresses: values of size zero all have the same address.
        let locations = found.each_ref().map(|found| found.as_ref().map(|(location, _)| location));
        for (i, location) in locations.iter().enumerate() {
            let repeats = location.is_some() && locations[..i].contains(location);
            assert!(!repeats, "duplicate keys found: two of the keys lead to the same entry");
        }
        // SAFETY: the entries were found and are distinct, and the table is borrowed exclusively.
        found.map(|found| found.map(|(_, entry)| unsafe { entry.exclusive() }.1))
    }

    /// The second look ahead of a batched insert, once the buckets have arrived: it starts to load
    /// the entry if there seems to be one, or else the bucket that a displacement would need.
    #[inline]
    pub fn plan(&self, hash: u64, key: &K, rehash: impl Fn(&K) -> u64 + Copy) -> Option<Plan> {
        self.store.get().plan(hash, key, rehash)
    }

    /// Finds `key`, or makes room for it. A plan is only a guess, and may be out of date.
    #[inline(always)]
    pub fn entry<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: u64,
        key: &Q,
        plan: Option<Plan>,
        rehash: impl Fn(&K) -> u64 + Copy,
    ) -> RawEntry<'_, K, V, Kind> {
        let (eager, store) = (self.outgrows_cache(), self.store.get_mut());
        store.catch_up(hash, rehash, &mut self.account);
        if let Some((location, entry)) = store.find(hash, key, eager, rehash) {
            // SAFETY: the entry has just been found there.
            return RawEntry::Occupied(unsafe { RawOccupied::new(self, location, entry) });
        }
        let vacancy = store.vacancy(hash, plan, rehash, &mut self.account);
        // SAFETY: the vacancy has just been made.
        RawEntry::Vacant(unsafe { RawVacant::new(self, hash, vacancy) })
    }

    #[inline]
    pub fn remove<Q: Equivalent<K> + ?Sized>(
        &mut self,
        hash: u64,
        key: &Q,
        rehash: impl Fn(&K) -> u64 + Copy,
    ) -> Option<(K, V)> {
        let (eager, store) = (self.outgrows_cache(), self.store.get_mut());
        store.catch_up(hash, rehash, &mut self.account);
        let (location, _) = store.find(hash, key, eager, rehash)?;
        // SAFETY: the entry has just been found there, and the table is borrowed exclusively.
        Some(unsafe { store.take(location) })
    }

    pub fn reserve(
        &mut self,
        additional: usize,
        rehash: impl Fn(&K) -> u64 + Copy,
    ) -> Result<(), Error> {
        self.store.get_mut().reserve(additional, rehash, &mut self.account)
    }

    pub fn shrink_to(&mut self, min_capacity: usize, rehash: impl Fn(&K) -> u64 + Copy) {
        self.store.get_mut().shrink_to(min_capacity, rehash, &mut self.account);
    }

    pub fn clear(&mut self) {
        self.store.get_mut().clear();
    }

    pub fn sample(&self, seed: u64) -> impl Iterator<Item = (&K, &V)> {
        // SAFETY: each entry was found, and the table is borrowed.
        self.store.get().sample(seed).map(|(_, entry)| unsafe { entry.shared() })
    }

    pub fn lowest_of_sample<R: Ord>(
        &mut self,
        seed: u64,
        count: usize,
        mut rank: impl FnMut(&K, &V) -> R,
    ) -> Option<RawOccupied<'_, K, V, Kind>> {
        let (location, entry) =
            self.store.get_mut().sample(seed).take(count).min_by_key(|(_, entry)| {
                // SAFETY: the entry was found, and the references end with this call.
                let (key, value) = unsafe { entry.shared() };
                rank(key, value)
            })?;
        // SAFETY: the entry was found there, and the table has not changed.
        Some(unsafe { RawOccupied::new(self, location, entry) })
    }
}
