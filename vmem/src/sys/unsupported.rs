//! Systems without reservations: no mapping can be made, so the rest is unreachable.

use std::ops::Range;
use std::ptr::NonNull;

use super::{Advice, Call, Failure, Resource};

#[derive(Debug)]
pub(crate) struct Mapping(());

/// Declares methods that need a mapping, of which there is none.
macro_rules! unreachable_methods {
    ($(fn $name:ident($($parameter:ty),*) -> $result:ty;)*) => {
        $(pub(crate) fn $name(&self, $(_: $parameter),*) -> $result {
            unreachable!("no mapping exists on this system")
        })*
    };
}

impl Mapping {
    pub(crate) fn new(_: usize) -> Result<Self, Failure> {
        Err(Failure::missing(Call::Map))
    }

    unreachable_methods! {
        fn len() -> usize;
        fn as_ptr() -> NonNull<u8>;
        fn protect(Range<usize>, bool) -> Result<(), Failure>;
        fn replace(Range<usize>) -> Result<(), Failure>;
        fn lock(Range<usize>) -> Result<(), Failure>;
        fn unlock(Range<usize>) -> Result<(), Failure>;
        fn is_locked(Range<usize>) -> bool;
        fn resident(Range<usize>) -> Result<usize, Failure>;
        fn touch(Range<usize>, u8) -> ();
        fn peek(usize) -> u8;
        fn copy_from(&Self, Range<usize>) -> ();
        fn remap(usize, Option<usize>) -> Result<(), Failure>;
        fn align(usize, usize) -> Result<(), Failure>;
        fn truncate(usize) -> Result<(), Failure>;
        fn discard(Range<usize>) -> Result<(), Failure>;
        fn advise(Range<usize>, Advice) -> Result<(), Failure>;
    }
}

pub(crate) fn rlimit(_: Resource) -> Option<u64> {
    None
}

pub(crate) fn physical_memory() -> Option<u64> {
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
