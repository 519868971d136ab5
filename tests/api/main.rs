//! The public API: that it is std's where std has one, and does what its docs say elsewhere.

#[path = "../common/order.rs"]
mod order;
#[path = "../common/threads.rs"]
mod threads;

mod batches;
mod concurrent;
mod entries;
mod fallible;
mod formatting;
mod hash_table;
mod maps;
mod parallel;
mod serialization;
mod sets;
mod types;

use std::panic::{AssertUnwindSafe, catch_unwind};

use order::sorted;

/// The message that `call` must panic with.
#[track_caller]
fn panic_message<R>(call: impl FnOnce() -> R) -> String {
    let payload =
        catch_unwind(AssertUnwindSafe(|| drop(call()))).expect_err("the call should panic");
    match payload.downcast::<String>() {
        Ok(message) => *message,
        Err(other) => other.downcast_ref::<&str>().expect("the payload should be text").to_string(),
    }
}

/// A key whose identity is its number, with a label that tells equal keys apart.
#[derive(Clone, Copy, Debug)]
struct Labelled(u32, &'static str);

impl PartialEq for Labelled {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Labelled {}

impl std::hash::Hash for Labelled {
    fn hash<H: std::hash::Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}
