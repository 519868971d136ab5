//! What the tests run on, and how one says that it cannot run there.

use std::thread;

/// Whether the tests were built for another architecture than that of the machine which built them.
pub fn is_foreign() -> bool {
    cfg!(foreign)
}

/// Whether a sanitizer watches the tests. It keeps freed blocks and pads the others, so the resident
/// size says little.
pub fn is_sanitized() -> bool {
    cfg!(sanitized)
}

/// Whether either of those holds. The tests then take smaller sizes, and do not trust the kernel's
/// figures, which may describe an emulator.
pub fn is_emulated() -> bool {
    is_foreign() || is_sanitized()
}

/// Says why the current test cannot run here, or cannot run to its end. `scripts/steps.sh` gathers
/// these lines.
pub fn skip(reason: &str) {
    // The harness names each test's thread after the test.
    let thread = thread::current();
    let test = thread.name().expect("only a test's own thread skips it");
    write_past_harness(&format!("SKIPPED {test}: {reason}\n"));
}

/// The harness hides what a passing test prints. This takes no lock either, since in a forked child
/// a thread that no longer exists may hold that of `stderr`.
#[cfg(unix)]
fn write_past_harness(line: &str) {
    // SAFETY: the call reads only the bytes of `line`.
    let written = unsafe { libc::write(libc::STDERR_FILENO, line.as_ptr().cast(), line.len()) };
    assert_eq!(usize::try_from(written), Ok(line.len()), "cannot report: {line}");
}

#[cfg(not(unix))]
fn write_past_harness(line: &str) {
    std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes()).expect("stderr is open");
}
