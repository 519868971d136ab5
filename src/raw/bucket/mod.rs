//! Reads and writes the slots of one bucket. No other module fills or frees a slot.
//!
//! A slot says itself whether it is occupied, by its tag or its integer key, and every safe
//! function here checks that before it reads an entry. So an algorithm that a lying `Hash` leads
//! astray can misplace an entry, but cannot read a free slot or own an entry twice.
//!
//! A [`Bucket`] writes through a shared view. Tables call the writing functions only from methods
//! that take `&mut self`, and hold no reference to an entry across them.

mod moves;
mod prefetch;
mod subtable;

use std::marker::PhantomData;
use std::ptr;

use equivalent::Equivalent;

pub use self::subtable::Subtable;
use super::format::{Format, MAX_B, Rehash, tag};
use super::scan::{self, Labels, Mask};

/// Where the three arrays of a run of buckets start.
#[derive(Clone, Copy)]
pub struct Span {
    pub slots: *mut u8,
    pub tags: *mut u8,
    /// One bit for each bucket, set while it is full. The bitmap is small enough to stay in
    /// cache, so a search can ask without touching the bucket.
    pub marks: *mut u8,
}

impl Span {
    pub const NONE: Self =
        Self { slots: ptr::null_mut(), tags: ptr::null_mut(), marks: ptr::null_mut() };
}

/// The addresses of one entry.
pub struct EntryPtr<K, V> {
    pub key: *mut K,
    pub value: *mut V,
}

impl<K, V> Clone for EntryPtr<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for EntryPtr<K, V> {}

pub type EntryOf<F> = EntryPtr<<F as Format>::Key, <F as Format>::Value>;

/// # Safety
///
/// `start` is the address of a bucket that has memory.
#[inline]
pub unsafe fn entry_at<F: Format>(start: *mut u8, slot: usize) -> EntryOf<F> {
    // SAFETY: the remainder keeps the slot inside the bucket. Saying that the addresses are not
    // null spares a test wherever they go into an `Option`.
    unsafe {
        let key = start.cast::<F::Key>().add(slot % F::B);
        let value = start.add(F::VALUES_OFFSET).cast::<F::Value>().add(slot % F::B);
        std::hint::assert_unchecked(!key.is_null() && !value.is_null());
        EntryPtr { key, value }
    }
}

pub struct Bucket<'a, F> {
    span: Span,
    index: usize,
    memory: PhantomData<&'a F>,
}

impl<F> Clone for Bucket<'_, F> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<F> Copy for Bucket<'_, F> {}

impl<F: Format> Bucket<'_, F> {
    /// # Safety
    ///
    /// For the view's lifetime, `span` has memory for bucket `index` in all three arrays, laid out
    /// for `F`, which was zeroed, and whose slots this module alone has filled and freed.
    #[inline]
    pub unsafe fn new(span: Span, index: usize) -> Self {
        Self { span, index, memory: PhantomData }
    }

    /// The address of the bucket's keys and values.
    #[inline]
    pub fn start(self) -> *mut u8 {
        self.span.slots.wrapping_add(self.index * F::BUCKET_BYTES)
    }

    #[inline]
    fn tag_at(self, slot: usize) -> *mut u8 {
        self.span.tags.wrapping_add(self.index * F::B + slot % F::B)
    }

    /// The addresses of a slot, whether it is occupied or not.
    #[inline]
    pub fn entry(self, slot: usize) -> EntryOf<F> {
        // SAFETY: the bucket has memory.
        unsafe { entry_at::<F>(self.start(), slot) }
    }

    /// What a scan reads: the integer keys, or else the tags.
    #[inline]
    fn labels(self) -> (*mut u8, Labels) {
        if F::has_integer_keys() {
            (self.start(), Labels { bytes: size_of::<F::Key>(), count: F::B })
        } else {
            (self.tag_at(0), Labels { bytes: 1, count: F::B })
        }
    }

    #[inline]
    fn scan(self, needle: u128) -> Mask {
        let (at, labels) = self.labels();
        // SAFETY: integer keys and tags are initialised in free slots too.
        unsafe { scan::equal(at, labels, needle) }
    }

    #[inline]
    pub fn free(self) -> Mask {
        self.scan(0)
    }

    #[inline]
    pub fn occupied(self) -> Mask {
        Mask(self.free().0 ^ ((1 << F::B) - 1))
    }

    #[inline]
    pub fn is_occupied(self, slot: usize) -> bool {
        let (at, labels) = self.labels();
        // SAFETY: the label is one of the bucket's, and is initialised in a free slot too.
        unsafe { scan::read(at.add(slot % F::B * labels.bytes), labels.bytes) != 0 }
    }

    /// The occupied slots that may hold `key`.
    #[inline]
    pub fn candidates<Q: ?Sized>(self, hash: u64, key: &Q) -> Mask {
        match F::as_integer(key) {
            Some(0) => Mask(0),
            Some(bits) => self.scan(bits),
            None if F::has_integer_keys() => self.occupied(),
            None => self.scan(tag(hash).into()),
        }
    }

    /// The candidates of three buckets, with eight bits for each.
    #[inline(always)]
    pub fn candidates_in_three<Q: ?Sized>(buckets: [Self; 3], hash: u64, key: &Q) -> Mask {
        let [a, b, c] = buckets;
        if let Some(bits @ 1..) = F::as_integer(key) {
            let at = [a.labels().0, b.labels().0, c.labels().0].map(<*mut u8>::cast_const);
            // SAFETY: integer keys are initialised in free slots too.
            return unsafe { scan::equal_in_three(at, a.labels().1, bits) };
        }
        let scan = |bucket: Self| bucket.candidates(hash, key).0;
        Mask(scan(a) | scan(b) << 8 | scan(c) << 16)
    }

    /// Whether a candidate does hold `key`.
    ///
    /// # Safety
    ///
    /// `slot` is one of this bucket's [`candidates`](Self::candidates) for `key`.
    #[inline]
    pub unsafe fn confirms<Q: Equivalent<F::Key> + ?Sized>(self, slot: usize, key: &Q) -> bool {
        // SAFETY: a candidate is occupied.
        F::as_integer(key).is_some() || key.equivalent(unsafe { &*self.entry(slot).key })
    }

    #[inline]
    pub fn find<Q: Equivalent<F::Key> + ?Sized>(self, hash: u64, key: &Q) -> Option<usize> {
        // SAFETY: each slot is a candidate.
        self.candidates(hash, key).find(|&slot| unsafe { self.confirms(slot, key) })
    }

    /// The hash of the key in an occupied slot.
    #[inline]
    pub fn hash(self, slot: usize, rehash: impl Rehash<F>) -> u64 {
        assert!(F::has_integer_keys() || self.is_occupied(slot));
        // SAFETY: the slot is occupied, or its key is an integer, which a free slot has too.
        rehash(unsafe { &*self.entry(slot).key })
    }

    /// The hashes of `slots`, by slot. Moving entries only after this keeps a panic harmless.
    #[inline]
    pub fn hashes(self, slots: Mask, rehash: impl Rehash<F>) -> [u64; MAX_B] {
        let mut hashes = [0; MAX_B];
        for slot in slots {
            hashes[slot % MAX_B] = self.hash(slot, rehash);
        }
        hashes
    }

    #[inline]
    pub fn is_marked(self) -> bool {
        // SAFETY: the bitmap has a bit for this bucket.
        let byte = unsafe { self.span.marks.add(self.index / 8).read() };
        u32::from(byte) >> (self.index % 8) & 1 == 1
    }

    #[inline]
    pub fn set_mark(self, marked: bool) {
        // SAFETY: the bitmap has a bit for this bucket, and no reference to it is alive.
        let byte = unsafe { &mut *self.span.marks.add(self.index / 8) };
        *byte = *byte & !(1 << (self.index % 8)) | u8::from(marked) << (self.index % 8);
    }

    #[inline]
    pub fn mark_if_full(self) {
        self.set_mark(self.free().is_empty());
    }
}
