//! A ceiling that many maps, on many threads, share.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::error::{Cause, Ceiling, Error};

/// A number of bytes shared by every map that holds a clone of it.
///
/// A map charges bytes before it touches them, and returns them when it shrinks or is dropped. It
/// charges **its table alone**. What keys and values own, such as the text of a `String`, counts
/// only while you hold a [`Charge`] for it:
///
/// ```
/// use dysect::{Budget, HashMap};
///
/// let budget = Budget::new(64 << 20);
/// let mut pages = HashMap::builder().budget(budget.clone()).build()?;
///
/// let body = String::from("<html></html>");
/// let charge = budget.try_charge(body.capacity())?;
/// pages.checked_insert(7_u64, (body, charge))?;
/// assert_eq!(budget.used(), pages.allocation_size() + 13);
///
/// drop(pages);
/// assert_eq!(budget.used(), 0);
/// # Ok::<(), dysect::Error>(())
/// ```
#[derive(Clone)]
pub struct Budget(Arc<Shared>);

struct Shared {
    limit: usize,
    used: AtomicUsize,
}

impl Budget {
    /// A budget of `limit` bytes, none of them used.
    #[must_use]
    pub fn new(limit: usize) -> Self {
        Self(Arc::new(Shared { limit, used: AtomicUsize::new(0) }))
    }

    /// The bytes that the budget allows.
    #[must_use]
    pub fn limit(&self) -> usize {
        self.0.limit
    }

    /// The bytes charged now, by maps and by [`Charge`]s. Never more than the limit.
    #[must_use]
    pub fn used(&self) -> usize {
        self.0.used.load(Ordering::Acquire)
    }

    /// Sets `bytes` aside for memory outside the tables, until the [`Charge`] is dropped. O(1).
    ///
    /// # Errors
    ///
    /// [`ErrorKind::Ceiling`](crate::ErrorKind::Ceiling) if fewer bytes are left.
    pub fn try_charge(&self, bytes: usize) -> Result<Charge, Error> {
        self.take(bytes)?;
        Ok(Charge { budget: self.clone(), bytes })
    }

    pub(crate) fn take(&self, bytes: usize) -> Result<(), Error> {
        let add = |used: usize| used.checked_add(bytes).filter(|&sum| sum <= self.limit());
        match self.0.used.fetch_update(Ordering::AcqRel, Ordering::Acquire, add) {
            Ok(_) => Ok(()),
            Err(_) => Err(self.refusal(bytes)),
        }
    }

    pub(crate) fn give_back(&self, bytes: usize) {
        self.0.used.fetch_sub(bytes, Ordering::AcqRel);
    }

    pub(crate) fn refusal(&self, asked: usize) -> Error {
        Error::new(Cause::Ceiling { ceiling: Ceiling::Budget, bytes: self.limit(), asked })
    }
}

impl fmt::Debug for Budget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Budget").field("used", &self.used()).field("limit", &self.limit()).finish()
    }
}

/// Bytes held against a [`Budget`]. Dropping it returns them.
#[derive(Debug)]
#[must_use = "dropping a charge returns its bytes at once"]
pub struct Charge {
    budget: Budget,
    bytes: usize,
}

impl Charge {
    /// The bytes that this charge holds.
    #[must_use]
    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

impl Drop for Charge {
    fn drop(&mut self) {
        self.budget.give_back(self.bytes);
    }
}
