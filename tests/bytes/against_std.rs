//! Seeded random scripts, held to the answers of a std map with deadlines.

use std::ops::Range;

use arbitrary::Unstructured;

use crate::common::table::is_long;
use crate::model::run_bytes;

fn run_scripts(seeds: Range<u64>) {
    let run_one = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let bytes: Vec<u8> = (0..2500).map(|_| rng.u8(..)).collect();
        let mut script = Unstructured::new(&bytes);
        let setup = script.arbitrary().unwrap();
        println!("seed {seed}: {setup:?}");
        run_bytes(&setup, script)
    };
    let [refused, evicted] = seeds.map(run_one).fold([0; 2], |[a, b], [c, d]| [a + c, b + d]);
    assert!(refused > 100 && evicted > 100, "the scripts must fill their maps");
}

#[test]
fn stores_and_caches_give_std_answers() {
    run_scripts(0..30);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn stores_and_caches_give_std_answers_to_more_scripts() {
    run_scripts(30..if is_long() { 400 } else { 100 });
}
