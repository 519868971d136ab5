//! The tests that are slow to compile, for a check that cannot wait for the long run:
//! the model test of all eight tables, and the tests of many types of key, value and table.
//!
//! It runs only when it is named: `cargo test --all-features --test many_types -- --include-ignored`.

#[path = "../common/mod.rs"]
mod common;

#[path = "../concurrent/panics.rs"]
mod concurrent_panics;
mod large_values;
mod layouts;
mod links;
#[allow(dead_code, reason = "the suite of the tables uses the rest")]
mod maps;
#[allow(dead_code, unused_imports, reason = "the suite of the tables uses the rest")]
mod model;
mod scripts;
mod settings;
mod soundness;
mod waiting;
mod words;

use common::{for_every_table, sorted};
use maps::{Counted, builder, filled, slack};

#[global_allocator]
static ALLOCATOR: dysect_testkit::Watched = dysect_testkit::Watched;

fn integer_keys_give_std_answers<Kind: common::table::Table>() {
    scripts::small_and_large::<u64, Kind>();
}

for_every_table!(in_every_run: integer_keys_give_std_answers);
