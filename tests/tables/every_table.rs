//! The model test of all eight tables, for a check that cannot wait for the long run to compile.
//!
//! It runs only when it is named: `cargo test --all-features --test every_table`.

#[path = "../common/mod.rs"]
mod common;

#[allow(dead_code, unused_imports, reason = "the suite of the tables uses the rest")]
mod model;
mod scripts;

use common::for_every_table;

#[global_allocator]
static ALLOCATOR: dysect_testkit::Watched = dysect_testkit::Watched;

fn integer_keys_give_std_answers<Kind: common::table::Table>() {
    scripts::small_and_large::<u64, Kind>();
}

for_every_table!(in_every_run: integer_keys_give_std_answers);
