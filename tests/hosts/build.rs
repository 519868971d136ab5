//! This package runs only before a release, so its tests are always those of the long tier.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(long_tests)");
    println!("cargo::rustc-cfg=long_tests");
}
