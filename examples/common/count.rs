//! Reads a count from a command line, for the examples and the benchmarks.

/// Parses a positive count as people type it: `20000000`, `20,000,000`, `20_000_000`, `20M`, `2e7`.
pub fn parse_count(text: &str) -> Result<u64, String> {
    /// Counts pass through `f64`, which holds every whole number up to here.
    const MOST: f64 = (1_u64 << 53) as f64;

    let text = text.trim().to_ascii_lowercase();
    let (number, scale) = [('k', 1e3), ('m', 1e6), ('g', 1e9)]
        .into_iter()
        .find_map(|(suffix, scale)| Some((text.strip_suffix(suffix)?.trim_end(), scale)))
        .unwrap_or((&text, 1.0));
    // In `1,5M` the comma is a decimal one, and dropping it would give ten times too much.
    if number.split(',').skip(1).any(|group| group.len() != 3) {
        return Err("a comma must separate thousands; write a fraction as 1.5M".into());
    }
    match number.replace([',', '_'], "").parse::<f64>().map(|number| number * scale) {
        Ok(count) if count > MOST => Err("the count is too large".into()),
        Ok(count) if count >= 1.0 && (count - count.round()).abs() < 1e-4 => {
            Ok(count.round() as u64)
        }
        _ => Err("expected a whole number of at least 1, such as 50000, 500k or 1.5M".into()),
    }
}
