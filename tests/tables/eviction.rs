//! `sample`, `lowest_of_sample` and `retain_step`.

use dysect::Cursor;

use crate::common::table::Table;
use crate::common::watch::Hashing;
use crate::common::{assert_holds, fill, for_every_table, key, unfill};
use crate::{Counted, empty, filled};

/// A chi-squared test on a map whose values are `0..len`. It fails beyond five standard deviations.
fn assert_uniform<Kind: Table>(
    what: &str,
    map: &Counted<u64, Kind>,
    draw: impl Iterator<Item = u64>,
) {
    const EXPECTED: usize = 40;
    let mut counts = vec![0_usize; map.len()];
    draw.take(EXPECTED * map.len()).for_each(|value| counts[value as usize] += 1);
    assert!(!counts.contains(&0), "{what}: an entry of {} is never drawn", map.len());
    let statistic = counts.iter().map(|count| count.abs_diff(EXPECTED).pow(2)).sum::<usize>()
        as f64
        / EXPECTED as f64;
    let freedom = (map.len() - 1) as f64;
    assert!(
        (statistic - freedom).abs() <= 5.0 * (2.0 * freedom).sqrt(),
        "{what}: chi-squared is {statistic} with {freedom} degrees of freedom"
    );
}

fn assert_samples_uniformly<Kind: Table>(what: &str, map: &Counted<u64, Kind>) {
    assert_uniform(what, map, map.sample(7).map(|(_, value)| *value));
}

fn sample_is_uniform<Kind: Table>() {
    assert_eq!(filled::<Kind>(0).sample(1).next(), None);
    // The larger sizes stop in the middle of a doubling round.
    for entries in [1, 5, 300, 11_000, 27_000] {
        assert_samples_uniformly("after growth", &filled::<Kind>(entries));
    }

    let mut map = filled::<Kind>(20_000);
    map.retain(|_, value| *value < 5_000);
    assert_samples_uniformly("after retain", &map);
    unfill(&mut map, 200..5_000);
    assert_samples_uniformly("after removals", &map);
    assert_uniform(
        "the first draw of each seed",
        &map,
        (0..).map(|seed| *map.sample(seed).next().unwrap().1),
    );
    unfill(&mut map, 0..200);
    assert_eq!(map.sample(1).next(), None);

    let mut colliding = empty::<u64, Kind>(Hashing::Constant);
    fill(&mut colliding, 0..300);
    assert_samples_uniformly("with colliding keys", &colliding);
}

fn lowest_of_sample_gives_the_lowest_that_it_ranked<Kind: Table>() {
    let mut map = filled::<Kind>(5_000);
    for seed in 0..5_000 {
        let mut ranked = Vec::new();
        let lowest = map.lowest_of_sample(seed, 5, |_, &value| {
            ranked.push(value);
            value
        });
        let (evicted, value) = lowest.unwrap().remove_entry();
        assert_eq!((ranked.len(), ranked.iter().min()), (5, Some(&value)));
        assert_eq!((evicted, map.get(&evicted)), (key(value as usize), None));
    }
    assert!(map.lowest_of_sample(0, 5, |_, &value| value).is_none());
}

/// Runs one pass, and asserts that no step looks at more entries than it was given slots.
fn pass<Kind: Table>(
    map: &mut Counted<u64, Kind>,
    cursor: &mut Cursor,
    mut keep: impl FnMut(u64) -> bool,
) {
    const SLOTS: usize = 64;
    for _ in 0..2 * (map.stats().slots + map.len()) / SLOTS + 2 {
        let mut visits = 0;
        let complete = map.retain_step(cursor, SLOTS, |_, value| {
            visits += 1;
            keep(*value)
        });
        assert!(visits <= SLOTS, "a step visited {visits} entries");
        if complete {
            return;
        }
    }
    panic!("the pass does not end");
}

fn retain_step_visits_everything_in_bounded_steps<Kind: Table>() {
    for (hashing, entries) in
        [(Hashing::Good, 0), (Hashing::Good, 50), (Hashing::Good, 11_000), (Hashing::Constant, 300)]
    {
        let mut map = empty::<u64, Kind>(hashing);
        fill(&mut map, 0..entries);
        let mut cursor = Cursor::new();
        let mut visited = Vec::new();
        pass(&mut map, &mut cursor, |value| {
            visited.push(value);
            true
        });
        visited.sort_unstable();
        assert!(visited.into_iter().eq(0..entries as u64));

        // A pass may miss entries that its own removals moved, so expiry can take a few.
        for _ in 0..3 {
            pass(&mut map, &mut cursor, |value| value < entries as u64 / 2);
        }
        assert_holds(&map, 0..entries / 2);
    }
}

fn a_cursor_outlasts_changes_to_its_map<Kind: Table>() {
    let mut map = filled::<Kind>(3_000);
    let mut cursor = Cursor::new();
    for entries in (3_000..9_000).step_by(100) {
        map.retain_step(&mut cursor, 100, |_, _| true);
        fill(&mut map, entries..entries + 100);
    }
    unfill(&mut map, 10..9_000);
    map.shrink_to_fit();
    // The first pass only finishes the one that is under way.
    for _ in 0..2 {
        pass(&mut map, &mut cursor, |value| value < 9);
    }
    assert_holds(&map, 0..9);
}

for_every_table!(
    sample_is_uniform,
    lowest_of_sample_gives_the_lowest_that_it_ranked,
    retain_step_visits_everything_in_bounded_steps,
    a_cursor_outlasts_changes_to_its_map,
);
