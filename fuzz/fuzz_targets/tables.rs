//! Drives all eight tables against std, and `HashTable` against hashbrown, with the scripts that
//! the property tests use.
//!
//! Run it with `scripts/fuzz SECONDS`.

#![no_main]

mod common {
    pub use super::{order, table, watch};
}
#[path = "../../tests/tables/model/mod.rs"]
mod model;
#[path = "../../tests/common/order.rs"]
pub mod order;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/common/table.rs"]
pub mod table;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/common/watch.rs"]
pub mod watch;

use arbitrary::Unstructured;
use dysect::kind::{Cuckoo, Dysect, Heap, Linear, RobinHood, Vm};
use model::{Setup, run, run_values};

/// Integer keys are compared directly and any other key has a tag, so each table comes twice.
/// `HashTable` has more operations of its own, and gets a larger share.
const TABLES: [fn(&Setup, Unstructured<'_>) -> usize; 21] = [
    run_values,
    run_values,
    run_values,
    run::<u64, Dysect<Vm>>,
    run::<u64, Dysect<Heap>>,
    run::<u64, Linear<Vm>>,
    run::<u64, Linear<Heap>>,
    run::<u64, RobinHood<Vm>>,
    run::<u64, RobinHood<Heap>>,
    run::<u64, Cuckoo<Vm>>,
    run::<u64, Cuckoo<Heap>>,
    run::<u64, Dysect<Vm, 4, 2>>,
    run::<String, Dysect<Vm>>,
    run::<String, Dysect<Heap>>,
    run::<String, Linear<Vm>>,
    run::<String, Linear<Heap>>,
    run::<String, RobinHood<Vm>>,
    run::<String, RobinHood<Heap>>,
    run::<String, Cuckoo<Vm>>,
    run::<String, Cuckoo<Heap>>,
    run::<String, Cuckoo<Vm, 4, 2>>,
];

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let mut script = Unstructured::new(bytes);
    if let Ok((table, setup)) = script.arbitrary::<(u8, Setup)>() {
        TABLES[usize::from(table) % TABLES.len()](&setup, script);
    }
});
