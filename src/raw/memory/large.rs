//! The memory of a table that has left its heap block: three columns that grow and shrink together,
//! lane by lane, with each byte charged before it is committed.

use super::column::Column;
use super::{try_box, try_reserve};
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::bucket::Span;
use crate::vmem;

/// Tables from this size on use huge pages. Smaller ones gain little, and the copy that the kernel
/// holds while it makes one would be a large share of them.
const HUGE_PAGES_FROM: usize = 16 << 20;

#[derive(Clone, Copy, Default)]
struct Lane {
    capacity: usize,
    /// The bytes of its buckets, from the start, that have been turned into huge pages.
    huge: usize,
}

pub struct Large {
    /// The buckets, their tags and their marks.
    columns: [Column; 3],
    lanes: Vec<Lane>,
    pub shift: u32,
    /// Whether the user asked for the reservation, which then never moves and outlasts the buckets.
    pub fixed: bool,
}

impl Large {
    pub fn new(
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
    pub fn span(&self, lane: usize) -> Span {
        let [slots, tags, marks] = &self.columns;
        Span { slots: slots.lane(lane), tags: tags.lane(lane), marks: marks.lane(lane) }
    }

    #[inline]
    pub fn capacity(&self, lane: usize) -> usize {
        self.lanes[lane].capacity
    }

    pub fn lanes(&self) -> usize {
        self.lanes.len()
    }

    pub fn reserved(&self) -> usize {
        self.columns.iter().map(Column::reserved).sum()
    }

    fn held(&self) -> usize {
        self.columns.iter().map(Column::held).sum()
    }

    pub fn cost(&self, lane: usize, buckets: usize) -> usize {
        let old = self.lanes[lane].capacity;
        let costs = self.columns.iter().map(|column| column.cost(old, buckets.max(old)));
        costs.fold(0, usize::saturating_add)
    }

    pub fn grow(&mut self, lane: usize, new: usize, account: &mut Account) -> Result<(), Error> {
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

    pub fn trim(&mut self, lane: usize, new: usize, account: &mut Account) {
        let (Lane { capacity: old, huge }, before) = (self.lanes[lane], self.held());
        if new < old {
            self.columns.iter_mut().for_each(|column| column.trim(lane, old, new));
            let page = vmem::huge_page_size().unwrap_or(0);
            let intact = self.columns[0].bytes(new).saturating_sub(page);
            self.lanes[lane] = Lane { capacity: new, huge: huge.min(intact) };
            account.refund(before - self.held());
        }
    }

    pub fn free(self: Box<Self>, account: &mut Account) {
        let held = self.held();
        drop(self);
        account.refund(held);
    }
}
