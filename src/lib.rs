#![cfg_attr(doc, doc = include_str!(concat!(env!("OUT_DIR"), "/readme.md")))]
#![cfg_attr(not(doc), doc = include_str!("../README.md"))]

mod byte_map;
#[cfg(feature = "cache")]
mod cache;
mod ceiling;
mod concurrent_map;
#[cfg(doctest)]
mod doctests;
mod error;
mod hash;
pub mod hash_table;
mod interop;
#[cfg(any(doc, doctest))]
#[path = "doctests/manual.rs"]
pub mod manual;
mod map;
mod policy;
mod primitives;
#[allow(unsafe_code)]
mod raw;
mod set;
mod sync;

pub use dysect_vmem as vmem;
pub use equivalent::Equivalent;

pub use crate::byte_map::{
    ByteMap, ByteMapBuilder, ByteMapStats, Change, SnapshotError, SnapshotErrorKind, Value,
};
#[cfg(feature = "cache")]
pub use crate::cache::{
    Cache, CacheBuilder, CacheStats, Codec, MessagePack, ObjectCache, ObjectCacheBuilder, Raw,
    RemovalCause,
};
pub use crate::ceiling::{Budget, BudgetStats, Charge};
pub use crate::concurrent_map::{
    ConcurrentMap, ConcurrentMapBuilder, ConcurrentMapStats, ConcurrentSet, ConcurrentSetBuilder,
    ConcurrentSetStats,
};
pub use crate::error::{Error, ErrorKind, InsertError};
pub use crate::hash::{DefaultHashBuilder, FastHasher};
pub use crate::hash_table::builder::HashTableBuilder;
use crate::kind::{Cuckoo, DefaultKind, Dysect, Heap, Linear, RobinHood, Vm};
pub use crate::map::{Builder, ExtendError, Map, kind};
pub use crate::raw::settings::Displacement;
pub use crate::raw::stats::Stats;
pub use crate::raw::{Cursor, HashTable, Metered};
pub use crate::set::Set;

/// The drop-in for std's `HashMap`: [`VmDysect`] on 64-bit Unix, and [`HeapDysect`] elsewhere.
/// [`Map`] documents its methods.
pub type HashMap<K, V, S = DefaultHashBuilder> = Map<K, V, S, DefaultKind>;

/// The drop-in for std's `HashSet`, on the same table as [`HashMap`]. [`Set`] documents its
/// methods.
pub type HashSet<T, S = DefaultHashBuilder> = Set<T, S, DefaultKind>;

/// The load and memory statistics of a [`HashTable`], which are those of a map.
pub type HashTableStats = Stats;

/// DySECT in reserved address space, which grows in place a few buckets at a time.
pub type VmDysect<K, V, S = DefaultHashBuilder> = Map<K, V, S, Dysect<Vm>>;

/// DySECT with its subtables on the global allocator, which doubles one subtable at a time.
pub type HeapDysect<K, V, S = DefaultHashBuilder> = Map<K, V, S, Dysect<Heap>>;

/// Linear probing in reserved address space, which grows by migrating the whole table in place.
pub type VmLinear<K, V, S = DefaultHashBuilder> = Map<K, V, S, Linear<Vm>>;

/// Linear probing in subtables on the global allocator, which migrate one at a time.
pub type HeapLinear<K, V, S = DefaultHashBuilder> = Map<K, V, S, Linear<Heap>>;

/// Robin Hood hashing in reserved address space, which grows by migrating the whole table in place.
pub type VmRobinHood<K, V, S = DefaultHashBuilder> = Map<K, V, S, RobinHood<Vm>>;

/// Robin Hood hashing in subtables on the global allocator, which migrate one at a time.
pub type HeapRobinHood<K, V, S = DefaultHashBuilder> = Map<K, V, S, RobinHood<Heap>>;

/// Bucket cuckoo hashing in reserved address space, which grows by migrating the whole table in
/// place.
pub type VmCuckoo<K, V, S = DefaultHashBuilder> = Map<K, V, S, Cuckoo<Vm>>;

/// Bucket cuckoo hashing in subtables on the global allocator, which migrate one at a time.
pub type HeapCuckoo<K, V, S = DefaultHashBuilder> = Map<K, V, S, Cuckoo<Heap>>;

/// The map's entries and iterators, under the names that `std::collections::hash_map` gives them.
///
/// Each takes std's type parameters, and then the kind of table, which defaults to that of
/// [`HashMap`].
pub mod hash_map {
    #[doc(no_inline)]
    pub use std::hash::DefaultHasher;

    #[cfg(feature = "rayon")]
    pub use crate::interop::rayon::{IntoParIter, ParIter, ParIterMut};
    pub use crate::map::{
        Drain, Entry, EntryRef, ExtractIf, IntoIter, IntoKeys, IntoValues, Iter, IterMut, Keys,
        OccupiedEntry, VacantEntry, VacantEntryRef, Values, ValuesMut,
    };
    #[doc(no_inline)]
    pub use crate::{DefaultHashBuilder as RandomState, HashMap};
}

/// The set's iterators, under the names that `std::collections::hash_set` gives them.
///
/// Each takes std's type parameters, and then the kind of table, which defaults to that of
/// [`HashSet`].
pub mod hash_set {
    #[doc(no_inline)]
    pub use crate::HashSet;
    #[cfg(feature = "rayon")]
    pub use crate::interop::rayon::{SetIntoParIter as IntoParIter, SetParIter as ParIter};
    pub use crate::set::{
        Difference, Drain, ExtractIf, Intersection, IntoIter, Iter, SymmetricDifference, Union,
    };
}

/// The iterators and the error of [`ConcurrentMap`] and [`ConcurrentSet`].
pub mod concurrent {
    pub use crate::concurrent_map::{ExtendError, IntoIter, SetIntoIter};
    #[cfg(feature = "rayon")]
    pub use crate::interop::rayon::concurrent::{IntoParIter, SetIntoParIter};
}
