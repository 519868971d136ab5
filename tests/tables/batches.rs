//! Batches in tables large enough for them to prefetch.

use crate::common::table::Table;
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

/// A batch looks further ahead in a table of more than 4 MiB. Each key comes twice in a row, so its
/// second pair finds an entry that was not there when the batch looked.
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
