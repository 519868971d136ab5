//! Waiting for a word to change. Where there is no futex, a waiter naps instead.

use std::sync::atomic::AtomicU32;
use std::time::Duration;

#[cfg(target_os = "linux")]
pub(crate) fn wait(word: &AtomicU32, seen: u32, longest: Duration) {
    // The call takes two longs, also where `timespec` has a wider time.
    let seconds = longest.as_secs().min(i32::MAX as u64);
    let timeout = [seconds as libc::c_long, longest.subsec_nanos() as libc::c_long];
    let operation = libc::FUTEX_WAIT | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the kernel only reads the word and the timeout, which both outlive the call.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, seen, timeout.as_ptr()) };
}

#[cfg(target_os = "linux")]
pub(crate) fn wake_all(word: &AtomicU32) {
    let operation = libc::FUTEX_WAKE | libc::FUTEX_PRIVATE_FLAG;
    // SAFETY: the kernel uses the address only to find the threads that wait on it.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, i32::MAX) };
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn wait(_: &AtomicU32, _: u32, longest: Duration) {
    std::thread::sleep(longest.min(Duration::from_millis(1)));
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn wake_all(_: &AtomicU32) {}
