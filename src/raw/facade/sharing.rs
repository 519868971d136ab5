//! Iterators over the values that may have one hash.

use std::marker::PhantomData;

use super::{RawTable, Standard};
use crate::raw::bucket::EntryPtr;
use crate::raw::entries::Progress;

/// It has no table if it came from `default`.
pub struct RawSharing<'a, V> {
    table: Option<&'a RawTable<(), V, Standard>>,
    hash: u64,
    progress: Progress,
}

impl<V> RawSharing<'_, V> {
    #[inline]
    fn next_entry(&mut self) -> Option<EntryPtr> {
        // SAFETY: the format goes to this table's inventory.
        let format = unsafe { RawTable::<(), V, Standard>::lookup_format() };
        self.table?.inventory().next_sharing(format, self.hash, &mut self.progress)
    }
}

impl<V> Clone for RawSharing<'_, V> {
    fn clone(&self) -> Self {
        Self { ..*self }
    }
}

impl<V> Default for RawSharing<'_, V> {
    fn default() -> Self {
        Self { table: None, hash: 0, progress: Progress::START }
    }
}

impl<'a, V> Iterator for RawSharing<'a, V> {
    type Item = &'a V;

    #[inline]
    fn next(&mut self) -> Option<&'a V> {
        // SAFETY: the table is borrowed for `'a`.
        self.next_entry().map(|entry| unsafe { entry.shared::<(), V>() }.1)
    }
}

/// The table is borrowed exclusively, though it is held as shared.
pub struct RawSharingMut<'a, V>(RawSharing<'a, V>, PhantomData<&'a mut V>);

// SAFETY: it stands for an exclusive borrow of the table.
unsafe impl<V: Send> Send for RawSharingMut<'_, V> {}

impl<V> RawSharingMut<'_, V> {
    /// The values still to come. None of them has been handed out.
    pub fn rest(&self) -> RawSharing<'_, V> {
        self.0.clone()
    }
}

impl<V> Default for RawSharingMut<'_, V> {
    fn default() -> Self {
        Self(RawSharing::default(), PhantomData)
    }
}

impl<'a, V> Iterator for RawSharingMut<'a, V> {
    type Item = &'a mut V;

    #[inline]
    fn next(&mut self) -> Option<&'a mut V> {
        // SAFETY: the table is borrowed exclusively for `'a`, `sharing_mut` has renewed its types,
        // and each entry comes once.
        self.0.next_entry().map(|entry| unsafe { entry.exclusive::<(), V>() }.1)
    }
}

impl<V> RawTable<(), V, Standard> {
    #[inline]
    pub fn sharing(&self, hash: u64) -> RawSharing<'_, V> {
        RawSharing { table: Some(self), hash, progress: Progress::START }
    }

    #[inline]
    pub fn sharing_mut(&mut self, hash: u64) -> RawSharingMut<'_, V> {
        self.renew_types();
        RawSharingMut(self.sharing(hash), PhantomData)
    }
}
