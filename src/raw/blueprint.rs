//! The table behind each kind.

use super::dysect::DysectTable;
use super::flat::{BucketCuckoo, Flat, LinearProbing, RobinHoodHashing};
use super::format::{Format, Slots};
use super::memory::{Blocks, Reserved};
use super::subtables::Subtables;
use super::table::Table;
use crate::kind::{Cuckoo, Dysect, Heap, Linear, RobinHood, Vm};

/// It cannot be named outside the crate, which seals `TableKind`.
pub trait Blueprint {
    #[doc(hidden)]
    type Format<K, V>: Format<Key = K, Value = V>;
    #[doc(hidden)]
    type Table<F: Format>: Table<F>;
}

impl<const B: usize, const H: usize> Blueprint for Dysect<Vm, B, H> {
    type Format<K, V> = Slots<K, V, B>;
    type Table<F: Format> = DysectTable<F, Reserved<F>, H>;
}

impl<const B: usize, const H: usize> Blueprint for Dysect<Heap, B, H> {
    type Format<K, V> = Slots<K, V, B>;
    type Table<F: Format> = DysectTable<F, Blocks<F>, H>;
}

impl<const B: usize, const H: usize> Blueprint for Cuckoo<Vm, B, H> {
    type Format<K, V> = Slots<K, V, B>;
    type Table<F: Format> = Flat<F, Reserved<F>, BucketCuckoo<H>>;
}

impl<const B: usize, const H: usize> Blueprint for Cuckoo<Heap, B, H> {
    type Format<K, V> = Slots<K, V, B>;
    type Table<F: Format> = Subtables<F, BucketCuckoo<H>>;
}

impl Blueprint for Linear<Vm> {
    type Format<K, V> = Slots<K, V, 8>;
    type Table<F: Format> = Flat<F, Reserved<F>, LinearProbing>;
}

impl Blueprint for Linear<Heap> {
    type Format<K, V> = Slots<K, V, 8>;
    type Table<F: Format> = Subtables<F, LinearProbing>;
}

impl Blueprint for RobinHood<Vm> {
    type Format<K, V> = Slots<K, V, 8>;
    type Table<F: Format> = Flat<F, Reserved<F>, RobinHoodHashing>;
}

impl Blueprint for RobinHood<Heap> {
    type Format<K, V> = Slots<K, V, 8>;
    type Table<F: Format> = Subtables<F, RobinHoodHashing>;
}
