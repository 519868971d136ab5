//! The concurrent maps behind one interface, all with hashbrown's hasher and their default
//! settings.

use hashbrown::DefaultHashBuilder as Fast;

pub type Ours = dysect::ConcurrentMap<u64, u64, Fast>;
pub type Dash = dashmap::DashMap<u64, u64, Fast>;
pub type Papaya = papaya::HashMap<u64, u64, Fast>;
pub type Scc = scc::HashMap<u64, u64, Fast>;

/// Each call stands alone, as in a request, so papaya pins for each.
pub trait Shared: Default + Sync {
    fn find(&self, key: u64) -> Option<u64>;
    fn put(&self, key: u64, value: u64);
    fn increment(&self, key: u64);
}

impl Shared for Ours {
    #[inline]
    fn find(&self, key: u64) -> Option<u64> {
        self.get(&key)
    }

    #[inline]
    fn put(&self, key: u64, value: u64) {
        self.insert(key, value);
    }

    #[inline]
    fn increment(&self, key: u64) {
        self.update(&key, |_, value| *value += 1);
    }
}

impl Shared for Dash {
    #[inline]
    fn find(&self, key: u64) -> Option<u64> {
        self.get(&key).map(|value| *value)
    }

    #[inline]
    fn put(&self, key: u64, value: u64) {
        self.insert(key, value);
    }

    #[inline]
    fn increment(&self, key: u64) {
        self.alter(&key, |_, value| value + 1);
    }
}

impl Shared for Papaya {
    #[inline]
    fn find(&self, key: u64) -> Option<u64> {
        self.pin().get(&key).copied()
    }

    #[inline]
    fn put(&self, key: u64, value: u64) {
        self.pin().insert(key, value);
    }

    #[inline]
    fn increment(&self, key: u64) {
        self.pin().update(key, |value| value + 1);
    }
}

impl Shared for Scc {
    #[inline]
    fn find(&self, key: u64) -> Option<u64> {
        self.read_sync(&key, |_, value| *value)
    }

    #[inline]
    fn put(&self, key: u64, value: u64) {
        self.upsert_sync(key, value);
    }

    #[inline]
    fn increment(&self, key: u64) {
        self.update_sync(&key, |_, value| *value += 1);
    }
}
