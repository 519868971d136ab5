//! What the kernel may do with a table's mappings, as their flags in `smaps` tell.

use dysect::kind::{Cuckoo, Dysect, Linear, RobinHood, Vm};
use dysect_testkit::skip;

use crate::Plain;
use crate::common::table::Table;
use crate::common::{GIB, KIB, MIB, assert_within, fill, unfill};
use crate::process::isolated;

#[derive(Debug, Default, PartialEq)]
pub struct Mapping {
    heading: String,
    size: usize,
    resident: usize,
    /// The bytes of the pages that were touched since `clear_refs` was last written.
    pub referenced: usize,
    flags: String,
}

impl Mapping {
    fn has(&self, flag: &str) -> bool {
        self.flags.split(' ').any(|word| word == flag)
    }

    /// A file, the heap and the stack have a name as a sixth word.
    pub fn is_anonymous(&self) -> bool {
        self.heading.split_whitespace().count() == 5
    }
}

pub fn mappings() -> Vec<Mapping> {
    let mut all: Vec<Mapping> = Vec::new();
    for line in std::fs::read_to_string("/proc/self/smaps").unwrap().lines() {
        let (name, rest) = line.split_once(' ').unwrap();
        let bytes = || rest.trim_end_matches("kB").trim().parse::<usize>().unwrap() * KIB;
        match (name, all.last_mut()) {
            ("Size:", Some(last)) => last.size = bytes(),
            ("Rss:", Some(last)) => last.resident = bytes(),
            ("Referenced:", Some(last)) => last.referenced = bytes(),
            ("VmFlags:", Some(last)) => last.flags = rest.to_owned(),
            _ if name.ends_with(':') => {}
            _ => all.push(Mapping { heading: line.to_owned(), ..Mapping::default() }),
        }
    }
    all
}

/// With huge pages set to `always`, the kernel fills any writable range that is not marked `nh`. So
/// a range without that mark must be resident in full already, and then the setting cannot raise
/// the resident size.
fn assert_huge_pages_cost_nothing<Kind: Table>(
    entries: usize,
    huge_pages: bool,
    reserve: Option<usize>,
) {
    let before = mappings();
    let check = || {
        let mut ours = mappings();
        ours.retain(|mapping| {
            mapping.is_anonymous() && !before.iter().any(|old| old.heading == mapping.heading)
        });
        assert!(!ours.is_empty());
        for mapping in ours {
            let can_be_huge = mapping.has("wr") && !mapping.has("nh") && mapping.size > 2 * MIB;
            assert!(
                !(can_be_huge || mapping.has("hg")) || mapping.resident == mapping.size,
                "{mapping:?}"
            );
            assert!(huge_pages || !mapping.has("hg"), "{mapping:?}");
        }
    };
    let builder = Plain::<Kind>::builder().huge_pages(huge_pages).min_load(0.8);
    let mut map = reserve.into_iter().fold(builder, dysect::Builder::reserve).build().unwrap();
    for tenth in 0..10 {
        fill(&mut map, tenth * entries / 10..(tenth + 1) * entries / 10);
        check();
    }
    unfill(&mut map, entries / 3..entries);
    map.shrink_to_fit();
    check();
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn only_full_ranges_can_become_huge_pages() {
    if !std::path::Path::new("/sys/kernel/mm/transparent_hugepage").exists() {
        return skip("this kernel has no transparent huge pages");
    }
    isolated(|| {
        for reserve in [None, Some(8 * GIB)] {
            assert_huge_pages_cost_nothing::<Dysect<Vm>>(4_000_000, true, reserve);
            assert_huge_pages_cost_nothing::<Linear<Vm>>(500_000, true, reserve);
            assert_huge_pages_cost_nothing::<RobinHood<Vm>>(500_000, true, reserve);
            assert_huge_pages_cost_nothing::<Cuckoo<Vm>>(500_000, true, reserve);
        }
        assert_huge_pages_cost_nothing::<Dysect<Vm>>(3_000_000, false, None);
    });
}

/// The most that a core dump holds. It leaves out a mapping marked `dd`, and one that was never
/// accessible.
fn dumpable_bytes() -> usize {
    let dumped =
        |mapping: &Mapping| !mapping.has("dd") && (mapping.has("rd") || mapping.resident > 0);
    mappings().into_iter().filter(dumped).map(|mapping| mapping.size).sum()
}

fn assert_dump_follows_the_data<Kind: Table>() {
    let before = dumpable_bytes();
    let mut map = Plain::<Kind>::with_reserve(1 << 40).unwrap();
    for entries in [0, 1_000, 300_000] {
        let held = map.len();
        fill(&mut map, held..entries);
        assert_within(
            "a core dump",
            dumpable_bytes().saturating_sub(before),
            1.0,
            map.allocation_size(),
            4 * MIB,
        );
    }
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_core_dump_follows_the_data_and_not_the_reservation() {
    isolated(|| {
        assert_dump_follows_the_data::<Dysect<Vm>>();
        assert_dump_follows_the_data::<Linear<Vm>>();
        assert_dump_follows_the_data::<RobinHood<Vm>>();
        assert_dump_follows_the_data::<Cuckoo<Vm>>();
    });
}
