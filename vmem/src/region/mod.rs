//! A mapping, and the system calls that commit and release its pages on this host.
//!
//! Committed pages are usable, resident, dumped with a core, and locked if the process locks its
//! memory. The others are none of these, as far as the [`Fit`] asks, and will read as zero. A step
//! that only tidies up may fail unreported: it leaves a page usable or dumped that need not be, and
//! never loses one.

mod reserve;
mod resize;

use std::ops::Range;

use crate::host::huge_page_size;
use crate::sys::{self, Advice, Failure, Mapping};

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

#[cfg(all(test, target_os = "linux"))]
thread_local! {
    /// The mode of this thread's later regions, where the host would allow an open one.
    pub(crate) static PREFERRED_MODE: std::cell::Cell<Mode> = const { std::cell::Cell::new(Mode::Open) };
}

/// How much of a region is expected to be committed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fit {
    /// Any share, so the rest must cost nothing.
    Loose,
    /// Half or more. The rest may be charged and dumped, which keeps the region a single mapping to
    /// the kernel. It can then merge with its neighbours, and be moved even after a `fork`.
    Snug,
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
    fit: Fit,
    mode: Mode,
    locked: bool,
    huge_pages: HugePages,
}

impl Region {
    /// Whether committed and uncommitted pages look the same to the kernel.
    fn is_uniform(&self) -> bool {
        (self.fit, self.mode) == (Fit::Snug, Mode::Open)
    }

    #[inline]
    pub(crate) fn mapping(&self) -> &Mapping {
        &self.mapping
    }

    #[cfg(all(test, target_os = "linux"))]
    pub(crate) fn mapping_mut(&mut self) -> &mut Mapping {
        &mut self.mapping
    }

    /// Commits pages that are not committed. After a failure the caller releases them.
    pub(crate) fn commit(&mut self, range: Range<usize>) -> Result<(), Failure> {
        self.expose(range.clone())?;
        self.populate(range)
    }

    /// Releases pages. On failure their contents are as they were.
    pub(crate) fn release(&mut self, range: Range<usize>) -> Result<(), Failure> {
        if self.mode == Mode::Replaced {
            self.notice_lock();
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
    #[inline(never)]
    fn whole_huge_pages(&self, range: Range<usize>) -> Option<Range<usize>> {
        let (size, base) = (huge_page_size()?, self.mapping.as_ptr().addr().get());
        let start = (base + range.start).checked_next_multiple_of(size)?;
        let end = (base + range.end) / size * size;
        (start < end).then(|| start - base..end - base)
    }

    /// Makes pages usable and part of a core dump, without touching them.
    #[inline(never)]
    fn expose(&mut self, range: Range<usize>) -> Result<(), Failure> {
        if self.mode != Mode::Open {
            self.mapping.protect(range.clone(), true)?;
        }
        self.advise(range, Advice::Dump)
    }

    #[inline(never)]
    fn guard(&mut self, range: Range<usize>) {
        if self.mode == Mode::Guarded {
            _ = self.mapping.protect(range, false);
        }
    }

    /// Makes usable pages resident. They must hold zeros.
    #[inline(never)]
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
    fn notice_lock(&mut self) {
        // valgrind takes `is_locked` for a read of every byte, so ask about the program first.
        let whole = 0..self.mapping.len();
        self.locked = self.locked || sys::program_is_locked() && self.mapping.is_locked(whole);
    }

    /// Frees pages, even if the process has locked them since they were reserved.
    fn discard(&mut self, range: Range<usize>) -> Result<(), Failure> {
        if !self.locked {
            let Err(failure) = self.mapping.discard(range.clone()) else { return Ok(()) };
            self.locked = self.mapping.is_locked(range.clone());
            if !self.locked {
                return Err(failure);
            }
        }
        let discarded =
            self.mapping.unlock(range.clone()).and_then(|()| self.mapping.discard(range.clone()));
        discarded.inspect_err(|_| _ = self.mapping.lock(range))
    }

    /// Gives advice, unless this kernel does not know it or it would split a uniform region.
    #[inline(never)]
    fn advise(&mut self, range: Range<usize>, advice: Advice) -> Result<(), Failure> {
        if matches!(advice, Advice::Dump | Advice::NoDump) && self.is_uniform() {
            return Ok(());
        }
        match self.mapping.advise(range, advice) {
            Err(failure) if failure.is_missing() => Ok(()),
            other => other,
        }
    }
}
