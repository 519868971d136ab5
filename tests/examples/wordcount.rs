//! `wordcount` against counts that are made here in the plainest way.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

use dysect_testkit::{is_sanitized, skip};

use crate::program::TABLES;

/// The expected output, from the definition of a word.
fn expected(text: &str, n: usize) -> String {
    let words = text.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    let words: Vec<_> = words.map(str::to_lowercase).collect();
    let mut counts = BTreeMap::new();
    for ngram in words.windows(n) {
        *counts.entry(ngram.join(" ")).or_insert(0) += 1;
    }
    listing(counts)
}

fn listing(counts: BTreeMap<String, u64>) -> String {
    let mut rows = Vec::from_iter(counts);
    rows.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    rows.iter().map(|(word, count)| format!("{count}\t{word}\n")).collect()
}

/// A text of many read buffers, with characters of every width and words longer than a slot.
fn mixed_text() -> String {
    let parts = [
        "a",
        "The",
        "é",
        "İ",
        "ẞ",
        "Σ",
        "Οδ",
        "Ж",
        "語",
        "𐐀",
        "Incomprehensibilities",
        " ",
        " ",
        "\n",
        "-",
        "7",
        "—",
        "😀",
    ];
    let mut random = fastrand::Rng::with_seed(1);
    (0..150_000).map(|_| random.choice(parts).unwrap()).collect()
}

/// So many different words, in byte order, each of which has five letters after `prefix`.
fn distinct_words(count: u32, prefix: &str) -> String {
    let mut text = String::new();
    for number in 0..count {
        text.push_str(prefix);
        for place in (0..5).rev() {
            text.push(char::from(b'a' + (number / 26_u32.pow(place) % 26) as u8));
        }
        text.push('\n');
    }
    text
}

fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}

#[test]
fn prints_the_most_frequent_first_and_ties_in_order() {
    let printed = example!("wordcount").run(&[], "The cat; the DOG's 2nd cat.\nThe end");
    assert_eq!(printed.out, "3\tthe\n2\tcat\n1\tdog\n1\tend\n1\tnd\n1\ts\n");
    assert!(printed.err.starts_with("9 words, 6 distinct\nVmDysect: "), "{}", printed.err);
    assert!(printed.err.contains("peak resident size"));
}

#[test]
fn every_table_gives_the_right_counts() {
    let wordcount = example!("wordcount");
    let text = mixed_text();
    for n in [1, 3] {
        let expected = expected(&text, n);
        for table in TABLES.into_iter().chain(["std", "hashbrown"]) {
            let printed = wordcount.run(&["--table", table, "--ngram", &n.to_string()], &text);
            assert!(printed.out == expected, "{table} with {n}-grams");
        }
    }
}

#[test]
fn top_is_the_start_of_the_whole_list() {
    let wordcount = example!("wordcount");
    let text = mixed_text();
    let all = expected(&text, 1);
    for top in [0, 1, 500, usize::MAX] {
        let start: String = all.split_inclusive('\n').take(top).collect();
        assert!(wordcount.run(&["--top", &top.to_string()], &text).out == start, "top {top}");
    }
}

#[test]
fn byte_order_marks_line_endings_and_utf16_change_nothing() {
    let wordcount = example!("wordcount");
    let text = mixed_text();
    let marked = format!("\u{feff}{text}");
    let expected = expected(&text, 2);
    let forms = [
        marked.clone().into_bytes(),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        text.replace('\n', "\u{2028}").into_bytes(),
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
    ];
    for (index, form) in forms.iter().enumerate() {
        assert!(wordcount.run(&["--ngram", "2"], form).out == expected, "form {index}");
    }
}

#[test]
fn utf16_with_no_mark_is_refused_until_it_is_named() {
    let wordcount = example!("wordcount");
    for text in ["one two one\n", "Мир", "Οδός", "日本語 中文\n"] {
        let forms = [
            ("utf-16le", utf16(text, u16::to_le_bytes)),
            ("utf-16be", utf16(text, u16::to_be_bytes)),
        ];
        for (name, bytes) in forms {
            assert_eq!(wordcount.fails(&[], &bytes, &["--encoding", "utf-16le"]), 1);
            assert_eq!(wordcount.run(&["--encoding", name], &bytes).out, expected(text, 1));
        }
    }
}

#[test]
fn a_character_may_straddle_two_reads() {
    let wordcount = example!("wordcount");
    // Each shift moves every power of two to another byte of a four-byte letter.
    for shift in 0..4 {
        let text = " ".repeat(shift) + &"𐐀".repeat(70_000);
        let word = format!("1\t{}\n", "𐐨".repeat(70_000));
        assert!(wordcount.run(&[], &text).out == word);
        assert!(
            wordcount.run(&[], utf16(&format!("\u{feff}{text}"), u16::to_be_bytes)).out == word
        );
    }
}

#[test]
fn a_word_may_end_exactly_where_a_read_does() {
    let wordcount = example!("wordcount");
    assert_eq!(wordcount.run(&[], " abc".repeat(1 << 15)).out, "32768\tabc\n");
    assert_eq!(wordcount.run(&[], "abc ".repeat(1 << 15)).out, "32768\tabc\n");
}

#[test]
fn invalid_bytes_get_an_error_that_names_their_offset() {
    let wordcount = example!("wordcount");
    let late = ["a ".repeat(50_000).as_bytes(), b"caf\xe9 au lait"].concat();
    for (bytes, cause) in [
        (&late[..], "UTF-8 at offset 100003;"),
        (b"ab\xe2\x82", "UTF-8 at offset 2;"),
        (b"\xef", "UTF-8 at offset 0;"),
        (b"\xef\xbb\xbfab\xff", "UTF-8 at offset 5;"),
        (b"\xff\xfea\0\0\xd8b\0", "UTF-16LE at offset 4;"),
        (b"\xff\xfea\0b", "UTF-16LE at offset 4;"),
    ] {
        for threads in ["1", "3"] {
            assert_eq!(wordcount.fails(&["--threads", threads], bytes, &[cause, "--encoding"]), 1);
        }
    }
}

#[test]
fn another_encoding_can_be_named_and_a_mark_overrides_it() {
    let wordcount = example!("wordcount");
    for bytes in [b"CAF\xc9 caf\xe9", "\u{feff}CAFÉ café".as_bytes()] {
        assert_eq!(wordcount.run(&["--encoding", "latin1"], bytes).out, "2\tcafé\n");
    }
}

#[test]
fn all_ways_to_write_a_word_count_as_one() {
    let wordcount = example!("wordcount");
    for (word, other_form) in [
        ("café", "CAFE\u{301}"),
        ("việt", "vie\u{302}\u{323}t"),
        ("한글", "\u{1112}\u{1161}\u{11ab}글"),
        ("हिन्दी", "हिन्\u{200d}दी"),
        ("میخواهم", "می\u{200c}خواهم"),
        ("naïve", "nai\u{308}\u{ad}ve"),
    ] {
        // The text is long enough for reads to end inside its words.
        let text = format!("{word} {other_form}. ").repeat(20_000);
        for threads in ["1", "3"] {
            let printed = wordcount.run(&["--threads", threads], &text);
            assert_eq!(printed.out, format!("40000\t{word}\n"));
            assert!(printed.err.starts_with("40,000 words, 1 distinct\n"), "{}", printed.err);
        }
    }
}

#[test]
fn a_mark_with_no_letter_is_no_word() {
    assert_eq!(example!("wordcount").run(&[], "\u{301} 1\u{fe0f}\u{20e3} \u{200d}").out, "");
}

#[test]
fn a_text_with_too_few_words_prints_nothing() {
    let wordcount = example!("wordcount");
    assert_eq!(wordcount.run(&[], "").out, "");
    assert_eq!(wordcount.run(&["--ngram", "3"], "two words").out, "");
}

#[test]
fn each_file_is_a_text_of_its_own() {
    let wordcount = example!("wordcount");
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, utf16("\u{feff}one two", u16::to_le_bytes)).unwrap();
    let path = file.path().to_str().unwrap();
    let printed = wordcount.run(&["--ngram", "2", path, "-", path], "three four");
    assert_eq!(printed.out, "2\tone two\n1\tthree four\n");
}

#[test]
fn unusable_input_gets_an_error_that_names_it() {
    let wordcount = example!("wordcount");
    wordcount.fails(&["no-such-file"], "", &["wordcount: cannot read no-such-file: No such"]);
    wordcount.fails(&["."], "", &["directory"]);
    wordcount.fails(&[], b"\x1f\x8b\x08\0", &["standard input", "compressed"]);
    wordcount.fails(&[], b"\xff\xfe\0\0a\0\0\0", &["UTF-32"]);
    wordcount.fails(&[], b"\0\0\xfe\xff\0\0\0a", &["UTF-32"]);
    wordcount.fails(&[], "one\0two\0", &["NUL"]);
    wordcount.fails(&[], "\x1b[31mred\x1b[0m", &["colour codes"]);
    wordcount.fails(&[], "b\x08bo\x08ol\x08ld\x08d", &["col -b"]);
    wordcount.fails(&["--ngram", "0"], "", &["--ngram"]);
    wordcount.fails(&["--table", "btree"], "", &["btree", "vm-dysect"]);
}

#[test]
fn sorting_needs_no_room_beside_the_table() {
    if is_sanitized() {
        return skip("a sanitizer cannot start under `ulimit -d`");
    }
    let wordcount = example!("wordcount").with_data_limit(128 << 10);
    let text = distinct_words(2_500_000, "");
    for args in [["--threads", "1"], ["--threads", "2"], ["--top", "2400000"]] {
        let out = wordcount.run(&args, &text).out;
        let count = if args[0] == "--top" { 2_400_000 } else { 2_500_000 };
        let words = out.lines().map(|line| line.strip_prefix("1\t").unwrap());
        assert!(words.eq(text.lines().take(count)), "{args:?}");
    }
}

#[test]
fn running_out_of_memory_gets_one_line_wherever_it_happens() {
    if is_sanitized() {
        return skip("a sanitizer cannot start under `ulimit -d`");
    }
    let wordcount = example!("wordcount").with_data_limit(16 << 10);
    let short_words = distinct_words(600_000, "");
    let long_words = distinct_words(20_000, &"x".repeat(1_000));
    let one_word = "Σ".repeat(10_000_000);
    for text in [short_words, long_words, one_word] {
        for table in ["vm-dysect", "heap-dysect", "std", "hashbrown"] {
            assert_eq!(wordcount.fails(&["--table", table], &text, &["out of memory"]), 1);
        }
        assert_eq!(wordcount.fails(&["--threads", "3"], &text, &["out of memory"]), 1);
    }
}

#[test]
fn a_thread_that_has_no_room_to_start_gets_one_line() {
    if is_sanitized() {
        return skip("a sanitizer cannot start under `ulimit -d`");
    }
    // The limits span a whole stack, in steps that are smaller than a stack for signals.
    for kib in (8_000..8_800).step_by(8) {
        let wordcount = example!("wordcount").with_data_limit(kib);
        assert_eq!(wordcount.fails(&["--threads", "64"], "word", &["lower --threads"]), 1);
    }
}

#[test]
fn a_closed_pipe_ends_it_quietly() {
    example!("wordcount").tolerates_a_closed_pipe(&[], "some words");
}

#[test]
fn agrees_with_the_unix_tools_on_gcide() {
    let path = Path::new("/usr/share/dictd/gcide.dict.dz");
    if !path.exists() {
        return skip("Debian's dict-gcide is not installed");
    }
    let wordcount = example!("wordcount");
    let shell = |script| {
        let mut sh = Command::new("sh");
        let output = sh.args(["-c", script]).arg(path).env("LC_ALL", "C").output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    };
    // Three of its bytes are not ASCII, and are not UTF-8 either.
    let text = shell(r#"zcat -f <"$0" | tr '\200-\377' ' '"#);
    let counted = shell(r#"zcat -f <"$0" | tr -cs A-Za-z '\n' | tr A-Z a-z | sort | uniq -c"#);
    let counts = str::from_utf8(&counted).unwrap().lines().filter_map(|line| {
        let (count, word) = line.trim().split_once(' ')?;
        Some((word.to_owned(), count.parse().unwrap()))
    });

    let words = wordcount.run(&[], &text);
    assert!(words.out == listing(counts.collect()));
    assert!(words.out.starts_with("243873\ta\n218474\tthe\n"));
    assert!(words.err.contains("5,417,136 words, 216,930 distinct\n"), "{}", words.err);
    let trigrams = wordcount.run(&["--ngram", "3", "--top", "1"], &text);
    assert!(trigrams.err.contains(" 3,745,945 distinct 3-grams"), "{}", trigrams.err);
}

#[test]
fn any_number_of_threads_prints_the_same() {
    let wordcount = example!("wordcount");
    // Stretches with no word, with one word, and with no break, and marks in and before words.
    let gaps = ["1".repeat(70_000), "x".repeat(70_000), "e\u{301}a -\u{301}b ".repeat(9_000)];
    for text in [mixed_text(), gaps.join(" one ") + &gaps.concat(), "a b".into(), String::new()] {
        for flags in ["--ngram 1", "--ngram 2", "--ngram 4"] {
            let run = |threads| {
                wordcount
                    .run(&Vec::from_iter(flags.split(' ').chain(["--threads", threads])), &text)
            };
            let [one, several] = ["1", "3"].map(run);
            let notes = |printed: &str| printed.trim_end().rsplit_once('\n').unwrap().0.to_owned();
            assert!(one.out == several.out, "{flags}");
            assert_eq!(notes(&one.err), notes(&several.err));
        }
    }
    assert_eq!(wordcount.fails(&["--threads", "2", "--table", "std"], "", &["--table"]), 2);
}
