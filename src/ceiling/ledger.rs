//! Counts a collection's bytes against its ceilings.
//!
//! The kernel gives no usable error at a container's limit: it kills the process. So every byte is
//! charged here before it is touched, and refunded after it is freed.

use super::alloc::{Boxed, refused};
use super::budget::Budget;
use crate::error::{Cause, Ceiling, Error};
use crate::vmem;

/// From this size on, one request is held against the memory that the process can have. Reading
/// the container's limit is too slow for small requests, which a ceiling is there to bound.
const HUGE_REQUEST: usize = 1 << 30;

/// The ceilings that a builder has set. The tightest holds.
#[derive(Clone, Debug, Default)]
pub struct Ceilings {
    pub reservation: Option<usize>,
    pub limit: Option<usize>,
    pub budget: Option<Budget>,
}

impl Ceilings {
    /// A shard has none but the budget of its collection.
    pub fn of_shard(budget: &Budget) -> Self {
        Self { budget: Some(budget.clone()), ..Self::default() }
    }
}

/// Dropping it refunds whatever is still charged.
#[derive(Debug)]
pub struct Ledger {
    held: usize,
    peak: usize,
    refusals: u64,
    /// Out of line, so that a collection with none is small and allocates nothing.
    ceilings: Option<Boxed<Ceilings>>,
}

impl Ledger {
    pub const UNLIMITED: Self = Self { held: 0, peak: 0, refusals: 0, ceilings: None };

    pub fn new(ceilings: Ceilings) -> Result<Self, Error> {
        let ceilings = match ceilings {
            Ceilings { reservation: None, limit: None, budget: None } => None,
            some => Some(Boxed::new(some)?),
        };
        Ok(Self { held: 0, peak: 0, refusals: 0, ceilings })
    }

    /// A ledger with the same ceilings, and nothing charged.
    pub fn twin(&self) -> Result<Self, Error> {
        Self::new(self.ceilings.as_deref().cloned().unwrap_or_default())
    }

    #[inline]
    pub fn held(&self) -> usize {
        self.held
    }

    pub fn peak(&self) -> usize {
        self.peak
    }

    pub fn refusals(&self) -> u64 {
        self.refusals
    }

    /// Counts a call that failed. A charge that is refused need not be one.
    #[inline]
    pub fn note_refusal(&mut self) {
        self.refusals += 1;
    }

    /// Whether the two share a budget, which without this one's bytes has room for those of
    /// `other` a second time.
    pub fn has_room_instead(&self, other: &Self) -> bool {
        self.budget().zip(other.budget()).is_some_and(|(ours, theirs)| {
            ours.account().is(theirs.account())
                && ours.admits(other.held.saturating_sub(self.held)).is_ok()
                && ours.excess() <= self.held.saturating_sub(other.held)
        })
    }

    /// Changes the limit of a ledger that has one, but to no less than it holds.
    #[inline]
    pub fn set_limit(&mut self, bytes: usize) {
        if let Some(ceilings) = &mut self.ceilings {
            ceilings.limit = Some(bytes.max(self.held));
        }
    }

    pub fn has_ceiling(&self) -> bool {
        self.ceilings.is_some()
    }

    /// The bytes of address space that the user asked to have set aside.
    pub fn reservation(&self) -> Option<usize> {
        self.ceilings.as_ref()?.reservation
    }

    fn budget(&self) -> Option<&Budget> {
        self.ceilings.as_ref()?.budget.as_ref()
    }

    /// Returns whether the ceilings leave room for `asked` more bytes, and charges nothing.
    #[inline(never)]
    pub fn admits(&self, asked: usize) -> Result<(), Error> {
        let Some(ceilings) = &self.ceilings else { return Ok(()) };
        let own = [(Ceiling::Limit, ceilings.limit), (Ceiling::Reservation, ceilings.reservation)];
        let lowest = (own.into_iter())
            .filter_map(|(ceiling, bytes)| Some((ceiling, bytes?)))
            .min_by_key(|&(_, bytes)| bytes);
        match (lowest, &ceilings.budget) {
            (Some((ceiling, bytes)), _) if asked > bytes - self.held => {
                Err(Error::new(Cause::Ceiling { ceiling, bytes, used: self.held, asked }))
            }
            (_, Some(budget)) => budget.admits(asked),
            _ => Ok(()),
        }
    }

    /// Refuses about as many bytes as would get the process killed: committed pages are touched at
    /// once, and the kernel overcommits.
    pub fn survives(&self, asked: usize) -> Result<(), Error> {
        if asked < HUGE_REQUEST {
            return Ok(());
        }
        let limit = vmem::memory_limit().ok().flatten().map(|limit| limit.bytes);
        match limit.into_iter().chain(vmem::physical_memory()).min() {
            Some(bytes) if asked as u64 > bytes => {
                self.admits(asked).and(Err(Error::new(Cause::Machine { bytes, asked })))
            }
            _ => Ok(()),
        }
    }

    /// Both [`admits`](Self::admits) and [`survives`](Self::survives).
    pub fn affords(&self, asked: usize) -> Result<(), Error> {
        self.admits(asked).and_then(|()| self.survives(asked))
    }

    /// Charges `bytes`, then runs `allocate`. If either fails, nothing is charged.
    pub fn spend<T>(
        &mut self,
        bytes: usize,
        allocate: impl FnOnce() -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.charge(bytes)?;
        let result = allocate();
        match result {
            Ok(_) => self.peak = self.peak.max(self.held),
            Err(_) => self.refund(bytes),
        }
        result
    }

    #[inline(never)]
    fn charge(&mut self, bytes: usize) -> Result<(), Error> {
        self.admits(bytes)?;
        let held = self.held.checked_add(bytes).ok_or(refused(bytes))?;
        if let Some(budget) = self.budget() {
            budget.take(bytes)?;
        }
        self.held = held;
        Ok(())
    }

    #[inline(never)]
    pub fn refund(&mut self, bytes: usize) {
        self.held -= bytes;
        if let Some(budget) = self.budget() {
            budget.give_back(bytes);
        }
    }
}

impl Drop for Ledger {
    #[inline]
    fn drop(&mut self) {
        if self.has_ceiling() {
            self.refund(self.held);
        }
    }
}
