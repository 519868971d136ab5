//! Moves entries into a table by way of the overflow area, so that each is in exactly one place
//! whenever `Hash` runs.

use std::ops::Range;

use scopeguard::guard;

use super::{Context, Overflow, Position, Search, Table};
use crate::error::Error;

/// Moves the overflowed entries at `indices` back into slots, where they find one.
pub fn readmit<T: Table>(
    table: &mut T,
    indices: Range<usize>,
    search: Search,
    cx: &mut Context<'_, T::Migrant>,
) {
    let format = cx.format();
    for index in indices.rev() {
        let (hash, search) = cx.overflow.offer(format, index, search);
        if let Some(claim) = cx.claim(table, hash, search) {
            // SAFETY: the claim has just been made, and the entry moves to its slot.
            unsafe { cx.overflow.move_to(index, table.occupy(format, claim)) };
        }
    }
}

/// Moves the entries of a small table into one that `build` makes, with another number of
/// subtables.
pub fn rebuild<T: Table>(
    table: &mut T,
    cx: &mut Context<'_, T::Migrant>,
    build: impl FnOnce(&mut T, &mut Context<'_, T::Migrant>) -> Result<(), Error>,
) -> Result<(), Error> {
    let (waiting, shape) = (cx.overflow.len(), cx.shape());
    // Asking first keeps a refusal quick.
    cx.ledger
        .admits(Overflow::cost(shape, cx.resident) + shape.bucket.table_bytes(table.buckets()))?;
    {
        let mut pending = guard((T::EMPTY, &mut *cx), |(mut spare, cx)| spare.release(cx));
        let (new, cx) = &mut *pending;
        build(new, cx)?;
        evacuate(table, cx)?;
        std::mem::swap(table, new);
    }
    readmit(table, waiting..cx.overflow.len(), Search::Full, cx);
    Ok(())
}

/// Moves every entry to the overflow area.
fn evacuate<T: Table>(table: &mut T, cx: &mut Context<'_, T::Migrant>) -> Result<(), Error> {
    let format = cx.format();
    cx.reserve_overflow(cx.resident)?;
    for subtable in 0..table.subtables() {
        for index in 0..table.subtable(format, subtable).len() {
            for slot in table.subtable(format, subtable).bucket(index).occupied() {
                let bucket = table.subtable(format, subtable).bucket(index);
                let (hash, entry) = (bucket.hash(slot), bucket.entry(slot));
                cx.reserve_overflow(1)?;
                let position = Position { bucket: table.origin(subtable) + index as u64, slot };
                // SAFETY: the slot is occupied, and gives up the entry that is copied from it.
                unsafe {
                    cx.shape().copy(entry, cx.overflow.push(hash.into()).1, 1);
                    table.vacate(format, position);
                }
            }
        }
    }
    Ok(())
}
