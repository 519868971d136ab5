//! Reads a trace: the keys that a cache was asked for, in order. The `cache` example and the
//! `caches` benchmark replay one.

use std::fs;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::Encoding;
use xxhash_rust::xxh3::xxh3_64;

/// How compressed files begin, and the commands that unpack them.
const COMPRESSED: [(&[u8], &str); 4] = [
    (b"\xfd7zXZ\0", "xzcat"),
    (b"\x1f\x8b\x08", "zcat"),
    (b"\x28\xb5\x2f\xfd", "zstdcat"),
    (b"BZh91AY&SY", "bzcat"),
];

/// How a trace is written. The same bytes can be valid in both forms.
#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    /// Numbers if it has both NUL and other control bytes, and otherwise text
    Auto,
    /// One key on each line
    Text,
    /// Big-endian 32-bit numbers
    U32be,
}

/// A number for each request, which is the same for the same key. `-` is standard input.
pub fn read(path: &Path, format: Format) -> Result<Vec<u64>> {
    read_ids(path, format).with_context(|| format!("cannot replay {}", path.display()))
}

fn read_ids(path: &Path, format: Format) -> Result<Vec<u64>> {
    let mut bytes = Vec::new();
    if path == Path::new("-") {
        io::stdin().read_to_end(&mut bytes)?;
    } else {
        bytes = fs::read(path)?;
    }
    if let Some((_, command)) = COMPRESSED.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        bail!("it is compressed; unpack it with {command}");
    }
    let ids = match format {
        Format::Auto if is_binary(&bytes) => parse_numbers(&bytes)?,
        Format::Auto | Format::Text => parse_text(&bytes)?,
        Format::U32be => parse_numbers(&bytes)?,
    };
    ensure!(!ids.is_empty(), "it has no key");
    Ok(ids)
}

/// NUL alone proves nothing, since a crash leaves runs of it in text.
fn is_binary(bytes: &[u8]) -> bool {
    let is_other_control = |&byte: &u8| !is_text(byte) && !b"\0\x1a".contains(&byte);
    Encoding::for_bom(bytes).is_none() && bytes.contains(&0) && bytes.iter().any(is_other_control)
}

/// Logs have escapes for colour.
fn is_text(byte: u8) -> bool {
    byte >= b' ' || byte.is_ascii_whitespace() || byte == b'\x1b'
}

fn parse_numbers(bytes: &[u8]) -> Result<Vec<u64>> {
    let (keys, rest) = bytes.as_chunks();
    ensure!(rest.is_empty(), "its {} bytes are no whole number of 32-bit keys", bytes.len());
    collect(keys.iter().map(|&key| u32::from_be_bytes(key).into()))
}

fn parse_text(bytes: &[u8]) -> Result<Vec<u64>> {
    // Keys are only compared, so with no byte-order mark their encoding does not matter.
    let Some((encoding, mark)) = Encoding::for_bom(bytes) else { return parse_lines(bytes) };
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .with_context(|| format!("it is marked as {}, but has invalid bytes", encoding.name()))?;
    parse_lines(text.as_bytes())
}

fn parse_lines(text: &[u8]) -> Result<Vec<u64>> {
    // Old tools end a file with Ctrl-Z.
    let text = text.strip_suffix(b"\x1a").unwrap_or(text);
    if let Some(at) = text.iter().position(|&byte| !is_text(byte)) {
        let line = 1 + text[..at].iter().filter(|&&byte| byte == b'\n').count();
        bail!(
            "line {line} has a NUL or another control character ({:#04x}); remove it, save UTF-16 \
             or UTF-32 as UTF-8, or set --trace-format u32be for a binary trace",
            text[at]
        );
    }
    let lines = text.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
    collect(lines.filter(|line| !line.is_empty()).map(xxh3_64))
}

/// Unlike `Iterator::collect`, it does not abort when the trace is too long for the memory.
fn collect(ids: impl Iterator<Item = u64>) -> Result<Vec<u64>> {
    let mut list = Vec::new();
    for id in ids {
        list.try_reserve(1).context("out of memory; replay a part of it")?;
        list.push(id);
    }
    Ok(list)
}
