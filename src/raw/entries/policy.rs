//! A map's settings, and the point at which it shrinks by itself.

use crate::ceiling::Boxed;
use crate::error::Error;
use crate::raw::settings::{DEFAULT, Settings};

/// Out of line, so that a map from `new` is small and allocates nothing.
pub struct Policy(Option<Boxed<Custom>>);

struct Custom {
    settings: Settings,
    /// With `auto_shrink`, the table shrinks once it has fewer entries than this.
    shrink_at: usize,
}

impl Policy {
    pub const DEFAULT: Self = Self(None);

    pub fn new(settings: Settings) -> Result<Self, Error> {
        Ok(Self(Some(Boxed::new(Custom { settings, shrink_at: 0 })?)))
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
