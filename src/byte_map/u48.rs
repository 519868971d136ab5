//! A number in six bytes, where two more for each entry or chunk would show in the map's size.

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct U48(pub [u8; 6]);

impl U48 {
    pub const MAX: u64 = (1 << 48) - 1;

    #[inline]
    pub fn new(number: u64) -> Self {
        debug_assert!(number <= Self::MAX);
        let [bytes @ .., _, _] = number.to_le_bytes();
        Self(bytes)
    }

    #[inline]
    pub fn get(self) -> u64 {
        let [a, b, c, d, e, f] = self.0;
        u64::from_le_bytes([a, b, c, d, e, f, 0, 0])
    }
}
