//! Taking a lock: spin for a moment, then sleep, and ignore poison.

use std::sync::{PoisonError, TryLockError, TryLockResult};

use super::{Mutex, MutexGuard};

/// A thread tries a lock this often before it sleeps, with pauses that start at this length: for
/// about 20 µs in all. That outlasts a batch or an eviction, which std's own spinning does not, and
/// a sleep costs both threads about as much.
const SPINS: u32 = if cfg!(dysect_shuttle) { 0 } else { 16 };
const PAUSES: u32 = 8;

/// Takes a lock even if a panic has poisoned it: a user's code runs only while the state is whole.
#[inline]
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    try_lock(mutex).unwrap_or_else(|| wait_for(mutex))
}

#[inline]
pub(crate) fn try_lock<T>(mutex: &Mutex<T>) -> Option<MutexGuard<'_, T>> {
    unless_busy(mutex.try_lock())
}

/// The guard from a try for any kind of lock.
#[inline]
pub(crate) fn unless_busy<G>(attempt: TryLockResult<G>) -> Option<G> {
    match attempt {
        Ok(guard) => Some(guard),
        Err(TryLockError::Poisoned(poisoned)) => Some(poisoned.into_inner()),
        Err(TryLockError::WouldBlock) => None,
    }
}

/// Tries a lock for a moment.
pub(crate) fn spin_for<T>(mutex: &Mutex<T>) -> Option<MutexGuard<'_, T>> {
    (0..SPINS).find_map(|round| {
        (0..PAUSES << round.min(3)).for_each(|_| std::hint::spin_loop());
        try_lock(mutex)
    })
}

#[cold]
pub(crate) fn wait_for<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    spin_for(mutex).unwrap_or_else(|| mutex.lock().unwrap_or_else(PoisonError::into_inner))
}
