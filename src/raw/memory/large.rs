//! The memory of a table that has left its heap block: three columns that grow and shrink together,
//! with each byte charged before it is committed.

use super::column::{Column, bytes_of, whole_pages};
use super::huge::{self, Progress};
use super::size::marks_for;
use super::{BucketSize, INDEX_BITS, MAX_BUCKETS, Span, Supply};
use crate::ceiling::{Boxed, Ledger, try_filled};
use crate::error::Error;
use crate::vmem;

/// How much of its share of the columns a subtable has.
#[derive(Clone, Copy, Default)]
struct Extent {
    capacity: usize,
    /// Of its slots, and of its tags.
    huge: [Progress; 2],
}

pub struct Large {
    /// The buckets, their tags and their marks.
    columns: [Column; 3],
    subtables: Box<[Extent]>,
    /// The subtable that was last tended.
    turn: usize,
    shift: u32,
    /// Whether the user asked for the reservation, which then never moves and outlasts the buckets.
    fixed: bool,
}

/// The bits that a bucket has in each column.
fn bits_per_bucket(size: BucketSize) -> [u64; 3] {
    [8 * size.bytes as u64, 8 * size.tag_bytes as u64, marks_for(1) as u64]
}

impl Large {
    /// One subtable, whose address space follows its size.
    pub fn movable(size: BucketSize) -> Result<Boxed<Self>, Error> {
        let [slots, tags, marks] = bits_per_bucket(size);
        let columns = [Column::movable(slots), Column::on_heap(tags), Column::on_heap(marks)];
        Self::new(columns, 1, INDEX_BITS, false)
    }

    /// What growing a new [`movable`](Self::movable) to `buckets` charges.
    pub fn first_cost(size: BucketSize, buckets: usize) -> usize {
        let [slots, tags, marks] = bits_per_bucket(size);
        let side = |bits: u64| Column::on_heap(bits).cost(0, buckets);
        whole_pages(bytes_of(buckets, slots)).saturating_add(side(tags)).saturating_add(side(marks))
    }

    /// That many subtables, in a reservation of at least `bytes`.
    pub fn fixed(size: BucketSize, bytes: usize, count: usize) -> Result<Boxed<Self>, Error> {
        let [slots, tags, marks] = bits_per_bucket(size);
        if count == 1 {
            let columns =
                [Column::fixed(slots, 0, bytes)?, Column::on_heap(tags), Column::on_heap(marks)];
            return Self::new(columns, 1, INDEX_BITS, true);
        }
        // With a power of two of buckets in each subtable, an index is two masks away from a hash.
        // A subtable's marks fill whole pages, so that no page is shared by two of them.
        let wanted = bytes.div_ceil(count).div_ceil(size.with_tags());
        let buckets =
            wanted.max(8 * vmem::page_size()).min(MAX_BUCKETS / count).next_power_of_two();
        let column = |bits: u64, spacing: u64, at_least: usize| {
            let stride = bytes_of(buckets, spacing);
            Column::fixed(bits, stride, stride.saturating_mul(count).max(at_least))
        };
        let columns = [column(slots, slots, bytes)?, column(tags, tags, 0)?, column(marks, 1, 0)?];
        Self::new(columns, count, buckets.ilog2(), true)
    }

    fn new(
        columns: [Column; 3],
        count: usize,
        shift: u32,
        fixed: bool,
    ) -> Result<Boxed<Self>, Error> {
        let subtables = try_filled(count, Extent::default)?;
        Boxed::new(Self { columns, subtables, turn: 0, shift, fixed })
    }

    pub fn is_fixed(&self) -> bool {
        self.fixed
    }

    pub fn shift(&self) -> u32 {
        self.shift
    }

    #[inline]
    pub fn span(&self, subtable: usize) -> Span {
        let [slots, tags, marks] = &self.columns;
        Span {
            slots: slots.start(subtable),
            tags: tags.start(subtable),
            marks: marks.start(subtable),
        }
    }

    #[inline]
    pub fn capacity(&self, subtable: usize) -> usize {
        self.subtables[subtable].capacity
    }

    pub fn subtables(&self) -> usize {
        self.subtables.len()
    }

    pub fn reserved(&self) -> usize {
        self.columns.iter().map(Column::reserved).sum()
    }

    fn held(&self) -> usize {
        self.columns.iter().map(Column::held).sum()
    }

    pub fn cost(&self, subtable: usize, buckets: usize) -> usize {
        let old = self.subtables[subtable].capacity;
        let costs = self.columns.iter().map(|column| column.cost(old, buckets.max(old)));
        costs.fold(0, usize::saturating_add)
    }

    pub fn grow(
        &mut self,
        subtable: usize,
        new: usize,
        supply: &mut Supply<'_>,
    ) -> Result<(), Error> {
        assert!(new <= 1 << self.shift, "a subtable would run into the next");
        let old = self.subtables[subtable].capacity;
        let (cost, before) = (self.cost(subtable, new), self.held());
        let grown = supply.ledger.spend(cost, || {
            Ok(self.columns.iter_mut().try_for_each(|column| column.grow(subtable, old, new)))
        })?;
        match grown {
            Ok(()) => self.subtables[subtable].capacity = new,
            Err(_) => self.columns.iter_mut().for_each(|column| _ = column.trim(subtable, old)),
        }
        supply.ledger.refund(before + cost - self.held());
        grown?;
        // About as much as was added, so that the work keeps pace with the growth.
        self.use_huge_pages(subtable, self.columns[0].bytes(new - old), supply);
        Ok(())
    }

    /// Makes one of the huge pages that are missing, as after a fork.
    pub fn tend(&mut self, supply: &Supply<'_>) {
        self.turn = (self.turn + 1) % self.subtables();
        self.use_huge_pages(self.turn, 1, supply);
    }

    fn use_huge_pages(&mut self, subtable: usize, most: usize, supply: &Supply<'_>) {
        let extent = &mut self.subtables[subtable];
        let whole = self.columns[0].held().saturating_mul(supply.settings.shards.into());
        if supply.settings.huge_pages
            && let Some(page) = huge::page_for(whole)
            // The kernel holds a copy meanwhile.
            && supply.ledger.admits(page).is_ok()
        {
            for (column, progress) in self.columns.iter_mut().zip(&mut extent.huge) {
                let (address, len) = (column.start(subtable).addr(), column.bytes(extent.capacity));
                let next = progress.next(page, address, len, most);
                column.use_huge_pages(subtable, next.clone());
                // One insert does not wait for two.
                if !next.is_empty() && most <= page {
                    break;
                }
            }
        }
    }

    pub fn trim(&mut self, subtable: usize, most: usize, ledger: &mut Ledger) -> Result<(), Error> {
        let before = self.held();
        let extent = &mut self.subtables[subtable];
        if most < extent.capacity {
            extent.capacity = most;
            (extent.huge.iter_mut().zip(&self.columns))
                .for_each(|(progress, column)| progress.cut(column.bytes(most)));
        }
        let trimmed = self.columns.iter_mut().map(|column| column.trim(subtable, extent.capacity));
        let result = trimmed.fold(Ok(()), Result::and);
        ledger.refund(before - self.held());
        result
    }

    pub fn free(large: Boxed<Self>, ledger: &mut Ledger) {
        let held = large.held();
        drop(large);
        ledger.refund(held);
    }
}
