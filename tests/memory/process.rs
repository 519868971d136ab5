//! Runs the body of a test in a child process: this binary again, asked for that one test.

use std::env;
use std::io::Write;
use std::process::Command;

use dysect_testkit::skip;

/// Tells a child which step it is.
const STEP: &str = "DYSECT_TEST_STEP";
/// A child prints this, which tells a pass from a filter that matched no test.
const FINISHED: &str = "the step ran to its end";

/// The harness names each test's thread after the test.
pub fn test_name() -> String {
    std::thread::current().name().expect("a test's thread has a name").to_owned()
}

pub fn is_child() -> bool {
    env::var_os(STEP).is_some()
}

/// Runs `body` in a process of its own.
pub fn isolated(body: impl Fn()) {
    in_children(&[], &[&body]);
}

/// Runs each step in a process of its own, in order. `wrapper` is a command to start them with, or
/// empty.
pub fn in_children(wrapper: &[&str], steps: &[&dyn Fn()]) {
    if let Ok(step) = env::var(STEP) {
        steps[step.parse::<usize>().unwrap()]();
        println!("{FINISHED}");
        return;
    }
    let binary = env::current_exe().unwrap();
    let command: Vec<&std::ffi::OsStr> =
        wrapper.iter().map(AsRef::as_ref).chain([binary.as_os_str()]).collect();
    for step in 0..steps.len() {
        let output = Command::new(command[0])
            .args(&command[1..])
            .args([&test_name(), "--exact", "--include-ignored", "--nocapture", "--test-threads=1"])
            .env(STEP, step.to_string())
            // The test's thread then allocates as a main thread does, and maps no arena of its own.
            .env("MALLOC_ARENA_MAX", "1")
            .output()
            .unwrap();
        let (stdout, stderr) =
            (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        assert!(
            output.status.success() && stdout.contains(FINISHED),
            "{}\n{stdout}\n{stderr}",
            output.status
        );
        // The harness would hide a child's word that it has skipped the test.
        std::io::stderr().write_all(&output.stderr).unwrap();
    }
}

/// Runs `body` in a process of its own, in which each thread gets an arena of `malloc`, as in a
/// service.
pub fn isolated_with_arenas(body: impl Fn()) {
    each_with_arenas(&[&body]);
}

/// The same for several steps, each in a process of its own.
pub fn each_with_arenas(steps: &[&dyn Fn()]) {
    in_children(&["env", "--unset=MALLOC_ARENA_MAX"], steps);
}

const MARK: &str = "/no such file";

/// Makes a system call that [`calls_between_marks`] looks for.
pub fn mark_trace() {
    assert!(std::fs::metadata(MARK).is_err());
}

/// Runs `body` in a process of its own under strace with these `options`, and returns the log. Returns
/// `None` in that process, and where strace cannot run.
pub fn traced(options: &[&str], body: impl Fn()) -> Option<String> {
    let trial = || Command::new("strace").args(["-o", "/dev/null", "true"]).status();
    if !is_child() && !trial().is_ok_and(|status| status.success()) {
        skip("strace is not installed, or may not run");
        return None;
    }
    let log = format!("{}/{}", env!("CARGO_TARGET_TMPDIR"), test_name().replace("::", "-"));
    in_children(&[&["strace", "-f", "-o", &log], options].concat(), &[&body]);
    (!is_child()).then(|| std::fs::read_to_string(&log).unwrap())
}

/// Runs `body` in a process of its own under strace, and returns the system calls between its two
/// calls of [`mark_trace`]. Returns `None` in that process, and where strace cannot run.
pub fn calls_between_marks(body: impl Fn()) -> Option<Vec<String>> {
    traced(&[], body).map(|trace| {
        assert_eq!(trace.matches(MARK).count(), 2);
        let lines = trace.lines().skip_while(|line| !line.contains(MARK)).skip(1);
        lines.take_while(|line| !line.contains(MARK)).map(str::to_owned).collect()
    })
}
