//! Hides the key and value types from the compiler's variance and drop check.
//!
//! A field whose type is a projection over `K` would make the map invariant in `K`, and a `Drop`
//! impl over `K` would forbid declaring a map before the strings that it borrows. std's map has
//! neither limit. So the typed state lives in bytes shaped like the state for `()`, and the type
//! that implements `Drop` holds a function instead of the types.

use std::marker::PhantomData;
use std::mem::MaybeUninit;
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::blueprint::Blueprint;
use super::store::Store;

pub type FormatOf<K, V, Kind> = <Kind as Blueprint>::Format<K, V>;
pub type StoreOf<K, V, Kind> =
    Store<FormatOf<K, V, Kind>, <Kind as Blueprint>::Table<FormatOf<K, V, Kind>>>;

/// Every struct in a store that mentions the types is `repr(C)`, and holds them only behind
/// pointers. So all stores of a kind have one layout, down to the padding.
struct Untyped<Kind: Blueprint> {
    store: MaybeUninit<StoreOf<(), (), Kind>>,
    drop: unsafe fn(*mut ()),
}

impl<Kind: Blueprint> Drop for Untyped<Kind> {
    fn drop(&mut self) {
        // SAFETY: the function is for the type under which the store was last changed.
        unsafe { (self.drop)(self.store.as_mut_ptr().cast()) }
    }
}

// SAFETY: a store owns its memory, and changes it only through `&mut`. Whether its entries may
// cross threads is for the `PhantomData` in `Erased` to say.
unsafe impl<Kind: Blueprint> Send for Untyped<Kind> {}
// SAFETY: as above.
unsafe impl<Kind: Blueprint> Sync for Untyped<Kind> {}
impl<Kind: Blueprint> Unpin for Untyped<Kind> {}
impl<Kind: Blueprint> UnwindSafe for Untyped<Kind> {}
impl<Kind: Blueprint> RefUnwindSafe for Untyped<Kind> {}

/// A store that, to the compiler, owns `(K, V)` and mentions them nowhere else.
pub struct Erased<K, V, Kind: Blueprint> {
    untyped: Untyped<Kind>,
    entries: PhantomData<(K, V)>,
}

/// # Safety
///
/// `store` points to a `T` that is not used again.
unsafe fn drop_as<T>(store: *mut ()) {
    // SAFETY: passed on from the caller.
    unsafe { store.cast::<T>().drop_in_place() }
}

impl<K, V, Kind: Blueprint> Erased<K, V, Kind> {
    pub const fn new() -> Self {
        const {
            assert!(size_of::<StoreOf<K, V, Kind>>() == size_of::<StoreOf<(), (), Kind>>());
            assert!(align_of::<StoreOf<K, V, Kind>>() == align_of::<StoreOf<(), (), Kind>>());
        }
        let mut store = MaybeUninit::<StoreOf<(), (), Kind>>::uninit();
        // SAFETY: the two types have the same size and alignment.
        unsafe { store.as_mut_ptr().cast::<StoreOf<K, V, Kind>>().write(Store::EMPTY) };
        Self {
            untyped: Untyped { store, drop: drop_as::<StoreOf<K, V, Kind>> },
            entries: PhantomData,
        }
    }

    /// For reading alone. Whatever lends out a `&mut V` must start from `get_mut`.
    #[inline]
    pub fn get(&self) -> &StoreOf<K, V, Kind> {
        // SAFETY: `new` wrote a store of this type. Subtyping may since have turned its entries
        // into a supertype, which has the same layout and which they are valid values of.
        unsafe { &*self.untyped.store.as_ptr().cast() }
    }

    #[inline]
    pub fn get_mut(&mut self) -> &mut StoreOf<K, V, Kind> {
        // Subtyping can change a type that has a higher-ranked lifetime. What is stored from now
        // on has the new type, and must not be dropped as the old.
        self.untyped.drop = drop_as::<StoreOf<K, V, Kind>>;
        // SAFETY: as in `get`.
        unsafe { &mut *self.untyped.store.as_mut_ptr().cast() }
    }
}
