//! Has `src/primitives/` choose shuttle, and sets what the library's own build script would.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    for setting in
        ["dysect_shuttle", "reservations", r#"scan="portable""#, r#"feature="internal-checks""#]
    {
        println!("cargo::rustc-cfg={setting}");
    }
}
