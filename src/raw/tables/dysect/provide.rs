//! Gives DySECT's subtables the memory that a geometry needs, and takes it back.

use std::ops::Range;

use super::DysectTable;
use super::geometry::Geometry;
use crate::error::Error;
use crate::raw::memory::{HeapBlock, Indexed, peak_cost};
use crate::raw::tables::{Buckets, Context, too_many};

impl<M: Indexed, const H: usize> DysectTable<M, H> {
    /// The buckets that a subtable needs room for. On the heap, one that has begun to double has
    /// all its memory already.
    fn room_for(geometry: &Geometry, subtable: usize) -> usize {
        let size = geometry.size_of(subtable);
        if M::IN_PLACE || geometry.subtables() == 1 || size == 0 {
            size
        } else {
            size.next_power_of_two()
        }
    }

    /// Gives the subtables room for `buckets` in all, or leaves them as they were.
    pub(super) fn provide(
        &mut self,
        buckets: usize,
        cx: &mut Context<'_, Self>,
    ) -> Result<Geometry, Error> {
        let size = cx.shape().bucket;
        let smallest = Geometry::smallest(self.memory.subtables(), self.memory.shift());
        if buckets > smallest.most_buckets() {
            cx.ledger.admits(size.table_bytes(buckets - self.buckets()))?;
            return Err(too_many(buckets.saturating_mul(cx.shape().slots)));
        }
        let larger = smallest.with_buckets(buckets);
        let rooms =
            self.geometry.changed(&larger).map(|index| (index, Self::room_for(&larger, index)));
        let step = |(index, room): (usize, usize)| {
            let replaced = if M::IN_PLACE { 0 } else { self.memory.capacity(index) };
            (self.memory.cost(size, index, room), HeapBlock::bytes_for(size, replaced))
        };
        let cost = peak_cost(rooms.clone().map(step));
        // In place only `Inventory::reserve` asks for much, and it checks that itself. So a
        // program that never calls it links no code for cgroups.
        if M::IN_PLACE { cx.ledger.admits(cost) } else { cx.ledger.affords(cost) }?;
        for (index, room) in rooms {
            if let Err(error) = self.memory.grow(index, room, &mut cx.supply()) {
                _ = self.trim(self.geometry.changed(&larger), cx);
                return Err(error);
            }
        }
        Ok(larger)
    }

    /// Gives back what some subtables hold and do not need.
    pub(super) fn trim(
        &mut self,
        subtables: Range<usize>,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error> {
        if self.buckets() == 0 {
            self.memory.release(&mut cx.supply());
            return Ok(());
        }
        let trim = |index: usize| {
            self.memory.trim(index, Self::room_for(&self.geometry, index), &mut cx.supply())
        };
        subtables.map(trim).fold(Ok(()), Result::and)
    }

    /// Gives a table that has no buckets that many empty ones.
    pub(super) fn lay_out(
        &mut self,
        buckets: usize,
        cx: &mut Context<'_, Self>,
    ) -> Result<(), Error> {
        debug_assert_eq!(self.buckets(), 0);
        self.geometry = self.provide(buckets, cx)?;
        Ok(())
    }

    /// Spares a map at its ceiling the attempts that cannot succeed.
    pub(super) fn can_grow_by_one(&self, cx: &Context<'_, Self>) -> bool {
        let (subtable, _) = self.geometry.next_added();
        let buckets = self.geometry.size_of(subtable) + 1;
        cx.ledger.admits(self.memory.cost(cx.shape().bucket, subtable, buckets)).is_ok()
    }
}
