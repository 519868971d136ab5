//! Batches in tables large enough for them to prefetch and to plan their displacements.

use dysect::kind::{Dysect, Heap, Vm};

use crate::common::table::Table;
use crate::common::watch::{Call, calls};
use crate::common::{assert_holds, for_every_table, key};
use crate::{builder, filled};

fn get_batch_answers_as_get_does_for_every_length<Kind: Table>() {
    assert!(filled::<Kind>(0).get_batch(&[0, 1]).eq([None, None]));
    let map = filled::<Kind>(20_000);
    for len in (0..70).chain([15_000]) {
        let keys: Vec<u64> = (0..len).map(|index| key(3 * index % 40_000)).collect();
        assert!(map.get_batch(&keys).eq(keys.iter().map(|key| map.get(key))), "{len} keys");
    }
}

/// A plan is made only in a table of more than 4 MiB. Each key comes twice in a row, so the second
/// plan is out of date by the time that it is used.
fn a_batch_merges_repeated_keys_in_a_table_beyond_the_cache<Kind: Table>() {
    const ENTRIES: usize = 300_000;
    let room = if Kind::IS_DYSECT { 0 } else { ENTRIES };
    let mut map = builder().capacity(room).build().unwrap();
    let pairs = (0..ENTRIES).flat_map(|index| [(key(index), 0), (key(index), index as u64)]);
    map.extend_with(pairs, |old, new| *old += new);
    assert_holds::<_, Kind>(&map, 0..ENTRIES);
}

for_every_table!(
    get_batch_answers_as_get_does_for_every_length,
    a_batch_merges_repeated_keys_in_a_table_beyond_the_cache,
);

/// Inserts new keys into a full table beyond the cache. Returns the hashes of each batch of eight
/// that come before its first insert, and all of its hashes.
fn hashes_ahead_and_in_all<Kind: Table>(in_batches: bool) -> (usize, usize) {
    const ENTRIES: usize = 300_000;
    let mut map = filled::<Kind>(ENTRIES);
    let (start, mut ahead) = (calls(Call::Hash), 0);
    for first in (ENTRIES..ENTRIES + 7_000).step_by(7) {
        // The merge of a key that is there marks the moment at which a batch starts to insert.
        let pairs = [1].into_iter().chain(first..first + 7).map(|index| (key(index), index as u64));
        let before = calls(Call::Hash);
        if in_batches {
            map.extend_with(pairs, |_, _| ahead += calls(Call::Hash) - before);
        } else {
            pairs.for_each(|(key, value)| _ = map.insert(key, value));
        }
    }
    let all = calls(Call::Hash) - start;
    assert_holds::<_, Kind>(&map, 0..ENTRIES + 7_000);
    (ahead, all)
}

fn assert_plans_are_made_and_used<Kind: Table>() {
    let (ahead, batched) = hashes_ahead_and_in_all::<Kind>(true);
    let (_, single) = hashes_ahead_and_in_all::<Kind>(false);
    // With no plan, a batch hashes its own eight keys before it inserts, and nothing else.
    assert!(ahead > 1_000 * 9, "{ahead} hashes came ahead of 1,000 batches");
    // Following a plan takes one hash more. One that was thrown away would take its search again.
    assert!(batched < single + 12_000, "{batched} hashes in batches, and {single} one by one");
}

#[test]
fn dysect_plans_displacements_ahead_and_follows_the_plans() {
    assert_plans_are_made_and_used::<Dysect<Vm>>();
    assert_plans_are_made_and_used::<Dysect<Heap>>();
}
