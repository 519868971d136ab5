//! Runs each example at a small scale, as a user would, and checks what it prints.
//!
//! The examples take long to build, so this suite belongs to the long tier.

#![cfg(all(target_os = "linux", long_tests))]

/// The example of that name. Under an emulator, which cannot start it, the test ends here.
macro_rules! example {
    ($name:literal) => {
        match crate::program::Program::example($name) {
            Some(program) => program,
            None => return dysect_testkit::skip("a foreign target cannot start the examples"),
        }
    };
}

mod cache;
mod memwatch;
mod program;
mod restarts;
mod wordcount;
