//! Measures a table from outside: by the kernel's count of pages, and by the allocator's count of
//! bytes.

use dysect::vmem::{Usage, reset_peak};
use dysect_testkit::HeapMeter;

use crate::Plain;
use crate::common::fill;
use crate::common::table::Table;

/// The rise in the process's memory since a starting point.
pub struct Meter {
    start: Usage,
    pub heap: HeapMeter,
}

impl Meter {
    /// Runs the table once first, so that the pages of its code do not count as its memory.
    pub fn start<Kind: Table>() -> Self {
        fill(&mut Plain::<Kind>::new(), 0..6_000);
        Usage::current().unwrap();
        reset_peak().unwrap();
        Self { start: Usage::current().unwrap(), heap: HeapMeter::start() }
    }

    fn rise(&self, field: fn(&Usage) -> u64) -> usize {
        field(&Usage::current().unwrap()).saturating_sub(field(&self.start)) as usize
    }

    pub fn resident(&self) -> usize {
        self.rise(|usage| usage.resident)
    }

    pub fn page_tables(&self) -> usize {
        self.rise(|usage| usage.page_tables)
    }

    /// The most that [`resident`](Self::resident) has been.
    pub fn peak_resident(&self) -> usize {
        let now = Usage::current().unwrap();
        now.peak.max(now.resident).saturating_sub(self.start.resident) as usize
    }

    /// Resident bytes for a table that grows in place. For the others allocated bytes, as `malloc`
    /// keeps what it likes.
    pub fn held<Kind: Table>(&self) -> usize {
        if Kind::IN_PLACE { self.resident() } else { self.heap.held() }
    }

    /// The most that [`held`](Self::held) has been.
    pub fn peak<Kind: Table>(&self) -> usize {
        if Kind::IN_PLACE { self.peak_resident() } else { self.heap.peak() }
    }
}
