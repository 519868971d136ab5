//! Running a future on the calling thread.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use super::thread::{self, Thread};

struct Unpark(Thread);

impl Wake for Unpark {
    fn wake(self: Arc<Self>) {
        self.0.unpark();
    }
}

/// Polls `future` until it is ready, and sleeps in between. One that is ready at once costs no
/// waker, so the future must take a new waker each time that it is polled.
#[inline]
pub(crate) fn block_on<F: Future>(mut future: Pin<&mut F>) -> F::Output {
    let mut waker: Option<Waker> = None;
    loop {
        let mut context = Context::from_waker(waker.as_ref().unwrap_or(Waker::noop()));
        if let Poll::Ready(output) = future.as_mut().poll(&mut context) {
            return output;
        }
        match waker {
            Some(_) => thread::park(),
            None => waker = Some(Arc::new(Unpark(thread::current())).into()),
        }
    }
}
