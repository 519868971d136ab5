//! What a gauge shows.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading {
    /// What counts toward the limit.
    pub bytes: usize,
    pub limit: usize,
}
