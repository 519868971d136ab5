//! The caches behind one interface.

use std::sync::Arc;

use clap::ValueEnum;
use dysect::ByteMap;

use crate::common::Result;

/// What each peer holds for an entry beyond its key and value, with `malloc`'s share. They are set
/// so that the peer is as large as its limit with values of 20 to 500 bytes, which the report
/// shows.
const QUICK_CACHE_OVERHEAD: usize = 155;
const MOKA_OVERHEAD: usize = 430;

/// The mean bytes of a key and such a value.
pub const USUAL_PAYLOAD: usize = 295;

/// A peer clones what it hands out, which for this type copies nothing.
type Bytes = Arc<[u8]>;

pub trait Cache: Sync {
    /// Replaces the contents of `value` on a hit.
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> bool;
    fn insert(&self, key: &[u8], value: &[u8]);
    /// A lookup that the policy does not learn of.
    fn contains(&self, key: &[u8]) -> bool;
    /// The bytes of all keys and values.
    fn payload(&self) -> usize;
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Contender {
    Dysect,
    #[value(name = "quick_cache")]
    QuickCache,
    Moka,
}

impl Contender {
    pub fn label(self) -> &'static str {
        match self {
            Self::Dysect => "ByteMap",
            Self::QuickCache => "quick_cache",
            Self::Moka => "moka",
        }
    }

    pub fn with_limit(self, limit: usize) -> Result<Box<dyn Cache>> {
        Ok(match self {
            Self::Dysect => Box::new(ByteMap::cache(limit)?),
            Self::QuickCache => {
                let entries = limit / (USUAL_PAYLOAD + QUICK_CACHE_OVERHEAD);
                Box::new(quick_cache::sync::Cache::with_weighter(entries, limit as u64, Weigher))
            }
            Self::Moka => {
                let weigh =
                    |key: &Bytes, value: &Bytes| (key.len() + value.len() + MOKA_OVERHEAD) as u32;
                Box::new(
                    moka::sync::Cache::builder().max_capacity(limit as u64).weigher(weigh).build(),
                )
            }
        })
    }
}

impl Cache for ByteMap {
    fn get(&self, key: &[u8], value: &mut Vec<u8>) -> bool {
        self.get_into(key, value)
    }

    fn insert(&self, key: &[u8], value: &[u8]) {
        self.insert(key, value).expect("a cache takes every entry");
    }

    fn contains(&self, key: &[u8]) -> bool {
        self.contains_key(key)
    }

    fn payload(&self) -> usize {
        self.stats().payload_bytes
    }
}

#[derive(Clone)]
struct Weigher;

impl quick_cache::Weighter<Bytes, Bytes> for Weigher {
    fn weight(&self, key: &Bytes, value: &Bytes) -> u64 {
        (key.len() + value.len() + QUICK_CACHE_OVERHEAD) as u64
    }
}

macro_rules! peer {
    ($cache:ty) => {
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

            fn payload(&self) -> usize {
                self.iter().map(|(key, value)| key.len() + value.len()).sum()
            }
        }
    };
}

peer!(quick_cache::sync::Cache<Bytes, Bytes, Weigher>);
peer!(moka::sync::Cache<Bytes, Bytes>);
