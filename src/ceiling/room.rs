//! Bytes that are paid for.

use super::account::Account;

/// Bytes that are charged to an account, so that no other thread can take them. Dropping it returns
/// them. It grows only by what is free.
pub struct Room {
    account: Account,
    bytes: usize,
    is_firm: bool,
}

impl Room {
    /// Empty room, whose bytes will count as soft.
    pub fn soft(account: &Account) -> Self {
        Self { account: account.clone(), bytes: 0, is_firm: false }
    }

    /// Soft `bytes` that the caller has charged, and now hands over.
    #[cfg(feature = "cache")]
    pub fn of_charged(account: &Account, bytes: usize) -> Self {
        Self { account: account.clone(), bytes, is_firm: false }
    }

    /// Empty room, whose bytes will count as firm.
    pub fn firm(account: &Account) -> Self {
        Self { account: account.clone(), bytes: 0, is_firm: true }
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn account(&self) -> &Account {
        &self.account
    }

    /// Grows to at least `bytes`. If too little is free, it returns about how many are missing.
    #[inline]
    pub fn top_up(&mut self, bytes: usize) -> Result<(), usize> {
        if bytes > self.bytes {
            let more = bytes - self.bytes;
            let missing = |_| more.saturating_sub(self.account.available()).max(1);
            self.account.take(more).map_err(missing)?;
            self.set_bytes(bytes);
        }
        Ok(())
    }

    /// Returns to the account all that it has beyond `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        if let surplus @ 1.. = self.bytes.saturating_sub(bytes) {
            self.set_bytes(bytes);
            self.account.give_back(surplus);
        }
    }

    /// Becomes `bytes`, by moving the difference to or from other room in the same account.
    pub fn balance(&mut self, bytes: usize, other: &mut Self) {
        debug_assert!(self.account.is(&other.account));
        let left = (other.bytes + self.bytes).checked_sub(bytes).expect("the bytes are paid for");
        other.set_bytes(left);
        self.set_bytes(bytes);
    }

    /// Takes over the soft room that a map has freed, as far as its own goal allows. Both accounts
    /// have one root, which never sees the bytes as free.
    pub(super) fn absorb(&mut self, mut freed: Self) {
        let mut bytes = freed.bytes;
        if !self.account.is(&freed.account) {
            if self.account.outer().is_some() {
                bytes = bytes.min(self.account.headroom());
                let Ok(()) = self.account.take_own(bytes) else { return };
            }
            freed.account.give_back_own(bytes);
        }
        freed.bytes -= bytes;
        self.bytes += bytes;
    }

    /// Leaves `bytes` charged for the caller to give back, and returns the rest.
    pub fn leave(mut self, bytes: usize) {
        self.bytes -= bytes;
    }

    fn set_bytes(&mut self, bytes: usize) {
        if self.is_firm && bytes != self.bytes {
            self.account.change_firm(self.bytes, bytes);
        }
        self.bytes = bytes;
    }
}

impl Drop for Room {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}
