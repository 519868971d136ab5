//! The walks that rayon splits between threads.

use rayon::prelude::*;

use crate::common::table::Table;
use crate::common::{for_every_table, key};
use crate::filled;

fn parallel_walks_visit_each_entry_once<Kind: Table>() {
    for entries in [0, 1, 100, 50_000] {
        let mut map = filled::<Kind>(entries);
        map.par_iter_mut().for_each(|(_, index)| *index += 1);

        let mut seen: Vec<_> = map.par_iter().map(|(&key, &value)| (value, key)).collect();
        seen.sort_unstable();
        assert!(seen.into_iter().eq((0..entries).map(|index| (index as u64 + 1, key(index)))));
    }
}

for_every_table!(parallel_walks_visit_each_entry_once);
