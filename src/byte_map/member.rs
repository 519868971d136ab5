//! A map as a member of an elastic budget: what it offers the others, and when it turns to them.

use super::core::Core;
use super::policy::{Scale, Worth};
use super::shard::Reclaim;
use super::summary::TOLERANCE;
use super::taker::Taker;
use crate::ceiling::{Charge, Member, Offer};

/// Between caches, a worth is divided by this power of the bytes that its cache holds. So one that
/// is eight times as valuable gets twice the room, and none is starved by a guess or by the size of
/// its values. Evidence of hits outweighs this by far.
const SIZE_POWER: i32 = 3;

/// A cache with less left under its own limit than this gains nothing from the others' room.
const LEAST_HEADROOM: usize = 64 << 10;

impl Core {
    /// What turns a worth in this cache into one that compares with other caches.
    fn premium(&self) -> i32 {
        let weight = self.policy.as_ref().map_or(0, |policy| policy.weight());
        weight as i32 - SIZE_POWER * Scale::logarithm(self.budget.used() as f32) as i32
    }

    /// Asks the other members for their best offer, and lets the shards know it. Returns whether
    /// room is better taken from them.
    pub(super) fn compare_offers(&self, missing: usize) -> bool {
        let Some(membership) = &self.membership else { return false };
        let headroom = self.budget.goal().saturating_sub(self.budget.used());
        let is_short = headroom < LEAST_HEADROOM.max(missing + membership.budget().available());
        let survey = membership.elastic().survey(|id| !is_short && id != membership.id);
        let worth = match survey.best.map(|(offer, _)| offer) {
            Some(Offer::Expired) => 0,
            Some(Offer::Entries(worth)) => (worth - self.premium()).max(0) as Worth,
            Some(Offer::Slack) | None => Worth::MAX,
        };
        self.summaries.set_outside_worth(worth);
        match self.summaries.lowest_worth() {
            _ if is_short => false,
            Worth::MAX => {
                survey.best.is_some() || survey.has_leaver || survey.evictable > self.evictable()
            }
            own => own > worth.saturating_add(TOLERANCE),
        }
    }
}

impl Member for Core {
    fn offer(&self) -> Option<Offer> {
        let mut taker = Taker::outsider(self);
        // A cache does not keep the others waiting for a shard that is busy.
        if taker
            .in_expired(
                |taker, index| if self.evicts { taker.enter(index, |_, _| ()) } else { Some(()) },
            )
            .is_some()
        {
            return Some(Offer::Expired);
        }
        self.policy.iter().for_each(|policy| policy.catch_up());
        match taker.cheapest_shard().map(|_| self.summaries.lowest_worth()) {
            Some(worth) if worth != Worth::MAX => {
                Some(Offer::Entries(worth as i32 + self.premium()))
            }
            _ => (self.arena.spare() > 0 || self.summaries.with_slack().is_some())
                .then_some(Offer::Slack),
        }
    }

    fn held(&self) -> usize {
        self.budget.used()
    }

    fn evictable(&self) -> usize {
        if self.evicts { self.budget.used().saturating_sub(self.floor()) } else { 0 }
    }

    fn give(&self, bytes: usize, may_evict: bool, receive: &mut dyn FnMut(Charge)) -> bool {
        let mut taker = Taker::outsider(self);
        let which = if may_evict { Reclaim::Any } else { Reclaim::Expired };
        let has_given = may_evict && taker.purge(bytes, receive) || taker.step(bytes, 0, which);
        receive(taker.room);
        has_given
    }

    fn is_entered(&self) -> bool {
        self.shards.is_entered()
    }
}
