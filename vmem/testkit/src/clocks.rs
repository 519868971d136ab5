//! The system's clocks, shifted as if the date had been set or the machine had slept.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

static DATE: AtomicI64 = AtomicI64::new(0);
static SLEPT: AtomicI64 = AtomicI64::new(0);

/// Moves the date, in a program that has [`shiftable_clocks!`](crate::shiftable_clocks).
pub fn move_date(seconds: i64) {
    DATE.fetch_add(seconds, Relaxed);
}

/// Moves the clocks that count a suspend.
pub fn suspend(seconds: i64) {
    move_date(seconds);
    SLEPT.fetch_add(seconds, Relaxed);
}

#[doc(hidden)]
pub fn read_shifted(clock: i32, time: &mut std::mem::MaybeUninit<[i64; 2]>) -> i32 {
    // SAFETY: on a 64-bit target a `timespec` is two such words, which the kernel fills.
    unsafe {
        if libc::syscall(libc::SYS_clock_gettime, clock, time.as_mut_ptr()) != 0 {
            return -1;
        }
        time.assume_init_mut()[0] += match clock {
            libc::CLOCK_REALTIME | libc::CLOCK_REALTIME_COARSE => DATE.load(Relaxed),
            libc::CLOCK_BOOTTIME => SLEPT.load(Relaxed),
            _ => 0,
        };
    }
    0
}

/// Takes the place of the C library's `clock_gettime` in the program that uses it.
#[macro_export]
macro_rules! shiftable_clocks {
    () => {
        // SAFETY: it has the signature of the function that it replaces.
        #[allow(unsafe_code)]
        #[unsafe(no_mangle)]
        extern "C" fn clock_gettime(clock: i32, time: &mut std::mem::MaybeUninit<[i64; 2]>) -> i32 {
            $crate::read_shifted(clock, time)
        }
    };
}
