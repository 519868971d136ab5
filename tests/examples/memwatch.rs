//! `memwatch`: its chart, its figures, its files and its errors.

use std::fs;
use std::process::{self, Command};

use dysect_testkit::is_sanitized;

use crate::program::{MIB, TABLES, figures};

/// The columns after the name, for each of that run's rows. An empty one is NaN.
fn csv_rows(csv: &str, name: &str) -> Vec<[f64; 6]> {
    let header = "name,seconds,resident_bytes,peak_bytes,inserts,entries,payload_bytes\n";
    let rows = csv.strip_prefix(header).unwrap().lines().filter(|row| row.starts_with(name));
    rows.map(|row| {
        let cells = row.split(',').skip(1).map(|cell| cell.parse().unwrap_or(f64::NAN));
        Vec::from_iter(cells).try_into().unwrap()
    })
    .collect()
}

#[test]
fn by_default_it_compares_dysect_with_std_in_plain_text() {
    let printed = example!("memwatch").run(&["--entries", "1M"], "");
    let out = &printed.out;
    assert_eq!(printed.err, "");
    assert!(out.is_ascii() && out.lines().all(|line| line.len() <= 80), "{out}");
    assert!(out.contains("** VmDysect   oo std HashMap   .. payload"), "{out}");
    for mark in ['*', 'o', '.'] {
        let rows = out.lines().filter(|line| line.contains(" |") && line.contains(mark));
        assert!(rows.count() >= 2, "{mark} is not drawn:\n{out}");
    }

    let [ours, std] = ["VmDysect", "std HashMap"].map(|table| figures(out, table));
    let (peak, ratio, per_entry, pause) = (ours[0], ours[1], ours[2], ours[3]);
    assert!((peak / 16e6 - ratio).abs() < 0.02 && (peak / 1e6 - per_entry).abs() < 0.2, "{out}");
    assert!(pause > 0.0 && std[1] > 2.0, "{out}");
    assert!(is_sanitized() || (16e6..1.06 * 16e6 + MIB).contains(&peak), "{out}");
}

#[test]
fn all_tables_go_into_one_chart_one_csv_and_one_picture() {
    let memwatch = example!("memwatch");
    let folder = tempfile::tempdir().unwrap();
    let [csv, svg] = ["a.csv", "a.svg"].map(|name| format!("{}/{name}", folder.path().display()));
    let names = TABLES.join(",") + ",std,hashbrown,VmDysect";
    let out = memwatch.run(&["-n", "100k", "-t", &names, "--csv", &csv, "--svg", &svg], "").out;
    let [csv, svg] = [csv, svg].map(|path| fs::read_to_string(path).unwrap());

    assert!(svg.starts_with("<svg") && svg.trim_end().ends_with("</svg>"));
    assert_eq!(svg.matches("longest pause").count(), 10);
    let labels = ["Dysect", "Linear", "RobinHood", "Cuckoo"]
        .into_iter()
        .flat_map(|scheme| [format!("Vm{scheme}"), format!("Heap{scheme}")]);
    for label in labels.chain(["std HashMap".into(), "hashbrown".into()]) {
        assert!(svg.contains(&label) && figures(&out, &label)[1] > 0.9, "{label}:\n{out}");
        let rows = csv_rows(&csv, &label);
        assert!(rows.is_sorted_by_key(|row| row[0]) && rows.is_sorted_by_key(|row| row[3]));
        assert_eq!(rows.last().unwrap()[3..], [1e5, 1e5, 16e5], "{label}");
    }
}

#[test]
fn a_map_runs_into_its_ceiling_and_stays_there() {
    let memwatch = example!("memwatch");
    for flag in ["--limit", "--reserve"] {
        let csv = memwatch.run(&["-n", "1M", "-t", "vm-dysect", flag, "8 mib", "--csv", "-"], "");
        let [_, _, peak, inserts, _, payload] = *csv_rows(&csv.out, "VmDysect").last().unwrap();
        assert_eq!(inserts, 1e6);
        assert!((7.0 * MIB..8.0 * MIB).contains(&payload), "{flag}: {payload}");
        assert!(is_sanitized() || peak < 9.0 * MIB, "{flag}: {peak}");
    }
    let out = memwatch.run(&["-n", "200k", "--limit", "1.5MiB"], "").out;
    assert!(
        out.contains("-- ceiling 1.50 MiB") && out.contains("VmDysect kept the last "),
        "{out}"
    );
}

#[test]
fn min_load_sets_the_overhead() {
    let out = example!("memwatch").run(&["-n", "500k", "--min-load", "0.6"], "").out;
    assert!(figures(&out, "VmDysect")[1] > 1.5, "{out}");
}

#[test]
fn counts_are_read_as_people_type_them() {
    let memwatch = example!("memwatch");
    for count in ["1500", "1,500", "1_500", "1.5k", "1.5 K", "15e2", "0.0015M"] {
        assert!(memwatch.run(&["-n", count], "").out.contains("1,500 inserts"), "{count}");
    }
    assert!(!memwatch.run(&["-n", "1"], "").out.contains("NaN"));
    for count in ["0", "-5", "1.5", "1,5k", "many", "NaN", "1e30"] {
        memwatch.fails(&["-n", count], "", &["--entries", count]);
    }
}

#[test]
fn it_watches_a_process_for_the_time_given() {
    let pid = process::id().to_string();
    let args = ["--pid", &pid, "--duration", "200ms", "--interval", "10ms", "--csv", "-"];
    let rows = csv_rows(&example!("memwatch").run(&args, "").out, "examples");
    assert!(rows.len() >= 2 && rows.last().unwrap()[0] >= 0.2);
    assert!(rows.iter().all(|row| row[1] > MIB && row[3].is_nan()));
}

#[test]
fn it_says_how_near_a_process_came_to_a_limit() {
    let (memwatch, pid) = (example!("memwatch"), process::id().to_string());
    let watch = |more: &[&str]| {
        memwatch.run(&[&["--pid", &pid, "--duration", "50ms"], more].concat(), "").out
    };
    let far = watch(&["--limit", "64G"]);
    assert!(far.contains("-- limit 64.0 GiB") && far.contains("GiB under it."), "{far}");
    assert!(far.lines().any(|line| line.contains("----------") && !line.contains("-+-")), "{far}");
    let passed = watch(&["--limit", "1M"]);
    assert!(
        passed.contains("% of the limit of 1.00 MiB") && passed.contains(" over it."),
        "{passed}"
    );
    assert!(watch(&["--limit", "64G", "--svg", "-"]).contains("limit 64.0 GiB"));
}

#[test]
fn the_picture_can_be_printed_and_never_takes_the_place_of_the_samples() {
    let (memwatch, folder) = (example!("memwatch"), tempfile::tempdir().unwrap());
    let path = |name: &str| format!("{}/{name}", folder.path().display());
    let out = memwatch.run(&["-n", "1000", "--svg", "-", "--csv", &path("a")], "").out;
    assert!(out.starts_with("<svg") && out.trim_end().ends_with("</svg>"), "{out}");

    fs::hard_link(path("a"), path("link")).unwrap();
    let pairs = [("a", "a"), ("a", "link"), ("new", "./new")].map(|(a, b)| (path(a), path(b)));
    for (csv, svg) in pairs.into_iter().chain([("-".into(), "-".into())]) {
        assert_eq!(memwatch.fails(&["--csv", &csv, "--svg", &svg], "", &["same file"]), 2);
    }
    assert!(fs::read_to_string(path("a")).unwrap().starts_with("name,"));
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 2);
}

#[test]
fn it_charts_a_process_that_ends() {
    let memwatch = example!("memwatch");
    // Nobody waits for it meanwhile, so it ends as a zombie, which still has its files in /proc.
    let mut sleeper = Command::new("sleep").arg("2").spawn().unwrap();
    let printed = memwatch.run(&["--pid", &sleeper.id().to_string()], "");
    sleeper.wait().unwrap();
    assert!(printed.err.contains("has ended"), "{}", printed.err);
    assert!(printed.out.starts_with("Resident size over time"));
    assert!(figures(&printed.out, &format!("sleep ({})", sleeper.id()))[1] > 0.0);
}

#[test]
fn bad_settings_get_an_error_that_names_them() {
    let memwatch = example!("memwatch");
    let fails = |args: &str, parts| memwatch.fails(&Vec::from_iter(args.split(' ')), "", parts);
    assert_eq!(fails("--min-load 1.5", &["min_load", "1.5"]), 2);
    fails("--limit lots", &["--limit", "lots"]);
    fails("--limit 0", &["VmDysect"]);
    assert_eq!(fails("--limit 1G --table std", &["--limit", "vm-dysect"]), 2);
    fails("--reserve 1G --table heap-dysect", &["--reserve", "vm-*"]);
    fails("--entries 1e15", &["fewer --entries"]);
    fails("--csv no/such/folder.csv", &["cannot write no/such/folder.csv"]);
    assert_eq!(fails("--pid 2000000000", &["no running process", "2000000000"]), 1);
    fails("--pid 2000000000 --reserve 1G", &["--pid", "--reserve"]);
    fails("--pid 2000000000 --limit 0", &["--limit"]);
    fails("--duration 5s", &["--pid"]);
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    example!("memwatch").tolerates_a_closed_pipe(&["-n", "1000"], "");
}

#[test]
fn a_service_stays_under_its_limit_while_its_cache_gives_way_and_comes_back() {
    let (memwatch, folder) = (example!("memwatch"), tempfile::tempdir().unwrap());
    let [csv, svg] = ["a.csv", "a.svg"].map(|name| format!("{}/{name}", folder.path().display()));
    let out = memwatch.run(&["--service", "128M", "--csv", &csv, "--svg", &svg], "").out;
    assert!(out.contains("of the limit of 128 MiB") && out.contains("under it."), "{out}");
    assert!(figures(&out, "heap and the rest")[1] > 64.0 * MIB, "{out}");

    let [csv, svg] = [csv, svg].map(|path| fs::read_to_string(path).unwrap());
    assert_eq!(svg.matches("<polygon").count(), 3);
    let (heap, cache) = (csv_rows(&csv, "heap"), csv_rows(&csv, "cache"));
    let swollen = heap.iter().rposition(|row| row[1] > 64.0 * MIB).unwrap();
    assert!(cache[swollen..].iter().any(|row| row[1] > 72.0 * MIB), "{out}");

    assert_eq!(memwatch.fails(&["--service", "1M"], "", &["at least 64M"]), 2);
    assert_eq!(memwatch.fails(&["--service", "64M", "--limit", "1M"], "", &["--limit"]), 2);
    assert_eq!(memwatch.fails(&["--service", "1000T"], "", &["all there is"]), 1);
}
