//! The size of the process: what is resident or swapped out, less the files that the kernel can drop.

use std::fs::File;
use std::io::{self, Read, Seek};
use std::time::{Duration, Instant};

use super::reading::Reading;
use crate::ceiling::process::plan::{margin, noticeable};
use crate::vmem;

/// The breakdown is read at least this often.
const BREAKDOWN_PERIOD: Duration = Duration::from_secs(1);

pub struct Resident {
    /// The cheapest file that has the resident size.
    statm: File,
    status: File,
    last: Option<Breakdown>,
}

#[derive(Clone, Copy)]
struct Breakdown {
    read_at: Instant,
    /// What `statm` showed then.
    totals: [usize; 2],
    /// The pages of files that must stay: shared memory, code, and what is locked.
    kept: usize,
    swapped: usize,
}

/// The start of a file, in one read. The kernel writes it anew each time.
fn reread<'a>(mut file: &File, buffer: &'a mut [u8]) -> io::Result<&'a [u8]> {
    let len = file.rewind().and_then(|()| file.read(buffer))?;
    Ok(&buffer[..len])
}

fn number(word: &[u8]) -> Option<usize> {
    str::from_utf8(word).ok()?.trim_ascii().parse().ok()
}

impl Resident {
    pub fn open(root: &str) -> io::Result<Self> {
        let open = |name: &str| File::open(format!("{root}/proc/self/{name}"));
        Ok(Self { statm: open("statm")?, status: open("status")?, last: None })
    }

    pub fn read(&mut self, limit: usize) -> io::Result<Reading> {
        let totals @ [resident, files] = self.totals()?;
        let still_holds = |last: &Breakdown| {
            last.read_at.elapsed() < BREAKDOWN_PERIOD
                && resident.abs_diff(last.totals[0]).max(files.abs_diff(last.totals[1]))
                    < noticeable(limit)
        };
        let last = match self.last.filter(still_holds) {
            Some(last) => last,
            None => *self.last.insert(self.breakdown(totals)?),
        };
        // The constants of a program lie beside its code, and need some room too.
        let droppable = files.saturating_sub(last.kept.saturating_add(margin(limit) / 2));
        // Each page also has a word in a page table, which a container counts.
        let page_tables = resident / vmem::page_size() * size_of::<u64>();
        let bytes = resident.saturating_sub(droppable).saturating_add(page_tables + last.swapped);
        Ok(Reading { bytes, limit })
    }

    /// The resident bytes, and the part of them that belongs to files or to shared memory.
    fn totals(&self) -> io::Result<[usize; 2]> {
        let mut buffer = [0; 160];
        let words = reread(&self.statm, &mut buffer)?.split(|&byte| byte == b' ');
        let mut sizes = words.map(|word| number(word)?.checked_mul(vmem::page_size()));
        let totals = sizes.nth(1).flatten().zip(sizes.next().flatten());
        Ok(totals.ok_or(io::ErrorKind::InvalidData)?.into())
    }

    /// A figure that the kernel does not show counts as 0.
    fn breakdown(&self, totals: [usize; 2]) -> io::Result<Breakdown> {
        let mut buffer = [0; 4096];
        let text = reread(&self.status, &mut buffer)?;
        let size = |name: &str| {
            let mut lines = text.split(|&byte| byte == b'\n');
            let figure = lines.find_map(|line| line.strip_prefix(name.as_bytes()));
            figure.and_then(|it| number(it.strip_suffix(b"kB")?)).unwrap_or(0).saturating_mul(1024)
        };
        let kept = ["RssShmem:", "VmExe:", "VmLib:", "VmLck:"].map(size);
        let kept = kept.into_iter().fold(0, usize::saturating_add);
        Ok(Breakdown { read_at: Instant::now(), totals, kept, swapped: size("VmSwap:") })
    }
}
