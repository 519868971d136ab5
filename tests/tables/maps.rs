//! The maps that the tests start from.

use dysect::{Builder, DefaultHashBuilder, Map};

use crate::common;
use crate::common::table::Table;
use crate::common::watch::Hashing;

/// A map whose work is counted. Tests keep to few key types, since each is compiled eight times.
pub type Counted<K, Kind> = Map<K, K, Hashing, Kind>;

/// A builder with a fixed seed, so that a failure can be repeated.
pub fn builder<K, V, Kind: Table>() -> Builder<K, V, Hashing, Kind> {
    Map::<K, V, DefaultHashBuilder, Kind>::builder().hasher(Hashing::Good).seed(1)
}

/// An empty map with a fixed seed and the default settings.
pub fn empty<K, Kind: Table>(hashing: Hashing) -> Counted<K, Kind> {
    builder().hasher(hashing).build().unwrap()
}

/// A map that holds the first `entries` keys.
pub fn filled<Kind: Table>(entries: usize) -> Counted<u64, Kind> {
    let mut map = empty(Hashing::Good);
    common::fill(&mut map, 0..entries);
    map
}

/// The constant in a table's memory bound: the pages that are partly used, and its bookkeeping.
pub fn slack() -> usize {
    64 * common::KIB + 4 * dysect::vmem::page_size()
}
