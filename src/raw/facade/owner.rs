//! Ties an inventory, which knows no types, to the types of its entries, and drops them.
//!
//! A `Drop` impl over `K` would forbid declaring a map before the strings that it borrows, which
//! std's map allows. So the type that implements `Drop` holds a function instead of the types.

use std::marker::PhantomData;
use std::mem::needs_drop;
use std::panic::{RefUnwindSafe, UnwindSafe};

use scopeguard::guard;

use super::Blueprint;
use crate::raw::bucket::{EntryPtr, Format, Shape, Typed};
use crate::raw::entries::{Inventory, Location, Tour};

pub type StoreOf<Kind> = Inventory<<Kind as Blueprint>::Table>;

struct Untyped<Kind: Blueprint> {
    inventory: StoreOf<Kind>,
    drop_entries: unsafe fn(&mut StoreOf<Kind>),
}

impl<Kind: Blueprint> Drop for Untyped<Kind> {
    fn drop(&mut self) {
        // SAFETY: the function is for the types under which the inventory was last changed.
        unsafe { (self.drop_entries)(&mut self.inventory) }
    }
}

// SAFETY: an inventory owns its memory, and changes it only through `&mut`. Whether its entries may
// cross threads is for the `PhantomData` in `RawTable` to say.
unsafe impl<Kind: Blueprint> Send for Untyped<Kind> {}
// SAFETY: as above.
unsafe impl<Kind: Blueprint> Sync for Untyped<Kind> {}
impl<Kind: Blueprint> Unpin for Untyped<Kind> {}
impl<Kind: Blueprint> UnwindSafe for Untyped<Kind> {}
impl<Kind: Blueprint> RefUnwindSafe for Untyped<Kind> {}

/// An inventory whose entries are `(K, V)`. It is covariant in both: subtyping may turn the entries
/// into a supertype, which has the same shape and which they are valid values of.
pub struct RawTable<K, V, Kind: Blueprint> {
    untyped: Untyped<Kind>,
    entries: PhantomData<(K, V)>,
}

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    pub const fn new() -> Self {
        let untyped = Untyped { inventory: Inventory::EMPTY, drop_entries: Self::drop_entries };
        Self { untyped, entries: PhantomData }
    }

    #[inline(always)]
    pub(super) fn inventory(&self) -> &StoreOf<Kind> {
        &self.untyped.inventory
    }

    /// # Safety
    ///
    /// The inventory goes on holding these types: it is not exchanged for that of another table.
    #[inline(always)]
    pub(super) unsafe fn inventory_mut(&mut self) -> &mut StoreOf<Kind> {
        self.renew_types();
        &mut self.untyped.inventory
    }

    /// # Safety
    ///
    /// As for `inventory_mut`, and nothing is stored or lent out unless the types have been
    /// renewed.
    #[inline(always)]
    pub(super) unsafe fn inventory_as_it_is(&mut self) -> &mut StoreOf<Kind> {
        &mut self.untyped.inventory
    }

    /// Exchanges entries and memory with `other`. Each keeps its settings and its ledger.
    pub(super) fn swap_entries(&mut self, other: &mut Self) {
        // SAFETY: both inventories hold these types.
        unsafe { self.inventory_mut().swap_entries(other.inventory_mut()) }
    }

    /// Comes before whatever writes an entry or lends out a `&mut V`. Subtyping can change a type
    /// that has a higher-ranked lifetime, and a value of the new type must not be dropped as the
    /// old.
    #[inline(always)]
    pub(super) fn renew_types(&mut self) {
        self.untyped.drop_entries = Self::drop_entries;
    }

    /// The format of the entries, with `rehash` as its hasher.
    ///
    /// # Safety
    ///
    /// It is handed only to the inventory of a table of this type.
    #[inline(always)]
    pub(super) unsafe fn format<R>(rehash: R) -> Typed<K, V, Kind::Width, R> {
        // SAFETY: such an inventory holds these types, and is given no other format.
        unsafe { Typed::new(rehash) }
    }

    /// # Safety
    ///
    /// As for `format`.
    #[inline(always)]
    pub(super) unsafe fn shape() -> &'static Shape {
        // SAFETY: passed on from the caller.
        unsafe { Self::format(()) }.shape()
    }

    /// Moves an entry out.
    ///
    /// # Safety
    ///
    /// The table has an entry at `location`, with the addresses `entry`, to which no reference is
    /// alive.
    #[inline]
    pub(super) unsafe fn take(&mut self, location: Location, entry: EntryPtr) -> (K, V) {
        // SAFETY: the entry is there, and the inventory gives it up before anything can panic.
        unsafe {
            let pair = (entry.key.cast::<K>().read(), entry.value.cast::<V>().read());
            self.inventory_as_it_is().vacate(Self::format(()), location);
            pair
        }
    }

    /// Drops every entry. If a drop panics the others leak, as in std.
    pub fn clear(&mut self) {
        // SAFETY: the inventory is this table's, and forgets the entries whatever happens.
        unsafe {
            Self::drop_in_place(&guard(self.inventory_mut(), |inventory| {
                inventory.forget_entries(Self::shape());
                inventory.shrink_emptied(Self::shape());
            }))
        }
    }

    /// If a drop panics, the remaining entries leak, as in std, and the memory is still freed.
    ///
    /// # Safety
    ///
    /// The inventory is that of a table of this type, and is dropped next.
    unsafe fn drop_entries(inventory: &mut StoreOf<Kind>) {
        // SAFETY: passed on from the caller.
        unsafe {
            Self::drop_in_place(&guard(inventory, |inventory| inventory.dismantle(Self::shape())))
        }
    }

    /// # Safety
    ///
    /// The inventory is that of a table of this type, borrowed exclusively. Nothing reads its
    /// entries afterwards.
    #[inline]
    unsafe fn drop_in_place(inventory: &StoreOf<Kind>) {
        if const { needs_drop::<(K, V)>() } {
            // SAFETY: the tour is this inventory's, which does not change, and gives each entry
            // once.
            unsafe {
                let mut tour = Tour::new(inventory, Self::shape());
                while let Some((_, entry)) = tour.next(inventory, Self::format(())) {
                    let _value = guard(entry.value.cast::<V>(), |value| value.drop_in_place());
                    entry.key.cast::<K>().drop_in_place();
                }
            }
        }
    }
}

impl EntryPtr {
    /// # Safety
    ///
    /// The entry is there and has these types, and nothing changes it, for `'a`.
    #[inline]
    pub(super) unsafe fn shared<'a, K, V>(self) -> (&'a K, &'a V) {
        // SAFETY: passed on from the caller. Saying that an entry has addresses spares a test wherever
        // they go into an `Option`.
        unsafe {
            std::hint::assert_unchecked(!self.key.is_null() && !self.value.is_null());
            (&*self.key.cast(), &*self.value.cast())
        }
    }

    /// # Safety
    ///
    /// The entry is there, and nothing else reaches its value or changes its key, for `'a`. Its
    /// table has renewed these same types.
    #[inline]
    pub(super) unsafe fn exclusive<'a, K, V>(self) -> (&'a K, &'a mut V) {
        // SAFETY: passed on from the caller.
        unsafe { (&*self.key.cast(), &mut *self.value.cast()) }
    }

    /// # Safety
    ///
    /// The addresses have memory for these types, to which no reference is alive.
    #[inline(always)]
    pub(super) unsafe fn write<K, V>(self, key: K, value: V) {
        // SAFETY: passed on from the caller.
        unsafe {
            self.key.cast::<K>().write(key);
            self.value.cast::<V>().write(value);
        }
    }
}
