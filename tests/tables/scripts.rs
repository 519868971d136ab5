//! Seeded random scripts for the model, at several sizes of table.

use arbitrary::{Arbitrary, Unstructured};

use crate::common::KIB;
use crate::common::table::{Table, is_emulated, is_long};
use crate::common::watch::{Hashing, Key};
use crate::model::{Setup, run};

pub type Runner = fn(&Setup, Unstructured<'_>) -> usize;

/// Runs a script for each seed, and returns the most bytes that a table held.
pub fn run_scripts(run: Runner, seeds: u64, length: usize, adjust: impl Fn(&mut Setup)) -> usize {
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

pub fn small_and_large<K: Key, Kind: Table>() {
    run_at_all_sizes(run::<K, Kind>);
}

pub fn run_at_all_sizes(run: Runner) {
    run_scripts(run, 100, 3000, |setup| setup.spread %= 6);
    run_scripts(run, 12, 1000, |setup| setup.spread = 10);
    let most_bytes = run_scripts(run, 2, 1500, |setup| {
        (setup.hashing, setup.spread, setup.ceiling, setup.tuning) =
            (Hashing::Good, 11, None, None);
    });
    assert!(most_bytes > 256 * KIB, "the scripts must reach well past the small form");
}
