//! The tests of a metered heap, over jemalloc.

use dysect::Metered;
use tikv_jemallocator::Jemalloc;

#[path = "../../process/heaps/mod.rs"]
mod heaps;
#[path = "../../memory/process.rs"]
#[allow(dead_code)]
mod process;
#[path = "../../common/service.rs"]
mod service;

#[global_allocator]
static HEAP: Metered<Jemalloc> = Metered::new(Jemalloc);

const REALLOC_COPIES: bool = true;
