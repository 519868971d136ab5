//! Lets a load fill a table beyond its `min_load`, and keeps later inserts from adding to that.
//!
//! A table is *packed* while it holds more than its `min_load` allows. It is *sealed* while it takes a
//! new entry only in place of one that has left.

use super::Inventory;
use crate::error::Error;
use crate::raw::bucket::{Format, Shape};
use crate::raw::tables::{Need, Table, Tools};

impl<T: Table> Inventory<T> {
    /// Lifts any seal, raises `min_load` to at least `load`, and returns the usual one.
    pub fn start_packing(&mut self, shape: &Shape, load: f64) -> f64 {
        let usual = self.policy.settings().min_load;
        self.policy.set_packing(usual.max(load), usize::MAX);
        // The margins that a table keeps against bad luck are given up too.
        let slots = self.table.buckets() * shape.slots;
        self.grow_at = self.grow_at.max((slots as f64 * load) as usize);
        usual
    }

    /// Returns to the `usual` load. The table still takes back as many entries as it holds now.
    pub fn stop_packing(&mut self, shape: &Shape, usual: f64) {
        // The last room to give up is the overflow area's, which is much of a tiny table.
        if self.policy.settings().min_load >= 1.0 {
            _ = self.overflow.trim(0, &mut self.ledger);
        }
        self.policy.set_packing(usual, usize::MAX);
        self.grow_at = self.grow_at.min(self.usual_capacity(shape)).max(self.len);
        self.aim_shrink(shape);
    }

    pub fn seal(&mut self) {
        self.policy.set_packing(self.policy.settings().min_load, self.len);
        self.grow_at = self.len;
    }

    pub fn unseal(&mut self, shape: &Shape) {
        self.policy.set_packing(self.policy.settings().min_load, usize::MAX);
        self.grow_at = self.usual_capacity(shape).max(self.len);
    }

    /// Grows a packed table until it is back at its `min_load`.
    pub fn unpack(&mut self, tools: Tools<'_, T::Migrant>) -> Result<(), Error> {
        if self.len > self.usual_capacity(tools.format.shape()) {
            self.grow(tools, Need::Entries(self.len))?;
        }
        Ok(())
    }
}
