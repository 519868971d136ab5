//! Turns the name of a table, given at run time, into its type.
//!
//! The examples and the benchmarks share this file, so it depends on nothing but `clap` and
//! `dysect`.

#![allow(dead_code, reason = "each program that includes this file uses a part of it")]

use dysect::kind::{Cuckoo, Dysect, Heap, Linear, RobinHood, TableKind, Vm};

/// One of the eight tables. On a command line it is spelled like `vm-robin-hood`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Table {
    VmDysect,
    VmLinear,
    VmRobinHood,
    VmCuckoo,
    HeapDysect,
    HeapLinear,
    HeapRobinHood,
    HeapCuckoo,
}

/// Work that can be done with any table: a closure that is generic over the kind.
pub trait Visitor {
    /// What the work produces.
    type Output;

    /// Does the work with maps of this kind.
    fn visit<Kind: TableKind>(self) -> Self::Output;
}

impl Table {
    /// Every table, the in-place ones first.
    pub const ALL: [Self; 8] = [
        Self::VmDysect,
        Self::VmLinear,
        Self::VmRobinHood,
        Self::VmCuckoo,
        Self::HeapDysect,
        Self::HeapLinear,
        Self::HeapRobinHood,
        Self::HeapCuckoo,
    ];

    /// The name of the table's type alias, for legends and reports.
    pub const fn label(self) -> &'static str {
        match self {
            Self::VmDysect => "VmDysect",
            Self::VmLinear => "VmLinear",
            Self::VmRobinHood => "VmRobinHood",
            Self::VmCuckoo => "VmCuckoo",
            Self::HeapDysect => "HeapDysect",
            Self::HeapLinear => "HeapLinear",
            Self::HeapRobinHood => "HeapRobinHood",
            Self::HeapCuckoo => "HeapCuckoo",
        }
    }

    /// Whether the table grows in reserved address space, and so accepts `reserve`.
    pub const fn is_in_place(self) -> bool {
        matches!(self, Self::VmDysect | Self::VmLinear | Self::VmRobinHood | Self::VmCuckoo)
    }

    /// Runs `visitor` with this table's kind.
    pub fn visit<V: Visitor>(self, visitor: V) -> V::Output {
        match self {
            Self::VmDysect => visitor.visit::<Dysect<Vm>>(),
            Self::VmLinear => visitor.visit::<Linear<Vm>>(),
            Self::VmRobinHood => visitor.visit::<RobinHood<Vm>>(),
            Self::VmCuckoo => visitor.visit::<Cuckoo<Vm>>(),
            Self::HeapDysect => visitor.visit::<Dysect<Heap>>(),
            Self::HeapLinear => visitor.visit::<Linear<Heap>>(),
            Self::HeapRobinHood => visitor.visit::<RobinHood<Heap>>(),
            Self::HeapCuckoo => visitor.visit::<Cuckoo<Heap>>(),
        }
    }
}
