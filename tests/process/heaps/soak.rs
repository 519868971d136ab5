//! A seeded mix of ordinary work beside full caches. It runs for ten minutes in the long tier.

use std::hint::black_box;
use std::thread;
use std::time::{Duration, Instant};

use dysect::{Budget, ByteMap, Error, HeapDysect, VmDysect};
use fastrand::Rng;

use super::{blocks, call_the_allocator, is_long, resident};
use crate::process::isolated_with_arenas;
use crate::service::{Entries, LIMIT, MIB, Service};

/// The most that all jobs of one phase hold together.
const WORK: usize = 96 * MIB;

/// A size of at most `most` bytes. Each order of magnitude is as likely as another.
fn any_size(random: &mut Rng, least: usize, most: usize) -> usize {
    (least as f64 * (most as f64 / least as f64).powf(random.f64())) as usize
}

/// Holds about `bytes` for a moment, in one of the ways in which a service does.
fn run_job(random: &mut Rng, budget: &Budget, store: &ByteMap, bytes: usize) -> Result<(), Error> {
    let (size, pause) = (any_size(random, 200, bytes), Duration::from_millis(random.u64(..60)));
    let hold = |held: &dyn Send| (black_box(held), thread::sleep(pause)).1;
    match random.u8(..8) {
        0 => hold(&blocks(size, bytes)),
        1 => {
            let mut block = black_box(vec![0_u8; bytes]);
            hold(&block);
            black_box(&mut block).fill(1);
        }
        2 => hold(&Vec::from_iter((0..bytes as u64 / 24).filter(|&word| black_box(word) < !0))),
        3 => {
            let (key, size) = ([random.u8(..16)], size.min(100_000));
            store.insert(key, vec![1; size])?;
            hold(&Vec::from_iter(
                (0..bytes / size.max(1000))
                    .map(|_| store.read(key, |it| it[..size.min(it.len())].to_vec())),
            ));
        }
        4 => hold(&(budget.try_charge(bytes)?, blocks(size, bytes))),
        5 => {
            let mut map = VmDysect::builder().budget(budget.clone()).build()?;
            for id in 0..bytes as u64 / 1100 {
                map.checked_insert(id, [id; 127])?;
            }
            hold(&map);
        }
        6 => {
            let mut map = HeapDysect::builder().budget(budget.clone()).build()?;
            for id in 0..bytes as u64 / 2200 {
                map.checked_insert(id, [id; 127])?;
            }
            hold(&map);
        }
        _ => {
            // One block outlives its batch, and keeps the allocator from shrinking the heap.
            let last = blocks(size.min(60_000), bytes).pop();
            hold(&last);
        }
    }
    Ok(())
}

/// One to four threads start, share the work, and end.
fn run_phase(random: &mut Rng, service: &Service, store: &ByteMap) {
    let (threads, budget) = (random.usize(1..=4), &service.budget);
    let work = |mut random: Rng| {
        for _ in 0..random.u8(1..6) {
            let bytes = any_size(&mut random, MIB, 2 * WORK / threads).min(WORK / threads);
            if let Err(error) = run_job(&mut random, budget, store, bytes) {
                let beside_caches = resident() - service.cache_bytes();
                assert!(beside_caches + WORK > LIMIT / 10 * 9, "{error}, beside {beside_caches}");
            }
        }
    };
    thread::scope(|scope| {
        for random in (0..threads).map(|_| random.fork()) {
            scope.spawn(|| work(random));
        }
    });
}

/// Within ten seconds the caches must hold three quarters of what the heap and the margin leave.
fn assert_caches_recover(service: &Service) {
    for _ in 0..1000 {
        call_the_allocator();
        let caches = service.cache_bytes();
        if caches >= (LIMIT - LIMIT / 40 + caches).saturating_sub(resident()) / 4 * 3 {
            return;
        }
        thread::sleep(Duration::from_millis(10));
    }
    panic!("the caches have stayed small: {:?}", service.budget.stats());
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn ordinary_work_stays_under_the_limit_and_is_not_refused() {
    isolated_with_arenas(|| {
        let service = Service::of(Budget::for_process(LIMIT).unwrap(), 3, Entries::Usual);
        let store = ByteMap::builder().budget(service.budget.clone()).build().unwrap();
        let (mut random, start) = (Rng::with_seed(7), Instant::now());
        while start.elapsed() < Duration::from_secs(if is_long() { 600 } else { 6 }) {
            for _ in 0..random.u8(5..20) {
                run_phase(&mut random, &service, &store);
                service.assert_stayed_under_the_limit();
            }
            assert_caches_recover(&service);
        }
    });
}
