//! Room that a write's own shard cannot make. It is found with no shard locked.

use super::core::Core;
use crate::ceiling::{Asker, Patience, Room, Search};
use crate::error::{Advice, Cause, Error};
use crate::raw::{Extent, Shortage};

/// The least that each write sheds while a shared budget is over its limit. More gets under it
/// sooner.
const EXCESS_STEP_BYTES: usize = 16 << 10;

impl Core {
    /// A search in this map and in the other members of its budget.
    pub(super) fn search(&self, kept_spare: usize) -> Search<'_> {
        Search {
            account: &self.account,
            own: Some((self, Asker::Own { kept_spare })),
            others: self.members(),
        }
    }

    /// Room for at least `bytes`.
    pub(super) fn room_for(&self, bytes: usize) -> Result<Room, Error> {
        self.gather(bytes, 0, |room| room.top_up(bytes).map_err(Shortage::Room))
            .map(|((), room)| room)
    }

    /// An extent with resident pages for `len` bytes, and room for at least `bytes` beside it.
    pub(super) fn open_extent(&self, len: usize, bytes: usize) -> Result<(Extent, Room), Error> {
        self.gather(Extent::most_cost(len) + bytes, self.arena.most_spare(), |room| {
            let mut beside = Room::soft(&self.account);
            room.top_up(bytes).map_err(Shortage::Room)?;
            beside.balance(bytes, room);
            let extent = Extent::new(&self.arena, len, room);
            beside.balance(0, room);
            extent
        })
    }

    /// Finds room until `take` has enough, which `most` bytes are. Up to `kept_spare` bytes of freed
    /// extents stay resident for `take` to reuse.
    pub(super) fn gather<T>(
        &self,
        most: usize,
        kept_spare: usize,
        mut take: impl FnMut(&mut Room) -> Result<T, Shortage>,
    ) -> Result<(T, Room), Error> {
        let found = self.search(kept_spare).gather(most, |room| match take(room) {
            Ok(taken) => Ok(Ok(taken)),
            Err(Shortage::System(error)) => Ok(Err(error)),
            Err(Shortage::Room(missing)) => Err(missing),
        });
        if let Some(policy) = &self.policy {
            policy.set_comparison_due(true);
        }
        let (taken, room) = found.ok_or_else(|| self.full(most))?;
        Ok((taken?, room))
    }

    /// What a cache does for its shared budget before a write of `len` bytes. It sheds a step if
    /// that has been lowered below what is in use, and now and then it compares the others' offers.
    #[inline]
    #[track_caller]
    pub(super) fn give_way(&self, len: usize) {
        if let (Some(policy), Some(shared)) = (&self.policy, self.account.outer())
            && (shared.excess() > 0 || policy.is_comparison_due())
        {
            self.shards.assert_unlocked();
            self.search(0).shed(|| shared.excess(), EXCESS_STEP_BYTES.max(len), Patience::NONE);
            self.compare_offers();
        }
    }

    /// Moves what the journals of running loads have noted into the map's pages, if that is due.
    #[inline]
    #[track_caller]
    pub(super) fn spill_journals(&self) {
        if self.journals.must_spill() {
            self.shards.assert_unlocked();
            self.journals.spill(&|bytes| self.room_for(bytes));
        }
    }

    /// Removes expired entries from a store until its quota has room for `bytes`. It is an error if
    /// there was none, and there is no room.
    pub(super) fn expire_for(&self, bytes: usize) -> Result<(), Error> {
        let has_room = || self.quota.as_deref().is_none_or(|quota| quota.has_room(bytes));
        let has_expired = self.expire_until(has_room) > 0;
        if has_expired || self.holds_now(has_room) { Ok(()) } else { Err(self.full(bytes)) }
    }

    /// Whether a `test` of the ceiling holds, if need be after a fresh measurement of the process.
    #[inline]
    pub(super) fn holds_now(&self, test: impl Fn() -> bool) -> bool {
        test()
            || self.members().is_some_and(|members| members.measure_outside(&self.account))
                && test()
    }

    /// The refusal of `asked` bytes by whichever ceiling has the least left.
    pub(super) fn full(&self, asked: usize) -> Error {
        let is_shared = self.search(0).reach() < self.account.reach();
        let ceiling = if is_shared { self.account.root().goal() } else { self.account.goal() };
        let advice = match (self.evicts, is_shared, self.membership.is_some()) {
            (false, false, _) => &Advice {
                obstacle: "the store is full under its limit",
                remedy: "remove entries, or raise the limit with `set_limit`",
            },
            (false, true, false) => &Advice {
                obstacle: "the store is full under its shared budget",
                remedy: "remove entries, free what else is charged to the budget, raise the budget, or use \
                         `Budget::elastic` so that its caches give way",
            },
            (false, true, true) => &Advice {
                obstacle: "the store is full under what its elastic budget leaves, which is a total",
                remedy: "remove entries, free other memory, or raise the budget",
            },
            (true, false, _) => &Advice {
                obstacle: "shared values, a save, a load or `for_each` hold too much of the cache's limit",
                remedy: "try again when they have let go, or raise the limit with `set_limit`",
            },
            (true, true, false) => &Advice {
                obstacle: "even an empty cache would lack room in the shared budget",
                remedy: "free what else is charged to the budget, raise the budget, or use \
                         `Budget::elastic` so that its other caches give way",
            },
            (true, true, true) => &Advice {
                obstacle: "even empty caches would lack room in what the elastic budget leaves, which is a total",
                remedy: "free other memory, or raise the budget",
            },
        };
        Error::new(Cause::Full { advice, ceiling, asked })
    }
}
