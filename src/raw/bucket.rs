//! Reads and writes the slots of one bucket. No other module touches a table's bytes.
//!
//! A slot says itself whether it is occupied, by its tag or its integer key, and every safe
//! function here checks that before it reads an entry. So an algorithm that a lying `Hash` leads
//! astray can misplace an entry, but cannot read a free slot or own an entry twice.
//!
//! A [`Bucket`] writes through a shared view. Tables call the writing functions only from methods
//! that take `&mut self`, and hold no reference to an entry across them.

use std::marker::PhantomData;
use std::ptr;

use equivalent::Equivalent;

use super::format::{Format, MAX_B, Pair, Rehash, tag};
use super::scan::{self, Lanes, Mask};

/// The most cache lines of a bucket that are fetched ahead: those of eight strings with u64 values.
const MOST_PREFETCHES: usize = 4;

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
pub struct Entry<K, V> {
    pub key: *mut K,
    pub value: *mut V,
}

impl<K, V> Clone for Entry<K, V> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<K, V> Copy for Entry<K, V> {}

pub type EntryOf<F> = Entry<<F as Format>::Key, <F as Format>::Value>;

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
        Entry { key, value }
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
    /// for `F`, which was zeroed and since then written by this module alone.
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
    pub fn lanes(self) -> (*mut u8, Lanes) {
        if F::has_integer_keys() {
            (self.start(), Lanes { bytes: size_of::<F::Key>(), count: F::B })
        } else {
            (self.tag_at(0), Lanes { bytes: 1, count: F::B })
        }
    }

    #[inline]
    fn scan(self, needle: u128) -> Mask {
        let (at, lanes) = self.lanes();
        // SAFETY: integer keys and tags are initialised in free slots too.
        unsafe { scan::equal(at, lanes, needle) }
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
        let (at, lanes) = self.lanes();
        // SAFETY: the lane is one of the bucket's, and is initialised in a free slot too.
        unsafe { scan::read(at.add(slot % F::B * lanes.bytes), lanes.bytes) != 0 }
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
            let at = [a.lanes().0, b.lanes().0, c.lanes().0].map(<*mut u8>::cast_const);
            // SAFETY: integer keys are initialised in free slots too.
            return unsafe { scan::equal_in_three(at, a.lanes().1, bits) };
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

    /// Stores an entry in a free slot. The key is not the integer 0.
    #[inline]
    pub fn put(self, slot: usize, hash: u64, (key, value): Pair<F>) {
        debug_assert!(!self.is_occupied(slot) && F::as_integer(&key) != Some(0));
        let entry = self.entry(slot);
        // SAFETY: the addresses are this bucket's, and no reference to them is alive.
        unsafe {
            entry.key.write(key);
            entry.value.write(value);
            if !F::has_integer_keys() {
                self.tag_at(slot).write(tag(hash));
            }
        }
    }

    /// Marks a slot as free, without dropping what it holds.
    #[inline]
    fn forget(self, slot: usize) {
        let (at, lanes) = self.lanes();
        // SAFETY: the lane is one of the bucket's, and no reference to it is alive.
        unsafe { at.add(slot % F::B * lanes.bytes).write_bytes(0, lanes.bytes) }
    }

    /// Marks every slot as free, without dropping what it holds.
    #[inline]
    pub fn forget_all(self) {
        (0..F::B).for_each(|slot| self.forget(slot));
    }

    /// Moves the entry out of an occupied slot.
    #[inline]
    pub fn take(self, slot: usize) -> Pair<F> {
        assert!(self.is_occupied(slot));
        let entry = self.entry(slot);
        // SAFETY: the slot is occupied, and gives up the entry in the next line.
        let pair = unsafe { (entry.key.read(), entry.value.read()) };
        self.forget(slot);
        pair
    }

    /// Copies `count` slots as they are, free or occupied. The two ranges may overlap.
    ///
    /// # Safety
    ///
    /// Both ranges end within their buckets, and the caller forgets each slot that was copied and
    /// not overwritten.
    #[inline]
    unsafe fn copy_slots(self, slot: usize, to: Self, to_slot: usize, count: usize) {
        let (source, target) = (self.entry(slot), to.entry(to_slot));
        // SAFETY: the ranges are in bounds, and no reference to them is alive.
        unsafe {
            ptr::copy(source.key, target.key, count);
            ptr::copy(source.value, target.value, count);
            if !F::has_integer_keys() {
                ptr::copy(self.tag_at(slot), to.tag_at(to_slot), count);
            }
        }
    }

    /// Moves an entry to a free slot, and leaves its own free.
    #[inline]
    pub fn move_to(self, slot: usize, to: Self, to_slot: usize) {
        debug_assert!(!to.is_occupied(to_slot));
        // SAFETY: one slot is in bounds, and the source is forgotten.
        unsafe { self.copy_slots(slot, to, to_slot, 1) };
        self.forget(slot);
    }

    /// Moves every entry to the same slot of an empty bucket.
    #[inline]
    pub fn move_all_to(self, to: Self) {
        debug_assert!(to.occupied().is_empty());
        // SAFETY: B slots are in bounds, and the sources are forgotten.
        unsafe { self.copy_slots(0, to, 0, F::B) };
        self.forget_all();
    }

    /// Frees `slot` by moving the entries from there on up by one. The last slot must be free.
    #[inline]
    pub fn open(self, slot: usize) {
        debug_assert!(!self.is_occupied(F::B - 1));
        // SAFETY: the target ends at the last slot, and the one source left over is forgotten.
        unsafe { self.copy_slots(slot, self, slot + 1, F::B - 1 - slot % F::B) };
        self.forget(slot);
    }

    /// Exchanges two slots, free or occupied.
    #[inline]
    pub fn swap(self, slot: usize, other: Self, other_slot: usize) {
        let (ours, theirs) = (self.entry(slot), other.entry(other_slot));
        // SAFETY: both slots have memory, `ptr::swap` is untyped and lets them be the same, and
        // no reference to them is alive.
        unsafe {
            ptr::swap(ours.key, theirs.key);
            ptr::swap(ours.value, theirs.value);
            if !F::has_integer_keys() {
                ptr::swap(self.tag_at(slot), other.tag_at(other_slot));
            }
        }
    }

    /// Stores `pair` in this bucket's `slot`, under the tag that `original` has there.
    #[inline]
    pub fn put_like(self, slot: usize, original: Self, pair: Pair<F>) {
        self.put(slot, 0, pair);
        if !F::has_integer_keys() {
            // SAFETY: both tags have memory, and the slot now holds an entry whatever its tag.
            unsafe { self.tag_at(slot).write(original.tag_at(slot).read()) }
        }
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

    /// Starts to load what a scan reads.
    #[inline]
    pub fn prefetch(self) {
        let (at, lanes) = self.lanes();
        scan::prefetch(at);
        // Unless buckets are whole cache lines, the keys of one may lie across two.
        if F::has_integer_keys() && !F::BUCKET_BYTES.is_multiple_of(super::CACHE_LINE) {
            scan::prefetch(at.wrapping_add(lanes.bytes * lanes.count - 1));
        }
    }

    /// Starts to load what a displacement reads beyond a scan.
    #[inline]
    pub fn prefetch_entries(self) {
        let first = if F::has_integer_keys() { F::VALUES_OFFSET } else { 0 };
        for offset in (first..F::BUCKET_BYTES).step_by(super::CACHE_LINE).take(MOST_PREFETCHES) {
            scan::prefetch(self.start().wrapping_add(offset));
        }
    }

    #[inline]
    pub fn prefetch_entry(self, slot: usize) {
        scan::prefetch(self.entry(slot).key.cast());
        scan::prefetch(self.entry(slot).value.cast());
    }

    /// Starts to load the values, where a scan reads the keys beside them and they are few.
    #[inline]
    pub fn prefetch_values(self) {
        if F::has_integer_keys()
            && (1..=super::CACHE_LINE).contains(&(F::B * size_of::<F::Value>()))
        {
            scan::prefetch(self.entry(F::B - 1).value.cast());
        }
    }

    /// Starts to load the text of every key, if keys are strings, ahead of hashing them.
    #[inline]
    pub fn prefetch_text(self) {
        if F::has_text_keys() {
            for slot in self.occupied() {
                // SAFETY: the slot is occupied.
                scan::prefetch(F::text_of(unsafe { &*self.entry(slot).key }));
            }
        }
    }
}

/// A run of buckets, with its bounds checked.
pub struct Subtable<'a, F> {
    first: Bucket<'a, F>,
    len: usize,
}

impl<F> Clone for Subtable<'_, F> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<F> Copy for Subtable<'_, F> {}

impl<'a, F: Format> Subtable<'a, F> {
    pub const EMPTY: Self =
        Self { first: Bucket { span: Span::NONE, index: 0, memory: PhantomData }, len: 0 };

    /// # Safety
    ///
    /// As for [`Bucket::new`], for each bucket below `len`.
    #[inline]
    pub unsafe fn new(span: Span, len: usize) -> Self {
        Self { first: Bucket { span, index: 0, memory: PhantomData }, len }
    }

    #[inline]
    pub fn len(self) -> usize {
        self.len
    }

    pub fn span(self) -> Span {
        self.first.span
    }

    #[inline]
    pub fn bucket(self, index: usize) -> Bucket<'a, F> {
        assert!(index < self.len);
        Bucket { index, ..self.first }
    }

    pub fn buckets(self) -> impl DoubleEndedIterator<Item = Bucket<'a, F>> + ExactSizeIterator {
        (0..self.len).map(move |index| self.bucket(index))
    }

    /// The first bucket from `index` on whose mark is clear.
    #[inline]
    pub fn first_unmarked(self, mut index: usize) -> Option<usize> {
        while index < self.len {
            // SAFETY: the bitmap has a bit for each bucket below `len`.
            let byte = unsafe { self.first.span.marks.add(index / 8).read() };
            if let Some(offset) = Mask(u32::from(!byte) >> (index % 8)).first() {
                return Some(index + offset).filter(|&found| found < self.len);
            }
            index = (index | 7) + 1;
        }
        None
    }
}
