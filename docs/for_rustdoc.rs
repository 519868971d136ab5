//! A part of the build script: copies the manual for `src/doctests/manual.rs`, with links that rustdoc can
//! follow.

use std::path::Path;
use std::{env, fs, io};

pub fn copy_pages() -> io::Result<()> {
    let out = env::var_os("OUT_DIR").ok_or(io::ErrorKind::NotFound)?;
    let pages = Path::new("docs").read_dir()?.flatten().map(|entry| entry.path());
    for page in pages.chain(["README.md".into(), "CHANGELOG.md".into()]) {
        if let Some(name) = page.to_str().and_then(module_name) {
            println!("cargo::rerun-if-changed={}", page.display());
            let text = relinked(&fs::read_to_string(&page)?, page.parent().unwrap_or(&page));
            fs::write(Path::new(&out).join(name + ".md"), text)?;
        }
    }
    Ok(())
}

fn module_name(path: &str) -> Option<String> {
    let stem = path.strip_suffix(".md")?.rsplit(['/', '\\']).next()?;
    Some(stem.to_lowercase().replace('-', "_"))
}

/// A link to a page leads to its module, and a picture is put into its link.
fn relinked(text: &str, folder: &Path) -> String {
    let relink = |part: &str| {
        let (target, rest) = part.split_at(part.find([')', '#'])?);
        let target = match target.ends_with(".svg") {
            true => data_url(&fs::read(folder.join(target)).ok()?),
            false => format!("crate::manual::{}", module_name(target)?),
        };
        Some(target + rest)
    };
    Vec::from_iter(text.split("](").map(|part| relink(part).unwrap_or(part.into()))).join("](")
}

fn data_url(svg: &[u8]) -> String {
    let escaped = svg.iter().map(|&byte| match byte {
        b'.' | b',' | b'=' | b'/' | b'-' => char::from(byte).to_string(),
        _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    });
    format!("data:image/svg+xml,{}", String::from_iter(escaped))
}
