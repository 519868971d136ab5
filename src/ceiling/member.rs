//! The members of an elastic budget that can give up room, and the choice among them.
//!
//! A choice compares the member that was cheapest last time with the next few in turn. So it costs
//! the same for any number of members, and a cheap one is found within one round through them.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};

use super::account::Account;
use super::room::Room;
use crate::primitives::{Mutex, Visit, lock};

/// The members that a choice compares with the last one. More find a cheap one sooner.
const SAMPLE: usize = 4;

/// Of several members, one gives this share of its bytes before the offers are compared again,
/// unless all must give more. It gives at least these bytes.
const STEP_SHARE: f32 = 1.0 / 8.0;
const LEAST_STEP: usize = 256 << 10;

/// What a member would lose by giving up its next bytes. The lowest offer is taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Offer {
    /// Nothing, as with entries that have expired.
    Free,
    /// Live entries of a cache with this worth, on a scale that all caches of the budget share.
    Entries(i32),
    /// Pages that it keeps for its next writes. It would soon take them back, so they come late.
    Slack,
    /// Live objects, of a cache with so many bytes. They are dear to make, and return little memory.
    #[cfg_attr(not(feature = "cache"), expect(dead_code))]
    Objects(Reverse<usize>),
}

/// Who asks a member for room.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Asker {
    /// Another member of its budget. That may hold any lock, so no call waits for long.
    Outsider,
    /// The watcher of a process, when there is no time left to choose among entries.
    Late,
    /// One of its own calls, which holds no lock. So many bytes of its freed extents stay resident
    /// for that call to reuse, while there is anything else to give.
    Own { kept_spare: usize },
}

/// Takes what a step frees, piece by piece. It returns `Break` if there is no time for the rest of it.
pub type Receiver<'a> = dyn FnMut(Room) -> ControlFlow<()> + 'a;

/// A map that can give up room.
pub trait Member {
    fn account(&self) -> &Account;

    /// `None` if it has nothing to give.
    fn offer(&self, asker: Asker, may_evict: bool) -> Option<Offer>;

    /// Takes one bounded step toward `bytes`, and passes what that frees to `receive`. Returns
    /// `false` if it could do nothing.
    fn give(&self, asker: Asker, bytes: usize, may_evict: bool, receive: &mut Receiver<'_>)
    -> bool;

    /// Whether this thread is in one of its closures.
    fn is_entered(&self) -> bool;

    /// Drops a handle that may be the last, on a thread that may hold any lock.
    fn let_go(self: Arc<Self>) {}
}

/// How a budget knows a member, on any thread.
pub type SharedMember = Weak<dyn Member + Send + Sync>;

/// The memory beside the members of a budget, which decides their goal.
pub(super) trait Outside: Send + Sync {
    /// Sets the goal from a fresh measurement. It calls no member, so the thread may hold any lock.
    fn measure(&self);
}

/// What the members are asked for.
#[derive(Clone, Copy, Default)]
pub(super) struct Request {
    pub bytes: usize,
    pub may_evict: bool,
    pub is_late: bool,
    /// Whether the cheaper members have been busy for long.
    pub is_held_up: bool,
}

/// How a request for one step has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Taken,
    /// Room that costs nothing lies in a shard that is locked.
    Busy,
    Nothing,
}

type Id = u64;

#[derive(Default)]
struct List {
    members: BTreeMap<Id, SharedMember>,
    last_id: Id,
    /// The member at which the last sample ended, and the one that it found cheapest.
    hand: Id,
    cheapest: Id,
    /// The sum of the caches' ceilings.
    claimed: u128,
}

/// Its atomics are only hints, so shuttle need not explore them.
#[derive(Default)]
pub struct Members {
    list: Mutex<List>,
    /// The bytes of the caches' new entries, which are their common clock.
    pub stored: AtomicU64,
    /// Those, and the bytes of hits.
    pub moved: AtomicU64,
    pub(super) reclaimed: AtomicU64,
    outside: Option<Weak<dyn Outside>>,
}

/// Runs `call` on a member that is still alive. That may run its user's clock, or drop it. A panic
/// there must not reach another member, which may be in the middle of growing, or end the watcher.
fn shielded<R>(member: &SharedMember, call: impl FnOnce(&dyn Member) -> R) -> Option<R> {
    let member = member.upgrade()?;
    let result = catch_unwind(AssertUnwindSafe(|| call(&*member)));
    _ = catch_unwind(AssertUnwindSafe(|| member.let_go()));
    result.ok()
}

impl Members {
    pub(super) fn beside(outside: Weak<dyn Outside>) -> Self {
        Self { outside: Some(outside), ..Self::default() }
    }

    /// Whether the budget is that of a process.
    #[cfg(feature = "cache")]
    pub fn has_outside(&self) -> bool {
        self.outside.is_some()
    }

    /// Brings the budget's goal up to date before `asker` is refused. Returns `false` if that goal is
    /// never stale, or is not what holds the asker back.
    #[cold]
    pub fn measure_outside(&self, asker: &Account) -> bool {
        let root = asker.root();
        let is_tighter = root.goal() <= asker.goal() || root.reach() < asker.reach();
        let outside = self.outside.as_ref().filter(|_| is_tighter).and_then(Weak::upgrade);
        outside.map(|outside| outside.measure()).is_some()
    }

    fn with_list<R>(&self, work: impl FnOnce(&mut List) -> R) -> R {
        let _visit = Visit::again(&self.list);
        work(&mut lock(&self.list))
    }

    /// What the caches may hold together under their own ceilings.
    pub fn claimed(&self) -> u128 {
        self.with_list(|list| list.claimed)
    }

    /// The offers of the last cheapest member and of those after `hand`, lowest first, and without
    /// that of `asker`. A `hand` of `None` goes on from the last sample.
    fn sample(&self, hand: &mut Option<Id>, asker: &Account, may_evict: bool) -> Sample {
        let mut sample = Sample::default();
        self.with_list(|list| {
            let start = hand.unwrap_or(list.hand);
            let in_turn = list.members.range(start + 1..).chain(list.members.range(..=start));
            let others = in_turn.filter(|&(&id, _)| id != list.cheapest).take(SAMPLE);
            let cheapest = list.members.get_key_value(&list.cheapest);
            for (place, (&id, member)) in sample.iter_mut().zip(cheapest.into_iter().chain(others))
            {
                *place = Some((Offer::Slack, id, member.clone()));
                list.hand = id;
            }
            *hand = Some(list.hand);
        });
        for place in &mut sample {
            *place = place.take().and_then(|(_, id, member)| {
                let ask = |it: &dyn Member| {
                    (!it.account().is(asker)).then(|| it.offer(Asker::Outsider, may_evict))?
                };
                Some((shielded(&member, ask)??, id, member))
            });
        }
        sample.sort_unstable_by_key(|place| place.as_ref().map(|&(offer, ..)| offer));
        if let Some(&(_, id, _)) = sample.iter().flatten().next() {
            self.with_list(|list| list.cheapest = id);
        }
        sample
    }

    /// About the lowest offer of any other member than `asker`.
    pub fn lowest_offer(&self, asker: &Account) -> Option<Offer> {
        self.sample(&mut None, asker, true).into_iter().flatten().next().map(|(offer, ..)| offer)
    }

    /// Has the cheapest member of a sample take one step toward `bytes`, if its offer is `below` the
    /// asker's own. If the asker has no entries of bytes, it goes through more samples until a member gives.
    pub(super) fn give(
        &self,
        asker: &Account,
        below: Option<Offer>,
        Request { bytes, may_evict, is_late, is_held_up }: Request,
        receive: &mut Receiver<'_>,
    ) -> Step {
        let count = self.with_list(|list| list.members.len());
        let share = STEP_SHARE.max(bytes as f32 / asker.root().soft().max(1) as f32);
        let mut receive = |freed: Room| {
            self.reclaimed.fetch_add(freed.bytes() as u64, Relaxed);
            receive(freed)
        };
        let mut take_step = |offer: Offer, member: &SharedMember| {
            let give = |member: &dyn Member| {
                let most = ((member.account().soft() as f32 * share) as usize).max(LEAST_STEP);
                let (asker, bytes) =
                    if is_late { (Asker::Late, bytes) } else { (Asker::Outsider, bytes.min(most)) };
                member.give(asker, bytes, matches!(offer, Offer::Entries(_)), &mut receive)
            };
            shielded(member, give) == Some(true)
        };
        let is_lower = |offer: Offer| below.is_none_or(|own| offer < own);
        let is_thorough = is_lower(Offer::Slack);
        let (mut hand, mut step, mut objects) = (None, Step::Nothing, None);
        let mut has_entries = false;
        for _ in 0..if is_thorough { count.div_ceil(SAMPLE) } else { 1 } {
            let offers = self.sample(&mut hand, asker, may_evict).into_iter().flatten();
            for (offer, _, member) in offers.filter(|&(offer, ..)| is_lower(offer)) {
                match offer {
                    Offer::Objects(_)
                        if objects.as_ref().is_some_and(|&(lowest, _)| lowest <= offer) => {}
                    Offer::Objects(_) => objects = Some((offer, member)),
                    _ if take_step(offer, &member) => return Step::Taken,
                    Offer::Free => step = Step::Busy,
                    Offer::Entries(_) => has_entries = true,
                    Offer::Slack => {}
                }
            }
        }
        // Objects go only when every other member has been asked.
        match objects.filter(|_| is_held_up || !has_entries) {
            Some((offer, member)) if take_step(offer, &member) => {
                // No more of them go for room that is kept from a cache only as a precaution.
                asker.lift_cache_goal();
                Step::Taken
            }
            _ => step,
        }
    }

    /// Whether this thread is in a closure of any member. Only a search that must sleep asks.
    pub(super) fn is_entered(&self) -> bool {
        let all = self.with_list(|list| Vec::from_iter(list.members.values().cloned()));
        all.iter().any(|member| shielded(member, |member| member.is_entered()) == Some(true))
    }
}

type Sample = [Option<(Offer, Id, SharedMember)>; SAMPLE + 1];

/// A member's place in its budget, which it leaves when this is dropped.
pub struct Membership {
    pub members: Arc<Members>,
    id: Id,
    claim: u128,
}

impl Membership {
    /// Lets others take room from `member`. If it is a cache, its `claim` is its ceiling.
    pub fn new(members: &Arc<Members>, member: SharedMember, claim: usize) -> Self {
        let claim = claim as u128;
        let id = members.with_list(|list| {
            list.last_id += 1;
            list.claimed += claim;
            list.members.insert(list.last_id, member);
            list.last_id
        });
        Self { members: members.clone(), id, claim }
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.members.with_list(|list| {
            list.claimed -= self.claim;
            list.members.remove(&self.id);
        });
    }
}
