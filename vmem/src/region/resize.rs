//! Changing a region's length: by moving its page tables, or else by copying.

use super::{HugePages, Mode, Region};
use crate::host::{self, page_size};
use crate::obstacle::Obstacle;
use crate::runs::Runs;
use crate::sys::{Advice, Failure};

/// How much is held twice while a region is copied. Smaller pieces take more system calls.
const COPY_PIECE: usize = 256 << 10;

impl Region {
    /// Grows to `len` bytes and keeps the committed `runs`. On failure nothing has moved.
    pub(crate) fn enlarge(&mut self, len: usize, runs: &Runs) -> Result<(), Obstacle> {
        self.notice_lock();
        if self.mode != Mode::Replaced {
            let remapped = self.unify().and_then(|()| self.remap(len));
            self.restore(runs);
            if remapped.is_ok() {
                return Ok(());
            }
        }
        self.copy(len, runs)
    }

    /// Gives back the address space from `len` on, none of which is committed.
    pub(crate) fn truncate(&mut self, len: usize) -> Result<(), Failure> {
        self.mapping.truncate(len)
    }

    /// Cuts off the pages from `at` on, as a region in the same mode.
    pub(crate) fn split_off(&mut self, at: usize) -> Self {
        Self { mapping: self.mapping.split_off(at), ..*self }
    }

    /// Joins a region that was cut off.
    pub(crate) fn append(&mut self, next: Self) {
        // Separate reservations can be neighbours, and an open one would not lift the other's
        // guard.
        assert_eq!(self.mode, next.mode);
        self.mapping.append(next.mapping);
        self.locked |= next.locked;
    }

    /// Makes all pages alike, so that the kernel merges them into the one mapping that it can move.
    ///
    /// They become usable rather than guarded, because the way back from there cannot be refused
    /// in a way that hides data.
    fn unify(&mut self) -> Result<(), Failure> {
        let whole = 0..self.mapping.len();
        if self.locked {
            self.mapping.unlock(whole.clone())?;
        }
        self.advise(whole.clone(), Advice::NoHuge)?;
        self.advise(whole.clone(), Advice::NoDump)?;
        if self.mode == Mode::Guarded {
            self.mapping.protect(whole, true)?;
        }
        Ok(())
    }

    /// Undoes `unify`, or as much of it as was done.
    fn restore(&mut self, runs: &Runs) {
        for gap in runs.gaps(0..self.mapping.len()) {
            self.guard(gap);
        }
        for run in runs.as_slice() {
            _ = self.advise(run.clone(), Advice::Dump);
            if self.locked {
                _ = self.mapping.lock(run.clone());
            }
            if self.huge_pages == HugePages::Advised
                && let Some(pages) = self.whole_huge_pages(run.clone())
            {
                _ = self.advise(run.start..pages.end, Advice::Huge);
            }
        }
    }

    /// Moves to a new region a piece at a time. Whatever can be refused comes before the first
    /// piece.
    fn copy(&mut self, len: usize, runs: &Runs) -> Result<(), Obstacle> {
        let mut target = Self::new(len, self.fit)?;
        target.locked |= self.locked;
        for run in runs.as_slice() {
            target.expose(run.clone())?;
        }
        let piece_len = COPY_PIECE.max(page_size());
        for run in runs.as_slice() {
            for start in run.clone().step_by(piece_len) {
                let piece = start..run.end.min(start + piece_len);
                _ = target.populate(piece.clone());
                target.mapping.copy_from(&self.mapping, piece.clone());
                _ = self.release(piece);
            }
            if self.huge_pages != HugePages::Unused {
                target.use_huge_pages(run.clone(), run);
            }
        }
        *self = target;
        Ok(())
    }

    /// An aligned move holds the old and the new address space at once. Where that is limited, it
    /// could starve another thread.
    fn remap(&mut self, len: usize) -> Result<(), Failure> {
        let align = host::huge_alignment(len).filter(|_| !host::charges_for_address_space());
        self.mapping.remap(len, align)
    }
}
