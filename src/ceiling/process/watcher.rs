//! The thread that keeps a process under its limit, and the budget that it serves.
//!
//! It uses std's locks and atomics directly, since shuttle cannot run it.

use std::cell::Cell;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::census::Census;
use super::control::{BUSY_PERIOD, Control, Verdict};
use super::faults;
use super::gate::GATE;
use super::gauge::Gauge;
use super::heap::HEAP;
use super::plan::signed;
use crate::ceiling::account::{Account, RefundListener};
use crate::ceiling::budget::{Budget, Sharing};
use crate::ceiling::elastic::Elastic;
use crate::ceiling::member::{Members, Outside};
use crate::ceiling::reclaim::Patience;
use crate::ceiling::stats::BudgetStats;
use crate::error::{Advice, Error};
use crate::primitives::Visit;
use crate::vmem;

/// After an alarm the watcher puts off further ones for this long, so that a heap which swings quickly
/// does not keep it busy. A thread that has run out of room still wakes it.
const REST: Duration = Duration::from_millis(1);

/// The one watcher that a process may have.
static WATCHER: Mutex<Option<Watcher>> = Mutex::new(None);

struct Watcher {
    process: Weak<Process>,
    /// The thread holds this lock for as long as it keeps the budget alive.
    round: Arc<Mutex<()>>,
    thread: JoinHandle<()>,
    fork_stamp: u64,
}

/// An elastic budget whose goal is what the rest of the process leaves.
struct Process {
    elastic: Elastic,
    control: Mutex<Control>,
    outside: AtomicUsize,
    overruns: AtomicU64,
}

/// A thread that holds one of these locks must not wait for the watcher when it allocates.
fn lock<T>(mutex: &Mutex<T>) -> (MutexGuard<'_, T>, Visit) {
    (mutex.lock().unwrap_or_else(PoisonError::into_inner), Visit::again(mutex))
}

pub fn start(gauge: Gauge, fallback: usize) -> Result<Budget, Error> {
    let watcher = &mut lock(&WATCHER).0;
    let fork_stamp = vmem::fork_stamp();
    // A forked child has its parent's record, and no such thread.
    std::mem::forget(watcher.take_if(|old| old.fork_stamp != fork_stamp));
    let is_in_use = |old: &Watcher| {
        let _between_rounds = lock(&old.round);
        old.process.strong_count() > 0
    };
    if watcher.as_ref().is_some_and(is_in_use) {
        return Err(faults::second_budget());
    }
    if let Some(old) = watcher.take() {
        GATE.wakes_watcher.raise();
        _ = old.thread.join();
    }

    let (census, first) = Census::new(gauge, fallback)?;
    if first.bytes > first.limit {
        return Err(faults::already_over(first.limit, first.bytes));
    }
    let advice = &Advice {
        obstacle: "the caches cannot give up that much of the process's limit",
        remedy: "free other memory in the process, or raise the limit",
    };
    let process = Arc::new_cyclic(|process: &Weak<Process>| Process {
        elastic: Elastic::new(first.limit, advice, Members::beside(process.clone())),
        control: Mutex::new(Control::new(census)),
        outside: 0.into(),
        overruns: 0.into(),
    });
    process.elastic.account.on_refund(measure_after_refunds(Arc::downgrade(&process)));
    HEAP.reset();
    let round = Arc::new(Mutex::new(()));
    let (weak, shared) = (Arc::downgrade(&process), round.clone());
    let thread =
        thread::Builder::new().name("dysect-watcher".into()).spawn(move || watch(&weak, &shared));
    let thread = thread.map_err(faults::no_thread)?;
    process.with_control(|control, budget| control.update(budget, false));
    **watcher = Some(Watcher { process: Arc::downgrade(&process), round, thread, fork_stamp });
    Ok(Budget::over(process.elastic.account.clone(), Some(process)))
}

fn watch(process: &Weak<Process>, round: &Mutex<()>) {
    // However this thread ends, no allocation waits for it afterwards.
    scopeguard::defer!(GATE.open());
    GATE.begin_watch();
    loop {
        let seen = GATE.wakes_watcher.count();
        // It takes no visit, so that what members put off until after all locks runs at once.
        let in_round = round.lock();
        let Some(period) = process.upgrade().map(|process| process.round()) else { return };
        drop(in_round);
        if GATE.is_alarmed() {
            GATE.wakes_watcher.wait(seen, REST);
            if GATE.arm() {
                continue;
            }
        }
        GATE.wakes_watcher.wait(seen, period);
    }
}

/// The memory behind a refund may still be in use, or the allocator may keep it. So the thread that has
/// freed much room measures at once, before other members fill that.
fn measure_after_refunds(process: Weak<Process>) -> RefundListener {
    // The most that was held since this last measured.
    let peak = AtomicUsize::new(0);
    Box::new(move |before: usize, after: usize| {
        let highest = peak.load(Relaxed);
        if signed(highest.max(before) - after) > GATE.alarm() {
            peak.store(0, Relaxed);
            if let Some(process) = process.upgrade() {
                process.with_control(|control, budget| control.measure(budget, false));
            }
        } else if before > highest {
            peak.fetch_max(before, Relaxed);
        }
    })
}

impl Process {
    /// Runs a `measure`, and publishes its figures.
    fn with_control(&self, measure: impl FnOnce(&mut Control, &Account) -> Verdict) -> Verdict {
        let control = &mut lock(&self.control).0;
        let verdict = measure(control, &self.elastic.account);
        self.elastic.limit.store(verdict.limit, Relaxed);
        self.outside.store(verdict.outside, Relaxed);
        self.overruns.store(control.overruns, Relaxed);
        verdict
    }

    /// Measures and sheds in turn, until the members have no surplus. Returns how long the next round
    /// can wait.
    fn round(&self) -> Duration {
        let verdict = Cell::new(Verdict::default());
        let measured_at = Cell::new(Duration::ZERO);
        let measure = |has_freed: bool| {
            GATE.set_pulse(false);
            verdict.set(self.with_control(|control, budget| {
                control.stalled_since.take_if(|_| has_freed);
                control.update(budget, false)
            }));
            measured_at.set(vmem::uptime());
            GATE.set_pulse(true);
            (verdict.get().surplus, verdict.get().is_late)
        };
        // One purge of tiny entries can take longer than the margin lasts.
        let is_late = || {
            GATE.set_pulse(true);
            vmem::uptime() >= measured_at.get() + BUSY_PERIOD && measure(false).1
        };
        let has_shed = self.elastic.search().follow(measure, &is_late);
        GATE.set_pulse(false);
        let stalled_since = &mut lock(&self.control).0.stalled_since;
        *stalled_since = (!has_shed).then(|| stalled_since.unwrap_or_else(vmem::uptime));
        verdict.get().period
    }
}

impl Outside for Process {
    fn measure(&self) {
        self.with_control(|control, budget| control.update(budget, true));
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
        self.with_control(|control, budget| {
            control.former_limit = control.former_limit.max(self.elastic.limit.load(Relaxed));
            control.census.set_limit(bytes);
            control.update(budget, false)
        });
        self.elastic.shed(Patience::LONG);
        self.with_control(|control, budget| {
            control.former_limit = 0;
            control.update(budget, false)
        });
    }

    fn stats(&self) -> BudgetStats {
        BudgetStats {
            outside_bytes: self.outside.load(Relaxed),
            waits: GATE.waits.load(Relaxed),
            overruns: self.overruns.load(Relaxed),
            ..self.elastic.stats()
        }
    }
}

#[cfg(all(test, target_os = "linux", target_pointer_width = "64", not(dysect_shuttle)))]
mod tests {
    use super::super::gauge::samples::{MIB, Samples};
    use super::*;

    /// A process has one budget at a time, so this is one test.
    #[test]
    fn a_budget_is_bounded_by_the_machine_and_keeps_its_last_reading() {
        let samples = Samples::v2();
        samples.cgroup("cg/a/b", &[("max", 1 << 30), ("current", 100)], &[]);
        let budget = start(Gauge::of_container(samples.root()).unwrap(), MIB).unwrap();
        let machine = usize::try_from(vmem::installed_memory().unwrap()).unwrap_or(usize::MAX);
        assert_eq!(budget.limit(), machine);
        // Setting the limit takes a measurement at once.
        let after_a_round = || {
            budget.set_limit(256 * MIB);
            (budget.stats().outside_bytes / MIB, budget.account().goal() / MIB)
        };
        assert_eq!(after_a_round(), (100, 149));
        for garbage in ["", "what"] {
            samples.write("cg/a/b/memory.current", garbage);
            assert_eq!(after_a_round(), (100, 149));
        }
        samples.cgroup("cg/a/b", &[("current", 200)], &[]);
        assert_eq!(after_a_round(), (200, 49));
    }
}
