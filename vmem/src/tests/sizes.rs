//! Printing and parsing sizes.

use crate::ByteSize;

#[test]
fn sizes_parse_as_people_type_them() {
    for (text, bytes) in [
        ("0", 0),
        (" 1_000_003 bytes\n", 1_000_003),
        ("512M", 512 << 20),
        ("512Mi", 512 << 20),
        ("1.5GiB", 3 << 29),
        ("2 gb", 2_000_000_000),
        ("1.1 kB", 1100),
        (".5k", 512),
        ("1t", 1 << 40),
        ("0.99999999999999999999999999 K", 1023),
        ("18446744073709551615", u64::MAX),
        ("15.9999999999999999999 EiB", u64::MAX),
    ] {
        assert_eq!(text.parse(), Ok(ByteSize(bytes)), "{text}");
    }
}

#[test]
fn a_bad_size_is_quoted_with_the_cause() {
    for (cause, texts) in [
        ("plain number", &["", "M", ".", "-1", "1.2.3", "_", "٣"][..]),
        ("unit is unknown", &["1 parsec", "1e3", "1,5G", "1 2", "1Mé", "1µ"]),
        ("16 EiB or more", &["16E", "18446744073709551616", "18446744073709551615 EiB"]),
    ] {
        for text in texts {
            let message = text.parse::<ByteSize>().unwrap_err().to_string();
            assert!(message.contains(cause) && message.contains(text), "{message}");
        }
    }
}

#[test]
fn sizes_print_in_the_largest_unit_that_fits() {
    for (bytes, text) in [
        (0, "0 bytes"),
        (1, "1 byte"),
        (1536, "1.5 KiB"),
        (1_000_003, "1000003 bytes"),
        (100_000_000, "95.37 MiB"),
        ((1 << 30) - 1, "1 GiB"),
        (1 << 40, "1 TiB"),
        (u64::MAX, "16 EiB"),
    ] {
        assert_eq!(ByteSize(bytes).to_string(), text);
    }
    assert_eq!(format!("{:>7}", ByteSize(4096)), "  4 KiB");
}

#[test]
fn a_printed_size_parses_back_within_its_rounding() {
    for bytes in (0..40).map(|power| 3u64.pow(power)) {
        let ByteSize(parsed) = ByteSize(bytes).to_string().parse().unwrap();
        assert!(parsed.abs_diff(bytes) <= bytes / 200, "{bytes} became {parsed}");
    }
}
