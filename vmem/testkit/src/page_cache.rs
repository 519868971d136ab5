//! How much of a file the kernel keeps in memory.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::ptr;

/// The bytes of all files in `folder` that are in the page cache. It brings in none.
pub fn cached_bytes(folder: &Path) -> usize {
    let entries = folder.read_dir().expect("the folder can be listed").flatten();
    // A file that is renamed meanwhile may be missing, or be reached under both of its names.
    let files = entries.filter_map(|entry| File::open(entry.path()).ok());
    let inode = |file: &File| file.metadata().expect("the file is open").ino();
    let by_inode: BTreeMap<u64, usize> = files.map(|file| (inode(&file), cached(&file))).collect();
    by_inode.values().sum()
}

/// Runs `work` while all of a file is mapped and resident.
pub fn with_mapped(file: &File, work: impl FnOnce()) {
    let len = file.metadata().expect("the file is open").len() as usize;
    let flags = libc::MAP_SHARED | libc::MAP_POPULATE;
    // SAFETY: the mapping is new, and nothing reads it.
    let start =
        unsafe { libc::mmap(ptr::null_mut(), len, libc::PROT_READ, flags, file.as_raw_fd(), 0) };
    assert!(start != libc::MAP_FAILED);
    work();
    // SAFETY: it is unmapped once, and nothing points into it.
    unsafe { libc::munmap(start, len) };
}

fn cached(file: &File) -> usize {
    let len = file.metadata().expect("the file is open").len() as usize;
    if len == 0 {
        return 0;
    }
    // SAFETY: the mapping is new, is never read, and is unmapped once. `mincore` writes a byte for
    // each of its pages.
    unsafe {
        let page = libc::sysconf(libc::_SC_PAGESIZE) as usize;
        let mut pages = vec![0_u8; len.div_ceil(page)];
        let start = libc::mmap(
            ptr::null_mut(),
            len,
            libc::PROT_NONE,
            libc::MAP_SHARED,
            file.as_raw_fd(),
            0,
        );
        assert!(start != libc::MAP_FAILED && libc::mincore(start, len, pages.as_mut_ptr()) == 0);
        libc::munmap(start, len);
        pages.iter().filter(|&&state| state & 1 == 1).count() * page
    }
}
