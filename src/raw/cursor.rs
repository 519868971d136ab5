//! A `retain` that does a bounded share of the table at a time.

use super::blueprint::Blueprint;
use super::erased::FormatOf;
use super::format::Format;
use super::raw_table::RawTable;
use super::store::Walk;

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
}

impl<K, V, Kind: Blueprint> RawTable<K, V, Kind> {
    /// Looks at `slots` slots, rounded up to whole buckets. Returns whether the pass is complete.
    ///
    /// No entry moves before the end of a pass, so one that nothing disturbs sees each entry once.
    pub fn retain_step(
        &mut self,
        cursor: &mut Cursor,
        slots: usize,
        mut keep: impl FnMut(&K, &mut V) -> bool,
        rehash: impl Fn(&K) -> u64 + Copy,
    ) -> bool {
        let width = FormatOf::<K, V, Kind>::B;
        let mut left = slots.div_ceil(width).max(1);
        while left > 0 {
            let store = self.store.get();
            let (mut walk, next) = match cursor.0 {
                Place::Table { subtable, .. } if subtable >= store.subtables() => {
                    (Walk::default(), Some(Place::Outside { end: store.overflowed() }))
                }
                Place::Table { subtable, bucket } if bucket >= store.buckets_in(subtable) => {
                    (Walk::default(), Some(Place::Table { subtable: subtable + 1, bucket: 0 }))
                }
                Place::Table { subtable, bucket } => {
                    let end = bucket + left.min(store.buckets_in(subtable) - bucket);
                    left -= end - bucket;
                    (
                        Walk::over(store, subtable, bucket..end),
                        Some(Place::Table { subtable, bucket: end }),
                    )
                }
                Place::Outside { end } => {
                    let end = end.min(store.overflowed());
                    let start = end.saturating_sub(std::mem::take(&mut left).saturating_mul(width));
                    (
                        store.walk_outside(start..end),
                        (start > 0).then_some(Place::Outside { end: start }),
                    )
                }
            };
            // SAFETY: the walk has just been made, and only it changes the table.
            while unsafe { self.take_next(&mut walk, |key, value| !keep(key, value)) }.is_some() {}
            cursor.0 = next.unwrap_or_default();
            if next.is_none() {
                self.store.get_mut().catch_up(0, rehash, &mut self.account);
                return true;
            }
        }
        false
    }
}
