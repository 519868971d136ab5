//! Has `src/primitives/` choose shuttle, and sets what the library's own build script would.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    for setting in ["dysect_shuttle", "reservations", r#"scan="portable""#] {
        println!("cargo::rustc-cfg={setting}");
    }
    for feature in ["cache", "internal-checks"] {
        println!(r#"cargo::rustc-cfg=feature="{feature}""#);
    }
}
