//! Drives `ByteMap` against a std map with deadlines, with the scripts that the property tests use.
//!
//! Run it with `scripts/fuzz SECONDS`.

#![no_main]

mod common {
    pub use super::{bytes, watch};
}
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/common/bytes.rs"]
pub mod bytes;
#[path = "../../tests/bytes/model.rs"]
mod model;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../../tests/common/watch.rs"]
pub mod watch;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let mut script = arbitrary::Unstructured::new(input);
    if let Ok(setup) = script.arbitrary() {
        model::run_bytes(&setup, script);
    }
});
