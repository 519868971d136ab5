//! What keeps memory under a ceiling.
//!
//! | File | Job |
//! |---|---|
//! | `process` | One limit for the whole process |
//! | `elastic`, `member` | Members of a budget that take room from each other |
//! | `ledger` | One table's count of its bytes |
//! | `budget`, `charge`, `stats` | A limit that many share, and bytes that are paid for |
//! | `alloc` | Allocation that fails with an error |

mod alloc;
mod budget;
mod charge;
mod elastic;
mod ledger;
mod member;
mod process;
mod stats;

pub(crate) use self::alloc::{Boxed, refused, try_filled, try_reserve};
pub use self::budget::Budget;
pub use self::charge::Charge;
pub(crate) use self::elastic::{Membership, Patience};
pub(crate) use self::ledger::{Ceilings, Ledger};
pub(crate) use self::member::{Member, Offer, Traffic};
pub(crate) use self::process::HEAP;
pub use self::stats::BudgetStats;
