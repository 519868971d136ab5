//! Bytes that are paid for.

use super::Budget;
use crate::error::Error;

/// Bytes held against a [`Budget`]. Dropping it returns them.
#[derive(Debug)]
#[must_use = "dropping a charge returns its bytes at once"]
pub struct Charge {
    budget: Budget,
    bytes: usize,
}

impl Charge {
    /// Takes over `bytes` that have been charged to `budget`.
    pub(super) fn of(budget: &Budget, bytes: usize) -> Self {
        Self { budget: budget.clone(), bytes }
    }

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

    /// Grows to at least `bytes` out of what is free, and evicts nothing. If that is too little, it
    /// returns about how many are missing.
    #[inline]
    pub(crate) fn top_up(&mut self, bytes: usize) -> Result<(), usize> {
        if bytes <= self.bytes || self.budget.take_free(bytes - self.bytes).is_ok() {
            self.bytes = self.bytes.max(bytes);
            return Ok(());
        }
        Err((bytes - self.bytes).saturating_sub(self.budget.available()).max(1))
    }

    /// Makes this a charge of `bytes`, by moving the difference to or from another charge on the
    /// same budget. Nobody else can take those bytes in between.
    pub(crate) fn balance(&mut self, bytes: usize, other: &mut Self) {
        debug_assert!(self.budget.is(&other.budget));
        other.bytes =
            (other.bytes + self.bytes).checked_sub(bytes).expect("the bytes are paid for");
        self.bytes = bytes;
    }

    /// Takes over up to `most` bytes of a charge on a budget that draws on its own.
    pub(super) fn take_from_inner(&mut self, inner: &mut Self, most: usize) {
        debug_assert!(inner.budget.outer().is_some_and(|budget| budget.is(&self.budget)));
        let bytes = inner.bytes.min(most);
        inner.budget.give_back_own(bytes);
        (inner.bytes, self.bytes) = (inner.bytes - bytes, self.bytes + bytes);
    }

    /// Takes over a charge on the budget that its own draws on, unless its own has too little left.
    pub(crate) fn absorb(&mut self, mut outer: Self) -> Result<(), Error> {
        debug_assert!(self.budget.outer().is_some_and(|budget| budget.is(&outer.budget)));
        self.budget.take_own(outer.bytes)?;
        self.bytes += std::mem::take(&mut outer.bytes);
        Ok(())
    }

    /// Ends the charge, and leaves its bytes for the caller to give back.
    pub(super) fn leave_charged(mut self) {
        self.bytes = 0;
    }

    pub(crate) fn budget(&self) -> &Budget {
        &self.budget
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.budget.give_back(self.bytes);
    }
}
