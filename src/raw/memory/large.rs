//! The memory of a table that has left its heap block: three columns that grow and shrink together,
//! with each byte charged before it is committed.

use super::column::{Column, bytes_of, whole_pages};
use super::{BucketSize, INDEX_BITS, MAX_BUCKETS, Span, Supply};
use crate::ceiling::{Boxed, Ledger, try_reserve};
use crate::error::Error;
use crate::vmem;

/// Tables from this size on use huge pages. Smaller ones gain little, and the copy that the kernel
/// holds while it makes one would be a large share of them.
const HUGE_PAGES_FROM: usize = 16 << 20;

/// How much of its share of the columns a subtable has.
#[derive(Clone, Copy, Default)]
struct Extent {
    capacity: usize,
    /// The bytes of its buckets, from the start, that have been turned into huge pages.
    huge: usize,
}

pub struct Large {
    /// The buckets, their tags and their marks.
    columns: [Column; 3],
    subtables: Vec<Extent>,
    shift: u32,
    /// Whether the user asked for the reservation, which then never moves and outlasts the buckets.
    fixed: bool,
}

/// The bits that a bucket has in each column.
fn bits_per_bucket(size: BucketSize) -> [u64; 3] {
    [8 * size.bytes as u64, 8 * size.tag_bytes as u64, 1]
}

impl Large {
    /// One subtable, in a reservation that has room for `buckets` and is enlarged when it runs out.
    pub fn movable(size: BucketSize, buckets: usize) -> Result<Boxed<Self>, Error> {
        let [slots, tags, marks] = bits_per_bucket(size);
        let columns =
            [Column::movable(slots, buckets)?, Column::on_heap(tags), Column::on_heap(marks)];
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
            let columns = [
                Column::fixed(slots, bytes, bytes)?,
                Column::on_heap(tags),
                Column::on_heap(marks),
            ];
            return Self::new(columns, 1, INDEX_BITS, true);
        }
        // With a power of two of buckets in each subtable, an index is two masks away from a hash.
        // A subtable's marks fill whole pages, so that no page is shared by two of them.
        let wanted = bytes.div_ceil(count).div_ceil(size.with_tags());
        let buckets =
            wanted.max(8 * vmem::page_size()).min(MAX_BUCKETS / count).next_power_of_two();
        let column = |bits: u64, at_least: usize| {
            let stride = bytes_of(buckets, bits);
            Column::fixed(bits, stride, stride.saturating_mul(count).max(at_least))
        };
        let columns = [column(slots, bytes)?, column(tags, 0)?, column(marks, 0)?];
        Self::new(columns, count, buckets.ilog2(), true)
    }

    fn new(
        columns: [Column; 3],
        count: usize,
        shift: u32,
        fixed: bool,
    ) -> Result<Boxed<Self>, Error> {
        let mut subtables = Vec::new();
        try_reserve(&mut subtables, count)?;
        subtables.resize(count, Extent::default());
        Boxed::new(Self { columns, subtables, shift, fixed })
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
            Err(_) => self.columns.iter_mut().for_each(|column| column.trim(subtable, new, old)),
        }
        supply.ledger.refund(before + cost - self.held());
        grown?;
        self.use_huge_pages(subtable, new - old, supply);
        Ok(())
    }

    /// Converts about as much as was `added`, so that the work keeps pace with the growth.
    fn use_huge_pages(&mut self, subtable: usize, added: usize, supply: &Supply<'_>) {
        let (slots, state) = (&mut self.columns[0], &mut self.subtables[subtable]);
        if supply.huge_pages
            && slots.held() >= HUGE_PAGES_FROM
            && vmem::huge_page_size().is_some_and(|copy| supply.ledger.admits(copy).is_ok())
        {
            let (end, most) = (slots.bytes(state.capacity), slots.bytes(added));
            state.huge = slots.use_huge_pages(subtable, state.huge, end, most);
        }
    }

    pub fn trim(&mut self, subtable: usize, new: usize, ledger: &mut Ledger) {
        let (Extent { capacity: old, huge }, before) = (self.subtables[subtable], self.held());
        if new < old {
            self.columns.iter_mut().for_each(|column| column.trim(subtable, old, new));
            let page = vmem::huge_page_size().unwrap_or(0);
            let intact = self.columns[0].bytes(new).saturating_sub(page);
            self.subtables[subtable] = Extent { capacity: new, huge: huge.min(intact) };
            ledger.refund(before - self.held());
        }
    }

    pub fn free(large: Boxed<Self>, ledger: &mut Ledger) {
        let held = large.held();
        drop(large);
        ledger.refund(held);
    }
}
