//! The caches behind one interface.

use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use clap::ValueEnum;
use dysect::{ByteMap, ObjectCache};
use lru::LruCache;
use segcache::{Segcache, Value};

use crate::common::Result;
use crate::common::entries::{Key, Sizes, mean_payload, with_key};

/// What each peer holds for an entry beyond its key and value, with `malloc`'s share. They are set
/// so that the peer is as large as its limit with values of 20 to 500 bytes, which the report
/// shows.
const OBJECTS_OVERHEAD: usize = 64;
const QUICK_CACHE_OVERHEAD: usize = 155;
const MOKA_OVERHEAD: usize = 430;
const LRU_OVERHEAD: usize = 130;

/// What segcache stores with each entry: a header of 12 bytes, and 4 of padding on average.
const SEGCACHE_OVERHEAD: usize = 16;

/// About what segcache holds beside its segments and its hash table: its locks and expiry lists.
const SEGCACHE_FIXED_BYTES: usize = 192 << 10;

/// A peer clones what it hands out, which for this type copies nothing.
type Bytes = Arc<[u8]>;

pub trait Cache: Sync {
    /// Replaces the contents of `value` on a hit.
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> bool;
    /// Does the same for the key of each id, and counts the hits.
    fn get_batch(&self, ids: &[u64], value: &mut Vec<u8>) -> usize {
        ids.iter().filter(|&&id| with_key(id, |key| self.get(key, value))).count()
    }
    fn insert(&self, key: &[u8], value: &[u8]);
    /// A lookup that the policy does not learn of.
    fn contains(&self, key: &[u8]) -> bool;
    /// The bytes of all keys and values, where `ids` covers every entry that was inserted.
    fn payload(&self, ids: Range<u64>) -> usize;
    /// Makes the evictions that the cache has put off.
    fn settle(&self) {}
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Contender {
    Dysect,
    Objects,
    #[value(name = "quick_cache")]
    QuickCache,
    Moka,
    Segcache,
    Lru,
}

/// What a cache may hold. `ByteMap` takes only bytes.
#[derive(Clone, Copy)]
pub enum Room {
    Bytes(usize),
    Entries(usize),
}

/// What an entry counts for: its key, its value and this overhead, or with `None` just 1.
#[derive(Clone, Copy)]
struct Weigher(Option<usize>);

impl Weigher {
    fn weigh(self, key: &[u8], value: &[u8]) -> usize {
        self.0.map_or(1, |overhead| key.len() + value.len() + overhead)
    }
}

impl Room {
    /// The capacity and the weigher of a peer that holds `overhead` for each entry.
    fn for_peer(self, overhead: usize) -> (usize, Weigher) {
        match self {
            Self::Bytes(limit) => (limit, Weigher(Some(overhead))),
            Self::Entries(count) => (count, Weigher(None)),
        }
    }
}

impl Contender {
    pub fn label(self) -> &'static str {
        match self {
            Self::Dysect => "ByteMap",
            Self::Objects => "ObjectCache",
            Self::QuickCache => "quick_cache",
            Self::Moka => "moka",
            Self::Segcache => "segcache",
            Self::Lru => "LRU",
        }
    }

    /// Makes a cache that is set up for values of all these sizes. The first are the usual ones.
    pub fn with_room(self, room: Room, sizes: &[Sizes]) -> Result<Box<dyn Cache>> {
        Ok(match self {
            Self::Dysect => match room {
                Room::Bytes(limit) => Box::new(ByteMap::cache(limit)?),
                Room::Entries(_) => return Err("a ByteMap has no limit on its entries".into()),
            },
            Self::Objects => {
                let builder = ObjectCache::<Bytes, Bytes>::builder();
                let weigh = |key: &Bytes, value: &Bytes| key.len() + value.len() + OBJECTS_OVERHEAD;
                Box::new(match room {
                    Room::Bytes(limit) => builder.limit(limit).weigher(weigh).build()?,
                    Room::Entries(count) => builder.max_entries(count).build()?,
                })
            }
            Self::QuickCache => {
                let (capacity, weigher) = room.for_peer(QUICK_CACHE_OVERHEAD);
                let mean = weigher.0.map_or(1, |overhead| mean_payload(&sizes[0]) + overhead);
                Box::new(quick_cache::sync::Cache::with_weighter(
                    capacity / mean,
                    capacity as u64,
                    weigher,
                ))
            }
            Self::Moka => {
                let (capacity, weigher) = room.for_peer(MOKA_OVERHEAD);
                let weigh = move |key: &Bytes, value: &Bytes| weigher.weigh(key, value) as u32;
                Box::new(
                    moka::sync::Cache::builder()
                        .max_capacity(capacity as u64)
                        .weigher(weigh)
                        .build(),
                )
            }
            Self::Segcache => Box::new(segcache_within(room, sizes)?),
            Self::Lru => {
                let (capacity, weigher) = room.for_peer(LRU_OVERHEAD);
                Box::new(Lru { capacity, weigher, state: Mutex::new((LruCache::unbounded(), 0)) })
            }
        })
    }
}

/// Makes a segcache whose hash table and segments together fit into a limit, or whose segments fit
/// so many entries of the mean size.
///
/// Neither can be resized, so the table has a slot for each of the smallest entries that fit, and
/// a segment holds several of the largest. It keeps its default policy, which evicts a random
/// segment. Its merging policy leaves more of the limit empty here, and misses no less often.
fn segcache_within(room: Room, sizes: &[Sizes]) -> Result<Segcache> {
    let smallest = sizes.iter().map(mean_payload).min().unwrap_or(0) + SEGCACHE_OVERHEAD;
    let limit = match room {
        Room::Bytes(limit) => limit,
        Room::Entries(count) => count * smallest,
    };
    let slots = (limit / smallest * 9 / 8).next_power_of_two().max(128);
    let longest = sizes.iter().map(|sizes| *sizes.end()).max().unwrap_or(0);
    // A segment has 1 MiB by default, but an eviction must not empty much of a small cache.
    let segment = (4 * longest).max(1 << 20).min(limit / 16).next_multiple_of(8);
    let heap = match room {
        Room::Bytes(_) => limit.saturating_sub(slots * size_of::<u64>() + SEGCACHE_FIXED_BYTES),
        // The segment that is being written is half empty on average.
        Room::Entries(_) => limit + segment,
    };
    let builder = Segcache::builder()
        .hash_power(slots.ilog2() as u8)
        .segment_size(segment.try_into()?)
        .heap_size(heap / segment * segment);
    Ok(builder.build()?)
}

/// `Segcache` is `Sync` and takes `&self`, so threads share it with no lock of ours around it.
impl Cache for Segcache {
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> bool {
        let Some(item) = self.get(key) else { return false };
        let Value::Bytes(found) = item.value() else { return false };
        found.clone_into(value);
        true
    }

    fn insert(&self, key: &[u8], value: &[u8]) {
        // It refuses a value that is larger than a segment, or for which it finds no slot or no
        // segment. That entry is then missing, as after an eviction. A TTL of 0 means no expiry.
        _ = self.insert(key, value, None, Duration::ZERO);
    }

    fn contains(&self, key: &[u8]) -> bool {
        self.get_no_freq_incr(key).is_some()
    }

    /// It cannot list its entries, so each id is looked up.
    fn payload(&self, ids: Range<u64>) -> usize {
        let payload = |key: &[u8]| Some(key.len() + self.get_no_freq_incr(key)?.value().len());
        ids.filter_map(|id| with_key(id, payload)).sum()
    }
}

impl Cache for ByteMap {
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> bool {
        self.get_into(key, value)
    }

    fn get_batch(&self, ids: &[u64], value: &mut Vec<u8>) -> usize {
        let mut hits = 0;
        self.read_batch(ids.iter().map(|&id| Key::of(id)), |_, found| {
            hits += found.map(|found| found.clone_into(value)).iter().len();
        });
        hits
    }

    fn insert(&self, key: &[u8], value: &[u8]) {
        self.insert(key, value).expect("a cache takes every entry");
    }

    fn contains(&self, key: &[u8]) -> bool {
        self.contains_key(key)
    }

    fn payload(&self, _: Range<u64>) -> usize {
        self.stats().payload_bytes
    }
}

impl Cache for ObjectCache<Bytes, Bytes> {
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> bool {
        self.get(key).map(|found| (*found).clone_into(value)).is_some()
    }

    fn insert(&self, key: &[u8], value: &[u8]) {
        self.insert(key.into(), value.into()).expect("a cache takes every entry");
    }

    fn contains(&self, key: &[u8]) -> bool {
        self.contains_key(key)
    }

    fn payload(&self, _: Range<u64>) -> usize {
        let mut bytes = 0;
        self.for_each(|key, value| bytes += key.len() + value.len());
        bytes
    }
}

/// The `lru` crate behind a lock, with the sum of its entries' weights.
struct Lru {
    capacity: usize,
    weigher: Weigher,
    state: Mutex<(LruCache<Bytes, Bytes>, usize)>,
}

impl Lru {
    fn lock(&self) -> MutexGuard<'_, (LruCache<Bytes, Bytes>, usize)> {
        self.state.lock().expect("no thread has panicked")
    }
}

impl Cache for Lru {
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> bool {
        self.lock().0.get(key).map(|found| (**found).clone_into(value)).is_some()
    }

    fn insert(&self, key: &[u8], value: &[u8]) {
        let (entries, weight) = &mut *self.lock();
        *weight += self.weigher.weigh(key, value);
        let old = entries.put(key.into(), value.into());
        *weight -= old.map_or(0, |old| self.weigher.weigh(key, &old));
        while *weight > self.capacity
            && let Some((key, value)) = entries.pop_lru()
        {
            *weight -= self.weigher.weigh(&key, &value);
        }
    }

    fn contains(&self, key: &[u8]) -> bool {
        self.lock().0.contains(key)
    }

    fn payload(&self, _: Range<u64>) -> usize {
        self.lock().0.iter().map(|(key, value)| key.len() + value.len()).sum()
    }
}

impl quick_cache::Weighter<Bytes, Bytes> for Weigher {
    fn weight(&self, key: &Bytes, value: &Bytes) -> u64 {
        self.weigh(key, value) as u64
    }
}

macro_rules! peer {
    ($cache:ty $(, $settle:ident)?) => {
        impl Cache for $cache {
            fn get(&self, key: &[u8], value: &mut Vec<u8>) -> bool {
                self.get(key).map(|found| (*found).clone_into(value)).is_some()
            }

            fn insert(&self, key: &[u8], value: &[u8]) {
                self.insert(key.into(), value.into());
            }

            fn contains(&self, key: &[u8]) -> bool {
                self.contains_key(key)
            }

            fn payload(&self, _: Range<u64>) -> usize {
                self.iter().map(|(key, value)| key.len() + value.len()).sum()
            }

            $(fn settle(&self) {
                self.$settle();
            })?
        }
    };
}

peer!(quick_cache::sync::Cache<Bytes, Bytes, Weigher>);
peer!(moka::sync::Cache<Bytes, Bytes>, run_pending_tasks);
