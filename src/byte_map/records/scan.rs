//! Visiting every record once, a few at a time, while records come, go and move.
//!
//! Each record has an epoch bit. A scan flips the shard's epoch, and visits every record that still
//! has the old one. A new key starts with the new epoch, and an overwritten one keeps its bit, so
//! no key is visited twice. Within a class records only move down, so the scan walks down too.
//!
//! There are two kinds of scan, each with a bit of its own, so that they can run side by side.

use super::class::{CLASSES, Handle, Unvisited};
use super::header::Header;
use super::read::{Record, Records};

/// How many records ahead a scan loads.
const AHEAD: u32 = 4;

#[derive(Clone, Copy)]
pub enum ScanKind {
    /// That of a save or of `for_each`, which may take any time.
    Copy,
    Retain,
}

impl ScanKind {
    fn bit(self) -> u8 {
        1 << self as u8
    }
}

/// What a scan does with a record that it is shown.
pub enum Verdict {
    Visited,
    /// The step ends here, and the record stays unvisited.
    Later,
}

/// Where a scan of the kind `Retain` keeps its progress in the shard that it has come to.
pub struct RetainTable(Box<[Unvisited]>);

impl RetainTable {
    pub fn new() -> Self {
        Self(vec![Unvisited::default(); CLASSES].into())
    }
}

impl Records {
    /// Takes the table before a scan of the kind `Retain`, or gives it back afterwards.
    pub fn swap_table(&mut self, table: &mut RetainTable) {
        std::mem::swap(&mut self.unvisited[ScanKind::Retain as usize], &mut table.0);
    }

    /// Makes every record unvisited. The scan before must have visited all of its own.
    pub fn begin_scan(&mut self, kind: ScanKind) {
        self.epochs ^= kind.bit();
        for (class, unvisited) in self.unvisited[kind as usize].iter_mut().enumerate() {
            debug_assert_eq!(unvisited.count, 0);
            let (count, cursor) = (self.classes.records(class), self.classes[class].len);
            *unvisited = Unvisited { count, cursor, strays: 0 };
        }
    }

    /// Calls `change` for each scan that has yet to visit a record with these `epochs`.
    #[inline]
    pub(super) fn tell_scans(
        &mut self,
        handle: Handle,
        epochs: u8,
        change: impl Fn(&mut Unvisited),
    ) {
        for kind in [ScanKind::Copy, ScanKind::Retain] {
            if (epochs ^ self.epochs) & kind.bit() != 0 {
                change(&mut self.unvisited[kind as usize][handle.class()]);
            }
        }
    }

    /// Shows unvisited records to `visit`, until that puts one off or `steps` are used up, one for
    /// each position. Returns whether the scan is over. `visit` must add and remove no record.
    pub fn continue_scan(
        &mut self,
        kind: ScanKind,
        steps: &mut usize,
        mut visit: impl FnMut(&mut Self, &Record) -> Verdict,
    ) -> bool {
        let is_due = |unvisited: &Unvisited| unvisited.count > 0;
        while let Some(number) = self.unvisited[kind as usize].iter().position(is_due) {
            while let unvisited = &mut self.unvisited[kind as usize][number]
                && unvisited.count > 0
            {
                if unvisited.cursor == 0 {
                    unvisited.cursor = std::mem::take(&mut unvisited.strays);
                }
                let position = unvisited.cursor.min(self.classes[number].len) - 1;
                let handle = Handle::new(number, position);
                let record = self.has_record(handle).then(|| self.get(handle));
                let due =
                    record.filter(|record| (record.header.epochs ^ self.epochs) & kind.bit() != 0);
                // The processor does not foresee a walk down through a list of chunks.
                self.prefetch(Handle::new(number, position.saturating_sub(AHEAD)));
                let Some(left) = steps.checked_sub(1) else { return false };
                *steps = left;
                if due.is_some_and(|record| matches!(visit(self, &record), Verdict::Later)) {
                    return false;
                }
                self.unvisited[kind as usize][number].cursor = position;
                if let Some(Record { header, .. }) = due {
                    self.write(
                        handle,
                        &Header { epochs: header.epochs ^ kind.bit(), ..header },
                        None,
                    );
                    self.unvisited[kind as usize][number].subtract();
                }
            }
        }
        true
    }
}
