//! Removing the entries that a closure rejects, beside other calls and beside a save.

use scopeguard::guard;

use super::clock::Now;
use super::core::Core;
use super::map::ByteMap;
use super::records::{Body, Record, Records, RetainTable, ScanKind, Verdict};
use super::shard::Shard;
use super::value::Value;
use crate::primitives::lock;

/// A step, for which a shard stays locked, ends after this many positions or bytes.
const STEP_POSITIONS: usize = 128;
const STEP_BYTES: usize = 64 << 10;

/// Decides on a key and a value. One that lies in an extent also comes as a `Value`.
pub type Keep<'a> = &'a mut dyn FnMut(&[u8], &[u8], Option<&Value>) -> bool;

impl ByteMap {
    /// Keeps the entries for which `keep` is true, in O(size of the map).
    ///
    /// It works in short steps, between which other calls go on, and it does not wait for a save.
    /// Each key that is in the map from start to end is visited exactly once, and any other key at
    /// most once. The decision and the removal are atomic for each entry. Another `retain` waits
    /// for this one.
    ///
    /// A [`load`](Self::load) that is running does not bring back what this removes. In a store it
    /// goes on with the other keys. In a cache it adds nothing more, since `keep` cannot see those.
    ///
    /// # Panics
    ///
    /// If `keep` calls this map. It runs under a lock, so keep it short.
    ///
    /// # Examples
    ///
    /// ```
    /// let map = dysect::ByteMap::cache(1 << 20)?;
    /// ["/news/1", "/news/2", "/shop"].into_iter().try_for_each(|path| map.insert(path, ""))?;
    /// map.retain(|path, _| !path.starts_with(b"/news/"));
    /// assert_eq!(map.len(), 1);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[track_caller]
    pub fn retain(&self, mut keep: impl FnMut(&[u8], &[u8]) -> bool) {
        self.retain_shared(&mut |key, value, _| keep(key, value));
    }

    #[track_caller]
    pub(crate) fn retain_shared(&self, keep: Keep<'_>) {
        let map = &*self.core;
        map.shards.assert_unlocked();
        let (_turn, mut table) = (lock(&map.retaining), RetainTable::new());
        if map.evicts {
            map.journals.close_all();
        }
        for index in 0..map.shards.count() {
            map.in_shard(index, |shard, _| {
                shard.records.swap_table(&mut table);
                shard.records.begin_scan(ScanKind::Retain);
            });
            let _finish = guard(&mut table, |table| {
                map.finish_scan(index, ScanKind::Retain);
                map.shards.lock(index).records.swap_table(table);
            });
            while !map.in_shard(index, |shard, now| retain_a_step(map, shard, keep, now)) {
                map.spill_journals();
                map.shards.let_waiters_in(index);
            }
        }
    }
}

/// Returns whether the shard has no more to show.
fn retain_a_step(map: &Core, shard: &mut Shard, keep: Keep<'_>, now: &mut Now<'_>) -> bool {
    let (mut steps, mut bytes) = (STEP_POSITIONS, 0);
    loop {
        let mut rejected = None;
        let is_over =
            shard.records.continue_scan(ScanKind::Retain, &mut steps, |records, record| {
                if bytes >= STEP_BYTES {
                    return Verdict::Later;
                }
                bytes += records.payload_of(record);
                if now.has_reached(record.header.deadline) || is_kept(records, record, keep) {
                    return Verdict::Visited;
                }
                rejected = Some(record.handle);
                Verdict::Later
            });
        let Some(handle) = rejected else { return is_over };
        map.journals.note(shard.remove_record(handle));
    }
}

fn is_kept(records: &mut Records, record: &Record, keep: Keep<'_>) -> bool {
    let key_len = record.header.key_len;
    let shared = match record.header.body {
        Body::Inline(_) => None,
        Body::Extent(number) => Some(Value::in_extent(records.extents.pin(number), key_len)),
    };
    records.show_from(record, 0, |both| keep(&both[..key_len], &both[key_len..], shared.as_ref()))
}
