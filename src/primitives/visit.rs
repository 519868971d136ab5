//! What each thread is inside of. A nested call then panics where it would otherwise deadlock, and
//! a thread that holds a lock does not wait for one that may need it.

use std::cell::Cell;
use std::ptr;

use super::thread_local;

/// A thread may be inside of many collections, each in a closure of the one before. It remembers
/// this many, and a nested call on any deeper one would wait for ever.
const DEEPEST: usize = 32;

struct Inside {
    depth: Cell<usize>,
    /// How many of the visits are in a place whose lock no search for room takes.
    harmless: Cell<usize>,
    /// Whether the thread has put anything off until it holds no lock, and the wait among that.
    has_put_off: Cell<bool>,
    wait: Cell<Option<fn()>>,
    places: [Cell<usize>; DEEPEST],
}

thread_local! {
    /// It has no destructor, so an allocator may read it at any time.
    static INSIDE: Inside = const {
        Inside { depth: Cell::new(0), harmless: Cell::new(0), has_put_off: Cell::new(false), wait: Cell::new(None), places: [const { Cell::new(0) }; DEEPEST] }
    };
}

#[cfg(feature = "cache")]
thread_local! {
    /// All else that it has put off.
    static TASKS: Cell<Vec<Box<dyn FnOnce()>>> = const { Cell::new(Vec::new()) };
}

impl Inside {
    #[inline(never)]
    fn has(&self, address: usize) -> bool {
        self.places.iter().take(self.depth.get()).any(|place| place.get() == address)
    }

    #[inline]
    fn enter(&self, address: usize) {
        self.places.get(self.depth.get()).into_iter().for_each(|place| place.set(address));
        self.depth.set(self.depth.get() + 1);
    }

    #[cold]
    fn catch_up(&self) {
        if self.depth.get() > self.harmless.get() {
            return;
        }
        self.has_put_off.set(false);
        #[cfg(feature = "cache")]
        TASKS.try_with(Cell::take).into_iter().flatten().for_each(|task| task());
        self.wait.take().into_iter().for_each(|wait| wait());
    }
}

/// Notes that this thread is inside of something, until it is dropped. Visits end in reverse order,
/// and each after the lock that it stands for.
pub(crate) struct Visit(());

impl Visit {
    /// Panics with `complaint` if the thread is inside of `place` already.
    #[inline]
    #[track_caller]
    pub(crate) fn to<T: ?Sized>(place: &T, complaint: &str) -> Self {
        let address = ptr::from_ref(place).addr();
        let enter = |inside: &Inside| {
            let is_new = inside.depth.get() == 0 || !inside.has(address);
            is_new.then(|| inside.enter(address)).is_some()
        };
        assert!(INSIDE.with(enter), "{complaint}");
        Self(())
    }

    /// For a caller that may be inside of `place` already, and so does not wait for its lock.
    #[inline]
    pub(crate) fn again<T: ?Sized>(place: &T) -> Self {
        INSIDE.with(|inside| inside.enter(ptr::from_ref(place).addr()));
        Self(())
    }

    #[inline]
    pub(crate) fn is_in<T: ?Sized>(place: &T) -> bool {
        INSIDE.with(|inside| inside.has(ptr::from_ref(place).addr()))
    }

    /// Whether this thread may hold a lock that a search for room needs. It never panics.
    pub(crate) fn holds_a_lock() -> bool {
        INSIDE.try_with(|inside| inside.depth.get() > inside.harmless.get()).unwrap_or(true)
    }

    /// Has this thread call `wait` when it no longer [holds a lock](Self::holds_a_lock). That
    /// replaces any earlier one. It allocates nothing, and never panics.
    pub(crate) fn after_last_lock(wait: fn()) {
        _ = INSIDE.try_with(|inside| {
            inside.wait.set(Some(wait));
            inside.has_put_off.set(true);
        });
    }

    /// Runs `task` as soon as this thread holds no lock, or now if the thread is ending.
    #[cfg(feature = "cache")]
    pub(crate) fn outside_locks(task: impl FnOnce() + 'static) {
        let Some(Ok(mut tasks)) = Self::holds_a_lock().then(|| TASKS.try_with(Cell::take)) else {
            return task();
        };
        tasks.push(Box::new(task));
        TASKS.with(|waiting| waiting.set(tasks));
        INSIDE.with(|inside| inside.has_put_off.set(true));
    }

    /// Makes this a visit that [`holds_a_lock`](Self::holds_a_lock) does not count.
    pub(crate) fn harmless(self) -> HarmlessVisit {
        INSIDE.with(|inside| inside.harmless.set(inside.harmless.get() + 1));
        HarmlessVisit { _visit: self }
    }
}

impl Drop for Visit {
    #[inline]
    fn drop(&mut self) {
        INSIDE.with(|inside| {
            inside.depth.set(inside.depth.get() - 1);
            if inside.has_put_off.get() {
                inside.catch_up();
            }
        });
    }
}

pub(crate) struct HarmlessVisit {
    _visit: Visit,
}

impl Drop for HarmlessVisit {
    fn drop(&mut self) {
        INSIDE.with(|inside| inside.harmless.set(inside.harmless.get() - 1));
    }
}
