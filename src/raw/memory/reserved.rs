//! Memory that grows in place: lane i starts at `u / T * i` of a reservation of u bytes.
//!
//! A map with no fixed reservation starts as a heap block, so that a small one makes no system
//! call. It then has a single lane, whose reservation is enlarged without a copy.

use super::block::relocate;
use super::column::{Column, bytes_of, whole_pages};
use super::{Block, INDEX_BITS, Lanes, MAX_BUCKETS, Memory, SMALL_BYTES};
use super::{table_bytes, try_box, try_reserve};
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::bucket::Span;
use crate::raw::format::Format;
use crate::vmem;

/// A lane is committed ahead by this share of its size, up to `SMALL_BYTES`. It trades system
/// calls against the memory bound.
const AHEAD_SHARE: usize = 256;

/// Tables from this size on use huge pages. Smaller ones gain little, and the copy that the kernel
/// holds while it makes one would be a large share of them.
const HUGE_PAGES_FROM: usize = 16 << 20;

#[derive(Clone, Copy, Default)]
struct Lane {
    capacity: usize,
    /// The bytes of its buckets, from the start, that have been turned into huge pages.
    huge: usize,
}

struct Large {
    /// The buckets, their tags and their marks.
    columns: [Column; 3],
    lanes: Vec<Lane>,
    shift: u32,
    fixed: bool,
}

impl Large {
    fn new(
        columns: [Column; 3],
        count: usize,
        shift: u32,
        fixed: bool,
    ) -> Result<Box<Self>, Error> {
        let mut lanes = Vec::new();
        try_reserve(&mut lanes, count)?;
        lanes.resize(count, Lane::default());
        try_box(Self { columns, lanes, shift, fixed })
    }

    #[inline]
    fn span(&self, lane: usize) -> Span {
        let [slots, tags, marks] = &self.columns;
        Span { slots: slots.lane(lane), tags: tags.lane(lane), marks: marks.lane(lane) }
    }

    fn held(&self) -> usize {
        self.columns.iter().map(Column::held).sum()
    }

    fn cost(&self, lane: usize, buckets: usize) -> usize {
        let old = self.lanes[lane].capacity;
        let costs = self.columns.iter().map(|column| column.cost(old, buckets.max(old)));
        costs.fold(0, usize::saturating_add)
    }

    fn grow(&mut self, lane: usize, new: usize, account: &mut Account) -> Result<(), Error> {
        assert!(new <= 1 << self.shift, "a lane would run into the next");
        let old = self.lanes[lane].capacity;
        let (cost, before) = (self.cost(lane, new), self.held());
        let grown = account.spend(cost, || {
            Ok(self.columns.iter_mut().try_for_each(|column| column.grow(lane, old, new)))
        })?;
        match grown {
            Ok(()) => self.lanes[lane].capacity = new,
            Err(_) => self.columns.iter_mut().for_each(|column| column.trim(lane, new, old)),
        }
        account.refund(before + cost - self.held());
        grown?;
        self.use_huge_pages(lane, new - old, account);
        Ok(())
    }

    /// Converts about as much as was `added`, so that the work keeps pace with the growth.
    fn use_huge_pages(&mut self, lane: usize, added: usize, account: &Account) {
        let (slots, state) = (&mut self.columns[0], &mut self.lanes[lane]);
        if account.settings().huge_pages
            && slots.held() >= HUGE_PAGES_FROM
            && vmem::huge_page_size().is_some_and(|copy| account.admits(copy).is_ok())
        {
            let (end, most) = (slots.bytes(state.capacity), slots.bytes(added));
            state.huge = slots.use_huge_pages(lane, state.huge, end, most);
        }
    }

    fn trim(&mut self, lane: usize, new: usize, account: &mut Account) {
        let (Lane { capacity: old, huge }, before) = (self.lanes[lane], self.held());
        if new < old {
            self.columns.iter_mut().for_each(|column| column.trim(lane, old, new));
            let page = vmem::huge_page_size().unwrap_or(0);
            let intact = self.columns[0].bytes(new).saturating_sub(page);
            self.lanes[lane] = Lane { capacity: new, huge: huge.min(intact) };
            account.refund(before - self.held());
        }
    }
}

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
            Self::free(large, account);
            return Err(error);
        }
        // SAFETY: the lane has more buckets than the block, which is freed next.
        unsafe { relocate::<F>(self.small.span(0), large.span(0), self.small.capacity(0)) };
        self.small.release(account);
        self.large = Some(large);
        Ok(())
    }

    fn free(large: Box<Large>, account: &mut Account) {
        let held = large.held();
        drop(large);
        account.refund(held);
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
        self.large.as_ref().map_or(self.small.capacity(0), |large| large.lanes[lane].capacity)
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
                let ahead = if buckets - large.lanes[lane].capacity <= ahead { ahead } else { 0 };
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
            Self::free(movable, account);
        }
        (0..self.lanes()).for_each(|lane| self.trim(lane, 0, account));
    }

    fn reserved_bytes(&self) -> usize {
        self.large.as_ref().map_or(0, |large| large.columns.iter().map(Column::reserved).sum())
    }
}

// SAFETY: in each column, lanes lie exactly `1 << shift` buckets apart, so an index counts from
// the start of lane 0.
unsafe impl<F: Format> Lanes<F> for Reserved<F> {
    const IN_PLACE: bool = true;

    fn lanes(&self) -> usize {
        self.large.as_ref().map_or(1, |large| large.lanes.len())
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
