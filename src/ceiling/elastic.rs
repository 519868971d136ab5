//! A budget whose members take room from each other.
//!
//! A thread that is short of room asks each member what it would lose, and takes a step from the
//! lowest offer, until it has enough. It keeps what it has freed in a charge of its own, so no
//! other thread can take that. It may hold any lock meanwhile, so it never waits without end.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::Charge;
use super::budget::{Budget, Sharing};
use super::member::{Member, Offer, Traffic};
use super::process::Process;
use crate::error::{Advice, Cause, Error};
use crate::primitives::{Mutex, Visit, lock, sleep, yield_now};

/// A thread that finds all room busy tries again after this long.
const PAUSE: Duration = Duration::from_micros(200);

/// A taker frees this share of the budget beyond its need, within these bytes. So a table that
/// grows by a page at a time does not make a cache give back single pages.
const AHEAD_SHARE: usize = 1024;
const MOST_AHEAD: usize = 256 << 10;

/// Of several caches, one gives at most this share of its bytes before the offers are compared
/// again.
const ROUND_SHARE: usize = 8;

/// A search ends after so many steps in a row that free nothing, as where the system takes no page
/// back.
const MOST_FRUITLESS: usize = 1 << 16;

/// The pauses in a row after which a thread gives up.
#[derive(Clone, Copy)]
pub struct Patience(u32);

impl Patience {
    /// About a second, which outlasts a thread that has lost its processor with a shard locked.
    pub const LONG: Self = Self(if cfg!(dysect_shuttle) { 200 } else { 4000 });
    /// For the watcher, and for a thread inside a member, which another such thread may wait for.
    pub const SHORT: Self = Self(if cfg!(dysect_shuttle) { 20 } else { 200 });
    pub const NONE: Self = Self(0);
}

/// Tells the members of one budget apart. It stays the same while others come and go.
pub type MemberId = usize;

#[derive(Default)]
pub struct Elastic {
    /// A member has its place from before it charges its first entry until it has freed its last.
    members: Mutex<Vec<Option<Weak<dyn Member>>>>,
    pub traffic: Traffic,
    pub(super) reclaimed: AtomicU64,
    pub(super) process: Option<Process>,
}

/// What one look at all members has found.
#[derive(Default)]
pub struct Survey {
    pub best: Option<(Offer, MemberId)>,
    pub held: usize,
    pub evictable: usize,
    caches: usize,
    /// Whether a member is being dropped, so that its bytes are about to come free.
    pub has_leaver: bool,
    is_inside: bool,
}

/// One thread's search for room.
struct Search {
    /// It keeps up to `wanted` of the bytes that it frees. The rest go back to the budget.
    room: Charge,
    wanted: usize,
    may_evict: bool,
    patience: Patience,
    freed: usize,
    /// The steps since one last freed anything.
    fruitless: usize,
}

impl Search {
    fn new(budget: &Budget) -> Self {
        let room = budget.empty_charge();
        Self { room, wanted: 0, may_evict: true, patience: Patience::LONG, freed: 0, fruitless: 0 }
    }

    fn receive(&mut self, mut freed: Charge) {
        self.freed += freed.bytes();
        self.fruitless *= usize::from(freed.bytes() == 0);
        self.room.take_from_inner(&mut freed, self.wanted - self.room.bytes());
    }
}

/// A member's place in its budget. It must be dropped after the member's charges.
pub struct Membership {
    budget: Budget,
    pub id: MemberId,
}

impl Membership {
    /// Lets others take room from `member`, which is to own the result, if `budget` is elastic.
    pub fn new(budget: &Budget, member: Weak<dyn Member>) -> Option<Self> {
        let id = budget.as_elastic()?.with_members(|members| {
            let id = members.iter().position(Option::is_none).unwrap_or(members.len());
            members.resize(members.len().max(id + 1), None);
            members[id] = Some(member);
            id
        });
        Some(Self { budget: budget.clone(), id })
    }

    pub fn budget(&self) -> &Budget {
        &self.budget
    }

    pub fn elastic(&self) -> &Elastic {
        self.budget.as_elastic().expect("only an elastic budget has members")
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.elastic().with_members(|members| members[self.id] = None);
    }
}

/// A member runs its user's clock. A panic there must not reach another member, which may be in the
/// middle of growing, or end the watcher.
fn shielded<R>(call: impl FnOnce() -> Option<R>) -> Option<R> {
    catch_unwind(AssertUnwindSafe(call)).unwrap_or(None)
}

impl Elastic {
    pub(super) fn of_process(process: Process) -> Self {
        Self { process: Some(process), ..Self::default() }
    }

    fn with_members<R>(&self, work: impl FnOnce(&mut Vec<Option<Weak<dyn Member>>>) -> R) -> R {
        let _visit = Visit::again(&self.members);
        work(&mut lock(&self.members))
    }

    /// `None` past the last place, and then whether the place is taken and its member is alive.
    fn member(&self, id: MemberId) -> Option<Option<Option<Arc<dyn Member>>>> {
        self.with_members(|members| Some(members.get(id)?.as_ref().map(Weak::upgrade)))
    }

    /// Looks at each member for which `is_asked` holds, and counts the bytes of all.
    pub fn survey(&self, is_asked: impl Fn(MemberId) -> bool) -> Survey {
        let mut survey = Survey::default();
        for (id, place) in (0..).map_while(|id| Some((id, self.member(id)?))) {
            survey.has_leaver |= matches!(place, Some(None));
            let Some(member) = place.flatten() else { continue };
            let evictable = member.evictable();
            survey.held += member.held();
            survey.evictable += evictable;
            survey.caches += usize::from(evictable > 0);
            survey.is_inside |= member.is_entered();
            let offer = shielded(|| is_asked(id).then(|| member.offer())?).map(|offer| (offer, id));
            survey.best = survey.best.into_iter().chain(offer).min();
        }
        self.traffic.cached.store(survey.evictable, Relaxed);
        survey
    }

    /// Takes steps until nothing is missing. Returns `false` if the members run out of room, or
    /// stay busy.
    fn reclaim(&self, search: &mut Search, missing: impl Fn(&mut Search) -> usize) -> bool {
        // The members that have given nothing since the last pause. Those past the 64th share a
        // bit.
        let (mut busy, mut has_expired, mut pauses) = (0_u64, false, 0);
        let bit = |id: MemberId| 1 << (id % u64::BITS as usize);
        while let bytes @ 1.. = missing(search) {
            let survey = self.survey(|id| busy & bit(id) == 0);
            if let Some((offer, id)) = survey.best {
                let before = search.freed;
                if self.take_offer(offer, id, bytes, survey.caches, search).is_none() {
                    (busy, has_expired) = (busy | bit(id), has_expired || offer == Offer::Expired);
                }
                self.reclaimed.fetch_add((search.freed - before) as u64, Relaxed);
                pauses *= u32::from(search.freed == before);
                continue;
            }
            // Bytes that are evictable and not on offer are in a busy shard, or in another's hands.
            let is_coming =
                has_expired || survey.has_leaver || search.may_evict && survey.evictable > 0;
            let Patience(most) = search.patience;
            if !is_coming
                || pauses >= if survey.is_inside { most.min(Patience::SHORT.0) } else { most }
            {
                return missing(search) == 0;
            }
            (busy, has_expired, pauses) = (0, false, pauses + 1);
            yield_now();
            sleep(PAUSE);
        }
        true
    }

    /// Has a member take one step. Returns `None` if it could not or must not.
    fn take_offer(
        &self,
        offer: Offer,
        id: MemberId,
        bytes: usize,
        caches: usize,
        search: &mut Search,
    ) -> Option<()> {
        let (member, evicts) = (self.member(id)???, matches!(offer, Offer::Entries(_)));
        if evicts && !search.may_evict || search.fruitless >= MOST_FRUITLESS {
            return None;
        }
        search.fruitless += 1;
        let share =
            if caches > 1 { (member.evictable() / ROUND_SHARE).max(MOST_AHEAD) } else { bytes };
        shielded(|| {
            member.give(bytes.min(share), evicts, &mut |freed| search.receive(freed)).then_some(())
        })
    }

    /// Has the members shed until `budget` is met, or they have shed `most` bytes.
    pub fn shed(&self, budget: &Budget, most: usize, patience: Patience) {
        let missing = |search: &mut Search| budget.excess().min(most.saturating_sub(search.freed));
        self.reclaim(&mut Search { patience, ..Search::new(budget) }, missing);
    }

    fn refusal(&self, budget: &Budget, asked: usize) -> Error {
        let advice = match self.process {
            None => &Advice {
                obstacle: "the caches cannot give up that much of the elastic budget",
                remedy: "free what else is charged to the budget, or raise it",
            },
            Some(_) => &Advice {
                obstacle: "the caches cannot give up that much of the process's limit",
                remedy: "free other memory in the process, or raise the limit",
            },
        };
        Error::new(Cause::Full { advice, ceiling: budget.nominal(), asked })
    }
}

impl Sharing for Elastic {
    fn elastic(&self) -> &Elastic {
        self
    }

    fn admits(&self, budget: &Budget, bytes: usize) -> Result<(), Error> {
        let missing = |_: &mut Search| {
            // A cache may grow or shrink meanwhile, and its bytes must not pass for those of
            // others.
            let (before, evictable) = (budget.used(), self.survey(|_| false).evictable);
            let firm = before.min(budget.used()).saturating_sub(evictable);
            bytes.saturating_sub(budget.goal().saturating_sub(firm))
        };
        let fits = self.reclaim(&mut Search { may_evict: false, ..Search::new(budget) }, missing);
        if fits { Ok(()) } else { Err(self.refusal(budget, bytes)) }
    }

    fn take(&self, budget: &Budget, bytes: usize) -> Result<(), Error> {
        // Evicting must not be in vain.
        self.admits(budget, bytes)?;
        let mut search = Search { wanted: bytes, ..Search::new(budget) };
        let ahead = (budget.goal() / AHEAD_SHARE).min(MOST_AHEAD);
        let missing = |Search { room, .. }: &mut Search| {
            _ = room.top_up(bytes.min(room.bytes().saturating_add(budget.available())));
            match (bytes - room.bytes()).saturating_add(budget.excess()) {
                0 => 0,
                missing => missing.saturating_add(ahead),
            }
        };
        if !self.reclaim(&mut search, missing) {
            // Two searches may each have gathered half. The last to give up then finds all of it.
            drop(search);
            return budget.take_own(bytes).map_err(|_| self.refusal(budget, bytes));
        }
        search.room.leave_charged();
        Ok(())
    }

    fn set_limit(&self, budget: &Budget, bytes: usize) {
        match &self.process {
            Some(process) => process.set_limit(budget, bytes),
            None => budget.set_goal(bytes),
        }
        self.shed(budget, usize::MAX, Patience::LONG);
    }

    fn process_limit(&self) -> Option<usize> {
        self.process.as_ref().map(Process::limit)
    }
}

impl Budget {
    /// A budget of `limit` bytes whose caches give way to whatever else needs room in it.
    ///
    /// A map of any kind, a store, a cache or a [`Charge`] that is short of room takes it from the
    /// other members: first from entries that have expired, and then from whatever in the caches is
    /// worth least. It is refused only if even empty caches would leave too little. A store never
    /// loses a live entry, and nothing is taken from a typed map.
    ///
    /// Taking room never waits without end. If it lies in a shard that a closure keeps locked for
    /// about a second, the request is refused. [The manual](crate::manual::budgets) has more.
    ///
    /// # Examples
    ///
    /// ```
    /// use dysect::{Budget, ByteMap};
    ///
    /// let budget = Budget::elastic(8 << 20);
    /// let cache = ByteMap::builder().budget(budget.clone()).evict(true).build()?;
    /// (0..20_000_u32).try_for_each(|id| cache.insert(id.to_le_bytes(), [0; 500]))?;
    /// assert!(cache.allocation_size() > 7 << 20);
    ///
    /// let _buffer = budget.try_charge(6 << 20)?;
    /// assert!(cache.allocation_size() <= 2 << 20);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    #[must_use]
    pub fn elastic(limit: usize) -> Self {
        Self::sharing(limit, Box::<Elastic>::default())
    }
}
