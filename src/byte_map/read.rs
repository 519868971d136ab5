//! The calls that look up a key.

use std::time::Duration;

use super::core::Core;
use super::map::ByteMap;
use super::records::{Record, Records};
use super::shard::Key;
use crate::raw::{Extent, Lines};

/// The keys of a batch whose cache misses overlap.
const GROUP: usize = 16;

/// All of a record is fetched so many keys before it is read.
const AHEAD: usize = 2;

/// What a lookup found.
enum Found<R> {
    /// This was made of the value under the lock, since it is small or a write is waiting for it.
    Seen(R),
    /// The value starts at this offset of an extent, which is read after the lock is dropped.
    Large(Extent, usize),
}

/// The time of each call is proportional to the size of its entry. An expired entry counts as
/// absent.
impl ByteMap {
    /// A copy of the value stored under `key`.
    #[track_caller]
    pub fn get(&self, key: impl AsRef<[u8]>) -> Option<Vec<u8>> {
        let mut value = Vec::new();
        self.core.copy_value(key.as_ref(), &mut value).then_some(value)
    }

    /// Replaces the contents of `value` with the value stored under `key`, and returns whether
    /// there is one. Unlike [`get`](Self::get), it allocates only if `value` is too small.
    ///
    /// # Examples
    ///
    /// ```
    /// let (map, mut value) = (dysect::ByteMap::cache(1 << 20)?, Vec::new());
    /// map.insert("tea", "green")?;
    /// assert!(map.get_into("tea", &mut value) && !map.get_into("milk", &mut value));
    /// assert_eq!(value, b"green");
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn get_into(&self, key: impl AsRef<[u8]>, value: &mut Vec<u8>) -> bool {
        self.core.copy_value(key.as_ref(), value)
    }

    /// Calls `read` with the value stored under `key`, and returns its result. It allocates
    /// nothing, but a value of up to 1 KiB may be copied to the stack first.
    ///
    /// # Panics
    ///
    /// If `read` calls this map. It runs under the lock of a shard, so keep it short. With an entry
    /// of more than 64 KiB it runs outside the lock. Then only two calls wait for it: a write
    /// that needs this value's memory, and an [`upsert`](Self::upsert) of this key.
    ///
    /// # Examples
    ///
    /// ```
    /// let map = dysect::ByteMap::cache(1 << 20)?;
    /// map.insert("tea", "green")?;
    /// assert_eq!(map.read("tea", |value| value.len()), Some(5));
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn read<R>(&self, key: impl AsRef<[u8]>, read: impl FnOnce(&[u8]) -> R) -> Option<R> {
        self.core.show(self.core.hash_key.key(key.as_ref()), read)
    }

    /// As [`read`](Self::read) for each of `keys` in their order, and about twice as fast in a large
    /// map, since their cache misses overlap. `read` gets the index of each key, and its value if it has
    /// one. Other calls may come between any two keys.
    ///
    /// # Panics
    ///
    /// If `read` calls this map while it holds a value.
    ///
    /// # Examples
    ///
    /// ```
    /// let (map, mut lengths) = (dysect::ByteMap::cache(1 << 20)?, [None; 2]);
    /// map.insert("tea", "green")?;
    /// map.read_batch(["milk", "tea"], |index, value| lengths[index] = value.map(<[u8]>::len));
    /// assert_eq!(lengths, [None, Some(5)]);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn read_batch<K: AsRef<[u8]>>(
        &self,
        keys: impl IntoIterator<Item = K>,
        mut read: impl FnMut(usize, Option<&[u8]>),
    ) {
        let (mut keys, mut start) = (keys.into_iter().fuse(), 0);
        loop {
            let group: [Option<K>; GROUP] = std::array::from_fn(|_| keys.next());
            let group = group.each_ref().map(|key| key.as_ref().map(K::as_ref));
            self.core.read_group(group, &mut |index, value| read(start + index, value));
            if group[GROUP - 1].is_none() {
                return;
            }
            start += GROUP;
        }
    }

    /// Whether there is an entry for `key`. This does not count as a use of the entry, or as a hit
    /// or a miss.
    #[track_caller]
    pub fn contains_key(&self, key: impl AsRef<[u8]>) -> bool {
        self.core.time_left(key.as_ref()).is_some()
    }

    /// The time until the entry for `key` expires, or `None` if there is no entry or it has no
    /// deadline.
    #[track_caller]
    pub fn ttl(&self, key: impl AsRef<[u8]>) -> Option<Duration> {
        self.core.time_left(key.as_ref()).flatten()
    }
}

/// The bodies of those calls, which are compiled once.
impl Core {
    /// A lookup that counts as a hit or a miss, and shows `look` a small entry.
    #[inline]
    #[track_caller]
    fn fetch<R>(
        &self,
        key: Key<'_>,
        look: impl FnOnce(&mut Records, &Record) -> R,
    ) -> Option<Found<R>> {
        self.in_shard_of(key, |shard, now| {
            let record = shard.look_up(key, true, now);
            shard.count_lookup(record.is_some());
            let record = record?;
            Some(match shard.records.borrow(&record) {
                Some(extent) => Found::Large(extent, key.bytes.len()),
                None => Found::Seen(look(&mut shard.records, &record)),
            })
        })
    }

    #[inline]
    #[track_caller]
    fn show<R>(&self, key: Key<'_>, read: impl FnOnce(&[u8]) -> R) -> Option<R> {
        let mut read = Some(read);
        let found = self.fetch(key, |records, record| {
            read.take().map(|read| records.show_value(record, read))
        })?;
        match found {
            Found::Seen(result) => result,
            Found::Large(extent, start) => {
                // A write to this key may wait for the extent, so a nested call must still panic.
                let _visit = self.shards.visit().harmless();
                read.map(|read| read(&extent[start..]))
            }
        }
    }

    /// Locks three times for each key: to fetch its buckets, to locate its record, and to read.
    #[track_caller]
    fn read_group(
        &self,
        group: [Option<&[u8]>; GROUP],
        read: &mut dyn FnMut(usize, Option<&[u8]>),
    ) {
        self.shards.assert_unlocked();
        let (mut keys, mut len) = ([Key::default(); GROUP], 0);
        let lock = |key: Key<'_>| self.shards.lock(key.shard(self.shards.count()));
        for key in group.into_iter().flatten().map(|bytes| self.hash_key.key(bytes)) {
            lock(key).index.prefetch(key.fingerprint());
            (keys[len], len) = (key, len + 1);
        }
        let (keys, mut records) = (&keys[..len], [[Lines::NONE; 2]; GROUP]);
        let records = &mut records[..len];
        records
            .iter_mut()
            .zip(keys)
            .for_each(|(lines, &key)| *lines = lock(key).lines_of_record(key));
        // Each record lies on a page of its own. The walks of the page tables overlap only if no lock
        // is taken between them.
        records.iter().for_each(|[_, lines]| lines.prefetch_first());
        let mut unfetched = records.iter();
        let mut fetch_next =
            || unfetched.next().into_iter().flatten().for_each(|lines| lines.prefetch());
        (0..AHEAD).for_each(|_| fetch_next());
        for (index, &key) in keys.iter().enumerate() {
            fetch_next();
            if self.show(key, |value| read(index, Some(value))).is_none() {
                read(index, None);
            }
        }
    }

    #[track_caller]
    fn copy_value(&self, key: &[u8], value: &mut Vec<u8>) -> bool {
        let found = self.fetch(self.hash_key.key(key), |records, record| {
            value.clear();
            records.value(record).append_to(value);
        });
        if let Some(Found::Large(extent, start)) = &found {
            extent[*start..].clone_into(value);
        }
        found.is_some()
    }

    #[track_caller]
    fn time_left(&self, key: &[u8]) -> Option<Option<Duration>> {
        let key = self.hash_key.key(key);
        self.in_shard_of(key, |shard, now| {
            let deadline = shard.look_up(key, false, now)?.header.deadline;
            Some(now.until(deadline))
        })
    }
}
