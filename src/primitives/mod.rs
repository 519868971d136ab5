//! The locks and atomics that threads meet at. The package in `tests/schedules/` builds the crate with
//! shuttle's in their place, and so explores the orders in which they can meet.

#[cfg(feature = "cache")]
mod block_on;
mod lock;
mod visit;

#[cfg(feature = "cache")]
pub(crate) use self::block_on::block_on;
#[cfg(feature = "cache")]
pub(crate) use self::lock::unless_busy;
pub(crate) use self::lock::{lock, spin_for, try_lock, wait_for};
pub(crate) use self::visit::{HarmlessVisit, Visit};

#[cfg(not(dysect_shuttle))]
pub(crate) use std::{
    sync::{Mutex, MutexGuard, atomic},
    thread::{sleep, yield_now},
    thread_local,
};

#[cfg(dysect_shuttle)]
pub(crate) use shuttle::{
    sync::{Mutex, MutexGuard, atomic},
    thread::{sleep, yield_now},
    thread_local,
};

#[cfg(all(feature = "cache", dysect_shuttle))]
pub(crate) use shuttle::{
    sync::{RwLock, RwLockReadGuard, RwLockWriteGuard},
    thread,
};
#[cfg(all(feature = "cache", not(dysect_shuttle)))]
pub(crate) use std::{
    sync::{RwLock, RwLockReadGuard, RwLockWriteGuard},
    thread,
};
