//! What keeps memory under a ceiling: a shared budget, each collection's ledger of bytes, and
//! allocation that fails with an error.

mod alloc;
mod budget;
mod ledger;

pub(crate) use self::alloc::{Boxed, refused, try_filled, try_reserve};
pub use self::budget::{Budget, Charge};
pub(crate) use self::ledger::{Ceilings, Ledger};
