//! Sizes in bytes, as people read and type them.

use std::fmt;
use std::str::FromStr;

/// The first letters of the units, from 1024 bytes upward.
const PREFIXES: [char; 6] = ['K', 'M', 'G', 'T', 'P', 'E'];

/// Enough decimal places to single out any byte of the largest unit, and few enough for `u128`.
const MAX_DECIMALS: usize = 19;

/// A number of bytes that prints and parses with a unit.
///
/// It prints in binary units, to at most two decimal places. A size below 1 MiB is never rounded:
/// it prints in bytes instead.
///
/// It parses as GNU tools do, in either case: `M`, `Mi` and `MiB` are powers of 1024, and `MB` is a
/// power of 1000. A fraction of a byte is dropped.
///
/// ```
/// use dysect_vmem::ByteSize;
///
/// assert_eq!("512M".parse(), Ok(ByteSize(512 << 20)));
/// assert_eq!("2 gb".parse(), Ok(ByteSize(2_000_000_000)));
/// assert_eq!(ByteSize(3 << 29).to_string(), "1.5 GiB");
/// assert_eq!(ByteSize(1_000_003).to_string(), "1000003 bytes");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ByteSize(pub u64);

impl ByteSize {
    fn write(self, out: &mut dyn fmt::Write) -> fmt::Result {
        let bytes = u128::from(self.0);
        if bytes < 1024 || (bytes < 1 << 20 && bytes * 100 % 1024 != 0) {
            return write!(out, "{} {}", self.0, if bytes == 1 { "byte" } else { "bytes" });
        }
        let hundredths = |power: usize| (((bytes * 200) >> (10 * power)) as u64).div_ceil(2);
        let power = self.0.ilog2() as usize / 10;
        // A size just below the next unit rounds up to that.
        let power = power + usize::from(hundredths(power) >= 102_400);
        // Printing a float would add 20 KB to every program that can show an error.
        let (hundredths, prefix) = (hundredths(power), PREFIXES[power - 1]);
        match (hundredths / 100, hundredths % 100) {
            (whole, 0) => write!(out, "{whole} {prefix}iB"),
            (whole, rest) if rest % 10 == 0 => write!(out, "{whole}.{} {prefix}iB", rest / 10),
            (whole, rest) => write!(out, "{whole}.{rest:02} {prefix}iB"),
        }
    }
}

impl fmt::Display for ByteSize {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // An error's message has no padding, and must not allocate.
        if f.width().is_none() && f.precision().is_none() {
            return self.write(f);
        }
        let mut text = String::new();
        self.write(&mut text).and_then(|()| f.pad(&text))
    }
}

impl FromStr for ByteSize {
    type Err = ParseSizeError;

    fn from_str(text: &str) -> Result<Self, ParseSizeError> {
        parse(text.trim()).map(Self).map_err(|cause| ParseSizeError { text: text.into(), cause })
    }
}

fn parse(text: &str) -> Result<u64, &'static str> {
    const TOO_LARGE: &str = "it is 16 EiB or more";
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.' || c == '_');
    let number = text[..text.len() - unit.len()].replace('_', "");
    let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
    if whole.len() + fraction.len() == 0 || fraction.contains('.') {
        return Err("it does not start with a plain number");
    }
    let unit = parse_unit(unit.trim_start()).ok_or("its unit is unknown")?;
    let fraction = &fraction[..fraction.len().min(MAX_DECIMALS)];
    let value = |digits: &str| match digits {
        "" => Ok(0),
        _ => digits.parse::<u64>().map(u128::from).map_err(|_| TOO_LARGE),
    };
    let bytes = value(whole)? * unit + value(fraction)? * unit / 10u128.pow(fraction.len() as u32);
    u64::try_from(bytes).map_err(|_| TOO_LARGE)
}

fn parse_unit(unit: &str) -> Option<u128> {
    let unit = unit.to_ascii_uppercase();
    if matches!(unit.as_str(), "" | "B" | "BYTE" | "BYTES") {
        return Some(1);
    }
    let power = PREFIXES.iter().position(|&prefix| unit.starts_with(prefix))? as u32 + 1;
    match &unit[1..] {
        "" | "I" | "IB" => Some(1024u128.pow(power)),
        "B" => Some(1000u128.pow(power)),
        _ => None,
    }
}

/// Why a text is not a [`ByteSize`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParseSizeError {
    text: Box<str>,
    cause: &'static str,
}

impl fmt::Display for ParseSizeError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { text, cause } = self;
        write!(
            f,
            "cannot read {text:?} as a size: {cause}; write one like 4096, 512M, 1.5GiB or 2 GB"
        )
    }
}

impl std::error::Error for ParseSizeError {}
