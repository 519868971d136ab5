//! A `Hash`, `Eq`, `Clone` or `Drop` that panics, and iterators that are abandoned.

use std::ops::Range;

use crate::common::for_every_table;
use crate::common::table::Table;
use crate::common::watch::{Call, Hashing, Tracked, calls, panics_at};
use crate::{Counted, empty};

type TrackedMap<Kind> = Counted<Tracked, Kind>;

/// Sizes in the small form and past it.
const SIZES: [u64; 2] = [100, 2_600];

fn insert_all<Kind: Table>(map: &mut TrackedMap<Kind>, ids: Range<u64>) {
    ids.for_each(|id| drop(map.insert(Tracked::new(id), Tracked::new(id))));
}

fn holding<Kind: Table>(hashing: Hashing, entries: u64) -> TrackedMap<Kind> {
    let mut map = empty(hashing);
    insert_all(&mut map, 0..entries);
    map
}

/// Asserts that the map finds what it iterates, holds at least the keys `kept`, and takes a new
/// key.
fn assert_sound<Kind: Table>(map: &mut TrackedMap<Kind>, kept: Range<u64>) {
    assert_eq!(map.iter().count(), map.len());
    assert!(
        map.iter().all(|(key, value)| map.get(key).is_some_and(|found| std::ptr::eq(found, value)))
    );
    assert_eq!(
        map.keys().filter(|key| kept.contains(&key.id)).count(),
        kept.clone().count(),
        "entries were lost"
    );
    assert_eq!(map.insert(Tracked::new(u64::MAX), Tracked::new(0)), None);
    assert_eq!(map.remove(&Tracked::new(u64::MAX)), Some(Tracked::new(0)));
}

/// Runs `action` on copies of `start`, with a panic in its first such call, then in its second, and
/// so on.
///
/// The other six tables hash every entry in each migration, so large ones get an even sample of the
/// calls. Returns the most values that a run leaked.
fn sweep<Kind: Table>(
    start: &TrackedMap<Kind>,
    call: Call,
    kept: Range<u64>,
    action: impl Fn(&mut TrackedMap<Kind>),
) -> usize {
    let mut rehearsal = start.clone();
    let before = calls(call);
    action(&mut rehearsal);
    let total = calls(call) - before;
    assert!(total > 0, "the action must call {call:?}");

    let every_call = start.len() < 1_000 || (Kind::IS_DYSECT && call == Call::Hash);
    let stride = if every_call { 1 } else { total.div_ceil(60) };
    let leaks = (1..=total).step_by(stride).map(|nth| {
        let alive = Tracked::alive();
        let mut map = start.clone();
        assert!(panics_at(call, nth, || action(&mut map)), "call {nth} of {total} never came");
        assert_sound(&mut map, kept.clone());
        drop(map);
        Tracked::alive() - alive
    });
    leaks.max().unwrap()
}

/// A map of about `entries` that has to grow within a few inserts.
fn about_to_grow<Kind: Table>(entries: u64) -> TrackedMap<Kind> {
    let mut map = holding::<Kind>(Hashing::Good, entries);
    let slots = map.stats().slots;
    while map.stats().slots == slots {
        let next = map.len() as u64;
        insert_all(&mut map, next..next + 1);
    }
    holding(Hashing::Good, map.len() as u64 - 5)
}

fn hash_panic_in_growth_or_displacement_loses_nothing<Kind: Table>() {
    assert_eq!(
        sweep::<Kind>(&empty(Hashing::Good), Call::Hash, 0..0, |map| insert_all(map, 0..100)),
        0
    );
    for entries in SIZES {
        let map = about_to_grow::<Kind>(entries);
        let held = map.len() as u64;
        assert_eq!(sweep(&map, Call::Hash, 0..held, |map| insert_all(map, held..held + 10)), 0);
    }
}

fn hash_panic_in_removal_or_shrink_loses_nothing<Kind: Table>() {
    for entries in SIZES {
        let mut map = holding::<Kind>(Hashing::Good, entries);
        let remove_some =
            |map: &mut TrackedMap<Kind>| (0..20).for_each(|id| drop(map.remove(&Tracked::new(id))));
        assert_eq!(sweep(&map, Call::Hash, 20..entries, remove_some), 0);
        map.retain(|key, _| key.id < entries / 8);
        // DySECT can merge sparse buckets without hashing, so the lookup makes sure of one call.
        let shrink = |map: &mut TrackedMap<Kind>| {
            map.shrink_to_fit();
            assert!(map.contains_key(&Tracked::new(0)));
        };
        assert_eq!(sweep(&map, Call::Hash, 0..entries / 8, shrink), 0);
    }
}

fn panic_among_colliding_keys_loses_nothing<Kind: Table>() {
    let map = holding::<Kind>(Hashing::Constant, 40);
    for call in [Call::Hash, Call::Eq] {
        let leaked = sweep(&map, call, 3..40, |map| {
            insert_all(map, 38..44);
            map.reserve(100);
            (0..3).for_each(|id| drop(map.remove(&Tracked::new(id))));
            map.shrink_to_fit();
        });
        assert_eq!(leaked, 0);
    }
}

fn eq_or_clone_panic_loses_and_leaks_nothing<Kind: Table>() {
    for entries in SIZES {
        let map = about_to_grow::<Kind>(entries);
        let held = map.len() as u64;
        assert_eq!(sweep(&map, Call::Eq, 0..held, |map| insert_all(map, held - 20..held + 10)), 0);
        assert_eq!(sweep(&map, Call::Clone, 0..held, |map| *map = map.clone()), 0);
    }
}

fn drop_panic_drops_nothing_twice<Kind: Table>() {
    for entries in SIZES {
        let map = holding::<Kind>(Hashing::Good, entries);
        let thin_out = |map: &mut TrackedMap<Kind>| map.retain(|key, _| key.id < entries / 2);
        assert_eq!(sweep(&map, Call::Drop, 0..entries / 2, thin_out), 0);
        // As in std, these may leak the entries that they had yet to drop.
        sweep(&map, Call::Drop, 0..0, TrackedMap::clear);
        sweep(&map, Call::Drop, 0..0, |map| drop(map.drain()));
        sweep(&map, Call::Drop, 0..0, |map| drop(std::mem::take(map)));
        sweep(&map, Call::Drop, 0..0, |map| drop(std::mem::take(map).into_iter().nth(3)));
    }
}

fn abandoned_iterators_behave_as_in_std<Kind: Table>() {
    for entries in SIZES {
        for forget in [false, true] {
            let alive = Tracked::alive();
            let mut map = holding::<Kind>(Hashing::Good, entries);
            let mut upper_half = map.extract_if(|key, _| key.id >= entries / 2);
            assert_eq!(upper_half.by_ref().take(7).count(), 7);
            abandon(upper_half, forget);
            assert_eq!(map.len() as u64, entries - 7);
            assert_eq!(Tracked::alive() - alive, 2 * map.len());
            assert_sound(&mut map, 0..entries / 2);

            let capacity = map.capacity();
            let mut drain = map.drain();
            assert_eq!(drain.by_ref().take(7).count(), 7);
            abandon(drain, forget);
            assert_eq!(map.len(), 0);
            assert!(forget || (Tracked::alive() == alive && map.capacity() >= capacity));
            insert_all(&mut map, 0..entries);
            assert_sound(&mut map, 0..entries);
        }
    }
}

fn abandon(iterator: impl Iterator, forget: bool) {
    if forget {
        std::mem::forget(iterator);
    }
}

for_every_table!(
    hash_panic_in_growth_or_displacement_loses_nothing,
    hash_panic_in_removal_or_shrink_loses_nothing,
    panic_among_colliding_keys_loses_nothing,
    eq_or_clone_panic_loses_and_leaks_nothing,
    drop_panic_drops_nothing_twice,
    abandoned_iterators_behave_as_in_std,
);
