//! Moves entries into a table by way of the overflow area, so that each is in exactly one place
//! whenever `Hash` runs.

use std::ops::Range;

use scopeguard::guard;

use super::{Context, Position, Search, Table};
use crate::error::Error;
use crate::raw::account::Account;
use crate::raw::format::{Format, Rehash};
use crate::raw::memory::table_bytes;
use crate::raw::overflow::Overflow;

/// Moves the overflowed entries at `indices` back into slots, where they find one.
pub fn readmit<F: Format>(
    table: &mut impl Table<F>,
    indices: Range<usize>,
    search: Search,
    cx: &mut Context<'_, F, impl Rehash<F>>,
) {
    cx.overflow.offer(indices, cx.rehash, |offer| {
        if let Some(claim) = table.claim(offer.hash, offer.search(search), cx.rehash, cx.account) {
            // SAFETY: the claim has just been made.
            unsafe { table.fill(claim, offer.hash, offer.take()) };
        }
    });
}

/// Moves the entries of a small table into one that `build` makes, with another number of
/// subtables.
pub fn rebuild<F: Format, T: Table<F>>(
    table: &mut T,
    cx: &mut Context<'_, F, impl Rehash<F>>,
    build: impl FnOnce(&mut T, &mut Account) -> Result<(), Error>,
) -> Result<(), Error> {
    let waiting = cx.overflow.len();
    let mut pending =
        guard((T::EMPTY, &mut *cx.account), |(mut spare, account)| spare.release(account));
    let (new, account) = &mut *pending;
    // Asking first keeps a refusal quick.
    account.admits(Overflow::<F>::cost(cx.resident) + table_bytes::<F>(table.buckets()))?;
    build(new, account)?;
    cx.overflow.reserve(cx.resident, account)?;
    for subtable in 0..table.subtables() {
        for bucket in 0..table.subtable(subtable).len() {
            for slot in table.subtable(subtable).bucket(bucket).occupied() {
                let hash = table.subtable(subtable).bucket(bucket).hash(slot, cx.rehash);
                cx.overflow.reserve(1, account)?;
                // SAFETY: the position comes from the table's own bounds.
                cx.overflow.push(hash, unsafe { table.take(Position { subtable, bucket, slot }) });
            }
        }
    }
    std::mem::swap(table, new);
    drop(pending);
    readmit(table, waiting..cx.overflow.len(), Search::Full, cx);
    Ok(())
}
