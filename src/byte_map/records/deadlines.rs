//! For each chunk, a time before which none of its records expires, in a tree that finds the
//! earliest.
//!
//! A bound is lowered whenever a record is written, and raised only when its chunk has been
//! searched. So it may be too early, and is never too late.

use super::purse::{List, Purse};
use crate::byte_map::clock::{Deadline, NEVER};
use crate::byte_map::packed::U48;
use crate::error::Error;

/// Node i has the children from `FAN * i + 1` on, which lie in a cache line or two.
const FAN: usize = 4;

#[derive(Clone, Copy)]
struct Node {
    own: U48,
    /// The least bound in its subtree, its own included.
    least: U48,
}

pub struct Deadlines {
    nodes: List<Node>,
}

impl Deadlines {
    pub const EMPTY: Self = Self { nodes: List::EMPTY };

    pub fn reserve(&mut self, more: usize, purse: &mut Purse) -> Result<(), Error> {
        self.nodes.reserve(more, purse)
    }

    /// Adds a chunk with no deadline, for which there must be room.
    pub fn push(&mut self) {
        self.nodes.push(Node { own: U48::new(NEVER), least: U48::new(NEVER) });
    }

    /// Forgets the last chunk, and returns its bound.
    pub fn pop(&mut self, purse: &mut Purse) -> Deadline {
        let last = self.nodes.len() - 1;
        let bound = self.nodes[last].own.get();
        self.set(last, NEVER);
        self.nodes.pop(purse);
        bound
    }

    pub fn clear(&mut self, purse: &mut Purse) {
        self.nodes.clear(purse);
    }

    #[inline]
    pub fn earliest(&self) -> Deadline {
        self.nodes.first().map_or(NEVER, |root| root.least.get())
    }

    /// The chunk that has the earliest bound. There must be one.
    pub fn earliest_chunk(&self) -> usize {
        let mut chunk = 0;
        let least = self.nodes[0].least;
        while let Some(child) = self.children(chunk).iter().position(|node| node.least == least) {
            chunk = FAN * chunk + 1 + child;
        }
        chunk
    }

    #[inline]
    pub fn lower(&mut self, chunk: usize, deadline: Deadline) {
        if deadline != NEVER && deadline < self.nodes[chunk].own.get() {
            self.set(chunk, deadline);
        }
    }

    pub fn set(&mut self, mut chunk: usize, bound: Deadline) {
        self.nodes[chunk].own = U48::new(bound);
        loop {
            let below = self.children(chunk).iter().map(|node| node.least.get());
            let least = U48::new(below.fold(self.nodes[chunk].own.get(), u64::min));
            if std::mem::replace(&mut self.nodes[chunk].least, least) == least || chunk == 0 {
                return;
            }
            chunk = (chunk - 1) / FAN;
        }
    }

    fn children(&self, chunk: usize) -> &[Node] {
        let later = self.nodes.get(FAN * chunk + 1..).unwrap_or_default();
        &later[..later.len().min(FAN)]
    }
}
