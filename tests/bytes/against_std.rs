//! Seeded random scripts, held to the answers of a std map with deadlines.

use arbitrary::Unstructured;

use crate::common::table::{is_emulated, is_long};
use crate::model::run_bytes;

#[test]
fn stores_and_caches_give_std_answers() {
    let seeds = if is_emulated() { 30 } else { 100 + 300 * u64::from(is_long()) };
    let run_one = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let bytes: Vec<u8> = (0..2500).map(|_| rng.u8(..)).collect();
        let mut script = Unstructured::new(&bytes);
        let setup = script.arbitrary().unwrap();
        println!("seed {seed}: {setup:?}");
        run_bytes(&setup, script)
    };
    let [refused, evicted] = (0..seeds).map(run_one).fold([0; 2], |[a, b], [c, d]| [a + c, b + d]);
    assert!(refused > 100 && evicted > 100, "the scripts must fill their maps");
}
