//! A pass over an inventory that is made a bounded share at a time.
//!
//! People evict whatever a pass comes to next. In the table's own order that would empty the part
//! behind the cursor and overfill the part ahead. So a pass takes stretches, of each subtable
//! in turn, and counts them with the bits reversed. That count also means the same after a table
//! has doubled or halved.

use super::{Inventory, Tour};
use crate::raw::bucket::{Hashing, Shape};
use crate::raw::tables::{Table, Tools};

/// The buckets in a stretch. Long ones are read faster, and short ones crowd less.
const fn stretch_len<T: Table>() -> usize {
    if T::SPREADS_CROWDS { 512 } else { 16 }
}

/// How far a pass of [`Map::retain_step`](crate::Map::retain_step) has come.
///
/// It borrows nothing, so the map may change in any way between two steps.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cursor {
    place: Place,
    /// The inventory's counts of changes and of writes after the last step of this pass.
    counts: Option<(u32, u16)>,
    /// Whether anything else has changed the inventory during this pass.
    is_disturbed: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Table {
        stretch: usize,
        subtable: usize,
        /// The buckets of the stretch that are done.
        done: usize,
    },
    /// The overflowed entries below this index are left, and then the waiting ones and the key 0.
    Outside { end: usize },
    /// Every entry has been visited, and the table may have to shrink below this many buckets.
    End { buckets: usize },
}

impl Default for Cursor {
    fn default() -> Self {
        Self::new()
    }
}

impl Cursor {
    /// Whether all that is left of the pass is to shrink the table.
    pub(crate) fn is_at_end(&self) -> bool {
        matches!(self.place, Place::End { .. })
    }

    /// The start of a pass.
    #[must_use]
    pub const fn new() -> Self {
        let place = Place::Table { stretch: 0, subtable: 0, done: 0 };
        Self { place, counts: None, is_disturbed: false }
    }
}

/// The stretch after `stretch` in subtables of up to `count` of them.
fn next_stretch(stretch: usize, count: usize) -> Option<usize> {
    let mask = count.next_power_of_two() - 1;
    (stretch | !mask).reverse_bits().checked_add(1).map(usize::reverse_bits)
}

impl<T: Table> Inventory<T> {
    /// A tour of what comes after `cursor`, paid for out of `buckets`, and the cursor after that.
    pub fn advance(
        &self,
        cursor: &Cursor,
        shape: &'static Shape,
        buckets: &mut usize,
    ) -> Option<(Tour, Cursor)> {
        let len = stretch_len::<T>();
        let (tour, place) = match cursor.place {
            Place::Table { stretch, subtable, .. } if subtable >= self.table.subtables() => {
                let place = match next_stretch(stretch, self.table.widest().div_ceil(len)) {
                    Some(stretch) => Place::Table { stretch, subtable: 0, done: 0 },
                    None => Place::Outside { end: self.overflow.len() },
                };
                (Tour::default(), place)
            }
            Place::Table { stretch, subtable, done } => {
                let start = stretch.saturating_mul(len).saturating_add(done);
                let left = self.table.subtable(shape, subtable).len().saturating_sub(start);
                let count = left.min(len.saturating_sub(done)).min(*buckets);
                *buckets -= count;
                let place = match count < left && done + count < len {
                    true => Place::Table { stretch, subtable, done: done + count },
                    false => Place::Table { stretch, subtable: subtable + 1, done: 0 },
                };
                (Tour::of_buckets(self, shape, subtable, start..start + count), place)
            }
            Place::Outside { end } => {
                let end = end.min(self.overflow.len());
                let start = end.saturating_sub(std::mem::take(buckets).saturating_mul(shape.slots));
                let place = if start == 0 {
                    Place::End { buckets: usize::MAX }
                } else {
                    Place::Outside { end: start }
                };
                (Tour::of_overflow(self, start..end), place)
            }
            Place::End { .. } => return None,
        };
        let is_disturbed = cursor.is_disturbed
            || cursor.counts.is_some_and(|counts| counts != (self.changes, self.countdown));
        Some((tour, Cursor { place, counts: None, is_disturbed }))
    }

    /// Follows each tour of `advance`, and moves the cursor to `next`.
    ///
    /// Closing the gaps moves entries, which a pass that nothing else disturbs must not do. In any
    /// other they would lie all over the table by the next insert, which would have to sweep it.
    #[inline]
    pub fn arrive(&mut self, format: impl Hashing, cursor: &mut Cursor, next: Cursor) {
        *cursor = Cursor { counts: Some((self.changes, self.countdown)), ..next };
        if cursor.is_disturbed {
            self.table.sweep(format, None);
        }
    }

    /// Ends a step. A pass that has visited every entry goes on until the table has shrunk, through
    /// about `buckets` buckets at a time. Returns whether it is complete.
    #[inline]
    pub fn finish_step(
        &mut self,
        format: impl Hashing,
        cursor: &mut Cursor,
        buckets: usize,
    ) -> bool {
        let Place::End { buckets: before } = cursor.place else { return false };
        self.table.sweep(format, None);
        // A table that grows again between the steps must not keep the next pass from starting.
        if self.is_sparse()
            && self.shrink_a_step(Tools::of(&format), buckets)
            && self.table.buckets() < before
        {
            cursor.place = Place::End { buckets: self.table.buckets() };
            return false;
        }
        *cursor = Cursor::new();
        true
    }
}
