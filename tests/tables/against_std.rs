//! Seeded random scripts, held to std's answers for each table and each of the paper's variants,
//! and to hashbrown's for `HashTable`.

use arbitrary::{Arbitrary, Unstructured};

use crate::common::table::{Table, is_emulated, is_long};
use crate::common::watch::{Hashing, Key};
use crate::common::{KIB, for_every_table};
use crate::model::{Setup, run, run_values};

type Runner = fn(&Setup, Unstructured<'_>) -> usize;

/// Runs a script for each seed, and returns the most bytes that a table held.
fn run_scripts(run: Runner, seeds: u64, length: usize, adjust: impl Fn(&mut Setup)) -> usize {
    let run_one = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let bytes: Vec<u8> = (0..length).map(|_| rng.u8(..)).collect();
        let mut script = Unstructured::new(&bytes);
        let mut setup = Setup::arbitrary(&mut script).unwrap();
        adjust(&mut setup);
        println!("seed {seed}: {setup:?}");
        run(&setup, script)
    };
    // An emulator is slow, and keeps memory for every range that was ever reserved.
    let share = if is_emulated() {
        12
    } else if is_long() {
        1
    } else {
        4
    };
    let seeds = seeds.div_ceil(share).max(2);
    (0..seeds).map(run_one).max().unwrap()
}

fn small_and_large<K: Key, Kind: Table>() {
    run_at_all_sizes(run::<K, Kind>);
}

fn run_at_all_sizes(run: Runner) {
    run_scripts(run, 100, 3000, |setup| setup.spread %= 6);
    run_scripts(run, 12, 1000, |setup| setup.spread = 10);
    let most_bytes = run_scripts(run, 2, 1500, |setup| {
        (setup.hashing, setup.spread, setup.ceiling, setup.tuning) =
            (Hashing::Good, 11, None, None);
    });
    assert!(most_bytes > 256 * KIB, "the scripts must reach well past the small form");
}

fn integer_keys_give_std_answers<Kind: Table>() {
    small_and_large::<u64, Kind>();
}

fn string_keys_give_std_answers<Kind: Table>() {
    small_and_large::<String, Kind>();
}

for_every_table!(in_every_run: integer_keys_give_std_answers);
for_every_table!(string_keys_give_std_answers);

#[test]
fn hash_table_gives_hashbrowns_answers() {
    run_at_all_sizes(run_values);
    run_scripts(run_values, 400, 600, |setup| setup.spread %= 9);
}

#[cfg(long_tests)]
mod variants {
    use dysect::kind::{Cuckoo, Dysect, Heap, Vm};

    use super::small_and_large;

    #[test]
    fn dysect_with_4_slots_and_3_choices_gives_std_answers() {
        small_and_large::<u64, Dysect<Vm, 4, 3>>();
    }

    #[test]
    fn dysect_with_8_slots_and_2_choices_gives_std_answers() {
        small_and_large::<u64, Dysect<Heap, 8, 2>>();
    }

    #[test]
    fn dysect_with_4_slots_and_2_choices_gives_std_answers() {
        small_and_large::<String, Dysect<Vm, 4, 2>>();
    }

    #[test]
    fn cuckoo_with_4_slots_and_3_choices_gives_std_answers() {
        small_and_large::<String, Cuckoo<Heap, 4, 3>>();
    }

    #[test]
    fn cuckoo_with_8_slots_and_2_choices_gives_std_answers() {
        small_and_large::<u64, Cuckoo<Vm, 8, 2>>();
    }

    #[test]
    fn cuckoo_with_4_slots_and_2_choices_gives_std_answers() {
        small_and_large::<u64, Cuckoo<Vm, 4, 2>>();
    }
}
