//! One limit for the whole process, with `Metered` over the system's allocator. The package in
//! `tests/hosts/` runs the same tests over jemalloc and mimalloc.

#![cfg(all(target_os = "linux", target_pointer_width = "64"))]

mod heaps;
#[cfg(all(feature = "cache", target_env = "gnu"))]
mod objects;
#[path = "../memory/process.rs"]
#[allow(dead_code)]
mod process;
#[path = "../common/service.rs"]
mod service;
#[cfg(target_env = "gnu")]
mod trim;

#[global_allocator]
static HEAP: dysect::Metered<std::alloc::System> = dysect::Metered::new(std::alloc::System);

/// glibc moves the pages of a large block instead.
const REALLOC_COPIES: bool = false;
