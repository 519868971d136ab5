//! The locks and atomics that threads meet at. The package in `schedules/` builds the crate with
//! shuttle's in their place, and so explores the orders in which they can meet.

mod lock;
mod visit;

pub(crate) use self::lock::{lock, spin_for, try_lock, wait_for};
pub(crate) use self::visit::{HarmlessVisit, Visit};

#[cfg(not(dysect_shuttle))]
pub(crate) use std::{
    sync::{Condvar, Mutex, MutexGuard, atomic},
    thread::{sleep, yield_now},
    thread_local,
};

#[cfg(dysect_shuttle)]
pub(crate) use shuttle::{
    sync::{Condvar, Mutex, MutexGuard, atomic},
    thread::{sleep, yield_now},
    thread_local,
};

#[cfg(all(feature = "cache", dysect_shuttle))]
pub(crate) use shuttle::thread;
#[cfg(all(feature = "cache", not(dysect_shuttle)))]
pub(crate) use std::thread;

/// Sleeps until an event has come. WebAssembly has no such sleep, so there it may return earlier.
#[cfg(feature = "cache")]
pub(crate) fn block_on(listener: event_listener::EventListener) {
    #[cfg(not(any(dysect_shuttle, target_family = "wasm")))]
    event_listener::Listener::wait(listener);
    #[cfg(target_family = "wasm")]
    {
        drop(listener);
        yield_now();
    }
    #[cfg(dysect_shuttle)]
    shuttle::future::block_on(listener);
}
