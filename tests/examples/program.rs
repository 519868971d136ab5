//! Builds the examples, runs one, and reads its output.

use std::env;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::sync::LazyLock;
use std::thread;

pub const TABLES: [&str; 8] = [
    "vm-dysect",
    "vm-linear",
    "vm-robin-hood",
    "vm-cuckoo",
    "heap-dysect",
    "heap-linear",
    "heap-robin-hood",
    "heap-cuckoo",
];

pub const MIB: f64 = (1 << 20) as f64;

/// The folder of the examples, which are built here with the profile and the features of this test.
static EXAMPLES: LazyLock<PathBuf> = LazyLock::new(|| {
    // This file is `<target directory>[/<target>]/<profile>/deps/<test>`.
    let test = env::current_exe().unwrap();
    let name = |path: &Path| path.file_name().unwrap().to_str().unwrap().to_owned();
    let profile = test.ancestors().nth(2).unwrap();
    let mut directory = profile.parent().unwrap();

    let mut cargo = Command::new(env!("CARGO"));
    cargo.current_dir(env!("CARGO_MANIFEST_DIR")).args(["build", "--examples", "--profile"]);
    cargo.arg(if name(profile) == "debug" { "test".into() } else { name(profile) });
    if name(directory).contains("-linux-") {
        cargo.args(["--target", &name(directory)]);
        directory = directory.parent().unwrap();
    }
    cargo.args(cfg!(feature = "rayon").then_some("--features=rayon"));
    cargo.args(cfg!(feature = "serde").then_some("--features=serde"));
    let build = cargo.arg("--target-dir").arg(directory).output().unwrap();
    assert!(build.status.success(), "{}", String::from_utf8_lossy(&build.stderr));
    profile.join("examples")
});

pub struct Program {
    path: PathBuf,
    /// The most KiB of data that it may have, as `ulimit -d` takes them.
    data_limit: Option<u64>,
}

/// What a successful run wrote.
pub struct Printed {
    pub out: String,
    pub err: String,
}

impl Program {
    pub fn example(name: &str) -> Option<Self> {
        let is_native = !dysect_testkit::is_foreign();
        is_native.then(|| Self { path: EXAMPLES.join(name), data_limit: None })
    }

    pub fn with_data_limit(self, kib: u64) -> Self {
        Self { data_limit: Some(kib), ..self }
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(&self.path);
        if let Some(kib) = self.data_limit {
            command = Command::new("sh");
            command.arg("-c").arg(format!(r#"ulimit -d {kib} && exec "$0" "$@""#)).arg(&self.path);
        }
        command.args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs to a successful end, with no terminal escapes in the output.
    pub fn run(&self, args: &[&str], input: impl AsRef<[u8]>) -> Printed {
        let output = feed(self.command(args), input.as_ref());
        let [out, err] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
        assert!(output.status.success(), "{args:?}: {err}");
        assert!(!out.contains('\x1b') && !err.contains('\x1b'), "{out}{err}");
        Printed { out, err }
    }

    /// Checks that the program prints no result, and fails with one line that has all of `parts`.
    /// Returns its exit status.
    #[track_caller]
    pub fn fails(&self, args: &[&str], input: impl AsRef<[u8]>, parts: &[&str]) -> i32 {
        let output = feed(self.command(args), input.as_ref());
        let err = String::from_utf8(output.stderr).unwrap();
        assert!(output.stdout.is_empty(), "{args:?} printed a result");
        assert_eq!(err.lines().count(), 1, "{args:?}: {err}");
        assert!(parts.iter().all(|part| err.contains(part)), "{args:?}: {err}");
        output.status.code().filter(|code| [1, 2].contains(code)).expect("a documented status")
    }

    /// Checks that the program succeeds in silence when nobody reads its output.
    pub fn tolerates_a_closed_pipe(&self, args: &[&str], input: &str) {
        let (reader, writer) = io::pipe().unwrap();
        drop(reader);
        let mut command = self.command(args);
        command.stdout(writer);
        let output = feed(command, input.as_bytes());
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        assert!(output.status.success());
    }
}

fn feed(mut command: Command, input: &[u8]) -> Output {
    let mut child = command.spawn().unwrap();
    let mut stdin = child.stdin.take().unwrap();
    thread::scope(|scope| {
        // A program that fails early does not read on.
        scope.spawn(move || _ = stdin.write_all(input));
        child.wait_with_output().unwrap()
    })
}

/// The numbers on the last line that starts with `label` and two spaces. Sizes come as bytes.
pub fn figures(text: &str, label: &str) -> Vec<f64> {
    let label = format!("{label}  ");
    let line = text.lines().rev().find_map(|line| line.trim_start().strip_prefix(&label));
    let mut figures = Vec::new();
    for word in line.unwrap_or_else(|| panic!("no {label:?} in:\n{text}")).split_whitespace() {
        if let Some(power) = ["B", "KiB", "MiB", "GiB"].iter().position(|&unit| unit == word) {
            *figures.last_mut().unwrap() *= 1024_f64.powi(power as i32);
        } else if let Ok(number) = word.trim_end_matches(['x', '%']).replace(',', "").parse() {
            figures.push(number);
        }
    }
    figures
}
