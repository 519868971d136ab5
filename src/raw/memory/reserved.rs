//! Memory that grows in place: lane i starts at `u / T * i` of a reservation of u bytes.
//!
//! A map with no fixed reservation starts as a heap block, so that a small one makes no system
//! call. It then has a single lane, whose reservation is enlarged without a copy.

use super::block::relocate;
use super::column::{Column, bytes_of, whole_pages};
use super::large::Large;
use super::{Block, INDEX_BITS, Lanes, MAX_BUCKETS, Memory, SMALL_BYTES, table_bytes};
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::bucket::Span;
use crate::raw::format::Format;
use crate::vmem;

/// A lane is committed ahead by this share of its size, up to `SMALL_BYTES`. It trades system
/// calls against the memory bound.
const AHEAD_SHARE: usize = 256;

#[repr(C)]
pub struct Reserved<F: Format> {
    /// Lane 0 of `large` if there is one, and else of `small`.
    span: Span,
    small: Block<F>,
    large: Option<Box<Large>>,
}

impl<F: Format> Reserved<F> {
    fn bits_per_bucket() -> [u64; 3] {
        [8 * F::BUCKET_BYTES as u64, 8 * F::tag_bytes() as u64, 1]
    }

    /// A mapping is aligned to a page and no more, so types aligned further stay on the heap.
    fn can_map() -> bool {
        F::ALIGN <= 4096 || F::ALIGN <= vmem::page_size()
    }

    fn fits_block(buckets: usize) -> bool {
        buckets.saturating_mul(F::BUCKET_BYTES + F::tag_bytes()) <= SMALL_BYTES || !Self::can_map()
    }

    fn fixed(bytes: usize, lanes: usize) -> Result<Box<Large>, Error> {
        let [slots, tags, marks] = Self::bits_per_bucket();
        if lanes == 1 {
            let columns = [
                Column::fixed(slots, bytes, bytes)?,
                Column::on_heap(tags),
                Column::on_heap(marks),
            ];
            return Large::new(columns, 1, INDEX_BITS, true);
        }
        // With a power of two of buckets in each lane, an index is two masks away from a hash. A
        // lane's marks fill whole pages, so that no page is shared by two lanes.
        let wanted = bytes.div_ceil(lanes).div_ceil(F::BUCKET_BYTES + F::tag_bytes());
        let buckets =
            wanted.max(8 * vmem::page_size()).min(MAX_BUCKETS / lanes).next_power_of_two();
        let column = |bits: u64, at_least: usize| {
            let stride = bytes_of(buckets, bits);
            Column::fixed(bits, stride, stride.saturating_mul(lanes).max(at_least))
        };
        let columns = [column(slots, bytes)?, column(tags, 0)?, column(marks, 0)?];
        Large::new(columns, lanes, buckets.ilog2(), true)
    }

    fn leave_block(&mut self, buckets: usize, account: &mut Account) -> Result<(), Error> {
        account.admits(self.cost(0, buckets))?;
        let [slots, tags, marks] = Self::bits_per_bucket();
        let columns =
            [Column::movable(slots, buckets)?, Column::on_heap(tags), Column::on_heap(marks)];
        let mut large = Large::new(columns, 1, INDEX_BITS, false)?;
        if let Err(error) = large.grow(0, buckets, account) {
            large.free(account);
            return Err(error);
        }
        // SAFETY: the lane has more buckets than the block, which is freed next.
        unsafe { relocate::<F>(self.small.span(0), large.span(0), self.small.capacity(0)) };
        self.small.release(account);
        self.large = Some(large);
        Ok(())
    }

    fn refresh_span(&mut self) {
        self.span = self.large.as_ref().map_or(self.small.span(0), |large| large.span(0));
    }
}

// SAFETY: the memory is a `Block`, or three columns that are zeroed as they grow and have grown
// to `capacity`. Lanes do not overlap, as `Large::grow` checks. `span` is refreshed after each
// call that may move them, whether that succeeds or not.
unsafe impl<F: Format> Memory<F> for Reserved<F> {
    const EMPTY: Self = Self { span: Span::NONE, small: Block::EMPTY, large: None };

    fn open(&mut self, lanes: usize, account: &Account) -> Result<(), Error> {
        let unused = self.large.is_none() && self.small.capacity(0) == 0;
        // Pages would waste much of a tiny reservation, so that is only a ceiling.
        match account.settings().reserve {
            Some(bytes) if unused && bytes > SMALL_BYTES && Self::can_map() => {
                self.large = Some(Self::fixed(bytes, lanes)?);
                self.refresh_span();
            }
            _ => {}
        }
        Ok(())
    }

    #[inline]
    fn span(&self, lane: usize) -> Span {
        match &self.large {
            Some(large) if lane > 0 => large.span(lane),
            _ => self.span,
        }
    }

    #[inline]
    fn capacity(&self, lane: usize) -> usize {
        self.large.as_ref().map_or(self.small.capacity(0), |large| large.capacity(lane))
    }

    fn cost(&self, lane: usize, buckets: usize) -> usize {
        match &self.large {
            Some(large) => large.cost(lane, buckets),
            None if Self::fits_block(buckets) => self.small.cost(0, buckets),
            None => {
                let [slots, tags, marks] = Self::bits_per_bucket();
                let side = |bits: u64| Column::on_heap(bits).cost(0, buckets);
                (whole_pages(bytes_of(buckets, slots)).saturating_add(side(tags)))
                    .saturating_add(side(marks))
            }
        }
    }

    fn grow(&mut self, lane: usize, buckets: usize, account: &mut Account) -> Result<(), Error> {
        if buckets <= self.capacity(lane) {
            return Ok(());
        }
        let result = match &mut self.large {
            Some(large) => {
                let ahead = (buckets / AHEAD_SHARE).min(SMALL_BYTES / table_bytes::<F>(1));
                // Only a small step goes ahead: after a large one, other lanes may need the room.
                // A subtable of DySECT stops at a power of two for a long time.
                let ahead = if buckets - large.capacity(lane) <= ahead { ahead } else { 0 };
                let ample = (buckets + ahead).min(buckets.next_power_of_two());
                large.grow(lane, ample, account).or_else(|_| large.grow(lane, buckets, account))
            }
            None if Self::fits_block(buckets) => self.small.grow(0, buckets, account),
            None => self.leave_block(buckets, account),
        };
        self.refresh_span();
        result
    }

    fn trim(&mut self, lane: usize, buckets: usize, account: &mut Account) {
        match &mut self.large {
            Some(large) => large.trim(lane, buckets, account),
            None => self.small.trim(0, buckets, account),
        }
        self.refresh_span();
    }

    fn release(&mut self, account: &mut Account) {
        if let Some(movable) = self.large.take_if(|large| !large.fixed) {
            movable.free(account);
        }
        (0..self.lanes()).for_each(|lane| self.trim(lane, 0, account));
    }

    fn reserved_bytes(&self) -> usize {
        self.large.as_ref().map_or(0, |large| large.reserved())
    }
}

// SAFETY: in each column, lanes lie exactly `1 << shift` buckets apart, so an index counts from
// the start of lane 0.
unsafe impl<F: Format> Lanes<F> for Reserved<F> {
    const IN_PLACE: bool = true;

    fn lanes(&self) -> usize {
        self.large.as_ref().map_or(1, |large| large.lanes())
    }

    fn grows_in_place(&self) -> bool {
        Self::can_map()
    }

    fn lane_shift(&self) -> u32 {
        self.large.as_ref().map_or(INDEX_BITS, |large| large.shift)
    }

    #[inline]
    unsafe fn locate(&self, index: usize) -> (Span, usize) {
        (self.span, index)
    }
}
