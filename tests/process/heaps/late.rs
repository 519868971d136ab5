//! Eviction keeps up with a large block, however slow the entries are to evict.

use std::hint::black_box;

use dysect::Budget;

use super::is_long;
use crate::process::isolated_with_arenas;
use crate::service::{Entries, MIB, Service};

fn assert_block_fits(caches: usize, entries: Entries, [limit, block]: [usize; 2]) {
    isolated_with_arenas(|| {
        let unit = if is_long() { MIB } else { MIB / 4 };
        let service = Service::of(Budget::for_process(limit * unit).unwrap(), caches, entries);
        let _block = black_box(vec![1_u8; block * unit]);
        service.assert_stayed_under_the_limit();
        assert!(service.budget.used() > (limit - block) * unit / 4, "{:?}", service.budget.stats());
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_huge_block_cannot_outrun_tiny_entries() {
    assert_block_fits(1, Entries::Tiny, [1536, 1300]);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_huge_block_cannot_outrun_a_hundred_caches() {
    assert_block_fits(100, Entries::Usual, [1024, 512]);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_thread_waits_through_any_number_of_short_steps() {
    assert_block_fits(1, Entries::Large, [1024, 800]);
}
