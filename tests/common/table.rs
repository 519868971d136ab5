//! What a test may know about the table that it runs on.

use dysect::kind::{Cuckoo, Dysect, Heap, Linear, RobinHood, TableKind, Vm};
pub use dysect_testkit::is_emulated;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Scheme {
    Dysect,
    Cuckoo,
    /// Linear probing and Robin Hood.
    Probing,
}

pub trait Memory {
    const IN_PLACE: bool;
}

impl Memory for Vm {
    const IN_PLACE: bool = true;
}

impl Memory for Heap {
    const IN_PLACE: bool = false;
}

pub trait Table: TableKind {
    const SCHEME: Scheme;
    /// Whether it grows in reserved address space.
    const IN_PLACE: bool;

    const IS_DYSECT: bool = matches!(Self::SCHEME, Scheme::Dysect);
    /// The most that it holds at the default `min_load`, as a multiple of the payload, apart from a
    /// constant.
    const PEAK: f64 = match (Self::IS_DYSECT, Self::IN_PLACE) {
        (true, _) => 1.06,
        (false, true) => 1.07,
        (false, false) => 1.15,
    };

    /// The size of a test. The other six migrate each entry dozens of times as they grow, so they
    /// get less.
    fn size(dysect: usize, others: usize) -> usize {
        affordable(if Self::IS_DYSECT { dysect } else { others })
    }
}

/// Whether the tests take the sizes that the manual speaks of. `DYSECT_LONG` asks for those, and
/// gets them if the tests run at full speed.
pub fn is_long() -> bool {
    std::env::var_os("DYSECT_LONG").is_some() && !is_emulated()
}

/// Cuts a large size down, except in the long runs.
pub fn affordable(size: usize) -> usize {
    if is_long() {
        return size;
    }
    let (divisor, always_affordable) = if is_emulated() { (20, 20_000) } else { (8, 50_000) };
    (size / divisor).max(size.min(always_affordable))
}

impl<M: Memory, const B: usize, const H: usize> Table for Dysect<M, B, H>
where
    Self: TableKind,
{
    const SCHEME: Scheme = Scheme::Dysect;
    const IN_PLACE: bool = M::IN_PLACE;
}

impl<M: Memory, const B: usize, const H: usize> Table for Cuckoo<M, B, H>
where
    Self: TableKind,
{
    const SCHEME: Scheme = Scheme::Cuckoo;
    const IN_PLACE: bool = M::IN_PLACE;
}

impl<M: Memory> Table for Linear<M>
where
    Self: TableKind,
{
    const SCHEME: Scheme = Scheme::Probing;
    const IN_PLACE: bool = M::IN_PLACE;
}

impl<M: Memory> Table for RobinHood<M>
where
    Self: TableKind,
{
    const SCHEME: Scheme = Scheme::Probing;
    const IN_PLACE: bool = M::IN_PLACE;
}
