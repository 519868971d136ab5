//! Which records a pass has yet to take.
//!
//! A pass turns the mark that counts as taken, and then turns each record's. A new key starts as
//! taken, and an overwritten one keeps its mark, so no key is taken twice. Within a class, records
//! only move down, so a pass that goes down misses only *strays*: those that came from another
//! class.

use super::class::Handle;
use super::header::Header;
use super::pieces::ranges;
use super::{PREFETCHED_BYTES, Records};

/// How many records ahead a pass loads.
const AHEAD: u32 = 4;

/// What a pass has yet to take in one class.
#[derive(Clone, Copy, Default)]
pub struct Untaken {
    count: u32,
    /// They all lie below one of these two positions: where the pass is, and where it goes back to.
    cursor: u32,
    strays: u32,
}

impl Untaken {
    pub fn add(&mut self, position: u32) {
        self.count += 1;
        if position >= self.cursor {
            self.strays = self.strays.max(position + 1);
        }
    }

    pub fn subtract(&mut self) {
        self.count -= 1;
        if self.count == 0 {
            *self = Self::default();
        }
    }
}

/// What a pass does with a record that it is shown.
pub enum Verdict {
    Taken,
    /// It has no room for it now.
    Later,
}

impl Records {
    /// Makes every record untaken. The pass before must have taken all of its own.
    pub fn begin_pass(&mut self) {
        self.taken = !self.taken;
        for (untaken, class) in self.untaken.iter_mut().zip(&self.classes) {
            debug_assert_eq!(untaken.count, 0);
            *untaken = Untaken { count: class.records(), cursor: class.len, strays: 0 };
        }
    }

    /// Shows untaken records to `take`, until that has no room or `steps` positions have been
    /// looked at. Returns whether the pass is over.
    pub fn continue_pass(
        &mut self,
        mut steps: usize,
        mut take: impl FnMut(&Self, Handle) -> Verdict,
    ) -> bool {
        for class in 0..self.classes.len() {
            while self.untaken[class].count > 0 {
                let Untaken { cursor, strays, .. } = &mut self.untaken[class];
                if *cursor == 0 {
                    *cursor = std::mem::take(strays);
                }
                let position = (*cursor).min(self.classes[class].len) - 1;
                let handle = Handle::new(class, position);
                // The processor does not foresee a walk down through a list of chunks.
                self.prefetch(Handle::new(class, position.saturating_sub(AHEAD)), PREFETCHED_BYTES);
                let is_due = self.classes[class].has_record(position)
                    && self.header(handle).mark != self.taken;
                if steps == 0 || is_due && matches!(take(self, handle), Verdict::Later) {
                    return false;
                }
                (self.untaken[class].cursor, steps) = (position, steps - 1);
                if is_due {
                    for first in ranges(&self.classes[class].chunks, handle.offset(), 1) {
                        Header::turn_mark(&mut self.pool.bytes_mut()[first.start]);
                    }
                    self.untaken[class].subtract();
                }
            }
        }
        true
    }
}
