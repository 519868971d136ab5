//! Makes system calls fail on demand, for the tests.

use std::cell::Cell;
use std::io;

use super::call::Call;

/// Given the index of a call and its kind, the `errno` with which it is to fail.
type Rule = Box<dyn Fn(usize, Call) -> Option<i32>>;

thread_local! {
    static RULE: Cell<Option<Rule>> = const { Cell::new(None) };
    static CALLS: Cell<usize> = const { Cell::new(0) };
}

pub(super) fn intercept(call: Call) -> io::Result<()> {
    let rule = RULE.take();
    let index = CALLS.replace(CALLS.get() + 1);
    let errno = rule.as_ref().and_then(|rule| rule(index, call));
    RULE.set(rule);
    errno.map_or(Ok(()), |errno| Err(io::Error::from_raw_os_error(errno)))
}

/// Runs `work` with calls failing by `rule`, and counts the calls that it makes.
pub(crate) fn with_failures<T>(
    rule: impl Fn(usize, Call) -> Option<i32> + 'static,
    work: impl FnOnce() -> T,
) -> (T, usize) {
    RULE.set(Some(Box::new(rule)));
    CALLS.set(0);
    let result = work();
    RULE.set(None);
    (result, CALLS.get())
}
