//! Boxes and vectors whose allocation fails with an error instead of an abort.

use std::ops::{Deref, DerefMut};

use crate::error::{Cause, Error};

/// The error of an allocation of `bytes` that failed.
pub fn refused(bytes: usize) -> Error {
    Error::new(Cause::Allocator { asked: bytes })
}

pub fn try_reserve<T>(vector: &mut Vec<T>, additional: usize) -> Result<(), Error> {
    (vector.try_reserve_exact(additional))
        .map_err(|_| refused(additional.saturating_mul(size_of::<T>())))
}

/// A slice of `count` items that `make` gives.
pub fn try_filled<T>(count: usize, make: impl FnMut() -> T) -> Result<Box<[T]>, Error> {
    let mut items = Vec::new();
    try_reserve(&mut items, count)?;
    items.resize_with(count, make);
    Ok(items.into())
}

/// A box of one word. Stable Rust can allocate fallibly for an array, but not for a single value.
#[derive(Debug)]
pub struct Boxed<T>(Box<[T; 1]>);

impl<T> Boxed<T> {
    pub fn new(value: T) -> Result<Self, Error> {
        let mut room = Vec::new();
        try_reserve(&mut room, 1)?;
        room.push(value);
        Ok(Self(room.try_into().unwrap_or_else(|_| unreachable!("the vector has one item"))))
    }
}

impl<T> Deref for Boxed<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0[0]
    }
}

impl<T> DerefMut for Boxed<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0[0]
    }
}
