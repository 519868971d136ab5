//! The search and the split for a bucket of eight integer keys, which AVX-512 hashes all at once.
//!
//! These mirror `hash_word`, `choices::windows` and `Geometry::index`. They know no type, so a program
//! has one copy of each for each size of key.

#![expect(clippy::incompatible_msrv, reason = "build.rs leaves this file out on an older Rust")]

use std::arch::x86_64::*;
use std::mem::transmute;

use super::geometry::{Geometry, Masks};
use crate::hash::word::{FIRST_SHIFT, MULTIPLIER, SHIFT};
use crate::raw::bucket::scan::prefetch;
use crate::raw::bucket::{BucketMut, Format, Hashing, Mask, Vectors};
use crate::raw::memory::Span;

/// Proof that the processor has AVX-512, and that a table's buckets start with eight words.
#[derive(Clone, Copy)]
pub struct Words {
    seed: u64,
    /// Whether they have 32 bits, and not 64.
    are_short: bool,
}

/// What a search has found for eight new entries, each in a *lane*.
#[derive(Default)]
pub struct Findings {
    /// The lanes whose `root` has room.
    pub free: u8,
    /// The lanes in whose `root` the entry in `slot` can move to `target`.
    pub movable: u8,
    pub roots: [u32; 8],
    pub slots: [u8; 8],
    pub targets: [u32; 8],
}

struct Table<'a> {
    seed: u64,
    slots: *const u8,
    bucket_bytes: usize,
    marks: *const u8,
    geometry: &'a Geometry,
}

impl Words {
    #[inline(always)]
    pub fn of(format: impl Hashing, vectors: Vectors) -> Option<Self> {
        let (seed, shape) = (format.seed_of_words()?, format.shape());
        let bytes =
            shape.integer_bytes().filter(|bytes| matches!(bytes, 4 | 8) && shape.slots == 8)?;
        vectors.has_avx512().then_some(Self { seed, are_short: bytes == 4 })
    }

    /// Finds room for the new entries in `lanes`, which have these hashes. It changes nothing.
    ///
    /// # Safety
    ///
    /// `span` is that of the table which this was made for. It has a bucket of `bucket_bytes` and a mark
    /// at each index of `geometry`.
    #[inline(always)]
    pub unsafe fn search(
        self,
        hashes: &[u64; 8],
        lanes: u8,
        span: Span,
        bucket_bytes: usize,
        geometry: &Geometry,
    ) -> Findings {
        let table =
            Table { seed: self.seed, slots: span.slots, bucket_bytes, marks: span.marks, geometry };
        // SAFETY: the processor has the instructions, and the caller vouches for the memory.
        unsafe {
            match self.are_short {
                true => search::<true>(hashes, lanes, &table),
                false => search::<false>(hashes, lanes, &table),
            }
        }
    }

    /// Moves the entries that the split of bucket `here` sends to the empty bucket `new`, each to the
    /// same slot. Returns those slots.
    ///
    /// # Safety
    ///
    /// This was made for the format of both buckets.
    #[inline(always)]
    pub unsafe fn split<F: Format>(
        self,
        [old, new]: [BucketMut<'_, F>; 2],
        here: u32,
        geometry: &Geometry,
    ) -> Mask {
        // SAFETY: the processor has the instructions. Both buckets start with eight words of this size,
        // since this was made for their format. Moving the keys frees their old slots and all other slots
        // of `new`, and their values follow at once.
        unsafe {
            let leaving = match self.are_short {
                true => move_keys::<true>(old.start(), new.start(), self.seed, here, geometry),
                false => move_keys::<false>(old.start(), new.start(), self.seed, here, geometry),
            };
            old.copy_values_to(Mask(leaving.into()), new);
            Mask(leaving.into())
        }
    }
}

/// # Safety
///
/// Eight keys lie at `keys`.
#[inline]
#[target_feature(enable = "avx512bw,avx512dq,avx512vl")]
unsafe fn load<const SHORT: bool>(keys: *const u8) -> __m512i {
    // SAFETY: each form reads eight keys, with no need for alignment.
    unsafe {
        match SHORT {
            true => _mm512_cvtepu32_epi64(_mm256_loadu_si256(keys.cast())),
            false => _mm512_loadu_si512(keys.cast()),
        }
    }
}

#[inline]
#[target_feature(enable = "avx512bw,avx512dq,avx512vl")]
fn hashes(keys: __m512i, seed: u64) -> __m512i {
    let round = |words: __m512i| {
        let products = _mm512_mullo_epi64(words, _mm512_set1_epi64(MULTIPLIER as i64));
        _mm512_xor_si512(products, _mm512_srli_epi64::<SHIFT>(products))
    };
    let folded = _mm512_xor_si512(keys, _mm512_srli_epi64::<FIRST_SHIFT>(keys));
    let seeded = _mm512_xor_si512(folded, _mm512_set1_epi64(seed as i64));
    round(round(seeded))
}

/// The third choice of each hash, in both of its halves. Those halves are its first two choices.
#[inline]
#[target_feature(enable = "avx512bw,avx512dq,avx512vl")]
fn third_choices(hashes: __m512i) -> __m512i {
    const MIDDLE_TWICE: i64 = 0x0504_0302_0504_0302;
    _mm512_shuffle_epi8(
        hashes,
        _mm512_broadcast_i64x2(_mm_set_epi64x(MIDDLE_TWICE + 0x0808_0808_0808_0808, MIDDLE_TWICE)),
    )
}

/// The choices that lead to the bucket `here`, or to the other half of it.
#[inline]
#[target_feature(enable = "avx512bw,avx512dq,avx512vl")]
fn leading_to(here: u32, choices: __m512i, narrow: u32) -> __mmask16 {
    let differences = _mm512_xor_si512(choices, _mm512_set1_epi32(here as i32));
    _mm512_testn_epi32_mask(differences, _mm512_set1_epi32(narrow as i32))
}

/// The bucket of each choice, and those of them that have room.
///
/// # Safety
///
/// The table is as [`Words::search`] requires.
#[inline]
#[target_feature(enable = "avx512bw,avx512dq,avx512vl")]
unsafe fn buckets_of(choices: __m512i, table: &Table<'_>) -> (__m512i, __mmask16) {
    let Masks { narrow, wide, split, .. } = table.geometry.masks;
    let unsplit = _mm512_and_si512(choices, _mm512_set1_epi32(narrow as i32));
    let are_split = _mm512_cmplt_epu32_mask(unsplit, _mm512_set1_epi32(split as i32));
    let indices =
        _mm512_mask_and_epi32(unsplit, are_split, choices, _mm512_set1_epi32(wide as i32));
    // SAFETY: each is an index of the geometry, and a bitmap is whole words of 32 bits.
    let words =
        unsafe { _mm512_i32gather_epi32::<4>(_mm512_srli_epi32::<5>(indices), table.marks.cast()) };
    (indices, _mm512_testn_epi32_mask(_mm512_rorv_epi32(words, indices), _mm512_set1_epi32(1)))
}

/// No branch depends on what one bucket holds, so the long chains of several buckets overlap.
///
/// # Safety
///
/// As for [`Words::search`].
#[target_feature(enable = "avx512bw,avx512dq,avx512vl")]
unsafe fn search<const SHORT: bool>(new: &[u64; 8], lanes: u8, table: &Table<'_>) -> Findings {
    let (mut found, narrow) = (Findings::default(), table.geometry.masks.narrow);
    // SAFETY: it reads the eight hashes, and the caller vouches for the table.
    let ((first_two, two_open), (third, third_open)) = unsafe {
        let new = _mm512_loadu_si512(new.as_ptr().cast());
        // The first choices of all lanes, and then the second ones.
        let order = _mm512_setr_epi32(0, 2, 4, 6, 8, 10, 12, 14, 1, 3, 5, 7, 9, 11, 13, 15);
        let thirds = _mm512_permutexvar_epi32(order, third_choices(new));
        (buckets_of(_mm512_permutexvar_epi32(order, new), table), buckets_of(thirds, table))
    };
    let roots = [
        _mm512_castsi512_si256(first_two),
        _mm512_extracti64x4_epi64::<1>(first_two),
        _mm512_castsi512_si256(third),
    ];
    let [first_open, second_open] = two_open.to_le_bytes();
    let open = _mm256_mask_mov_epi32(
        _mm256_mask_mov_epi32(roots[2], second_open, roots[1]),
        first_open,
        roots[0],
    );
    // SAFETY: a vector and an array of eight words have the same size, and any bits are valid for both.
    let (roots, open) = unsafe {
        (transmute::<[__m256i; 3], [[u32; 8]; 3]>(roots), transmute::<__m256i, [u32; 8]>(open))
    };
    (found.roots, found.free) = (open, lanes & (first_open | second_open | third_open as u8));
    for roots in &roots {
        for lane in Mask((lanes & !found.free & !found.movable).into()).map(|lane| lane % 8) {
            let root = roots[lane];
            // SAFETY: the root is an index of the geometry.
            let keys =
                unsafe { load::<SHORT>(table.slots.add(root as usize * table.bucket_bytes)) };
            let hashes = hashes(keys, table.seed);
            // The choice that leads here is of no use, so the third takes its place.
            let choices = _mm512_mask_mov_epi32(
                hashes,
                leading_to(root, hashes, narrow),
                third_choices(hashes),
            );
            // SAFETY: passed on from the caller.
            let (targets, open) = unsafe { buckets_of(choices, table) };
            found.targets[lane] =
                _mm512_cvtsi512_si32(_mm512_maskz_compress_epi32(open, targets)) as u32;
            (found.roots[lane], found.slots[lane]) = (root, open.trailing_zeros() as u8 / 2);
            prefetch(table.slots.wrapping_add(found.targets[lane] as usize * table.bucket_bytes));
            found.movable |= u8::from(open != 0) << lane;
        }
    }
    found
}

/// # Safety
///
/// Eight keys lie at each address, to which no reference is alive. The caller moves the values.
#[target_feature(enable = "avx512bw,avx512dq,avx512vl")]
unsafe fn move_keys<const SHORT: bool>(
    old: *mut u8,
    new: *mut u8,
    seed: u64,
    here: u32,
    geometry: &Geometry,
) -> u8 {
    // SAFETY: passed on from the caller.
    let keys = unsafe { load::<SHORT>(old) };
    let (first, narrow) = (hashes(keys, seed), geometry.masks.narrow);
    // The first choice that led here decides, by its next bit. It ends up in the low half.
    let prefer = |choices: __m512i, others: __m512i| {
        _mm512_mask_mov_epi32(others, leading_to(here, choices, narrow), choices)
    };
    let placing = prefer(first, prefer(_mm512_srli_epi64::<32>(first), third_choices(first)));
    let bit = _mm512_set1_epi64(geometry.split_bit().into());
    let leaving = _mm512_mask_test_epi64_mask(_mm512_test_epi64_mask(keys, keys), placing, bit);
    for (bucket, slots) in [(new, leaving), (old, !leaving)] {
        let kept = _mm512_maskz_mov_epi64(slots, keys);
        // SAFETY: each form writes eight keys, with no need for alignment.
        unsafe {
            match SHORT {
                true => _mm256_storeu_si256(bucket.cast(), _mm512_cvtepi64_epi32(kept)),
                false => _mm512_storeu_si512(bucket.cast(), kept),
            }
        }
    }
    leaving
}
