//! The work of a `ByteMap`'s writes, counted in system calls, page faults and pages touched.

use std::fs;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dysect::vmem::page_size;
use dysect::{Budget, ByteMap, ErrorKind};

use crate::common::bytes::{Sizes, USUAL};
use crate::common::table::is_long;
use crate::common::{GIB, KIB, MIB};
use crate::mappings::mappings;
use crate::process::{calls_between_marks, isolated, mark_trace};
use crate::workload::{FILLING, Key, put, value_of, write};

/// The page faults that this thread takes in `work`. Pages that a system call fills count too.
fn faults_in(work: impl FnOnce()) -> usize {
    let minor_faults = || {
        let stat = fs::read_to_string("/proc/thread-self/stat").unwrap();
        let (_, after_name) = stat.rsplit_once(") ").unwrap();
        after_name.split(' ').nth(7).unwrap().parse::<usize>().unwrap()
    };
    let before = minor_faults();
    work();
    minor_faults() - before
}

#[test]
fn a_large_value_that_barely_fits_or_barely_does_not_is_copied_once_at_most() {
    let value = &FILLING[..if is_long() { 8 * MIB } else { MIB }];
    for evicts in [false, true] {
        // The room grows until it is enough, through each size that fits a part of the entry.
        let first_fit = (0..MIB).step_by(page_size() / 4).position(|extra| {
            let budget = Budget::new(32 * MIB);
            let map = ByteMap::builder().budget(budget.clone()).evict(evicts).build().unwrap();
            let _others =
                budget.try_charge(budget.limit() - budget.used() - value.len() - extra).unwrap();
            let mut is_stored = false;
            let faults = faults_in(|| is_stored = map.insert("key", value).is_ok());
            let pages = value.len() / page_size();
            assert!(faults < 2 * pages - pages / 4, "{faults} faults for {pages} pages");
            is_stored
        });
        assert!(first_fit > Some(0));
    }
}

const JUST_LARGE: Sizes = 65 * KIB..=68 * KIB;
const UP_TO_1_MIB: Sizes = 64 * KIB..=MIB;
const INSERTS: usize = 1_000;

/// A cache that has been evicting values of these sizes for a while.
fn full_cache(limit: usize, sizes: &Sizes) -> ByteMap {
    let cache = ByteMap::cache(limit).unwrap();
    write(&cache, 1, limit / 2 * 3, sizes);
    assert!(cache.stats().evicted > 0);
    cache
}

fn insert_new(cache: &ByteMap, sizes: &Sizes) {
    (0..INSERTS as u64).for_each(|id| put(cache, id, sizes).unwrap());
}

/// Asserts that an evicting insert makes 3 system calls at most on average, and takes new pages for
/// a third of its value at most.
fn assert_evicts_cheaply(limit: usize, sizes: &Sizes) {
    let traced = || {
        let cache = full_cache(limit, sizes);
        let faults = faults_in(|| {
            mark_trace();
            insert_new(&cache, sizes);
            mark_trace();
        });
        let bytes: usize = (0..INSERTS as u64).map(|id| value_of(id, sizes).len()).sum();
        let pages = bytes / page_size();
        assert!(faults <= pages / 3, "{faults} faults for {pages} pages");
    };
    if let Some(calls) = calls_between_marks(traced) {
        assert!(calls.len() <= 3 * INSERTS, "{} calls for {INSERTS} inserts", calls.len());
    }
}

#[test]
fn evicting_inserts_of_65_kib_reuse_pages_in_64_mib() {
    assert_evicts_cheaply(64 * MIB, &JUST_LARGE);
}

#[test]
fn evicting_inserts_of_65_kib_reuse_pages_in_256_mib() {
    assert_evicts_cheaply(256 * MIB, &JUST_LARGE);
}

#[test]
fn evicting_inserts_of_up_to_1_mib_reuse_pages() {
    assert_evicts_cheaply(256 * MIB, &UP_TO_1_MIB);
}

/// The bytes of the anonymous pages that `work` reads or writes.
fn bytes_touched_by(work: impl FnOnce()) -> usize {
    fs::write("/proc/self/clear_refs", "1").unwrap();
    work();
    mappings().iter().filter(|it| it.is_anonymous()).map(|it| it.referenced).sum()
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_full_store_whose_deadlines_were_all_renewed_refuses_without_a_search() {
    static SECONDS: AtomicU64 = AtomicU64::new(0);
    static READINGS: AtomicU64 = AtomicU64::new(0);
    let clock = || {
        READINGS.fetch_add(1, Relaxed);
        Duration::from_secs(SECONDS.load(Relaxed))
    };
    isolated(|| {
        let limit = if is_long() { GIB } else { 64 * MIB };
        let store = ByteMap::builder().limit(limit).clock(clock).build().unwrap();
        let ttl = Duration::from_secs(100);
        let insert = |id| store.insert_with_ttl(Key::of(id), value_of(id, &USUAL), ttl);
        let count = (0..).take_while(|&id| insert(id).is_ok()).count();
        for (round, len) in (0..).zip([60 * KIB, MIB]) {
            // Each round ends after the old deadline, and before the new one.
            SECONDS.store(round * 80 + 70, Relaxed);
            (0..count as u64)
                .for_each(|id| assert!(store.set_ttl(Key::of(id), Some(ttl)).unwrap()));
            SECONDS.store(round * 80 + 110, Relaxed);
            READINGS.store(0, Relaxed);
            let touched = bytes_touched_by(|| {
                let refusal = store.insert("one more", &FILLING[..len]).unwrap_err();
                assert_eq!(refusal.kind(), ErrorKind::Ceiling);
            });
            let readings = READINGS.load(Relaxed);
            assert!(touched <= 8 * MIB && readings <= 4, "{touched} bytes, {readings} readings");
            assert_eq!(store.len(), count);
        }
    });
}
