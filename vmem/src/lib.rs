//! Reserved address space.
