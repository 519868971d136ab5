//! Names what the target offers, as cfgs. It reads the target's description, never the build host.

#[path = "docs/for_rustdoc.rs"]
mod for_rustdoc;

use std::env;

fn target(property: &str) -> String {
    env::var(format!("CARGO_CFG_TARGET_{property}")).unwrap_or_default()
}

/// The vector instructions that every processor of the target has.
fn native_scan() -> &'static str {
    let has = |feature: &str| target("FEATURE").split(',').any(|name| name == feature);
    match target("ARCH").as_str() {
        "x86_64" if has("sse2") => "sse2",
        "aarch64" if has("neon") && target("ENDIAN") == "little" => "neon",
        _ => "portable",
    }
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=DYSECT_SCAN");
    println!(r#"cargo::rustc-check-cfg=cfg(scan, values("sse2", "neon", "portable"))"#);
    println!("cargo::rustc-check-cfg=cfg(reservations)");

    // Only rustdoc needs them, so a copy of the crate without its manual still builds.
    _ = for_rustdoc::copy_pages();

    let scan = match env::var("DYSECT_SCAN").unwrap_or_default().as_str() {
        "" => native_scan(),
        "portable" => "portable",
        other => {
            println!("cargo::error=DYSECT_SCAN is `{other}`: set it to `portable`, or unset it");
            return;
        }
    };
    println!(r#"cargo::rustc-cfg=scan="{scan}""#);

    let unix = target("FAMILY").split(',').any(|family| family == "unix");
    if unix && target("POINTER_WIDTH") == "64" {
        println!("cargo::rustc-cfg=reservations");
    }
}
