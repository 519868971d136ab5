//! Making a region, in the mode that the host calls for.

use super::{Fit, HugePages, Mode, Region};
use crate::host::{self, page_size};
use crate::sys::{self, Advice, Failure, Mapping, Resource};

/// Has `stretch` turn a single page into `len` bytes. Not every kernel aligns those for huge pages,
/// so it is asked for more, if there is room, and the ends are cut off.
fn map_aligned(
    page: &mut Mapping,
    len: usize,
    stretch: impl Fn(&mut Mapping, usize) -> Result<(), Failure>,
) -> Result<(), Failure> {
    match host::huge_alignment(len) {
        Some(align) if stretch(page, len.saturating_add(align)).is_ok() => page.align(len, align),
        _ => stretch(page, len),
    }
}

/// Turns a single page into `len` inaccessible bytes. Mapped directly, they would all count toward
/// `ulimit -l` in a process that locks its memory.
fn stretch_guarded(page: &mut Mapping, len: usize, locked: bool) -> Result<(), Failure> {
    // `mprotect` would keep the page's overcommit charge, and `mremap` would extend it.
    page.replace(0..page_size())?;
    if locked {
        page.unlock(0..page_size())?;
    }
    match page.remap(len, None) {
        Err(failure) if failure.is_missing() && !locked => {
            let mut whole = Mapping::new(len)?;
            whole.replace(0..len).map(|()| *page = whole)
        }
        other => other,
    }
}

impl Region {
    /// Reserves `len` bytes, a whole number of pages, in the cheapest mode that the host allows.
    pub(crate) fn new(len: usize, fit: Fit) -> Result<Self, Failure> {
        // One page shows whether new mappings are locked, without faulting in `len` bytes.
        let page = 0..page_size();
        let mut mapping = Mapping::new(page.end)?;
        let locked = mapping.is_locked(page.clone());
        if locked {
            mapping.unlock(page.clone())?;
        }
        let must_be_free = locked || fit == Fit::Loose;
        let mut mode =
            if must_be_free && host::strict_overcommit() || !host::discard_zeroes(&mut mapping) {
                Mode::Replaced
            } else if locked || must_be_free && sys::rlimit(Resource::Data).is_some() {
                Mode::Guarded
            } else {
                Mode::Open
            };
        #[cfg(all(test, target_os = "linux"))]
        if mode == Mode::Open {
            mode = super::PREFERRED_MODE.get();
        }

        if mode == Mode::Open {
            match map_aligned(&mut mapping, len, |page, len| {
                Mapping::new(len).map(|new| *page = new)
            }) {
                Err(failure) if fit == Fit::Snug || mapping.len() > page.end => {
                    return Err(failure);
                }
                Err(_) => mode = Mode::Guarded,
                Ok(()) => {}
            }
        }
        if mode != Mode::Open {
            map_aligned(&mut mapping, len, |page, len| stretch_guarded(page, len, locked))?;
        }
        let mut region = Self { mapping, fit, mode, locked, huge_pages: HugePages::Unused };
        region.advise(0..len, Advice::NoHuge)?;
        region.advise(0..len, Advice::NoDump)?;
        if mode != Mode::Replaced && !region.is_uniform() {
            // Parts that are first touched separately never merge again, and then cannot be
            // remapped. Touching a page now makes all later parts kin.
            _ = region.commit(page.clone());
            _ = region.release(page);
        }
        Ok(region)
    }
}
