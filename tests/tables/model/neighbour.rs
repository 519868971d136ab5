//! Another user of the map's budget, who fills it and frees it.

use dysect::{Budget, Charge};

pub struct Neighbour {
    budget: Budget,
    limit: usize,
    charge: Charge,
}

impl Neighbour {
    pub fn new(budget: &Budget) -> Self {
        Self {
            budget: budget.clone(),
            limit: budget.limit(),
            charge: budget.try_charge(0).unwrap(),
        }
    }

    pub fn bytes(&self) -> usize {
        self.charge.bytes()
    }

    /// Takes or returns bytes, so that `left` are left if it can.
    pub fn crowd(&mut self, left: usize) {
        self.budget.set_limit(self.limit);
        let others = self.budget.used() - self.bytes();
        self.charge.resize((self.limit - others).saturating_sub(left)).unwrap();
    }

    pub fn starve(&mut self) {
        self.budget.set_limit(0);
    }

    /// Returns its bytes and restores the limit.
    pub fn leave(&mut self) {
        self.crowd(usize::MAX);
    }
}
