//! Writes to a `ByteMap` that allocate nothing, so that all the memory and work is the map's.

use std::hint::black_box;
use std::sync::{Arc, Barrier, LazyLock, Mutex};
use std::{process, thread};

use dysect::{ByteMap, Error};

use crate::common::MIB;
use crate::common::bytes::Sizes;
use crate::common::watch::mix;

/// The limit of a cache that only serves to touch a test's code, stacks and heaps.
pub const WARM_UP_LIMIT: usize = 4 * MIB;

/// Every value is a prefix of this. All its pages are resident from its first use.
pub static FILLING: LazyLock<Vec<u8>> = LazyLock::new(|| black_box(vec![1; 8 * MIB]));

/// A key of 10 to 60 bytes, on the stack.
pub struct Key([u8; 60], usize);

impl Key {
    pub fn of(id: u64) -> Self {
        let mut bytes = [0; 60];
        bytes[..8].copy_from_slice(&id.to_le_bytes());
        Self(bytes, 10 + (mix(id) % 51) as usize)
    }
}

impl AsRef<[u8]> for Key {
    fn as_ref(&self) -> &[u8] {
        &self.0[..self.1]
    }
}

pub fn value_of(id: u64, sizes: &Sizes) -> &'static [u8] {
    &FILLING[..sizes.start() + mix(!id) as usize % (sizes.end() - sizes.start() + 1)]
}

pub fn put(map: &ByteMap, id: u64, sizes: &Sizes) -> Result<(), Error> {
    map.insert(Key::of(id), value_of(id, sizes))
}

/// The number of entries whose keys and values take about `bytes`.
pub fn entries_in(bytes: usize, sizes: &Sizes) -> u64 {
    bytes.div_ceil(35 + (sizes.start() + sizes.end()) / 2) as u64
}

/// Inserts about `bytes` of entries. Each `batch` has keys of its own.
pub fn write(map: &ByteMap, batch: u64, bytes: usize, sizes: &Sizes) {
    (0..entries_in(bytes, sizes)).for_each(|id| put(map, batch << 32 | id, sizes).unwrap());
}

#[inline(never)]
fn touch_stack() {
    black_box(&mut [1_u8; 64 << 10]);
}

/// A map, the bytes that each thread writes to it, and the sizes of the values.
type Order = (Arc<ByteMap>, usize, Sizes);

/// Threads that write on demand, and last until the process ends.
pub struct Writers {
    count: usize,
    order: Mutex<Option<Order>>,
    barrier: Barrier,
}

impl Writers {
    /// Starts the threads, and has them write values of all these sizes to a throwaway cache.
    pub fn start(count: usize, all_sizes: &[Sizes]) -> Arc<Self> {
        let barrier = Barrier::new(count + 1);
        let writers = Arc::new(Self { count, order: Mutex::new(None), barrier });
        for number in 0..count as u64 {
            let writers = writers.clone();
            thread::spawn(move || writers.serve(number));
        }
        let cache = Arc::new(ByteMap::cache(WARM_UP_LIMIT).unwrap());
        all_sizes.iter().for_each(|sizes| writers.write(&cache, 2 * WARM_UP_LIMIT, sizes));
        writers
    }

    fn serve(&self, number: u64) {
        // Only a panic ends the loop, and the others would then wait for this thread for ever.
        let _end = scopeguard::guard((), |()| process::exit(101));
        // A limit does not count stacks, and the warm-up takes few threads down the rarest paths.
        touch_stack();
        for round in 0_u64.. {
            self.barrier.wait();
            let (map, bytes, sizes) = self.order.lock().unwrap().clone().unwrap();
            write(&map, round << 16 | number, bytes, &sizes);
            drop(map);
            self.barrier.wait();
        }
    }

    /// Has the threads insert about `bytes` of new entries together, and waits for them.
    pub fn write(&self, map: &Arc<ByteMap>, bytes: usize, sizes: &Sizes) {
        *self.order.lock().unwrap() = Some((map.clone(), bytes / self.count, sizes.clone()));
        self.barrier.wait();
        self.barrier.wait();
        *self.order.lock().unwrap() = None;
    }
}
