//! A hasher and a value that count the calls a map makes, and can panic in a chosen one.
//!
//! One hasher type covers every quality of hash, so that each table is compiled once for all of
//! them.

use std::cell::{Cell, RefCell};
use std::hash::{BuildHasher, Hash, Hasher};
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};

use arbitrary::Arbitrary;

/// A call from the map into its user's code.
#[derive(Arbitrary, Clone, Copy, Debug, PartialEq)]
pub enum Call {
    Hash,
    Eq,
    Clone,
    Drop,
}

thread_local! {
    static CALLS: [Cell<usize>; 4] = const { [const { Cell::new(0) }; 4] };
    /// The kind of call that will panic, and the count at which it will.
    static FUSE: Cell<Option<(Call, usize)>> = const { Cell::new(None) };
    static ERRATIC_EQ: Cell<bool> = const { Cell::new(false) };
    /// For each `Tracked` made so far, whether it is yet to be dropped.
    static LEDGER: RefCell<Vec<bool>> = const { RefCell::new(Vec::new()) };
    static ALIVE: Cell<usize> = const { Cell::new(0) };
}

/// The payload of a planned panic.
struct Planned;

/// Counts a call, and panics if that was planned.
#[inline]
fn note(call: Call) -> usize {
    let count = calls(call) + 1;
    CALLS.with(|calls| calls[call as usize].set(count));
    if FUSE.get() == Some((call, count)) {
        // This skips the panic hook, which would fill the output and make a fuzzer abort.
        resume_unwind(Box::new(Planned));
    }
    count
}

/// How many such calls this thread has made.
#[inline]
pub fn calls(call: Call) -> usize {
    CALLS.with(|calls| calls[call as usize].get())
}

/// The hashes and comparisons that `action` takes.
pub fn work(action: impl FnOnce()) -> usize {
    let before = calls(Call::Hash) + calls(Call::Eq);
    action();
    calls(Call::Hash) + calls(Call::Eq) - before
}

/// Runs `action` with a panic in the `nth` such call, counting from 1, and says whether it came
/// that far.
pub fn panics_at(call: Call, nth: usize, action: impl FnOnce()) -> bool {
    FUSE.set(Some((call, calls(call) + nth)));
    let outcome = catch_unwind(AssertUnwindSafe(action));
    FUSE.set(None);
    match outcome {
        Ok(()) => false,
        Err(payload) if payload.is::<Planned>() => true,
        Err(payload) => resume_unwind(payload),
    }
}

/// A bijection that spreads every bit of its input, and keeps 0.
#[inline]
pub fn mix(mut word: u64) -> u64 {
    for _ in 0..2 {
        word = (word ^ (word >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    }
    word ^ (word >> 32)
}

/// A `BuildHasher` of the named quality.
#[derive(Arbitrary, Clone, Copy, Debug, Default, PartialEq)]
pub enum Hashing {
    #[default]
    Good,
    Identity,
    Low32Bits,
    High32Bits,
    Outputs256,
    Constant,
    /// A different answer each time.
    Erratic,
}

pub struct HashState(Hashing, u64);

impl BuildHasher for Hashing {
    type Hasher = HashState;

    #[inline]
    fn build_hasher(&self) -> HashState {
        HashState(*self, 0)
    }
}

impl Hasher for HashState {
    #[inline]
    fn write(&mut self, bytes: &[u8]) {
        for &byte in bytes {
            self.1 = self.1.wrapping_mul(257).wrapping_add(byte.into());
        }
    }

    #[inline]
    fn write_u64(&mut self, word: u64) {
        self.1 = self.1.rotate_left(29) ^ word;
    }

    #[inline]
    fn finish(&self) -> u64 {
        let count = note(Call::Hash);
        match self.0 {
            Hashing::Good => mix(self.1),
            Hashing::Identity => self.1,
            Hashing::Low32Bits => mix(self.1) >> 32,
            Hashing::High32Bits => mix(self.1) << 32,
            Hashing::Outputs256 => mix(mix(self.1) >> 56),
            Hashing::Constant => 7,
            Hashing::Erratic => mix(count as u64),
        }
    }
}

/// A key or value that must be dropped exactly once, and never used afterwards.
#[derive(Debug)]
pub struct Tracked {
    pub id: u64,
    serial: usize,
}

impl Tracked {
    pub fn new(id: u64) -> Self {
        ALIVE.set(ALIVE.get() + 1);
        LEDGER.with_borrow_mut(|ledger| {
            ledger.push(true);
            Self { id, serial: ledger.len() - 1 }
        })
    }

    /// How many this thread has made and not dropped.
    pub fn alive() -> usize {
        ALIVE.get()
    }

    /// Starts afresh, so that a run does not depend on the ones before. Values still alive count as
    /// leaked.
    pub fn reset() {
        ALIVE.set(0);
        LEDGER.with_borrow_mut(Vec::clear);
        CALLS.with(|calls| calls.iter().for_each(|count| count.set(0)));
    }

    /// Makes comparisons on this thread give arbitrary answers, or true ones again.
    pub fn compare_erratically(erratic: bool) {
        ERRATIC_EQ.set(erratic);
    }

    /// The id, after a check that the value is still alive.
    pub fn read(&self) -> u64 {
        assert!(LEDGER.with_borrow(|ledger| ledger[self.serial]), "{self:?} was dropped already");
        self.id
    }
}

impl Hash for Tracked {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.id);
    }
}

impl PartialEq for Tracked {
    fn eq(&self, other: &Self) -> bool {
        let count = note(Call::Eq);
        let truth = self.read() == other.read();
        if ERRATIC_EQ.get() { mix(count as u64) & 3 == 0 } else { truth }
    }
}

impl Eq for Tracked {}

impl Clone for Tracked {
    fn clone(&self) -> Self {
        note(Call::Clone);
        Self::new(self.read())
    }
}

impl Drop for Tracked {
    fn drop(&mut self) {
        self.read();
        LEDGER.with_borrow_mut(|ledger| ledger[self.serial] = false);
        ALIVE.set(ALIVE.get() - 1);
        if !std::thread::panicking() {
            note(Call::Drop);
        }
    }
}

/// A type of key that can be made from a number.
pub trait Key: Hash + Eq + Clone + std::fmt::Debug {
    fn from_id(id: u64) -> Self;
}

impl Key for u64 {
    fn from_id(id: u64) -> Self {
        id
    }
}

impl Key for String {
    fn from_id(id: u64) -> Self {
        if id == 0 { String::new() } else { id.to_string() }
    }
}

impl Key for Tracked {
    fn from_id(id: u64) -> Self {
        Self::new(id)
    }
}
