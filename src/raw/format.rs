//! How a key type and a value type are laid out in buckets, and how a key is recognised there.
//!
//! A bucket is `[K; B]` and then `[V; B]`, so an entry has no padding. A primitive integer key is
//! compared directly, and 0 stands for a free slot. Any other key has a one-byte tag in a side
//! array, and the tag 0 stands for a free slot.

use std::marker::PhantomData;
use std::ptr;

use super::scan;

/// Whether two types are the same but for lifetimes. The optimiser folds this test, although it
/// cannot be `const`.
#[inline]
fn is<T: ?Sized, U: ?Sized>() -> bool {
    typeid::of::<T>() == typeid::of::<U>()
}

/// The types that a table stores, and the slots in each of its buckets.
pub trait Format {
    type Key;
    type Value;
    /// The paper's B.
    const B: usize;

    const VALUES_OFFSET: usize =
        (Self::B * size_of::<Self::Key>()).next_multiple_of(align_of::<Self::Value>());
    const ALIGN: usize = align_of::<(Self::Key, Self::Value)>();
    const BUCKET_BYTES: usize =
        (Self::VALUES_OFFSET + Self::B * size_of::<Self::Value>()).next_multiple_of(Self::ALIGN);

    #[inline]
    fn has_integer_keys() -> bool {
        macro_rules! is_any {
            ($($integer:ty),*) => { $(is::<Self::Key, $integer>())||* };
        }
        is_any!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize)
    }

    /// Whether keys are one of the common types that keep their bytes elsewhere.
    #[inline]
    fn has_text_keys() -> bool {
        is::<Self::Key, String>()
            || is::<Self::Key, Box<str>>()
            || is::<Self::Key, &str>()
            || is::<Self::Key, Vec<u8>>()
    }

    /// Where such a key keeps its bytes. The address is only for prefetching.
    #[inline]
    fn text_of(key: &Self::Key) -> *const u8 {
        fn address<K, T: AsRef<U>, U: ?Sized>(key: &K) -> Option<*const u8> {
            // SAFETY: `K` is `T` but for lifetimes, and no reference outlives this line.
            is::<K, T>()
                .then(|| ptr::from_ref(unsafe { &*ptr::from_ref(key).cast::<T>() }.as_ref()).cast())
        }
        (address::<_, String, str>(key))
            .or(address::<_, Box<str>, str>(key))
            .or(address::<_, &str, str>(key))
            .or(address::<_, Vec<u8>, [u8]>(key))
            .unwrap_or(ptr::null())
    }

    /// The bytes of tags for each bucket.
    #[inline]
    fn tag_bytes() -> usize {
        if Self::has_integer_keys() { 0 } else { Self::B }
    }

    /// The bits of `key`, if it is of the key type and that is an integer.
    #[inline]
    fn as_integer<Q: ?Sized>(key: &Q) -> Option<u128> {
        (Self::has_integer_keys() && is::<Q, Self::Key>()).then(|| {
            // SAFETY: `Q` is the key type, a primitive integer, so all its bytes are initialised.
            unsafe { scan::read(ptr::from_ref(key).cast(), size_of::<Self::Key>()) }
        })
    }
}

/// The one implementation of [`Format`].
pub struct Slots<K, V, const B: usize>(PhantomData<(K, V)>);

impl<K, V, const B: usize> Format for Slots<K, V, B> {
    type Key = K;
    type Value = V;
    const B: usize = {
        assert!(B == 4 || B == 8, "a bucket has 4 or 8 slots");
        B
    };
}

/// The most slots that a bucket has.
pub const MAX_B: usize = 8;

pub type Pair<F> = (<F as Format>::Key, <F as Format>::Value);

/// Hashes a key that is in the table. It runs the user's code, so it may panic or lie.
pub trait Rehash<F: Format>: Fn(&F::Key) -> u64 + Copy {}

impl<F: Format, R: Fn(&F::Key) -> u64 + Copy> Rehash<F> for R {}

/// Bits that depend on the whole hash, so that keys which share a bucket still differ in them.
#[inline]
pub fn spare_bits(hash: u64) -> u64 {
    hash.wrapping_mul(0xd6e8_feb8_6659_fd93)
}

/// The tag of an occupied slot: never 0.
#[inline]
pub fn tag(hash: u64) -> u8 {
    ((spare_bits(hash) >> 56) as u8).max(1)
}
