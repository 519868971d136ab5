//! The program that `scripts/test-guest` runs under a real `memory.max` of 256 MiB. Its argument
//! names one case, and it panics if that goes wrong. A guest is slow, so it waits for states, not
//! for times.

#[path = "../../common/service.rs"]
#[allow(dead_code)]
mod service;

use std::alloc::System;
use std::fs::{self, File};
use std::hint::black_box;
use std::io::Write;
use std::process::Command;
use std::sync::Barrier;
use std::time::Duration;
use std::{env, thread};

use dysect::{Budget, ByteMap, Metered};
use service::{LIMIT, MIB, Service, wait_until, with_entry};

#[global_allocator]
static HEAP: Metered<System> = Metered::new(System);

/// The time that a slow taker leaves after each MiB. Under emulation, all else is slower too.
const STEP: Duration = Duration::from_millis(100);

fn burst() -> Vec<Vec<u8>> {
    black_box((0..160 << 10).map(|_| vec![1; 1000]).collect())
}

fn write_file(path: &str, mebibytes: usize, pause: Duration) {
    let (mut file, bytes) = (File::create(path).unwrap(), vec![1; MIB]);
    for _ in 0..mebibytes {
        file.write_all(&bytes).unwrap();
        thread::sleep(pause);
    }
}

/// Writes to a file of this process's cgroup.
fn configure(file: &str, value: impl ToString) {
    let group = fs::read_to_string("/proc/self/cgroup").unwrap();
    let path = format!("/sys/fs/cgroup{}/{file}", group.trim().trim_start_matches("0::"));
    fs::write(path, value.to_string()).unwrap();
}

/// Sixteen threads start at once, and each gets an arena of glibc for its blocks.
fn start_threads(block: usize) {
    let (start, end) = (Barrier::new(16), Barrier::new(16));
    let work = || {
        start.wait();
        let _blocks = black_box(Vec::from_iter((0..8 * MIB / block).map(|_| vec![1_u8; block])));
        end.wait();
    };
    thread::scope(|scope| (0..16).for_each(|_| _ = scope.spawn(work)));
}

/// The cases in which the cache has a size of its own. It fits at first, and then the heap grows.
fn run_fixed(is_ours: bool) {
    let _caches = if is_ours {
        (Some(Service::on(Budget::new(LIMIT - 24 * MIB))), None)
    } else {
        // An entry takes about 450 bytes there.
        let cache = quick_cache::sync::Cache::<Box<[u8]>, Box<[u8]>>::new(200 * MIB / 450);
        (0..500_000)
            .for_each(|id| with_entry(id, |key, value| cache.insert(key.into(), value.into())));
        (None, Some(cache))
    };
    println!("the cache is full");
    burst();
}

fn run_elastic(case: &str) {
    // The fallback would get it killed, so it must have found the cgroup's limit.
    let service = Service::on(Budget::for_container(4 * LIMIT).unwrap());
    let holds = |percent: usize| service.payload() >= LIMIT / 100 * percent;
    assert!(service.budget.limit() == LIMIT && holds(80), "{:?}", service.budget.stats());
    match case {
        "heap" => drop(burst()),
        "gets" => {
            let store = ByteMap::with_limit(MIB).unwrap();
            store.insert("tea", [1; 30_000]).unwrap();
            black_box(Vec::from_iter((0..160 * MIB / 30_000).map(|_| store.get("tea"))));
        }
        "threads" => {
            for block in [1000, 60_000, 200_000] {
                start_threads(block);
                wait_until("a full cache", || holds(75));
            }
        }
        "files" => {
            let writer = thread::spawn(|| write_file("/disk/file", 1024, Duration::ZERO));
            wait_until("a written file", || {
                assert!(holds(78), "{:?}", service.budget.stats());
                writer.is_finished()
            });
            writer.join().unwrap();
        }
        "tmpfs" => {
            write_file("/tmp/file", 100, STEP);
            assert!(!holds(60) && holds(30));
            fs::remove_file("/tmp/file").unwrap();
        }
        "neighbour" | "sibling" => {
            let mut neighbour =
                Command::new(env::current_exe().unwrap()).args(["take", case]).spawn().unwrap();
            wait_until("a smaller cache", || !holds(if case == "sibling" { 72 } else { 60 }));
            assert!(neighbour.wait().unwrap().success());
        }
        "resize" => {
            configure("memory.max", LIMIT + 64 * MIB);
            wait_until("a larger cache", || holds(105));
            for limit in (1..=16).map(|step| LIMIT + 64 * MIB - step * 4 * MIB) {
                configure("memory.max", limit);
                // The next step is smaller than the margin, which is 1/40 of the limit.
                wait_until("a free margin", || {
                    service.budget.limit() == limit && service.budget.used() <= limit - limit / 40
                });
                thread::sleep(STEP);
            }
            assert_eq!(service.budget.limit(), LIMIT);
        }
        _ => panic!("there is no case {case}"),
    }
    wait_until("a full cache", || holds(80));
    println!("{:?}", service.budget.stats());
}

fn main() {
    match env::args().nth(1).expect("a case is named").as_str() {
        "take" => {
            if env::args().any(|word| word == "sibling") {
                configure("../sibling/cgroup.procs", std::process::id());
            }
            black_box(Vec::from_iter((0..100).map(|_| (thread::sleep(STEP), vec![1_u8; MIB]))));
        }
        "fixed" => run_fixed(true),
        "quick_cache" => run_fixed(false),
        case => run_elastic(case),
    }
}
