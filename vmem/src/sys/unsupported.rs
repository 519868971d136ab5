//! Systems without reservations: no mapping can be made, so the rest is unreachable.

use std::ops::Range;
use std::ptr::NonNull;

use super::call::{Advice, Call, Failure, Resource};

#[derive(Debug)]
pub(crate) struct Mapping(());

/// Declares methods that need a mapping, of which there is none.
macro_rules! unreachable_methods {
    ($(fn $name:ident($this:ty $(, $parameter:ty)*) -> $result:ty;)*) => {
        $(pub(crate) fn $name(self: $this, $(_: $parameter),*) -> $result {
            unreachable!("no mapping exists on this system")
        })*
    };
}

impl Mapping {
    pub(crate) fn new(_: usize) -> Result<Self, Failure> {
        Err(Failure::missing(Call::Map))
    }

    unreachable_methods! {
        fn len(&Self) -> usize;
        fn as_ptr(&Self) -> NonNull<u8>;
        fn protect(&mut Self, Range<usize>, bool) -> Result<(), Failure>;
        fn replace(&mut Self, Range<usize>) -> Result<(), Failure>;
        fn lock(&mut Self, Range<usize>) -> Result<(), Failure>;
        fn unlock(&mut Self, Range<usize>) -> Result<(), Failure>;
        fn is_locked(&Self, Range<usize>) -> bool;
        fn resident(&Self, Range<usize>) -> Result<usize, Failure>;
        fn touch(&mut Self, Range<usize>, u8) -> ();
        fn peek(&Self, usize) -> u8;
        fn copy_from(&mut Self, &Self, Range<usize>) -> ();
        fn remap(&mut Self, usize, Option<usize>) -> Result<(), Failure>;
        fn align(&mut Self, usize, usize) -> Result<(), Failure>;
        fn truncate(&mut Self, usize) -> Result<(), Failure>;
        fn split_off(&mut Self, usize) -> Self;
        fn append(&mut Self, Self) -> ();
        fn discard(&mut Self, Range<usize>) -> Result<(), Failure>;
        fn advise(&mut Self, Range<usize>, Advice) -> Result<(), Failure>;
    }
}

pub(crate) fn rlimit(_: Resource) -> Option<u64> {
    None
}

pub(crate) fn memory_and_swap() -> Option<(u64, u64)> {
    None
}

pub(crate) fn uptime() -> Option<std::time::Duration> {
    None
}

pub(crate) fn program_is_locked() -> bool {
    false
}

pub(crate) fn has_ended(_: &std::io::Error) -> bool {
    false
}

/// No process forks here.
pub(crate) fn fork_stamp() -> u64 {
    0
}
