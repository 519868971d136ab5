//! What a `fork` does to a map, in the parent and in the child.

use std::io::{self, Read, Write};

use dysect::HashMap;
use dysect_testkit::{fork, skip};

use crate::common::table::is_long;
use crate::common::{GIB, KIB, assert_holds, fill, key, unfill};
use crate::process::isolated;

/// The pages that the process has touched for the first time, or copied.
fn page_faults() -> usize {
    let status = std::fs::read_to_string("/proc/self/stat").unwrap();
    status.rsplit_once(") ").unwrap().1.split(' ').nth(7).unwrap().parse().unwrap()
}

fn huge_bytes() -> usize {
    let text = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap_or_default();
    let line = text.lines().find_map(|line| line.strip_prefix("AnonHugePages:"));
    line.map_or(0, |line| line.trim_end_matches("kB").trim().parse::<usize>().unwrap() * KIB)
}

fn entries() -> usize {
    if is_long() { 15_000_000 } else { 3_900_000 }
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_forked_child_grows_a_map_without_copying_it() {
    const STRIDE: usize = 500;
    isolated(|| {
        let mut map = HashMap::new();
        fill(&mut map, 0..entries());
        let grow = || {
            let reserved = map.stats().reserved_bytes;
            while map.stats().reserved_bytes == reserved {
                let (len, before) = (map.len(), page_faults());
                fill(&mut map, len..len + STRIDE);
                let faults = page_faults() - before;
                assert!(faults < 8 * STRIDE, "{STRIDE} inserts touched {faults} new pages");
            }
            assert_holds(&map, 0..map.len());
        };
        assert!(fork(grow, || ()).success());
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn huge_pages_return_after_a_fork_as_the_map_is_written_to() {
    type Change = fn(&mut HashMap<u64, u64>, usize);
    let writes: [Change; 3] = [
        |map, index| assert!(map.insert(key(index), index as u64).is_some()),
        |map, index| *map.get_mut(&key(index)).unwrap() = index as u64,
        |map, index| {
            unfill(map, index..index + 1);
            fill(map, index..index + 1);
        },
    ];
    isolated(|| {
        for mut map in [HashMap::new(), HashMap::with_reserve(8 * GIB).unwrap()] {
            fill(&mut map, 0..entries());
            let before = huge_bytes();
            if before < map.allocation_size() / 2 {
                return skip("this host gives few huge pages");
            }
            for write in writes {
                let (mut reader, mut writer) = io::pipe().unwrap();
                let wait = || reader.read_exact(&mut [0]).unwrap();
                let write_some = || {
                    (0..2_000).for_each(|index| write(&mut map, index));
                    writer.write_all(&[0]).unwrap();
                };
                assert!(fork(wait, write_some).success());
                (0..10_000).for_each(|index| write(&mut map, index));
                assert!(huge_bytes() < before / 2, "they must return a step at a time");
                (0..entries() / 10).for_each(|index| write(&mut map, index));
                assert!(huge_bytes() >= before * 9 / 10, "{} of {before} bytes", huge_bytes());
            }
            assert_holds(&map, 0..entries());
        }
    });
}

#[test]
fn the_maps_of_forked_siblings_have_different_seeds() {
    let order = || Vec::from_iter((0..32_u8).collect::<dysect::HashSet<u8>>());
    isolated(|| {
        let mut orders = Vec::new();
        // std's own seeds are inherited, and in the second round this crate's state is too.
        let _ = std::hash::RandomState::new();
        for _ in 0..2 {
            for _ in 0..3 {
                let (mut reader, mut writer) = io::pipe().unwrap();
                assert!(fork(|| writer.write_all(&order()).unwrap(), || ()).success());
                orders.push(vec![0; 32]);
                reader.read_exact(orders.last_mut().unwrap()).unwrap();
            }
            orders.push(order());
        }
        orders.sort();
        orders.dedup();
        assert_eq!(orders.len(), 8);
    });
}
