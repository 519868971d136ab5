//! A map's settings, the point at which it shrinks by itself, and the one at which a load has sealed it.

use crate::ceiling::Boxed;
use crate::error::Error;
use crate::raw::settings::{DEFAULT, Settings};

/// Out of line, so that a map from `new` is small and allocates nothing.
pub struct Policy(Option<Boxed<Custom>>);

struct Custom {
    settings: Settings,
    /// With `auto_shrink`, the table shrinks once it has fewer entries than this.
    shrink_at: usize,
    /// The table takes no more entries than this, whatever room it has.
    sealed_at: usize,
}

impl Policy {
    pub const DEFAULT: Self = Self(None);

    pub fn new(settings: Settings) -> Result<Self, Error> {
        Ok(Self(Some(Boxed::new(Custom { settings, shrink_at: 0, sealed_at: usize::MAX })?)))
    }

    /// A policy with the same settings, for a table that has no buckets yet.
    pub fn twin(&self) -> Result<Self, Error> {
        self.0.as_ref().map_or(Ok(Self::DEFAULT), |custom| Self::new(custom.settings.clone()))
    }

    #[inline]
    pub fn settings(&self) -> &Settings {
        self.0.as_ref().map_or(&DEFAULT, |custom| &custom.settings)
    }

    /// Records the room that the user last asked for, which `auto_shrink` leaves alone.
    pub fn set_capacity(&mut self, entries: usize) {
        if let Some(custom) = &mut self.0 {
            custom.settings.capacity = entries;
        }
    }

    /// A table with the default settings has no ceiling, and so is never packed.
    #[cfg(feature = "serde")]
    pub fn set_packing(&mut self, min_load: f64, sealed_at: usize) {
        if let Some(custom) = &mut self.0 {
            custom.settings.min_load = min_load;
            custom.sealed_at = sealed_at;
        }
    }

    pub fn sealed_at(&self) -> usize {
        self.0.as_ref().map_or(usize::MAX, |custom| custom.sealed_at)
    }

    #[inline]
    pub fn shrink_at(&self) -> usize {
        self.0.as_ref().map_or(0, |custom| custom.shrink_at)
    }

    pub fn set_shrink_at(&mut self, entries: usize) {
        if let Some(custom) = &mut self.0 {
            custom.shrink_at = entries;
        }
    }
}
