//! `cache`: it keeps to its budget, evicts what was used least recently, and expires.

use crate::program::{MIB, Program, TABLES, figures, is_sanitized};

fn serve(cache: &Program, args: &str) -> String {
    let args = format!("--requests 200k {args}");
    cache.run(&Vec::from_iter(args.split(' ')), "").out
}

fn total(report: &str, name: &str) -> f64 {
    figures(report, name)[0]
}

#[test]
fn every_table_fills_the_budget_and_stays_in_it() {
    let cache = example!("cache");
    for table in TABLES {
        let report = serve(&cache, &format!("--budget 8MiB --table {table}"));
        let [_, entries, _, charged, _] = figures(&report, "200,000")[..] else { panic!() };
        assert!((7.5 * MIB..=8.0 * MIB).contains(&charged), "{report}");
        assert!(total(&report, "evicted") > 0.0, "{report}");
        assert_eq!(entries + total(&report, "hits") + total(&report, "evicted"), 2e5, "{report}");
        // A ceiling says nothing of the subtables that `malloc` keeps after a heap table freed
        // them.
        if table.starts_with("vm-") && !is_sanitized() {
            let peak = total(&report, "peak resident");
            assert!((7.0 * MIB..9.0 * MIB).contains(&peak), "{report}");
        }
    }
}

#[test]
fn keys_that_all_fit_miss_only_once() {
    let report = serve(&example!("cache"), "--keys 1000 --skew 0");
    assert_eq!(total(&report, "hits"), 199_000.0);
    assert_eq!(total(&report, "hit rate"), 99.5);
    assert_eq!(total(&report, "evicted"), 0.0);
}

#[test]
fn sampling_beats_random_eviction() {
    let cache = example!("cache");
    let [random, sampled] = [1, 10].map(|samples| {
        total(&serve(&cache, &format!("--budget 1M --samples {samples}")), "hit rate")
    });
    assert!(sampled > random + 2.0, "{sampled}% against {random}%");
}

#[test]
fn an_expired_entry_is_never_served() {
    // The only key is stored by one request, and good for the next nine.
    let report = serve(&example!("cache"), "--keys 1 --ttl 9");
    assert_eq!(total(&report, "hits"), 180_000.0);
}

#[test]
fn the_sweep_removes_entries_that_nobody_asks_for_again() {
    let report = serve(&example!("cache"), "--keys 1G --skew 0 --ttl 5000");
    assert!((4_900.0..7_500.0).contains(&figures(&report, "200,000")[1]), "{report}");
    assert!(total(&report, "expired") > 190_000.0, "{report}");
}

#[test]
fn a_value_larger_than_the_budget_is_passed_over() {
    let cache = example!("cache");
    for args in ["--budget 1M --value-size 1T", "--budget 0", "--budget 100 --value-size 1"] {
        assert_eq!(total(&serve(&cache, args), "too large"), 2e5, "{args}");
    }
}

#[test]
fn bad_settings_get_an_error_that_names_them() {
    let cache = example!("cache");
    for args in [["--skew", "-1"], ["--skew", "inf"], ["--budget", "plenty"], ["--samples", "0"]] {
        assert_eq!(cache.fails(&args, "", &args), 2);
    }
    let beyond_the_machine = ["--budget", "1P", "--value-size", "100T"];
    assert_eq!(cache.fails(&beyond_the_machine, "", &["--budget", "--value-size"]), 1);
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    example!("cache").tolerates_a_closed_pipe(&["--requests", "100"], "");
}
