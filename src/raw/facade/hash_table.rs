//! The declaration of `HashTable`, which is here for one cast. `hash_table` has its methods.

use std::ptr;

use super::{RawTable, Standard};

#[doc = include_str!("../../hash_table/README.md")]
#[repr(transparent)]
pub struct HashTable<T> {
    pub(crate) raw: RawTable<(), T, Standard>,
}

impl<T> HashTable<T> {
    #[inline]
    pub(crate) fn around(raw: &mut RawTable<(), T, Standard>) -> &mut Self {
        // SAFETY: the type is transparent, and has no invariant of its own.
        unsafe { &mut *ptr::from_mut(raw).cast() }
    }
}
