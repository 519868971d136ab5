//! A metered heap grows as fast as it can beside a full cache.

use std::hint::black_box;
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use dysect::{Budget, ErrorKind, HeapDysect, VmDysect};

use super::{BURST, blocks, call_the_allocator, resident, small_blocks};
use crate::process::{each_with_arenas, isolated_with_arenas};
use crate::service::{LIMIT, MIB, Service, wait_until};

fn assert_holds<T>(grow: impl Fn() -> T) {
    isolated_with_arenas(|| {
        let service = Service::start();
        let _heap = black_box(grow());
        service.assert_stayed_under_the_limit();
        let stats = service.budget.stats();
        assert!(stats.waits > 0 && stats.reclaimed_bytes > 50 << 20, "{stats:?}");
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn small_blocks_cannot_outrun_the_cache() {
    assert_holds(|| small_blocks(BURST));
}

#[test]
fn one_block_cannot_outrun_the_cache() {
    assert_holds(|| vec![1_u8; BURST]);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_zeroed_block_counts_before_it_is_filled() {
    assert_holds(|| {
        let mut block = black_box(vec![0_u8; BURST]);
        thread::sleep(Duration::from_millis(2500));
        block.fill(1);
        block
    });
}

/// An allocator that copies has two sizes of a block at once, which leaves room for less.
const REALLOCATED: usize = if crate::REALLOC_COPIES { 60 * MIB } else { BURST };

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_vector_that_doubles_cannot_outrun_the_cache() {
    // The last capacity is the limit itself, and then more than that.
    let push_from = |first: usize| {
        let service = Service::start();
        let mut words = Vec::with_capacity(first);
        (0..REALLOCATED as u64 / 8).for_each(|word| words.push(black_box(word)));
        service.assert_stayed_under_the_limit();
    };
    each_with_arenas(&[&|| push_from(0), &|| push_from(5)]);
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn eight_threads_cannot_outrun_the_cache() {
    assert_holds(|| {
        let threads = [(); 8].map(|()| thread::spawn(|| small_blocks(BURST / 8)));
        threads.map(|thread| thread.join().unwrap())
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn blocks_that_one_thread_frees_do_not_hide_those_of_another() {
    isolated_with_arenas(|| {
        let budget = Budget::for_process(LIMIT).unwrap();
        // One block of each batch stays, so that the allocator keeps the pages.
        let batches = Vec::from_iter((0..100).map(|_| blocks(200, 600_000)));
        let service = Service::on(budget);
        wait_until("a full process", || resident() > LIMIT - 8 * MIB);
        let (sender, freed) = mpsc::sync_channel(0);
        let allocate = |last| (last, blocks(30_000, 600_000));
        let other = thread::spawn(move || Vec::from_iter(freed.into_iter().map(allocate)));
        batches.into_iter().for_each(move |batch| sender.send(batch.into_iter().last()).unwrap());
        let _heap = other.join().unwrap();
        service.assert_stayed_under_the_limit();
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_large_block_counts_beside_what_the_allocator_has_kept() {
    assert_holds(|| {
        let kept: Vec<_> = small_blocks(100 * MIB).into_iter().step_by(100).collect();
        (kept, vec![1_u8; 80 * MIB])
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn the_cache_fills_the_limit_again_once_the_heap_is_freed_and_then_stays() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let is_full = || service.payload() >= LIMIT / 100 * 85;
        assert!(is_full(), "{:?}", service.budget.stats());
        let heap = black_box(vec![1_u8; BURST]);
        assert!((40 * MIB..LIMIT - BURST).contains(&service.payload()));
        drop(heap);
        wait_until("a full cache", || (call_the_allocator(), is_full()).1);
        for _ in 0..100 {
            thread::sleep(Duration::from_millis(10));
            assert!(is_full(), "{:?}", service.budget.stats());
        }
        service.assert_stayed_under_the_limit();
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_heap_that_passes_the_limit_alone_empties_the_caches_and_goes_on() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let mut map = VmDysect::builder().budget(service.budget.clone()).build().unwrap();
        let _heap = small_blocks(LIMIT + 10 * MIB);
        wait_until("an overrun", || {
            service.budget.stats().overruns == 1 && service.caches[0].is_empty()
        });
        let refusals = [
            service.budget.try_charge(1).unwrap_err(),
            service.caches[0].insert("tea", "green").unwrap_err(),
            map.checked_insert(1_u64, 2_u64).unwrap_err().into(),
        ];
        assert!(refusals.iter().all(|refusal| refusal.kind() == ErrorKind::Ceiling));
        assert!(refusals[0].to_string().contains("the process's limit of 256 MiB"), "{refusals:?}");
        let waits = service.budget.stats().waits;
        let _more = (small_blocks(30 * MIB), black_box(vec![1_u8; 30 * MIB]));
        let stats = service.budget.stats();
        assert!((stats.waits, stats.overruns) == (waits, 1) && stats.outside_bytes > LIMIT);
    });
}

#[test]
fn a_block_that_the_allocator_refuses_is_not_counted() {
    isolated_with_arenas(|| {
        let budget = Budget::for_process(LIMIT).unwrap();
        let most = isize::MAX as usize;
        (0..3).for_each(|_| assert!(black_box(Vec::<u8>::new()).try_reserve_exact(most).is_err()));
        thread::sleep(Duration::from_millis(50));
        assert!(budget.try_charge(LIMIT / 2).is_ok());
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_table_on_the_heap_counts_once() {
    isolated_with_arenas(|| {
        let service = Service::start();
        let mut map = HeapDysect::builder().budget(service.budget.clone()).build().unwrap();
        (0..(REALLOCATED / 1024) as u64).for_each(|id| _ = map.insert(id, [id; 127]));
        service.assert_stayed_under_the_limit();
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn a_thread_allocates_while_it_ends() {
    struct Farewell(mpsc::Sender<Vec<Vec<u8>>>);
    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.send(small_blocks(100 * MIB)).unwrap();
        }
    }
    thread_local!(static LAST: std::cell::OnceCell<Farewell> = const { std::cell::OnceCell::new() });
    assert_holds(|| {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(|| LAST.with(|last| _ = last.set(Farewell(sender))));
        receiver.recv().unwrap()
    });
}
