//! A short queue with no heap allocation, which holds a batch's work between prefetch and use.

/// A first-in, first-out queue of at most `N` items. A power of two for `N` keeps indexing cheap.
pub(crate) struct Ring<T, const N: usize> {
    items: [Option<T>; N],
    head: usize,
    len: usize,
}

impl<T, const N: usize> Ring<T, N> {
    #[inline]
    pub(crate) const fn new() -> Self {
        Self { items: [const { None }; N], head: 0, len: 0 }
    }

    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.len == N
    }

    /// Adds `item` behind the others. The ring must have room.
    #[inline]
    pub(crate) fn push(&mut self, item: T) {
        debug_assert!(!self.is_full());
        self.items[self.head.wrapping_add(self.len) % N] = Some(item);
        self.len += 1;
    }

    /// The item that has `index` others ahead of it. The index is below `N`.
    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<&T> {
        self.items[(self.head + index) % N].as_ref()
    }

    /// Takes the oldest item.
    #[inline]
    pub(crate) fn pop(&mut self) -> Option<T> {
        let item = self.items[self.head % N].take()?;
        self.head = (self.head + 1) % N;
        self.len -= 1;
        Some(item)
    }
}
