//! `cache`: it keeps to its budget, replays traces, and expires.

use std::fs;

use dysect_testkit::{is_sanitized, skip};

use crate::program::{MIB, Program, figures};

fn serve(cache: &Program, args: &str) -> String {
    let args = format!("--requests 200k {args}");
    cache.run(&Vec::from_iter(args.split(' ')), "").out
}

fn total(report: &str, name: &str) -> f64 {
    figures(report, name)[0]
}

#[test]
fn it_fills_the_budget_and_stays_in_it() {
    let report = serve(&example!("cache"), "--budget 8MiB");
    let [_, entries, _, charged, _] = figures(&report, "200,000")[..] else { panic!() };
    assert!((7.5 * MIB..=8.0 * MIB).contains(&charged), "{report}");
    assert!(total(&report, "evicted") > 0.0, "{report}");
    assert_eq!(entries + total(&report, "hits") + total(&report, "evicted"), 2e5, "{report}");
}

#[test]
fn threads_stay_in_the_budget_while_the_sizes_shift() {
    let args = "--budget 16MiB --threads 3 --skew 0 --value-size 100 --shift-to 3K";
    let report = serve(&example!("cache"), args);
    let [before, after] = ["100,000", "200,000"].map(|row| figures(&report, row));
    // About 5,000 values of the mean size fit. The cache holds more, since it prefers smaller ones.
    assert!(before[1] > 90_000.0 && (5_000.0..15_000.0).contains(&after[1]), "{report}");
    assert!(after[2] > 13.0 * MIB && after[3] <= 16.0 * MIB, "{report}");
    assert!(is_sanitized() || total(&report, "peak resident") < 17.0 * MIB, "{report}");
}

#[test]
fn four_threads_and_shifting_sizes_keep_the_resident_size_within_the_budget() {
    let args = ["--threads", "4", "--shift-to", "4K", "--requests", "5M"];
    let report = example!("cache").run(&args, "").out;
    let rows = report.lines().skip_while(|line| !line.contains("hit rate")).skip(1);
    let labels = rows.map_while(|row| row.split_whitespace().next());
    let mut sizes = Vec::from_iter(labels.map(|label| figures(&report, label)[4]));
    assert_eq!(sizes.len(), 10, "{report}");
    sizes.push(total(&report, "peak resident"));
    let most = sizes.into_iter().fold(0.0, f64::max);
    assert!(is_sanitized() || (62.0 * MIB..=64.0 * MIB).contains(&most), "{report}");
}

#[test]
fn a_trace_gives_the_same_hits_in_each_of_its_forms() {
    let (cache, keys) = (example!("cache"), [7_u32, 300, 7, 70_000, 300, 7]);
    let text = |end: &str| keys.map(|key| format!("/é/{key}")).join(end);
    let utf16 =
        format!("\u{feff}{}", text("\n")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let forms: [Vec<u8>; 6] = [
        format!("{}\r\n\x1a", text("\r\n")).into(),
        text("\n").into(),
        text("\r").into(),
        text(" \r\n\r\n").into(),
        format!("\u{feff}{}\n", text("\n")).into(),
        utf16,
    ];
    for trace in &forms {
        let report = cache.run(&["--trace", "-"], trace).out;
        assert_eq!((total(&report, "hits"), total(&report, "hit rate")), (3.0, 50.0), "{report}");
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, keys.map(u32::to_be_bytes).concat()).unwrap();
    let args = ["--trace", file.path().to_str().unwrap(), "--requests", "4"];
    assert_eq!(total(&cache.run(&args, "").out, "hit rate"), 25.0);
}

#[test]
fn a_bad_trace_gets_an_error_that_names_the_cause() {
    let cache = example!("cache");
    for (trace, cause) in [
        (&b"\xfd7zXZ\0\0\x04"[..], "xzcat"),
        (b"a\nb\na\n\0\0", "line 4 has a NUL"),
        (b"a\nb\x01a\nb\n", "line 2"),
        (b"\0\0\0a", "--trace-format u32be"),
        (b"\xff\xfea\0\0\xd8\n\0", "UTF-16LE, but has invalid bytes"),
        (b"a\0\n\0", "UTF-16"),
        (b" \n", "no key"),
    ] {
        assert_eq!(cache.fails(&["--trace", "-"], trace, &[cause]), 1);
    }
    assert_eq!(cache.fails(&["--trace", "absent.txt"], "", &["absent.txt"]), 1);
    let binary = ["--trace", "-", "--trace-format", "u32be"];
    assert_eq!(cache.fails(&binary, b"\0\0\0\x01\0\0", &["6 bytes"]), 1);
}

#[test]
fn a_binary_trace_may_look_like_text() {
    let args = ["--trace", "-", "--trace-format", "u32be"];
    assert_eq!(total(&example!("cache").run(&args, "abcdabcdabcd").out, "hits"), 2.0);
}

#[test]
fn a_trace_too_long_for_the_memory_gets_an_error() {
    if is_sanitized() {
        return skip("a sanitizer cannot start under `ulimit -d`");
    }
    let cache = example!("cache").with_data_limit(16 << 10);
    assert_eq!(cache.fails(&["--trace", "-"], "a\n".repeat(3_000_000), &["out of memory"]), 1);
}

#[test]
fn keys_that_all_fit_miss_only_once() {
    let report = serve(&example!("cache"), "--keys 1000 --skew 0");
    assert_eq!(total(&report, "hits"), 199_000.0);
    assert_eq!(total(&report, "hit rate"), 99.5);
    assert_eq!(total(&report, "evicted"), 0.0);
}

#[test]
fn an_expired_entry_is_never_served() {
    // The only key is stored by one request, and good for the next nine.
    let report = serve(&example!("cache"), "--keys 1 --ttl 9");
    assert_eq!(total(&report, "hits"), 180_000.0);
}

#[test]
fn entries_that_nobody_asks_for_again_expire() {
    let cache = example!("cache");
    for threads in [1, 3] {
        let report = serve(&cache, &format!("--keys 1G --skew 0 --ttl 5000 --threads {threads}"));
        assert!((4_900.0..7_500.0).contains(&figures(&report, "200,000")[1]), "{report}");
        assert!(total(&report, "expired") > 190_000.0, "{report}");
    }
}

#[test]
fn a_value_larger_than_half_the_budget_is_passed_over() {
    let cache = example!("cache");
    assert_eq!(total(&serve(&cache, "--budget 1M --value-size 1T"), "too large"), 2e5);
    let report =
        cache.run(&["--budget", "1M", "--value-size", "500K", "--requests", "500"], "").out;
    assert!((1.0..500.0).contains(&total(&report, "too large")), "{report}");
}

#[test]
fn bad_settings_get_an_error_that_names_them() {
    let cache = example!("cache");
    for args in [["--skew", "-1"], ["--skew", "inf"], ["--budget", "plenty"], ["--ttl", "0"]] {
        assert_eq!(cache.fails(&args, "", &args), 2);
    }
    assert_eq!(cache.fails(&["--threads", "0"], "", &["--threads"]), 2);
    assert_eq!(cache.fails(&["--budget", "1K"], "", &["least limit"]), 1);
    let beyond_the_machine = ["--budget", "1P", "--value-size", "100T"];
    assert_eq!(cache.fails(&beyond_the_machine, "", &["--budget", "--value-size"]), 1);
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    example!("cache").tolerates_a_closed_pipe(&["--requests", "100"], "");
}
