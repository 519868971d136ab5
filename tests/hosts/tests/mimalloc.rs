//! The tests of a metered heap, over mimalloc.

use dysect::Metered;
use mimalloc::MiMalloc;

#[path = "../../process/heaps/mod.rs"]
mod heaps;
#[path = "../../memory/process.rs"]
#[allow(dead_code)]
mod process;
#[path = "../../common/service.rs"]
mod service;

#[global_allocator]
static HEAP: Metered<MiMalloc> = Metered::new(MiMalloc);

const REALLOC_COPIES: bool = true;
