//! Reads the kernel's files line by line.

use std::fs::File;
use std::io::{self, Read, Seek};

/// Visits the start of each line of a kernel file, without allocating. Skips lines that are not
/// text.
pub(crate) fn read_lines(path: &str, mut visit: impl FnMut(&str)) -> io::Result<()> {
    #[inline(never)]
    fn open_and_read(path: &str, visit: &mut dyn FnMut(&str)) -> io::Result<()> {
        read_each_line(&File::open(path)?, visit)
    }
    open_and_read(path, &mut visit)
}

/// The same for a file that stays open. The kernel writes it anew for a read from its start.
pub(crate) fn reread_lines(mut file: &File, visit: &mut dyn FnMut(&str)) -> io::Result<()> {
    file.rewind().and_then(|()| read_each_line(file, visit))
}

fn read_each_line(mut file: &File, visit: &mut dyn FnMut(&str)) -> io::Result<()> {
    let (mut chunk, mut line, mut len) = ([0; 2048], [0; 64], 0);
    loop {
        let count = match file.read(&mut chunk) {
            Ok(0) => return Ok(()),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
            other => other?,
        };
        for &byte in &chunk[..count] {
            if byte == b'\n' {
                if let Ok(text) = str::from_utf8(&line[..len]) {
                    visit(text);
                }
                len = 0;
            } else if len < line.len() {
                line[len] = byte;
                len += 1;
            }
        }
    }
}
