//! Reads a trace: the keys that a cache was asked for, in order. The `cache` example and the
//! `caches` benchmark replay one.

use std::borrow::Cow;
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

/// A number for each request, which is the same for the same key. `-` is standard input.
pub fn read(path: &Path) -> Result<Vec<u64>> {
    let bytes = if path == Path::new("-") {
        let mut bytes = Vec::new();
        io::stdin().read_to_end(&mut bytes).map(|_| bytes)
    } else {
        std::fs::read(path)
    };
    (bytes.map_err(anyhow::Error::from).and_then(|bytes| parse(&bytes)))
        .with_context(|| format!("cannot replay {}", path.display()))
}

fn parse(bytes: &[u8]) -> Result<Vec<u64>> {
    if let Some((_, command)) = COMPRESSED.iter().find(|(magic, _)| bytes.starts_with(magic)) {
        bail!("it is compressed; unpack it with {command}");
    }
    let ids = match as_text(bytes)? {
        Some(text) => {
            let lines = text.split(|byte| b"\r\n".contains(byte)).map(<[u8]>::trim_ascii);
            Vec::from_iter(lines.filter(|line| !line.is_empty()).map(xxh3_64))
        }
        None => {
            let (keys, rest) = bytes.as_chunks();
            ensure!(
                rest.is_empty(),
                "it is no text, and its {} bytes are no whole number of 32-bit keys",
                bytes.len()
            );
            keys.iter().map(|&key| u32::from_be_bytes(key).into()).collect()
        }
    };
    ensure!(!ids.is_empty(), "it has no key");
    Ok(ids)
}

/// The bytes as text that is compatible with ASCII, unless they are no text.
fn as_text(bytes: &[u8]) -> Result<Option<Cow<'_, [u8]>>> {
    // Old tools end a file with Ctrl-Z, and logs have escapes for colour.
    let is_text = |byte: &u8| *byte >= b' ' || b"\t\n\r\x0c\x1a\x1b".contains(byte);
    if let Some((encoding, mark)) = Encoding::for_bom(bytes) {
        let text = encoding.decode_without_bom_handling(&bytes[mark..]).0.into_owned();
        if text.bytes().all(|byte| is_text(&byte)) {
            return Ok(Some(text.into_bytes().into()));
        }
    }
    let has_text_in = |half: usize| {
        let mut pairs = bytes.as_chunks::<2>().0.iter();
        bytes.contains(&b'\n') && pairs.all(|pair| is_text(&pair[half]) && pair[1 - half] == 0)
    };
    ensure!(!has_text_in(0) && !has_text_in(1), "it seems to be UTF-16; save it as UTF-8");
    Ok(bytes.iter().all(is_text).then_some(bytes.into()))
}
