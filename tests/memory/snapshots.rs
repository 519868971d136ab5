//! What a save and a load hold as the kernel sees it, and the time that passes between them.

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use dysect::ByteMap;
use dysect_testkit::{cached_bytes, skip};
use tempfile::TempDir;

use crate::common::MIB;
use crate::common::bytes::{USUAL, fill_up, insert_all};
use crate::common::table::is_long;
use crate::footprint::Footprint;
use crate::process::{isolated, traced};
use crate::workload::{WARM_UP_LIMIT, put};

/// Beside the build, since the system's folder may live in memory.
fn folder() -> TempDir {
    TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap()
}

/// Runs `work`, and `beside` on another thread again and again until that is done.
fn with_another_thread(work: impl FnOnce(), mut beside: impl FnMut() + Send) {
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_done.load(Ordering::Relaxed) {
                beside();
            }
        });
        let _end = scopeguard::guard((), |()| is_done.store(true, Ordering::Relaxed));
        work();
    });
}

fn save_and_load_beside_writes(path: &Path, limit: usize) -> ByteMap {
    let cache = ByteMap::cache(limit).unwrap();
    let count = fill_up(&cache, &USUAL).0;
    cache.insert("large", [1; 200_000]).unwrap();
    let mut rng = fastrand::Rng::with_seed(1);
    let write = || put(&cache, rng.u64(..2 * count), &(0..=1 << rng.u8(..12))).unwrap();
    let mut counts = [0; 2];
    let save_and_load = || {
        counts = [cache.save(path).unwrap(), cache.load(path).unwrap()];
    };
    with_another_thread(save_and_load, write);
    // Beside a short save, the other thread may replace every entry, or none.
    assert!(limit == WARM_UP_LIMIT || counts[0] > count / 4 && counts[1] > 0, "{counts:?}");
    cache
}

#[test]
fn a_save_and_a_load_beside_writes_stay_within_the_limit() {
    isolated(|| {
        let (folder, limit) = (folder(), if is_long() { 256 * MIB } else { 64 * MIB });
        let path = folder.path().join("file");
        save_and_load_beside_writes(&path, WARM_UP_LIMIT);
        let footprint = Footprint::start();
        let _cache = save_and_load_beside_writes(&path, limit);
        footprint.assert_at_most(limit);
        footprint.assert_peak_at_most(limit);
    });
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn little_of_the_file_is_ever_in_the_page_cache() {
    assert_little_is_cached();
}

#[test]
#[cfg_attr(not(long_tests), ignore = "needs DYSECT_LONG=1")]
fn little_is_cached_where_sync_file_range_does_nothing_as_on_overlayfs() {
    let options = ["--seccomp-bpf", "-esync_file_range", "-einject=sync_file_range:retval=0"];
    traced(&options, assert_little_is_cached);
}

fn assert_little_is_cached() {
    let (folder, map) = (folder(), ByteMap::with_limit(160 * MIB).unwrap());
    let path = folder.path().join("file");
    if !can_drop_pages(&path) {
        return skip("this file system keeps all of a file in memory");
    }
    insert_all(&map, 0..20_000, &(0..=8_000));
    map.insert("large", vec![1; 48 * MIB]).unwrap();
    let (mut most, save) = (0, || _ = map.save(&path).unwrap());
    with_another_thread(save, || most = most.max(cached_bytes(folder.path())));
    assert!(most <= 21 * MIB, "{most}");
    let load = || {
        map.clear();
        assert_eq!(map.load(&path).unwrap(), 20_001);
    };
    with_another_thread(load, || most = most.max(cached_bytes(folder.path())));
    assert!(most <= 32 * MIB && cached_bytes(folder.path()) <= MIB, "{most}");
}

/// The tests above list the folder while a save renames its file over another.
#[test]
fn a_file_with_two_names_counts_once_as_cached() {
    let folder = folder();
    let path = folder.path().join("file");
    std::fs::write(&path, vec![1; MIB]).unwrap();
    std::fs::hard_link(&path, folder.path().join("link")).unwrap();
    assert_eq!(cached_bytes(folder.path()), MIB);
}

fn can_drop_pages(path: &Path) -> bool {
    let file = std::fs::write(path, vec![1; MIB]).and_then(|()| std::fs::File::open(path)).unwrap();
    file.sync_all().unwrap();
    rustix::fs::fadvise(&file, 0, None, rustix::fs::Advice::DontNeed).unwrap();
    cached_bytes(path.parent().unwrap()) == 0
}

#[test]
fn the_time_for_which_a_service_was_stopped_counts() {
    isolated(|| {
        let (folder, map) = (folder(), ByteMap::with_limit(MIB).unwrap());
        std::env::set_current_dir(folder.path()).unwrap();
        for (key, hours) in [("soon", 1), ("later", 5)] {
            map.insert_with_ttl(key, "", Duration::from_secs(hours * 3600)).unwrap();
        }
        assert_eq!(map.save("a bare name").unwrap(), 2);
        map.clear();
        dysect_testkit::move_date(2 * 3600);
        assert_eq!((map.load("a bare name").unwrap(), map.len()), (1, 1));
        assert_eq!((map.ttl("later").unwrap().as_secs_f64() / 3600.0).round(), 3.0);
    });
}
