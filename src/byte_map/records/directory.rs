//! The list of chunks of each size class. The lists lie one after the other in the pool's own
//! pages, each with a gap behind it. A list that outgrows its gap moves the later ones up.

use super::class::CLASSES;

/// The number of a chunk, as it lies in memory.
pub type Word = [u8; 4];

/// A gap is this share of the directory. A larger one saves moves, and wastes more.
const GAP_SHARE: usize = 1024;

pub struct Directory {
    /// Where each list starts, in words from the start of the pool, and where the last gap ends.
    starts: [u32; CLASSES + 1],
    lens: [u32; CLASSES],
}

impl Directory {
    pub const EMPTY: Self = Self { starts: [0; CLASSES + 1], lens: [0; CLASSES] };

    /// The words of all lists and gaps.
    pub fn size(&self) -> usize {
        (self.starts[CLASSES] - self.starts[0]) as usize
    }

    #[inline]
    pub fn len(&self, class: usize) -> usize {
        self.lens[class] as usize
    }

    /// The words from the start of a list on. Only its length says where it ends.
    #[inline]
    pub fn list<'a>(&self, pool: &'a [u8], class: usize) -> &'a [Word] {
        &pool.as_chunks().0[self.starts[class] as usize..]
    }

    pub fn set(&self, pool: &mut [u8], class: usize, place: usize, chunk: usize) {
        pool.as_chunks_mut().0[self.starts[class] as usize + place] = (chunk as u32).to_ne_bytes();
    }

    fn gap(&self, class: usize) -> usize {
        (self.starts[class + 1] - self.starts[class] - self.lens[class]) as usize
    }

    fn usual_gap(&self) -> usize {
        2 + self.size() / GAP_SHARE
    }

    /// The words that it must grow by for `count` more chunks in a list.
    pub fn growth(&self, class: usize, count: usize) -> usize {
        if count <= self.gap(class) { 0 } else { count + self.usual_gap() - self.gap(class) }
    }

    /// Adds a chunk to a list that has a gap.
    pub fn push(&mut self, pool: &mut [u8], class: usize, chunk: usize) {
        debug_assert!(self.gap(class) > 0);
        self.set(pool, class, self.len(class), chunk);
        self.lens[class] += 1;
    }

    /// Takes the last chunk off a list, and narrows its gap if that has become wide.
    pub fn pop(&mut self, pool: &mut [u8], class: usize) -> usize {
        self.lens[class] -= 1;
        let chunk = u32::from_ne_bytes(self.list(pool, class)[self.len(class)]);
        let kept = if self.len(class) == 0 { 0 } else { self.usual_gap() };
        if self.gap(class) > 2 * kept {
            self.shift(pool, class + 1, -((self.gap(class) - kept) as isize));
        }
        chunk as usize
    }

    /// Moves the lists from `first` on by `words`. The pool must have room for them there.
    pub fn shift(&mut self, pool: &mut [u8], first: usize, words: isize) {
        let (start, end) = (self.starts[first] as usize, self.starts[CLASSES] as usize);
        pool.as_chunks_mut::<4>().0.copy_within(start..end, start.wrapping_add_signed(words));
        for start in &mut self.starts[first..] {
            *start = start.wrapping_add_signed(words as i32);
        }
    }
}
