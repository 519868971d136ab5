//! Pauses a thread in the middle of a copy or at a system call, to show which locks it holds there.

use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Mutex, mpsc};
use std::time::Duration;
use std::{io, mem, panic, process, ptr, thread};

/// The threads here poll, since a signal handler may use no lock.
const POLL_INTERVAL: Duration = Duration::from_micros(100);

/// The signal handler and these flags belong to the process, so one pause is set up at a time.
static TURN: Mutex<()> = Mutex::new(());
static PAGE: AtomicUsize = AtomicUsize::new(0);
static PAGE_SIZE: AtomicUsize = AtomicUsize::new(0);
static IS_PAUSED: AtomicBool = AtomicBool::new(false);
static MAY_RESUME: AtomicBool = AtomicBool::new(false);

fn protect(access: libc::c_int) {
    let page = ptr::without_provenance_mut(PAGE.load(SeqCst));
    // SAFETY: the page lies inside the buffer that `pause_in_copy` has borrowed. Its contents stay,
    // and `on_fault` makes it accessible before any access to it completes.
    if unsafe { libc::mprotect(page, PAGE_SIZE.load(SeqCst), access) } != 0 {
        process::abort();
    }
}

extern "C" fn on_fault(_: libc::c_int) {
    IS_PAUSED.store(true, SeqCst);
    while !MAY_RESUME.load(SeqCst) {
        thread::sleep(POLL_INTERVAL);
    }
    protect(libc::PROT_READ | libc::PROT_WRITE);
}

/// Runs `work`, and pauses it where it first touches the middle of `buffer` until `meanwhile` has
/// run on this thread. Returns the result of `meanwhile`, or `None` if `work` never came there.
///
/// `buffer` must have at least four pages. The process aborts if `work` reallocates it.
pub fn pause_in_copy<R>(
    buffer: &mut Vec<u8>,
    work: impl FnOnce(&mut Vec<u8>) + Send,
    meanwhile: impl FnOnce() -> R,
) -> Option<R> {
    let _turn = TURN.lock();
    // SAFETY: `sysconf` takes no pointer.
    let page_size = unsafe { libc::sysconf(libc::_SC_PAGESIZE) } as usize;
    assert!(buffer.len() >= 4 * page_size);
    let block = (buffer.as_ptr().addr(), buffer.capacity());
    PAGE.store((block.0 + buffer.len() / 2).next_multiple_of(page_size), SeqCst);
    PAGE_SIZE.store(page_size, SeqCst);
    IS_PAUSED.store(false, SeqCst);
    MAY_RESUME.store(false, SeqCst);
    // SAFETY: zeros are a valid `sigaction`, and the handler uses only atomics and system calls. It
    // is reset when it has run once, so a real fault still ends the process.
    let old = unsafe {
        let [mut new, mut old]: [libc::sigaction; 2] = mem::zeroed();
        (new.sa_sigaction, new.sa_flags) = (on_fault as *const () as usize, libc::SA_RESETHAND);
        assert_eq!(libc::sigaction(libc::SIGSEGV, &new, &mut old), 0);
        old
    };
    protect(libc::PROT_NONE);
    let (worked, result) = thread::scope(|scope| {
        let worker = scope.spawn(|| work(buffer));
        while !IS_PAUSED.load(SeqCst) && !worker.is_finished() {
            thread::sleep(POLL_INTERVAL);
        }
        let caught = || panic::catch_unwind(panic::AssertUnwindSafe(meanwhile));
        let result = IS_PAUSED.load(SeqCst).then(caught);
        MAY_RESUME.store(true, SeqCst);
        (worker.join(), result)
    });
    if (buffer.as_ptr().addr(), buffer.capacity()) != block {
        process::abort();
    }
    protect(libc::PROT_READ | libc::PROT_WRITE);
    // SAFETY: `old` is the action that the kernel reported above.
    unsafe { libc::sigaction(libc::SIGSEGV, &old, ptr::null_mut()) };
    worked.and(result.transpose()).unwrap_or_else(|payload| panic::resume_unwind(payload))
}

/// Makes each call of this thread that maps, unmaps or changes memory wait for an answer on the
/// returned descriptor. The filter ends with the thread.
fn report_memory_calls() -> io::Result<OwnedFd> {
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W};
    let step = |code: u32, jf, k| libc::sock_filter { code: code as u16, jt: 0, jf, k };
    let calls =
        [libc::SYS_mmap, libc::SYS_munmap, libc::SYS_mremap, libc::SYS_mprotect, libc::SYS_madvise];
    // The first word of a filter's input is the number of the call.
    let mut steps = vec![step(BPF_LD | BPF_W | BPF_ABS, 0, 0)];
    for call in calls {
        steps.push(step(BPF_JMP | BPF_JEQ, 1, call as u32));
        steps.push(step(BPF_RET, 0, libc::SECCOMP_RET_USER_NOTIF));
    }
    steps.push(step(BPF_RET, 0, libc::SECCOMP_RET_ALLOW));
    let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
    let (mode, flags) = (libc::SECCOMP_SET_MODE_FILTER, libc::SECCOMP_FILTER_FLAG_NEW_LISTENER);
    // SAFETY: `program` points to `steps`, which the kernel copies during the call. A result that
    // is not negative is a new descriptor that nothing else owns.
    unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1_usize, 0_usize, 0_usize, 0_usize);
        match libc::syscall(libc::SYS_seccomp, mode, flags, &raw const program) {
            ..0 => Err(io::Error::last_os_error()),
            descriptor => Ok(OwnedFd::from_raw_fd(descriptor as i32)),
        }
    }
}

/// Runs `work` on a new thread, and pauses it before each system call that maps, unmaps or changes
/// memory until `meanwhile` has run on this thread.
///
/// The paused thread may hold a lock of `malloc`, so `meanwhile` must not allocate.
///
/// # Errors
///
/// If the host has no seccomp notifications. `work` has then not run.
pub fn pause_at_memory_calls(
    work: impl FnOnce() + Send,
    mut meanwhile: impl FnMut(),
) -> io::Result<()> {
    let (sender, receiver) = mpsc::sync_channel(1);
    thread::scope(|scope| {
        let worker = scope.spawn(move || {
            let listener = report_memory_calls();
            let is_filtered = listener.is_ok();
            sender.send(listener).unwrap();
            is_filtered.then(work);
        });
        // A blocking `recv` may allocate.
        let listener = loop {
            match receiver.try_recv() {
                Ok(listener) => break listener?,
                Err(_) => thread::sleep(POLL_INTERVAL),
            }
        };
        let fd = listener.as_raw_fd();
        while !worker.is_finished() {
            let mut poll = libc::pollfd { fd, events: libc::POLLIN, revents: 0 };
            // SAFETY: each call gets the structure that its request names, and the kernel asks for
            // a notification that is all zeros.
            let call = unsafe {
                let mut call: libc::seccomp_notif = mem::zeroed();
                let is_ready = libc::poll(&mut poll, 1, 10) == 1 && poll.revents == libc::POLLIN;
                (is_ready && libc::ioctl(fd, libc::SECCOMP_IOCTL_NOTIF_RECV, &raw mut call) == 0)
                    .then_some(call)
            };
            let Some(libc::seccomp_notif { id, .. }) = call else { continue };
            meanwhile();
            let flags = libc::SECCOMP_USER_NOTIF_FLAG_CONTINUE as u32;
            let mut answer = libc::seccomp_notif_resp { id, val: 0, error: 0, flags };
            // SAFETY: `answer` is the structure of this request, and lets the call run unchanged.
            unsafe { libc::ioctl(fd, libc::SECCOMP_IOCTL_NOTIF_SEND, &raw mut answer) };
        }
        Ok(())
    })
}
