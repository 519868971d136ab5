//! A mapping, and the system calls that commit, release and move its pages on this host.
//!
//! Committed pages are usable, resident, dumped with a core, and locked if the process locks its
//! memory. The others are none of these and will read as zero. A step that only tidies up may fail
//! unreported: it leaves a page usable or dumped that need not be, and never loses one.

use std::ops::Range;

use crate::Usage;
use crate::host::{self, huge_page_size, page_size};
use crate::obstacle::Obstacle;
use crate::runs::Runs;
use crate::sys::{self, Advice, Failure, Mapping, Resource};

/// How much is held twice while a region is copied. Smaller pieces take more system calls.
const COPY_PIECE: usize = 256 << 10;

/// What is done with uncommitted pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    /// They stay writable, which saves a system call in each commit and release.
    Open,
    /// They are inaccessible, so that `ulimit -d` and `mlockall` pass them over.
    Guarded,
    /// They are also mapped afresh on release, the only way to return a strict overcommit charge.
    /// The kernel would not merge such pages with ones that it has moved, so enlarging copies.
    Replaced,
}

/// How huge pages have been asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum HugePages {
    Unused,
    /// Made on the spot, with the advice withdrawn afterwards.
    Collapsed,
    /// Left to `khugepaged`, by advice that is still in force.
    Advised,
}

#[derive(Debug)]
pub(crate) struct Region {
    mapping: Mapping,
    mode: Mode,
    locked: bool,
    huge_pages: HugePages,
}

impl Region {
    /// Reserves `len` bytes, a whole number of pages, in the cheapest mode that the host allows.
    pub(crate) fn new(len: usize) -> Result<Self, Failure> {
        // One page shows whether new mappings are locked, without faulting in `len` bytes.
        let page = 0..page_size();
        let mut mapping = Mapping::new(page.end)?;
        let locked = mapping.is_locked(page.clone());
        if locked {
            mapping.unlock(page.clone())?;
        }
        let mut mode = if host::strict_overcommit() || !host::discard_zeroes(&mut mapping) {
            Mode::Replaced
        } else if locked || sys::rlimit(Resource::Data).is_some() {
            Mode::Guarded
        } else {
            Mode::Open
        };
        #[cfg(all(test, target_os = "linux"))]
        sys::testing::override_mode(&mut mode);

        if mode == Mode::Open {
            match Mapping::new(len) {
                Ok(whole) => mapping = whole,
                Err(_) => mode = Mode::Guarded,
            }
        }
        let mut region = Self { mapping, mode, locked, huge_pages: HugePages::Unused };
        if mode != Mode::Open {
            region.stretch_guarded(len)?;
        }
        region.advise(0..len, Advice::NoHuge)?;
        region.advise(0..len, Advice::NoDump)?;
        if mode != Mode::Replaced {
            // Parts that are first touched separately never merge again, and then cannot be
            // remapped. Touching a page now makes all later parts kin.
            _ = region.commit(page.clone());
            _ = region.release(page);
        }
        Ok(region)
    }

    /// Turns the single page into `len` inaccessible bytes, which memmap2 cannot map directly.
    fn stretch_guarded(&mut self, len: usize) -> Result<(), Failure> {
        // `mprotect` would keep the page's overcommit charge, and `mremap` would extend it.
        self.mapping.replace(0..page_size())?;
        if self.locked {
            self.mapping.unlock(0..page_size())?;
        }
        match self.mapping.remap(len) {
            Err(failure) if failure.is_missing() && !self.locked => {
                self.mapping = Mapping::new(len)?;
                self.mapping.replace(0..len)
            }
            other => other,
        }
    }

    #[inline]
    pub(crate) fn mapping(&self) -> &Mapping {
        &self.mapping
    }

    /// Commits pages that are not committed. After a failure the caller releases them.
    pub(crate) fn commit(&mut self, range: Range<usize>) -> Result<(), Failure> {
        self.expose(range.clone())?;
        self.populate(range)
    }

    /// Releases pages. On failure their contents are as they were.
    pub(crate) fn release(&mut self, range: Range<usize>) -> Result<(), Failure> {
        if self.mode == Mode::Replaced {
            self.notice_lock(range.clone());
            self.mapping.replace(range.clone())?;
            if self.locked {
                _ = self.mapping.unlock(range.clone());
            }
            _ = self.advise(range.clone(), Advice::NoHuge);
        } else {
            if self.huge_pages == HugePages::Advised {
                self.advise(range.clone(), Advice::NoHuge)?;
            }
            self.discard(range.clone())?;
            self.guard(range.clone());
        }
        _ = self.advise(range, Advice::NoDump);
        Ok(())
    }

    /// Grows to `len` bytes and keeps the committed `runs`. On failure nothing has moved.
    pub(crate) fn enlarge(&mut self, len: usize, runs: &Runs) -> Result<(), Obstacle> {
        self.notice_lock(0..self.mapping.len());
        if self.mode != Mode::Replaced {
            let remapped = self.unify().and_then(|()| self.mapping.remap(len));
            self.restore(runs);
            if remapped.is_ok() {
                return Ok(());
            }
        }
        self.copy(len, runs)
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
        let mut target = Self::new(len)?;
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

    /// Makes huge pages of those that lie wholly in `range`, a part of the committed `run`.
    pub(crate) fn use_huge_pages(&mut self, range: Range<usize>, run: &Range<usize>) {
        let Some(mut pages) = self.whole_huge_pages(range) else { return };
        if self.whole_huge_pages(run.start..pages.start).is_none() {
            // A head too short for a huge page shares the advice, to save it a mapping of its own.
            pages.start = run.start;
        }
        if self.mapping.advise(pages.clone(), Advice::Huge).is_err() {
            return;
        }
        // Without the advice the pages stay huge, and merge into one mapping with their neighbours.
        // A kernel that cannot collapse on request keeps the advice, for `khugepaged`.
        let collapsed = self.mapping.advise(pages.clone(), Advice::Collapse);
        let withdrawn = !collapsed.is_err_and(Failure::is_missing)
            && self.mapping.advise(pages, Advice::NoHuge).is_ok();
        let state = if withdrawn { HugePages::Collapsed } else { HugePages::Advised };
        self.huge_pages = self.huge_pages.max(state);
    }

    /// The part of `range` that aligned huge pages can cover, if any.
    fn whole_huge_pages(&self, range: Range<usize>) -> Option<Range<usize>> {
        let (size, base) = (huge_page_size()?, self.mapping.as_ptr().addr().get());
        let start = (base + range.start).checked_next_multiple_of(size)?;
        let end = (base + range.end) / size * size;
        (start < end).then(|| start - base..end - base)
    }

    /// Makes pages usable and part of a core dump, without touching them.
    fn expose(&mut self, range: Range<usize>) -> Result<(), Failure> {
        if self.mode != Mode::Open {
            self.mapping.protect(range.clone(), true)?;
        }
        self.advise(range, Advice::Dump)
    }

    fn guard(&mut self, range: Range<usize>) {
        if self.mode == Mode::Guarded {
            _ = self.mapping.protect(range, false);
        }
    }

    /// Makes usable pages resident. They must hold zeros.
    fn populate(&mut self, range: Range<usize>) -> Result<(), Failure> {
        if self.locked {
            return self.mapping.lock(range);
        }
        match self.mapping.advise(range.clone(), Advice::Populate) {
            Err(failure) if failure.is_missing() => {
                self.mapping.touch(range, 0);
                Ok(())
            }
            other => other,
        }
    }

    /// Takes note if the process has locked the pages since they were reserved.
    fn notice_lock(&mut self, range: Range<usize>) {
        // valgrind takes `is_locked` for a read of every byte, so ask first whether anything is
        // locked.
        self.locked =
            self.locked || Usage::status_field("VmLck") != Some(0) && self.mapping.is_locked(range);
    }

    /// Frees pages, even if the process has locked them since they were reserved.
    fn discard(&mut self, range: Range<usize>) -> Result<(), Failure> {
        if !self.locked {
            let Err(failure) = self.mapping.discard(range.clone()) else { return Ok(()) };
            self.notice_lock(range.clone());
            if !self.locked {
                return Err(failure);
            }
        }
        let discarded =
            self.mapping.unlock(range.clone()).and_then(|()| self.mapping.discard(range.clone()));
        discarded.inspect_err(|_| _ = self.mapping.lock(range))
    }

    /// Gives advice, unless this kernel does not know it.
    fn advise(&mut self, range: Range<usize>, advice: Advice) -> Result<(), Failure> {
        match self.mapping.advise(range, advice) {
            Err(failure) if failure.is_missing() => Ok(()),
            other => other,
        }
    }
}
