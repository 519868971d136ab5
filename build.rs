//! Names what the target offers, as cfgs. It reads the target's description, never the build host.

#[path = "docs/for_rustdoc.rs"]
mod for_rustdoc;

use std::env;
use std::process::Command;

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

/// The minor version of the first Rust whose AVX-512 intrinsics are stable.
const FIRST_WITH_AVX512: u32 = 89;

fn minor_version() -> Option<u32> {
    let output = Command::new(env::var_os("RUSTC")?).arg("--version").output().ok()?;
    String::from_utf8(output.stdout).ok()?.split('.').nth(1)?.parse().ok()
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rerun-if-env-changed=DYSECT_SCAN");
    println!(r#"cargo::rustc-check-cfg=cfg(scan, values("sse2", "neon", "portable"))"#);
    println!("cargo::rustc-check-cfg=cfg(avx2, avx512, long_tests, reservations)");

    // Only the tests use this. A cfg spares the quick run from compiling what it leaves out.
    println!("cargo::rerun-if-env-changed=DYSECT_LONG");
    if env::var_os("DYSECT_LONG").is_some() {
        println!("cargo::rustc-cfg=long_tests");
    }

    // Only rustdoc needs them, so a copy of the crate without its manual still builds.
    _ = for_rustdoc::copy_pages();

    let most = env::var("DYSECT_SCAN").unwrap_or_default();
    if !["", "portable", "baseline", "avx2"].contains(&most.as_str()) {
        println!(
            "cargo::error=DYSECT_SCAN is `{most}`: set it to `portable`, `baseline` or `avx2`, or unset it"
        );
        return;
    }
    let scan = if most == "portable" { "portable" } else { native_scan() };
    println!(r#"cargo::rustc-cfg=scan="{scan}""#);

    // These are compiled beside the native scan, and chosen at run time.
    if scan == "sse2" && target("POINTER_WIDTH") == "64" && most != "baseline" {
        println!("cargo::rustc-cfg=avx2");
        if most != "avx2" && minor_version() >= Some(FIRST_WITH_AVX512) {
            println!("cargo::rustc-cfg=avx512");
        }
    }

    let unix = target("FAMILY").split(',').any(|family| family == "unix");
    if unix && target("POINTER_WIDTH") == "64" {
        println!("cargo::rustc-cfg=reservations");
    }
}
