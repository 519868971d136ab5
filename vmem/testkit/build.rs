//! Tells the tests whether they are built for another processor, or with a sanitizer.

use std::env;

/// The first part of the triple in that variable.
fn architecture(variable: &str) -> String {
    let triple = env::var(variable).expect("Cargo names both the host and the target");
    triple.chars().take_while(|&letter| letter != '-').collect()
}

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-check-cfg=cfg(foreign, sanitized)");
    if architecture("TARGET") != architecture("HOST") {
        println!("cargo::rustc-cfg=foreign");
    }
    if env::var_os("CARGO_CFG_SANITIZE").is_some() {
        println!("cargo::rustc-cfg=sanitized");
    }
}
