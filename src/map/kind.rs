//! The last type parameter of [`Map`](crate::Map) and [`Set`](crate::Set): which table holds the
//! entries, and where its memory comes from.
//!
//! The aliases such as [`VmDysect`](crate::VmDysect) name the usual choices. Name a kind yourself
//! to write code for every table, or to change the paper's parameters: `B`, the slots in a bucket
//! (4 or 8), and `H`, the buckets that a key may use (2 or 3). Other values do not compile.
//!
//! ```
//! use dysect::kind::{Dysect, Heap, Linear, TableKind, Vm};
//! use dysect::{DefaultHashBuilder, Map};
//!
//! fn squares<Kind: TableKind>() -> Map<u32, u32, DefaultHashBuilder, Kind> {
//!     (0..100).map(|n| (n, n * n)).collect()
//! }
//!
//! assert_eq!(squares::<Linear<Heap>>()[&9], 81);
//! assert_eq!(squares::<Dysect<Vm, 4, 2>>()[&9], 81);
//! ```

use std::fmt::Debug;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::raw::Blueprint;
use crate::raw::parts::{
    BucketCuckoo, DysectTable, Flat, HeapBlocks, LinearProbing, Reserved, RobinHoodHashing, Slots,
    Subtables,
};

/// A kind of table. Only the types of this module implement it.
pub trait TableKind:
    Blueprint + Copy + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static
{
}

/// Memory in reserved address space, where a table grows in place.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Vm;

/// Memory from the global allocator, in subtables that grow one at a time.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Heap;

/// DySECT: bucket cuckoo hashing that grows by splitting a few buckets at a time.
#[derive(Clone, Copy, Debug)]
pub struct Dysect<M, const B: usize = 8, const H: usize = 3>(PhantomData<M>);

/// Bucket cuckoo hashing that grows by migrating all of its entries.
#[derive(Clone, Copy, Debug)]
pub struct Cuckoo<M, const B: usize = 8, const H: usize = 3>(PhantomData<M>);

/// Linear probing.
#[derive(Clone, Copy, Debug)]
pub struct Linear<M>(PhantomData<M>);

/// Robin Hood hashing: linear probing with the entries sorted by hash.
#[derive(Clone, Copy, Debug)]
pub struct RobinHood<M>(PhantomData<M>);

impl<const B: usize, const H: usize> TableKind for Dysect<Vm, B, H> {}
impl<const B: usize, const H: usize> Blueprint for Dysect<Vm, B, H> {
    type Width = Slots<B>;
    type Table = DysectTable<Reserved, H>;
}

impl<const B: usize, const H: usize> TableKind for Dysect<Heap, B, H> {}
impl<const B: usize, const H: usize> Blueprint for Dysect<Heap, B, H> {
    type Width = Slots<B>;
    type Table = DysectTable<HeapBlocks, H>;
}

impl<const B: usize, const H: usize> TableKind for Cuckoo<Vm, B, H> {}
impl<const B: usize, const H: usize> Blueprint for Cuckoo<Vm, B, H> {
    type Width = Slots<B>;
    type Table = Flat<Reserved, BucketCuckoo<H>>;
}

impl<const B: usize, const H: usize> TableKind for Cuckoo<Heap, B, H> {}
impl<const B: usize, const H: usize> Blueprint for Cuckoo<Heap, B, H> {
    type Width = Slots<B>;
    type Table = Subtables<BucketCuckoo<H>>;
}

impl TableKind for Linear<Vm> {}
impl Blueprint for Linear<Vm> {
    type Width = Slots<8>;
    type Table = Flat<Reserved, LinearProbing>;
}

impl TableKind for Linear<Heap> {}
impl Blueprint for Linear<Heap> {
    type Width = Slots<8>;
    type Table = Subtables<LinearProbing>;
}

impl TableKind for RobinHood<Vm> {}
impl Blueprint for RobinHood<Vm> {
    type Width = Slots<8>;
    type Table = Flat<Reserved, RobinHoodHashing>;
}

impl TableKind for RobinHood<Heap> {}
impl Blueprint for RobinHood<Heap> {
    type Width = Slots<8>;
    type Table = Subtables<RobinHoodHashing>;
}

#[cfg(reservations)]
type DefaultMemory = Vm;
#[cfg(not(reservations))]
type DefaultMemory = Heap;

/// The kind of [`HashMap`](crate::HashMap): DySECT, on [`Vm`] for 64-bit Unix and on [`Heap`]
/// elsewhere.
pub type DefaultKind = Dysect<DefaultMemory>;
