//! The one loop that finds room. No other code retries for room, or sleeps for it.
//!
//! A search asks what is lacking, has a member take one step toward that, and keeps the freed bytes
//! where no other thread can take them. Each round frees bytes, or counts as a fruitless step or as
//! a pause. All three are bounded, except the pauses for bytes that the asker's own map is about to
//! get back, which are like a wait for a lock.

use std::ops::ControlFlow;
use std::time::Duration;

use super::account::Account;
use super::member::{Asker, Member, Members, Receiver, Request, Step};
use super::room::Room;
use crate::primitives::{sleep, yield_now};

/// Pauses in a row grow by the first length, up to the second.
const PAUSE: [Duration; 2] = [Duration::from_micros(20), Duration::from_micros(200)];

/// A search ends after so many steps in a row that free nothing, as where the system takes no page
/// back.
const MOST_FRUITLESS: usize = 1 << 16;

/// Other members free this share of the budget beyond the need, within these bytes. So a table that
/// grows by a page at a time does not make a cache give back single pages.
const AHEAD_SHARE: usize = 1024;
const MOST_AHEAD: usize = 256 << 10;

/// The pauses in a row after which a search gives up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Patience(u64);

impl Patience {
    /// For bytes that a call on the asker's own `ByteMap` will soon let go of.
    pub const ENDLESS: Self = Self(u64::MAX);
    /// About a second, which outlasts a thread that has lost its processor with a shard locked.
    pub const LONG: Self = Self(if cfg!(dysect_shuttle) { 200 } else { 4000 });
    /// For the watcher, and for a thread inside a member, which another such thread may wait for.
    pub const SHORT: Self = Self(if cfg!(dysect_shuttle) { 20 } else { 200 });
    pub const NONE: Self = Self(0);
}

/// What a search still needs.
struct Lack {
    /// It may evict only if the soft bytes are enough. Otherwise that, or waiting for them, would be
    /// in vain.
    request: Request,
    patience: Patience,
}

impl Lack {
    fn new(bytes: usize, is_in_reach: bool, patience: Patience) -> Self {
        Self { request: Request { bytes, may_evict: is_in_reach, ..Request::default() }, patience }
    }
}

/// Who needs room, and where it may come from.
#[derive(Clone, Copy)]
pub struct Search<'a> {
    pub account: &'a Account,
    /// The map that has the account, if it can give room itself.
    pub own: Option<(&'a dyn Member, Asker)>,
    /// The members of its budget, if that is elastic.
    pub others: Option<&'a Members>,
}

impl Search<'_> {
    /// The most room that it could find.
    pub fn reach(self) -> usize {
        match self.others {
            Some(_) => {
                self.account.reach().min(self.account.root().reach().saturating_sub(self.spared()))
            }
            None => self.account.own_reach(),
        }
    }

    /// The soft bytes that are the asker's own and that it does not give, as when a table of an
    /// `ObjectCache` grows.
    fn spared(self) -> usize {
        if self.own.is_some() || self.account.keeps_tables() { 0 } else { self.account.soft() }
    }

    /// Frees bytes into some room until `take` succeeds with it. That returns what is missing, and
    /// needs at most `most` bytes.
    pub fn gather<T>(
        self,
        most: usize,
        mut take: impl FnMut(&mut Room) -> Result<T, usize>,
    ) -> Option<(T, Room)> {
        let mut taken = None;
        let room = self.run(true, &|| false, &mut |room, _| {
            let bytes = take(room).map(|result| taken = Some(result)).err()?;
            let is_own =
                self.own.is_some() && self.account.is_paged() && most <= self.account.own_reach();
            let patience = if is_own { Patience::ENDLESS } else { Patience::LONG };
            let reach = self.reach().saturating_add(self.spared().min(room.bytes()));
            Some(Lack::new(bytes, is_own || most <= reach, patience))
        });
        taken.zip(room)
    }

    /// Room for at least `bytes`.
    pub fn reserve(self, bytes: usize) -> Option<Room> {
        self.gather(bytes, |room| room.top_up(bytes)).map(|((), room)| room)
    }

    /// Whether `bytes` could be reserved. It removes expired entries to find out, and evicts none.
    pub fn could_reserve(self, bytes: usize) -> bool {
        let room = self.run(true, &|| false, &mut |_, _| {
            let bytes = bytes.saturating_sub(self.reach());
            (bytes > 0).then_some(Lack::new(bytes, false, Patience::LONG))
        });
        room.is_some()
    }

    /// Returns bytes to the account until there is no `excess`, or `most` have gone.
    pub fn shed(self, excess: impl Fn() -> usize, most: usize, patience: Patience) {
        self.run(false, &|| false, &mut |_, freed| {
            let bytes = excess().min(most.saturating_sub(freed));
            let patience = if self.account.soft() > 0 { patience } else { Patience::NONE };
            (bytes > 0).then_some(Lack::new(bytes, true, patience))
        });
    }

    /// Sheds for a watcher. Before each step it asks for the `surplus`, and whether that is late, and
    /// says whether the last step has freed anything. Within a step it keeps asking whether it
    /// `is_late` by now, and then cuts that step short. Returns `false` if it gives up.
    pub(super) fn follow(
        self,
        mut surplus: impl FnMut(bool) -> (usize, bool),
        is_late: &dyn Fn() -> bool,
    ) -> bool {
        let mut before = 0;
        let room = self.run(false, is_late, &mut |_, freed| {
            let (bytes, is_late) = surplus(std::mem::replace(&mut before, freed) < freed);
            let patience = if self.account.soft() > 0 { Patience::SHORT } else { Patience::NONE };
            (bytes > 0).then_some(Lack {
                request: Request { bytes, may_evict: true, is_late, ..Request::default() },
                patience,
            })
        });
        room.is_some()
    }

    /// Sleeps until other threads have let go of something that `is_held`.
    pub fn wait_while(account: &Account, is_held: impl Fn() -> bool) {
        Search { account, own: None, others: None }.run(false, &|| false, &mut |_, _| {
            is_held().then_some(Lack::new(0, true, Patience::ENDLESS))
        });
    }

    /// Takes steps until `lack` finds none, given the room and all bytes that have been freed. Only
    /// if it `keeps` those do they go into the room. Returns `None` if it gives up.
    fn run(
        self,
        keeps: bool,
        is_late: &dyn Fn() -> bool,
        lack: &mut dyn FnMut(&mut Room, usize) -> Option<Lack>,
    ) -> Option<Room> {
        let mut turn = None;
        let mut room = Room::soft(self.account);
        let mut freed = 0_usize;
        let mut fruitless = 0;
        let mut pauses = 0;
        let mut is_measured = false;
        while let Some(lack) = lack(&mut room, freed) {
            // Nothing is refused on the strength of an old measurement.
            if !lack.request.may_evict && !is_measured {
                is_measured = true;
                if self.others.is_some_and(|others| others.measure_outside(self.account)) {
                    continue;
                }
            }
            let before = freed;
            let request = Request { is_held_up: pauses >= Patience::SHORT.0 / 2, ..lack.request };
            let step = self.step(request, keeps, &mut |given| {
                freed = freed.saturating_add(given.bytes());
                if keeps {
                    room.absorb(given);
                } else {
                    // The measurement in `is_late` must find these bytes returned.
                    drop(given);
                }
                // It is asked even in a late step, since that also shows the watcher to be at work.
                if is_late() && !request.is_late {
                    ControlFlow::Break(())
                } else {
                    ControlFlow::Continue(())
                }
            });
            if freed > before {
                (fruitless, pauses) = (0, 0);
            } else if step == Step::Taken && fruitless < MOST_FRUITLESS {
                fruitless += 1;
            } else if step != Step::Taken && self.may_pause(&lack, step, pauses) {
                // Two searches that each have half would wait for each other, so only one keeps it.
                if room.bytes() > 0 && turn.is_none() {
                    turn = self.account.try_turn();
                    room.shrink_to(if turn.is_some() { usize::MAX } else { 0 });
                }
                // A cache that can evict nothing takes room that was kept from it as a precaution.
                if keeps {
                    self.account.lift_cache_goal();
                }
                pauses += 1;
                yield_now();
                sleep(PAUSE[0].saturating_mul(pauses as u32).min(PAUSE[1]));
            } else {
                return None;
            }
        }
        Some(room)
    }

    /// Takes one step where that costs least.
    fn step(self, request: Request, keeps: bool, receive: &mut Receiver<'_>) -> Step {
        let Request { bytes, may_evict, .. } = request;
        let (account, root) = (self.account, self.account.root());
        let mut step = Step::Nothing;
        // The room of others is no use to a map that is at its own limit.
        let is_of_use = !keeps
            || account.is(root)
            || bytes.saturating_add(account.root_headroom()) <= account.headroom();
        if let Some(others) = self.others.filter(|_| is_of_use) {
            let ahead = if keeps { (root.goal() / AHEAD_SHARE).min(MOST_AHEAD) } else { 0 };
            let own_offer = self.own.and_then(|(own, asker)| own.offer(asker, may_evict));
            let request = Request { bytes: bytes.saturating_add(ahead), ..request };
            step = others.give(account, own_offer, request, receive);
        }
        if step != Step::Taken
            && self.own.is_some_and(|(own, asker)| own.give(asker, bytes, may_evict, receive))
        {
            return Step::Taken;
        }
        step
    }

    /// Whether room may yet come, after so many pauses in a row.
    fn may_pause(self, lack: &Lack, step: Step, pauses: u64) -> bool {
        let is_stuck = || {
            lack.patience == Patience::LONG
                && pauses == Patience::SHORT.0
                && self.others.is_some_and(Members::is_entered)
        };
        (lack.request.may_evict || step == Step::Busy) && pauses < lack.patience.0 && !is_stuck()
    }
}
