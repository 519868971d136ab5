//! Counts a map's bytes against its ceilings, and holds its settings.
//!
//! The kernel gives no usable error at a container's limit: it kills the process. So every byte is
//! charged here before it is touched, and refunded after it is freed.

use super::memory::try_box;
use crate::error::{Cause, Ceiling, Error};
use crate::settings::{DEFAULT, Settings};
use crate::vmem;

/// From this size on, one request is held against the memory that the process can have. Reading
/// the container's limit is too slow for small requests, which a ceiling is there to bound.
const HUGE_REQUEST: usize = 1 << 30;

pub struct Account {
    held: usize,
    peak: usize,
    /// Out of line, so that a map from `new` is small and allocates nothing.
    custom: Option<Box<Custom>>,
}

struct Custom {
    settings: Settings,
    /// With `auto_shrink`, the table shrinks once it has fewer entries than this.
    shrink_at: usize,
}

impl Account {
    pub const DEFAULT: Self = Self { held: 0, peak: 0, custom: None };

    pub fn new(settings: Settings) -> Result<Self, Error> {
        let custom = try_box(Custom { settings, shrink_at: 0 })?;
        Ok(Self { held: 0, peak: 0, custom: Some(custom) })
    }

    /// An account with the same settings, and nothing charged.
    pub fn twin(&self) -> Result<Self, Error> {
        match &self.custom {
            Some(custom) => Self::new(custom.settings.clone()),
            None => Ok(Self::DEFAULT),
        }
    }

    #[inline]
    pub fn settings(&self) -> &Settings {
        self.custom.as_ref().map_or(&DEFAULT, |custom| &custom.settings)
    }

    /// Records the room that the user last asked for, which `auto_shrink` leaves alone.
    pub fn set_capacity(&mut self, entries: usize) {
        if let Some(custom) = &mut self.custom {
            custom.settings.capacity = entries;
        }
    }

    #[inline]
    pub fn shrink_at(&self) -> usize {
        self.custom.as_ref().map_or(0, |custom| custom.shrink_at)
    }

    pub fn set_shrink_at(&mut self, entries: usize) {
        if let Some(custom) = &mut self.custom {
            custom.shrink_at = entries;
        }
    }

    pub fn held(&self) -> usize {
        self.held
    }

    pub fn peak(&self) -> usize {
        self.peak
    }

    /// Says whether the ceilings leave room for `asked` more bytes, and charges nothing.
    pub fn admits(&self, asked: usize) -> Result<(), Error> {
        let settings = self.settings();
        let own = [(Ceiling::Limit, settings.limit), (Ceiling::Reservation, settings.reserve)];
        let lowest = (own.into_iter())
            .filter_map(|(ceiling, bytes)| Some((ceiling, bytes?)))
            .min_by_key(|&(_, bytes)| bytes);
        match (lowest, &settings.budget) {
            (Some((ceiling, bytes)), _) if asked > bytes - self.held => {
                Err(Error::new(Cause::Ceiling { ceiling, bytes, asked }))
            }
            (_, Some(budget)) if asked > budget.limit() - budget.used() => {
                Err(budget.refusal(asked))
            }
            _ => Ok(()),
        }
    }

    /// As [`admits`](Self::admits), and also refuses what would get the process killed: committed
    /// pages are touched at once, and the kernel overcommits.
    pub fn affords(&self, asked: usize) -> Result<(), Error> {
        self.admits(asked)?;
        if asked < HUGE_REQUEST {
            return Ok(());
        }
        let limit = vmem::memory_limit().ok().flatten().map(|limit| limit.bytes);
        match limit.into_iter().chain(vmem::physical_memory()).min() {
            Some(bytes) if asked as u64 > bytes => Err(Error::new(Cause::Machine { bytes, asked })),
            _ => Ok(()),
        }
    }

    /// Charges `bytes`, then runs `allocate`. If either fails, nothing is charged.
    pub fn spend<T>(
        &mut self,
        bytes: usize,
        allocate: impl FnOnce() -> Result<T, Error>,
    ) -> Result<T, Error> {
        self.admits(bytes)?;
        let held = self.held.checked_add(bytes);
        let held = held.ok_or(Error::new(Cause::Allocator { asked: bytes }))?;
        if let Some(budget) = &self.settings().budget {
            budget.take(bytes)?;
        }
        self.held = held;
        let result = allocate();
        match result {
            Ok(_) => self.peak = self.peak.max(held),
            Err(_) => self.refund(bytes),
        }
        result
    }

    pub fn refund(&mut self, bytes: usize) {
        self.held -= bytes;
        if let Some(budget) = &self.settings().budget {
            budget.give_back(bytes);
        }
    }
}

impl Drop for Account {
    fn drop(&mut self) {
        self.refund(self.held);
    }
}
