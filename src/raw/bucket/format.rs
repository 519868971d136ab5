//! How a table learns about its keys and values, whose types it does not know.
//!
//! Each call brings a format. [`Typed`] answers with constants and inlines the hasher, so whatever
//! takes it is fast, and compiled for each type of map. [`Dynamic`] answers from memory, so
//! whatever takes it is compiled once. An algorithm is written once, for either.
//!
//! A format is a promise that it describes the table which it is handed to. So is a [`Query`]. The
//! functions that make them are `unsafe`, and those that take them rely on that.

use std::marker::PhantomData;

use super::scan::{self, Labels, Mask};
use super::{EntryPtr, Shape, key_types};

/// # Safety
///
/// Every copy gives the same shape, and a value can be had only from [`Typed::new`] or from another
/// format with that shape.
pub unsafe trait Format: Copy {
    /// Whether the shape is known when the code is compiled.
    const IS_CONSTANT: bool;

    fn shape(self) -> &'static Shape;

    /// The labels that equal `needle`.
    ///
    /// # Safety
    ///
    /// `at` points to `labels.bytes * labels.count` initialised bytes.
    #[inline(always)]
    unsafe fn scan(at: *const u8, labels: Labels, needle: u128) -> Mask {
        // SAFETY: passed on from the caller.
        unsafe {
            // A scan of the largest keys is too long to have a copy in each place.
            if Self::IS_CONSTANT && labels.bytes < 16 {
                scan::equal(at, labels, needle)
            } else {
                scan::equal_in_any(at, labels, needle)
            }
        }
    }
}

/// Hashes the entries that are in a table.
pub trait Rehash {
    /// It runs the user's code, so it may panic or lie.
    ///
    /// # Safety
    ///
    /// The slot holds an entry, or its key is an integer. Nothing changes it during the call.
    unsafe fn hash(&self, entry: EntryPtr) -> u64;

    /// The seed, if keys are integers of 32 or 64 bits whose hash is `hash_word`.
    #[inline]
    fn seed_of_words(&self) -> Option<u64> {
        None
    }

    /// Whether keys are one of the common types that keep their bytes elsewhere.
    fn has_text_keys(&self) -> bool;

    /// Where such a key keeps its bytes. The address is only for prefetching.
    ///
    /// # Safety
    ///
    /// `key` points to a key, which nothing moves or changes during the call.
    unsafe fn text_of(&self, key: *const u8) -> *const u8;
}

/// A closure that hashes a key, an [`OfKeys`] or a [`ByValue`].
pub trait EntryHasher<K, V>: Copy {
    /// # Safety
    ///
    /// As for [`Rehash::hash`], in a table of these types.
    unsafe fn hash(self, entry: EntryPtr) -> u64;

    /// As [`Rehash::seed_of_words`].
    #[inline]
    fn seed_of_words(self) -> Option<u64> {
        None
    }
}

/// A map's way to hash its keys. A wrong answer misplaces entries, and no more.
pub trait KeyHasher<K>: Copy {
    fn hash_key(self, key: &K) -> u64;

    /// As [`Rehash::seed_of_words`].
    fn seed_of_words(self) -> Option<u64>;
}

#[derive(Clone, Copy)]
pub struct OfKeys<H>(pub H);

impl<K, V, H: KeyHasher<K>> EntryHasher<K, V> for OfKeys<H> {
    #[inline]
    unsafe fn hash(self, entry: EntryPtr) -> u64 {
        // SAFETY: passed on from the caller.
        unsafe { EntryHasher::<K, V>::hash(|key: &K| self.0.hash_key(key), entry) }
    }

    #[inline]
    fn seed_of_words(self) -> Option<u64> {
        self.0.seed_of_words()
    }
}

impl<K, V, R: Fn(&K) -> u64 + Copy> EntryHasher<K, V> for R {
    #[inline]
    unsafe fn hash(self, entry: EntryPtr) -> u64 {
        // SAFETY: the key is an entry's, or an integer, which a free slot has too.
        self(unsafe { &*entry.key.cast() })
    }
}

/// Hashes the values of a table that has no keys.
#[derive(Clone, Copy)]
pub struct ByValue<R>(pub R);

impl<V, R: Fn(&V) -> u64 + Copy> EntryHasher<(), V> for ByValue<R> {
    #[inline]
    unsafe fn hash(self, entry: EntryPtr) -> u64 {
        // SAFETY: the key is no integer, so the slot holds an entry.
        self.0(unsafe { &*entry.value.cast() })
    }
}

/// A format that can hash.
pub trait Hashing: Format + Rehash {}

impl<F: Format + Rehash> Hashing for F {}

/// What a lookup is after.
///
/// # Safety
///
/// A value exists only for a table whose keys it can be compared with, and `integer` keeps its
/// word.
pub unsafe trait Query: Copy {
    /// The key's bits, if it has the table's key type and that is an integer.
    fn integer(self) -> Option<u128>;

    /// It runs the user's code, so it may panic or lie.
    ///
    /// # Safety
    ///
    /// The entry is there, and nothing moves or changes it during the call.
    unsafe fn is(self, entry: EntryPtr) -> bool;

    /// Whether a match does hold what this is after.
    ///
    /// # Safety
    ///
    /// As for `is`, and the entry is one of its bucket's matches for this query.
    #[inline]
    unsafe fn confirms(self, entry: EntryPtr) -> bool {
        // SAFETY: passed on from the caller.
        self.integer().is_some() || unsafe { self.is(entry) }
    }
}

/// The number of slots in a bucket, as a type.
pub trait Width {
    const SLOTS: usize;
}

pub struct Slots<const B: usize>;

impl<const B: usize> Width for Slots<B> {
    const SLOTS: usize = B;
}

/// The format of `K` and `V` in buckets of width `W`, with the hasher `R` if it is not `()`.
pub struct Typed<K, V, W, R = ()> {
    rehash: R,
    types: PhantomData<fn(K, V, W)>,
}

impl<K, V, W, R: Copy> Clone for Typed<K, V, W, R> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V, W, R: Copy> Copy for Typed<K, V, W, R> {}

impl<K, V, W, R> Typed<K, V, W, R> {
    /// # Safety
    ///
    /// It is handed only to tables whose entries are valid as `K` and `V`, and that are never given
    /// a format of another shape.
    #[inline(always)]
    pub unsafe fn new(rehash: R) -> Self {
        Self { rehash, types: PhantomData }
    }
}

#[inline]
fn shape_of<K, V, W: Width>() -> &'static Shape {
    match key_types::is_integer::<K>() {
        true => const { &Shape::of::<K, V>(W::SLOTS, true) },
        false => const { &Shape::of::<K, V>(W::SLOTS, false) },
    }
}

// SAFETY: the shape follows from the types.
unsafe impl<K, V, W: Width, R: Copy> Format for Typed<K, V, W, R> {
    const IS_CONSTANT: bool = true;

    #[inline(always)]
    fn shape(self) -> &'static Shape {
        shape_of::<K, V, W>()
    }
}

impl<K, V, W, R: EntryHasher<K, V>> Rehash for Typed<K, V, W, R> {
    #[inline]
    unsafe fn hash(&self, entry: EntryPtr) -> u64 {
        // SAFETY: passed on from the caller, and the table's entries are valid as `K` and `V`.
        unsafe { self.rehash.hash(entry) }
    }

    #[inline]
    fn seed_of_words(&self) -> Option<u64> {
        self.rehash.seed_of_words()
    }

    #[inline]
    fn has_text_keys(&self) -> bool {
        key_types::is_text::<K>()
    }

    #[inline]
    unsafe fn text_of(&self, key: *const u8) -> *const u8 {
        // SAFETY: the caller gives a key, and the table's keys are valid as `K`.
        key_types::text_of::<K>(unsafe { &*key.cast() })
    }
}

// SAFETY: a shape can be had only from a format.
unsafe impl Format for &'static Shape {
    const IS_CONSTANT: bool = false;

    #[inline]
    fn shape(self) -> &'static Shape {
        self
    }
}

/// A format whose shape is a value, and whose hasher is called through a pointer.
#[derive(Clone, Copy)]
pub struct Dynamic<'a> {
    shape: &'static Shape,
    rehash: Option<&'a dyn Rehash>,
}

impl<'a> Dynamic<'a> {
    #[inline]
    pub fn of(format: &'a impl Hashing) -> Self {
        Self { shape: format.shape(), rehash: Some(format) }
    }

    /// For work that hashes nothing, as on a table with no entries.
    pub fn without_hasher(shape: &'static Shape) -> Self {
        Self { shape, rehash: None }
    }

    #[inline]
    fn rehash(&self) -> &'a dyn Rehash {
        self.rehash.expect("a call that has no hasher moves no entry")
    }
}

// SAFETY: the shape came from a format.
unsafe impl Format for Dynamic<'_> {
    const IS_CONSTANT: bool = false;

    #[inline]
    fn shape(self) -> &'static Shape {
        self.shape
    }
}

impl Rehash for Dynamic<'_> {
    #[inline]
    unsafe fn hash(&self, entry: EntryPtr) -> u64 {
        // SAFETY: passed on from the caller.
        unsafe { self.rehash().hash(entry) }
    }

    #[inline]
    fn seed_of_words(&self) -> Option<u64> {
        self.rehash?.seed_of_words()
    }

    #[inline]
    fn has_text_keys(&self) -> bool {
        !self.shape.has_integer_keys && self.rehash.is_some_and(Rehash::has_text_keys)
    }

    #[inline]
    unsafe fn text_of(&self, key: *const u8) -> *const u8 {
        // SAFETY: passed on from the caller.
        unsafe { self.rehash().text_of(key) }
    }
}
