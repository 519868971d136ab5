//! When new entries wait, and how they get their slots.
//!
//! An insert that places its entry waits for memory twice: for its own buckets, and for the one that a
//! displaced entry goes to. It branches on both, so nothing overlaps. In a large table it therefore only
//! looks its key up, and leaves the entry in the waiting list. About each eighth insert takes a *turn*. It
//! makes the moves that the last turn found, whose targets have been loaded by now. It then finds moves
//! for the entries that have come since, whose own buckets have been.
//!
//! The table has grown for an entry before it waits. Should one still find no slot, and no room in the
//! overflow area, it simply waits on. So only the insert of an entry can be refused.

use super::waiting::BATCH;
use super::{Inventory, Vacancy};
use crate::raw::bucket::{Dynamic, Format, Hashing, Mask, Shape};
use crate::raw::settings::Displacement;
use crate::raw::tables::{Prepared, Search, Table, Tools};

/// A waiting entry is copied twice, which for a larger one costs more than the overlap saves.
const LARGEST_PAIR: usize = 256;

/// A turn examines up to this many buckets for an entry, which the probe limit must allow.
const ROOTS: usize = 3;

/// The list pays once a table has outgrown the cache, at about this many slots in all shards. Where
/// vectors search for a whole batch at once, it pays in any table that no longer doubles.
const LEAST_SLOTS: usize = 256 << 10;

impl<T: Table> Inventory<T> {
    /// Gives a table that has grown a list if that pays. It does without one that it is refused.
    pub(super) fn consider_list(&mut self, format: Dynamic<'_>) {
        let (shape, settings, buckets) =
            (format.shape(), self.policy.settings(), self.table.buckets());
        let is_possible = T::TAKES_WAITING
            && settings.may_wait
            && shape.pair.size() <= LARGEST_PAIR
            && settings.displacement == Displacement::BreadthFirst
            && settings.probe_limit >= ROOTS;
        let pays = || {
            T::searches_at_once(format, self.vectors)
                || buckets * shape.slots >= LEAST_SLOTS / usize::from(settings.shards)
        };
        if is_possible && (settings.trial().is_some() || !shape.bucket.is_small(buckets) && pays())
        {
            _ = self.waiting.allocate(shape, &mut self.ledger);
        }
    }

    /// Takes the list of a table that has shrunk to the size of a small one, and first its entries.
    pub(super) fn give_up_list(&mut self, tools: Tools<'_, T::Migrant>) {
        if !tools.format.shape().bucket.is_small(self.table.buckets())
            || self.policy.settings().trial().is_some()
        {
            return;
        }
        for place in self.waiting.taken() {
            let hash = self.waiting.hash(place);
            let (table, mut cx) = self.context(tools);
            if let Some(claim) = cx.claim(table, hash, Search::Full) {
                // SAFETY: the place is taken, and the claim has just been made.
                unsafe { self.move_from_list(tools.format.shape(), place, Vacancy::Slot(claim)) };
            }
        }
        self.waiting.release(&mut self.ledger);
    }

    /// An open place in the list, unless the table is due to grow.
    #[inline(always)]
    pub(super) fn offer(&mut self, hash: u64) -> Option<Vacancy> {
        let list = self.waiting.list_mut().filter(|_| self.len < self.grow_at)?;
        list.offer(hash).map(Vacancy::Waiting)
    }

    /// As `offer`, after that has failed. It fails again if the table must grow or the list is held up.
    #[inline(always)]
    pub(super) fn offer_after_turn(&mut self, format: impl Hashing, hash: u64) -> Option<Vacancy> {
        self.take_turn(format);
        // Growth outdates the moves that the turn has found, so a second turn makes them first.
        if self.len >= self.grow_at {
            self.take_turn(format);
        }
        self.offer(hash)
    }

    /// While entries overflow, each insert goes the long way, and gives one of them its chance.
    #[inline(never)]
    fn take_turn(&mut self, format: impl Hashing) {
        let Some(list) = self.waiting.list().filter(|_| self.overflow.is_empty()) else { return };
        if format.has_text_keys() {
            for detour in list.planned().filter_map(|place| list.detour(place)) {
                // SAFETY: the list forgets its detours before the table is resized.
                unsafe { self.table.prefetch_detour(format, detour) };
            }
        }
        if !list.planned().all(|place| self.place(format, place)) {
            return;
        }
        let Some(list) = self.waiting.list_mut() else { return };
        let (mut places, mut hashes) = ([0; BATCH], [0; BATCH]);
        let batch = list.batch(&mut places, &mut hashes);
        let mut left = batch;
        // SAFETY: an inventory with a list has buckets. Each claim has just been made, and the list gives
        // up the entry that moves there.
        unsafe {
            self.table.prepare(
                format,
                &hashes,
                batch,
                self.vectors,
                #[inline(always)]
                |table, lane, prepared| {
                    left &= !(1 << lane);
                    match prepared {
                        Prepared::Free(claim) => {
                            list.move_to(format.shape(), places[lane], table.occupy(format, claim))
                        }
                        Prepared::Later(detour) => list.plan(places[lane], detour),
                    }
                },
            );
        }
        if Mask(left.into())
            .map(|lane| places[lane % BATCH])
            .all(|place| self.trade_or_place(format, place))
        {
            self.waiting.list_mut().into_iter().for_each(|list| list.open_batch());
        }
    }

    /// For an entry to which no single move gives room, which is one in thirty. A deeper search would
    /// wait for memory several times. So an integer key first changes places with an entry of its bucket,
    /// which has other buckets to try in the next turn.
    #[inline(never)]
    fn trade_or_place(&mut self, format: impl Hashing, place: usize) -> bool {
        if let Some(list) = self.waiting.list_mut()
            && format.shape().has_integer_keys
            && !list.was_traded(place)
            // SAFETY: an inventory with a list has buckets, and the place holds an entry of its type.
            && let Some(hash) = unsafe { self.table.trade(format, list.hash(place), list.pair(format.shape(), place)) }
        {
            list.note_trade(place, hash);
            self.prefetch(format, hash, true);
            return true;
        }
        self.place_unplanned(format, place)
    }

    /// Moves the entry at a place that is taken out of the list. Returns whether there was room.
    #[inline(always)]
    fn place(&mut self, format: impl Hashing, place: usize) -> bool {
        let Some(list) = self.waiting.list_mut() else { return true };
        // SAFETY: the list forgets its detours before the table is resized.
        let Some(claim) =
            list.detour(place).and_then(|detour| unsafe { self.table.follow(format, detour) })
        else {
            return self.place_unplanned(format, place);
        };
        // SAFETY: the claim has just been made, and the list gives up the entry that moves there.
        unsafe { list.move_to(format.shape(), place, self.table.occupy(format, claim)) };
        true
    }

    #[cold]
    #[inline(never)]
    fn place_unplanned(&mut self, format: impl Hashing, place: usize) -> bool {
        let hash = self.waiting.hash(place);
        // SAFETY: the vacancy is used at once, and making it leaves the list alone.
        unsafe {
            let claim = self.claim(format, hash);
            let vacancy = claim
                .map(Vacancy::Slot)
                .map_or_else(|| self.make_room(Tools::of(&format), hash, true), Ok);
            vacancy.map(|vacancy| self.move_from_list(format.shape(), place, vacancy)).is_ok()
        }
    }

    /// # Safety
    ///
    /// The place is taken. The vacancy lies outside the list, and the inventory has not changed since it
    /// was made.
    unsafe fn move_from_list(&mut self, shape: &'static Shape, place: usize, vacancy: Vacancy) {
        // SAFETY: a place that is taken has its list, which gives up the entry that fills the vacancy.
        unsafe {
            let (_, entry) = self.fill(shape, vacancy);
            self.waiting.list_mut().unwrap_unchecked().move_to(shape, place, entry);
        }
    }
}
