//! A pass over a store that is made a bounded share at a time.

use super::{Store, Tour};
use crate::raw::bucket::Shape;
use crate::raw::tables::Table;

/// How far a pass of [`Map::retain_step`](crate::Map::retain_step) has come.
///
/// It borrows nothing, so the map may change in any way between two steps.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Cursor(Place);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Place {
    Table {
        subtable: usize,
        bucket: usize,
    },
    /// The overflowed entries below this index are left, and then the key 0.
    Outside {
        end: usize,
    },
}

impl Default for Place {
    fn default() -> Self {
        Cursor::new().0
    }
}

impl Cursor {
    /// The start of a pass.
    #[must_use]
    pub const fn new() -> Self {
        Self(Place::Table { subtable: 0, bucket: 0 })
    }

    /// A tour of what comes next, paid for out of `buckets`, and the cursor after it, unless that
    /// ends the pass.
    pub(in crate::raw) fn advance(
        &self,
        store: &Store<impl Table>,
        shape: &'static Shape,
        buckets: &mut usize,
    ) -> (Tour, Option<Self>) {
        let (tour, next) = match self.0 {
            Place::Table { subtable, .. } if subtable >= store.table.subtables() => {
                (Tour::default(), Place::Outside { end: store.overflow.len() })
            }
            Place::Table { subtable, bucket } => {
                let len = store.table.subtable(shape, subtable).len();
                let end = bucket + len.saturating_sub(bucket).min(*buckets);
                *buckets -= end - bucket;
                let next = match bucket < len {
                    true => Place::Table { subtable, bucket: end },
                    false => Place::Table { subtable: subtable + 1, bucket: 0 },
                };
                (Tour::of_buckets(store, shape, subtable, bucket..end), next)
            }
            Place::Outside { end } => {
                let end = end.min(store.overflow.len());
                let start = end.saturating_sub(std::mem::take(buckets).saturating_mul(shape.slots));
                (Tour::of_overflow(store, start..end), Place::Outside { end: start })
            }
        };
        let is_over = matches!((self.0, next), (Place::Outside { .. }, Place::Outside { end: 0 }));
        (tour, (!is_over).then_some(Self(next)))
    }
}
