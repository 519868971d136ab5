//! Uses five types of map, of the crate that a feature names. With none it only makes the keys.

use std::hint::black_box;

#[cfg(feature = "dysect")]
use dysect::HashMap;
#[cfg(feature = "hashbrown")]
use hashbrown::HashMap;

#[cfg(any(feature = "dysect", feature = "hashbrown"))]
#[inline(never)]
fn exercise<K: std::hash::Hash + Eq + Clone>(keys: Vec<K>) -> u64 {
    let mut map: HashMap<K, u64> = HashMap::new();
    for key in &keys {
        map.insert(key.clone(), 1);
    }
    for key in &keys {
        *map.entry(key.clone()).or_insert(0) += 1;
    }
    map.extend(keys.iter().map(|key| (key.clone(), 2)));
    map.remove(&keys[0]);
    u64::from(map.contains_key(&keys[1])) + map.iter().map(|(_, value)| value).sum::<u64>()
}

#[cfg(not(any(feature = "dysect", feature = "hashbrown")))]
#[inline(never)]
fn exercise<K>(keys: Vec<K>) -> u64 {
    black_box(keys).len() as u64
}

fn main() {
    let ids = || 0..black_box(1000_u32);
    let total = exercise(ids().map(u64::from).collect())
        + exercise(ids().map(|id| id.to_string()).collect())
        + exercise(ids().map(u128::from).collect())
        + exercise(ids().map(|id| [id as u8; 32]).collect())
        + exercise(ids().map(|id| (id, id)).collect());
    println!("{total}");
}
