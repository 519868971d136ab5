//! What the pool notes about each chunk: its owner, and a time before which none of its records
//! expires. The nodes form a tree that finds the earliest of those bounds.
//!
//! | Bytes | A node |
//! |---|---|
//! | 4 | The chunk's owner |
//! | 6 | Its own bound |
//! | 6 | The least bound in its subtree, its own included |

use super::class::Owner;
use crate::byte_map::clock::{Deadline, NEVER};
use crate::byte_map::u48::U48;

pub type Node = [u8; 16];

/// Node i has the children from `FAN * i + 1` on, which lie in a cache line or two.
const FAN: usize = 4;

const OWN: usize = 4;
const LEAST: usize = 10;

#[inline]
fn field<const N: usize>(node: &Node, start: usize) -> [u8; N] {
    std::array::from_fn(|index| node[start + index])
}

/// The node of a chunk with no deadline.
pub fn new(owner: Owner) -> Node {
    let mut node = [0; 16];
    set_owner(&mut node, owner);
    node[OWN..].copy_from_slice([U48::new(NEVER).0; 2].as_flattened());
    node
}

pub fn owner(node: &Node) -> Owner {
    Owner(u32::from_ne_bytes(field(node, 0)))
}

pub fn set_owner(node: &mut Node, owner: Owner) {
    node[..OWN].copy_from_slice(&owner.0.to_ne_bytes());
}

#[inline]
pub fn bound(node: &Node) -> Deadline {
    U48(field(node, OWN)).get()
}

pub fn least(node: &Node) -> Deadline {
    U48(field(node, LEAST)).get()
}

fn children(nodes: &[Node], chunk: usize) -> &[Node] {
    let later = nodes.get(FAN * chunk + 1..).unwrap_or_default();
    &later[..later.len().min(FAN)]
}

/// What a chunk's node should give as the least bound in its subtree.
pub fn least_below(nodes: &[Node], chunk: usize) -> Deadline {
    children(nodes, chunk).iter().map(least).fold(bound(&nodes[chunk]), u64::min)
}

/// The chunk that has the earliest bound. There must be one.
pub fn earliest_chunk(nodes: &[Node]) -> usize {
    let (mut chunk, earliest) = (0, least(&nodes[0]));
    while let Some(child) = children(nodes, chunk).iter().position(|node| least(node) == earliest) {
        chunk = FAN * chunk + 1 + child;
    }
    chunk
}

pub fn set_bound(nodes: &mut [Node], mut chunk: usize, bound: Deadline) {
    nodes[chunk][OWN..LEAST].copy_from_slice(&U48::new(bound).0);
    while let new = least_below(nodes, chunk)
        && new != least(&nodes[chunk])
    {
        nodes[chunk][LEAST..].copy_from_slice(&U48::new(new).0);
        chunk = chunk.saturating_sub(1) / FAN;
    }
}
