//! The thread that keeps a process under its limit.
//!
//! It uses std's locks and atomics directly, since shuttle cannot run it.

use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::faults;
use super::forecast::{Forecast, Observation, margin};
use super::gauge::{Gauge, Reading};
use super::heap::HEAP;
use crate::ceiling::account::Account;
use crate::ceiling::budget::{Budget, Sharing};
use crate::ceiling::elastic::Elastic;
use crate::ceiling::member::Members;
use crate::ceiling::reclaim::Patience;
use crate::ceiling::stats::BudgetStats;
use crate::error::{Advice, Error};
use crate::primitives::Visit;
use crate::vmem;

/// The time between two readings, while the outside is calm and while it grows. Shorter would keep
/// up with faster growth, and cost an idle process more.
const CALM_PERIOD: Duration = Duration::from_millis(15);
const BUSY_PERIOD: Duration = Duration::from_millis(2);

/// The one watcher that a process may have.
static WATCHER: Mutex<Option<Watcher>> = Mutex::new(None);

struct Watcher {
    process: Weak<Process>,
    state: Arc<Mutex<State>>,
    thread: JoinHandle<()>,
    fork_stamp: u64,
}

/// What one round leaves for the next. Its lock is held for a whole round.
struct State {
    gauge: Gauge,
    forecast: Forecast,
    /// The limit where the cgroup has none, and the one that `set_limit` has given.
    fallback: usize,
    cap: usize,
    /// The last reading that succeeded, less what the `ByteMap`s held then, and what others had
    /// charged.
    unpaged: Reading,
    charged: usize,
    is_over: bool,
    /// The bytes of the blocks that were too large to count.
    beyond: usize,
}

/// An elastic budget whose goal is what the rest of the process leaves.
struct Process {
    elastic: Elastic,
    state: Arc<Mutex<State>>,
    outside: AtomicUsize,
    overruns: AtomicU64,
}

/// A thread that holds one of these locks must not wait for the watcher when it allocates.
fn lock<T>(mutex: &Mutex<T>) -> (MutexGuard<'_, T>, Visit) {
    (mutex.lock().unwrap_or_else(PoisonError::into_inner), Visit::again(mutex))
}

pub fn start(mut gauge: Gauge, fallback: usize) -> Result<Budget, Error> {
    let (mut watcher, _visit) = lock(&WATCHER);
    let fork_stamp = vmem::fork_stamp();
    // A forked child has its parent's record, and no such thread.
    std::mem::forget(watcher.take_if(|old| old.fork_stamp != fork_stamp));
    // The old watcher holds its budget only during a round.
    let is_in_use = |old: &Watcher| {
        let _between_rounds = lock(&old.state);
        old.process.strong_count() > 0
    };
    if watcher.as_ref().is_some_and(is_in_use) {
        return Err(faults::second_budget());
    }
    if let Some(old) = watcher.take() {
        HEAP.wakes_watcher.raise();
        _ = old.thread.join();
    }

    let outside = gauge.read(true)?;
    let limit = outside.limit.unwrap_or(fallback);
    if outside.bytes > limit {
        return Err(faults::already_over(limit, outside.bytes));
    }
    let (forecast, cap) = (Forecast::default(), usize::MAX);
    let state = Arc::new(Mutex::new(State {
        gauge,
        forecast,
        fallback,
        cap,
        unpaged: outside,
        charged: 0,
        is_over: false,
        beyond: 0,
    }));
    let advice = &Advice {
        obstacle: "the caches cannot give up that much of the process's limit",
        remedy: "free other memory in the process, or raise the limit",
    };
    let process = Arc::new(Process {
        elastic: Elastic::new(limit, advice),
        state: state.clone(),
        outside: 0.into(),
        overruns: 0.into(),
    });
    HEAP.reset();
    let (weak, shared) = (Arc::downgrade(&process), state.clone());
    let thread =
        thread::Builder::new().name("dysect-watcher".into()).spawn(move || watch(&weak, &shared));
    let thread = thread.map_err(faults::no_thread)?;
    lock(&state).0.round(&process);
    *watcher = Some(Watcher { process: Arc::downgrade(&process), state, thread, fork_stamp });
    Ok(Budget::over(process.elastic.account.clone(), Some(process)))
}

fn watch(process: &Weak<Process>, state: &Mutex<State>) {
    // However this thread ends, no allocation waits for it afterwards.
    scopeguard::defer!(HEAP.allow(HEAP.levels(), None));
    loop {
        let seen = HEAP.wakes_watcher.count();
        let (mut state, visit) = lock(state);
        let Some(period) = process.upgrade().map(|process| state.round(&process)) else { return };
        drop((state, visit));
        HEAP.wakes_watcher.wait(seen, period);
    }
}

impl State {
    /// Takes a reading, and makes room. Returns how long the next round can wait.
    fn round(&mut self, process: &Process) -> Duration {
        let budget = &process.elastic.account;
        let (is_pressing, heap) = (HEAP.is_pressing(), HEAP.levels());
        let count = || {
            let (before, paged) = (budget.used(), budget.paged());
            (paged, before.min(budget.used()).saturating_sub(paged))
        };
        // Members charge before they grow and refund after they shrink, so the higher of two counts
        // never makes their bytes pass for the outside's. If a reading fails, the last one holds.
        let (before, reading, after) = (count(), self.gauge.read(is_pressing), count());
        if let Ok(Reading { bytes, limit }) = reading {
            self.unpaged = Reading { bytes: bytes.saturating_sub(before.0.max(after.0)), limit };
            self.charged = before.1.max(after.1);
        }
        let limit = self.unpaged.limit.unwrap_or(self.fallback).min(self.cap);
        let is_over = reading.map_or(self.is_over, |reading| reading.bytes > limit);
        let was_over = std::mem::replace(&mut self.is_over, is_over);
        process.overruns.fetch_add((is_over && !was_over).into(), Relaxed);
        process.elastic.limit.store(limit, Relaxed);
        process.outside.store(self.unpaged.bytes.saturating_sub(self.charged), Relaxed);

        let large_blocks = heap.large.max(HEAP.levels().large).max(0) as usize;
        let beyond = HEAP.bytes_beyond(limit);
        let is_pressing = is_pressing && beyond <= self.beyond;
        self.beyond = beyond;
        let plan = self.forecast.plan(Observation {
            time: vmem::uptime(),
            limit,
            resident: self.unpaged.bytes,
            charged: self.charged,
            small_blocks: heap.small.max(0) as usize,
            large_blocks: large_blocks.saturating_sub(beyond),
            waiting_blocks: HEAP.waiting.load(Relaxed).saturating_sub(beyond),
            is_pressing,
            has_outgrown: HEAP.take_grown_to() > limit,
        });
        // The lead is only a precaution, so it takes no more than half of what caches could have.
        let firm = budget.firm();
        let goal = plan.goal - plan.lead.min(plan.goal.saturating_sub(firm) / 2);
        budget.set_goal(goal);
        process.elastic.shed(Patience::SHORT);

        // If a busy shard has kept the room from being made, the heap still goes on, a step a
        // round. Once the caches are empty and cannot grow, there is nothing to wait for.
        let (left, step) = (plan.room.saturating_sub(goal.max(budget.used())), margin(limit) / 4);
        match budget.soft() {
            0 if goal <= firm => HEAP.allow(heap, None),
            1.. if left == 0 => HEAP.allow(HEAP.crept_toward(heap, step), Some(step)),
            _ => HEAP.allow(heap, Some(left.max(step))),
        }
        if plan.lead == 0 { CALM_PERIOD } else { BUSY_PERIOD }
    }
}

impl Sharing for Process {
    fn members(&self) -> &Arc<Members> {
        self.elastic.members()
    }

    fn admits(&self, account: &Account, bytes: usize) -> Result<(), Error> {
        self.elastic.admits(account, bytes)
    }

    fn take(&self, account: &Account, bytes: usize) -> Result<(), Error> {
        self.elastic.take(account, bytes)
    }

    /// Sets the limit for the process. That of a cgroup still holds too.
    fn set_limit(&self, bytes: usize) {
        let (mut state, visit) = lock(&self.state);
        (state.fallback, state.cap) = (bytes, bytes);
        state.round(self);
        drop((state, visit));
        self.elastic.shed(Patience::LONG);
    }

    fn stats(&self) -> BudgetStats {
        BudgetStats {
            outside_bytes: self.outside.load(Relaxed),
            waits: HEAP.waits.load(Relaxed),
            overruns: self.overruns.load(Relaxed),
            ..self.elastic.stats()
        }
    }
}

#[cfg(all(test, target_os = "linux", not(dysect_shuttle)))]
mod tests {
    use std::fs::{self, File};

    use super::*;

    #[test]
    fn the_last_reading_holds_while_its_file_cannot_be_read() {
        const LIMIT: usize = 256 << 20;
        let statm = tempfile::NamedTempFile::new().unwrap();
        let show = |bytes: usize| fs::write(&statm, format!("0 {} 0", bytes / vmem::page_size()));
        show(100 << 20).unwrap();
        let budget = start(Gauge::Process(File::open(&statm).unwrap()), LIMIT).unwrap();
        // Setting the limit takes a reading at once.
        let after_a_round = || {
            budget.set_limit(LIMIT);
            (budget.stats().outside_bytes >> 20, budget.account().goal())
        };
        let (outside, goal) = after_a_round();
        for garbage in ["", "what"] {
            fs::write(&statm, garbage).unwrap();
            assert_eq!(after_a_round(), (100, goal));
        }
        show(200 << 20).unwrap();
        assert!(outside == 100 && after_a_round().0 == 200 && budget.account().goal() < 56 << 20);
    }
}
