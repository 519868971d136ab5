//! What keeps memory under a ceiling. Each file imports only from those below it.
//!
//! | File | Job |
//! |---|---|
//! | `process` | One limit for the whole process |
//! | `elastic` | A budget whose members take room from each other |
//! | `ledger`, `charge` | One table's count of its bytes, and a user's |
//! | `budget`, `stats` | The public face of a limit that many share |
//! | `reclaim` | The one loop that finds room |
//! | `member` | What a member does, and the choice among them |
//! | `room` | Bytes that are paid for |
//! | `account` | The counters behind a limit |
//! | `alloc` | Allocation that fails with an error |

mod account;
mod alloc;
mod budget;
mod charge;
mod elastic;
mod ledger;
mod member;
mod process;
mod reclaim;
mod room;
mod stats;

pub(crate) use self::account::{Account, Owner};
pub(crate) use self::alloc::{Boxed, refused, try_filled, try_reserve};
pub use self::budget::Budget;
pub use self::charge::Charge;
pub(crate) use self::ledger::{Ceilings, Ledger};
#[cfg(feature = "cache")]
pub(crate) use self::member::SharedMember;
pub(crate) use self::member::{Asker, Member, Members, Membership, Offer, Receiver};
pub(crate) use self::process::HEAP;
pub(crate) use self::reclaim::{Patience, Search};
pub(crate) use self::room::Room;
pub use self::stats::BudgetStats;
