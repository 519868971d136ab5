//! Bytes that a user has set aside.

use super::budget::Budget;
use crate::error::Error;

/// Bytes held against a [`Budget`]. Dropping it returns them.
///
/// In the budget of a process, a drop that frees much room also measures the process, since the
/// allocator may keep the memory. That takes a few system calls.
#[derive(Debug)]
#[must_use = "dropping a charge returns its bytes at once"]
pub struct Charge {
    budget: Budget,
    bytes: usize,
}

impl Budget {
    /// Sets `bytes` aside for memory outside the tables, until the [`Charge`] is dropped. That
    /// takes O(1), unless an elastic budget must evict for it.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if fewer bytes are left, even with the
    /// caches of an elastic budget empty.
    pub fn try_charge(&self, bytes: usize) -> Result<Charge, Error> {
        self.take(bytes)?;
        Ok(Charge { budget: self.clone(), bytes })
    }
}

impl Charge {
    /// The bytes that this charge holds.
    #[must_use]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    /// Makes this a charge of `bytes`, by taking or returning the difference. That takes O(1),
    /// unless an elastic budget must evict for it.
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if it is to grow and the budget has too
    /// little left. The charge is then as it was.
    ///
    /// # Examples
    ///
    /// ```
    /// let budget = dysect::Budget::new(100);
    /// let mut charge = budget.try_charge(60)?;
    /// charge.resize(90)?;
    /// assert!(charge.resize(101).is_err());
    /// assert_eq!(budget.used(), 90);
    /// # Ok::<(), dysect::Error>(())
    /// ```
    pub fn resize(&mut self, bytes: usize) -> Result<(), Error> {
        match bytes.checked_sub(self.bytes) {
            Some(more) => self.budget.take(more)?,
            None => self.budget.give_back(self.bytes - bytes),
        }
        self.bytes = bytes;
        Ok(())
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.budget.give_back(self.bytes);
    }
}
