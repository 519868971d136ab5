//! Visiting every record once, a few at a time, while records come, go and move.
//!
//! Each record has an epoch bit. A scan flips the shard's epoch, and visits every record that still
//! has the old one. A new key starts with the new epoch, and an overwritten one keeps its bit, so
//! no key is visited twice. Within a class records only move down, so the scan walks down too.

use super::class::{CLASSES, Handle, Unvisited};
use super::header::Header;
use super::read::{Record, Records};

/// How many records ahead a scan loads.
const AHEAD: u32 = 4;

/// What a scan does with a record that it is shown.
pub enum Verdict {
    Visited,
    /// It has no room for it now.
    Later,
}

impl Records {
    /// Makes every record unvisited. The scan before must have visited all of its own.
    pub fn begin_scan(&mut self) {
        self.epoch = !self.epoch;
        for class in &mut self.classes {
            debug_assert_eq!(class.unvisited.count, 0);
            class.unvisited = Unvisited { count: class.records(), cursor: class.len, strays: 0 };
        }
    }

    /// Shows unvisited records to `visit`, until that has no room or `steps` positions have been
    /// looked at. Returns whether the scan is over.
    pub fn continue_scan(
        &mut self,
        mut steps: usize,
        mut visit: impl FnMut(&Self, &Record) -> Verdict,
    ) -> bool {
        for number in 0..CLASSES {
            while let class = &mut self.classes[number]
                && class.unvisited.count > 0
            {
                if class.unvisited.cursor == 0 {
                    class.unvisited.cursor = std::mem::take(&mut class.unvisited.strays);
                }
                let position = class.unvisited.cursor.min(class.len) - 1;
                let handle = Handle::new(number, position);
                let record = self.has_record(handle).then(|| self.get(handle));
                let due = record.filter(|record| record.header.epoch != self.epoch);
                // The processor does not foresee a walk down through a list of chunks.
                self.prefetch(Handle::new(number, position.saturating_sub(AHEAD)));
                if steps == 0
                    || due.is_some_and(|record| matches!(visit(self, &record), Verdict::Later))
                {
                    return false;
                }
                (self.classes[number].unvisited.cursor, steps) = (position, steps - 1);
                if let Some(Record { header, .. }) = due {
                    self.write(handle, &Header { epoch: self.epoch, ..header }, None);
                    self.classes[number].unvisited.subtract();
                }
            }
        }
        true
    }
}
