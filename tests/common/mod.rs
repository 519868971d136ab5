//! What the test binaries share: the list of tables, keys, and ways to watch a map at work.

#![allow(dead_code, unused_imports, unused_macros, reason = "each binary uses a part")]

pub mod bytes;
pub mod order;
pub mod service;
pub mod table;
pub mod threads;
pub mod watch;

use std::hash::BuildHasher;
use std::ops::Range;

use dysect::Map;
use dysect::kind::TableKind;

pub use self::order::sorted;

pub const KIB: usize = 1 << 10;
pub const MIB: usize = 1 << 20;
pub const GIB: usize = 1 << 30;

/// The payload of one `u64` to `u64` entry.
pub const PAIR: usize = 16;

/// The `index`th of a sequence of distinct, well-spread keys.
pub fn key(index: usize) -> u64 {
    watch::mix(index as u64)
}

/// Inserts the keys with these indices, each with its index as the value.
pub fn fill<S: BuildHasher, Kind: TableKind>(
    map: &mut Map<u64, u64, S, Kind>,
    indices: Range<usize>,
) {
    for index in indices {
        assert_eq!(map.insert(key(index), index as u64), None);
    }
}

/// Removes what [`fill`] inserted.
pub fn unfill<S: BuildHasher, Kind: TableKind>(
    map: &mut Map<u64, u64, S, Kind>,
    indices: Range<usize>,
) {
    for index in indices {
        assert_eq!(map.remove(&key(index)), Some(index as u64));
    }
}

/// Inserts as [`fill`] does until the map refuses, and checks that the refused entry comes back.
pub fn fill_until_refused<S: BuildHasher, Kind: TableKind>(
    map: &mut Map<u64, u64, S, Kind>,
) -> dysect::Error {
    loop {
        let index = map.len();
        match map.checked_insert(key(index), index as u64) {
            Ok(old) => assert_eq!(old, None),
            Err(refusal) => {
                let error = refusal.error().clone();
                assert_eq!(refusal.into_inner(), (key(index), index as u64));
                return error;
            }
        }
    }
}

/// Asserts that the map holds what [`fill`] inserts for these indices, and nothing else.
#[track_caller]
pub fn assert_holds<S: BuildHasher, Kind: TableKind>(
    map: &Map<u64, u64, S, Kind>,
    indices: Range<usize>,
) {
    assert_eq!((map.len(), map.iter().count()), (indices.len(), indices.len()));
    for index in indices {
        assert_eq!(map.get(&key(index)), Some(&(index as u64)));
    }
}

/// Asserts that `amount` is at most `factor` times `base`, plus `slack`.
#[track_caller]
pub fn assert_within(what: &str, amount: usize, factor: f64, base: usize, slack: usize) {
    assert!(
        amount as f64 <= factor * base as f64 + slack as f64,
        "{what}: {amount} is {:.4} times {base}, and the bound is {factor} times plus {slack}",
        amount as f64 / base as f64
    );
}

/// Makes a module of tests, one for each table, out of each generic function named. The tables
/// other than the default are left to the long tier.
macro_rules! for_every_table {
    ($($test:ident),+ $(,)?) => {$(
        mod $test {
            use dysect::kind::{self, Vm};
            #[test] fn vm_dysect() { super::$test::<kind::Dysect<Vm>>() }
            #[cfg(long_tests)] #[test] fn vm_linear() { super::$test::<kind::Linear<Vm>>() }
            #[cfg(long_tests)] #[test] fn vm_robin_hood() { super::$test::<kind::RobinHood<Vm>>() }
            #[cfg(long_tests)] #[test] fn vm_cuckoo() { super::$test::<kind::Cuckoo<Vm>>() }
            #[cfg(long_tests)] #[test] fn heap_dysect() { super::$test::<kind::Dysect<kind::Heap>>() }
            #[cfg(long_tests)] #[test] fn heap_linear() { super::$test::<kind::Linear<kind::Heap>>() }
            #[cfg(long_tests)] #[test] fn heap_robin_hood() { super::$test::<kind::RobinHood<kind::Heap>>() }
            #[cfg(long_tests)] #[test] fn heap_cuckoo() { super::$test::<kind::Cuckoo<kind::Heap>>() }
        }
    )+};
}
pub(crate) use for_every_table;
