//! Code that exists only to be tested as documentation. `manual.rs`, which holds the manual's
//! pages, is mounted at the top of the crate so that rustdoc shows it there.

mod compile_fail;
mod debug_build;
