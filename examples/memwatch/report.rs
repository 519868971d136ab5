//! The figures of a recording as text: a summary for people, and CSV for programs.

use std::time::Duration;

use console::measure_text_width;
use indicatif::HumanCount;

use crate::cli::bytes;
use crate::run::{ENTRY_BYTES, Recording, Run};

/// One line for each run, under a heading.
pub fn summary(recording: &Recording) -> String {
    let Some(inserts) = recording.inserts else {
        let name = if recording.parts().is_some() { "part" } else { "process" };
        let heading = [name, "at the start", "peak", "at the end", "time"];
        let verdicts: String = recording.runs.iter().filter_map(nearness).collect();
        return align(heading, recording.runs.iter().map(process_row)) + &verdicts;
    };
    let heading = ["table", "peak", "/ payload", "bytes/entry", "longest pause", "time"];
    let mut text = align(heading, recording.runs.iter().map(table_row));
    text += &format!(
        "\n{} inserts of u64 to u64 are a payload of {}.\n",
        HumanCount(inserts),
        bytes(inserts * ENTRY_BYTES),
    );
    for run in &recording.runs {
        let entries = run.last().entries;
        if let Some(ceiling) = run.ceiling.filter(|_| entries < inserts) {
            text += &format!(
                "{} kept the last {} entries under its ceiling of {}.\n",
                run.label,
                HumanCount(entries),
                bytes(ceiling),
            );
        }
    }
    if cfg!(debug_assertions) {
        text += "This is a debug build: add --release for times that mean something.\n";
    }
    text
}

fn table_row(run: &Run) -> [String; 6] {
    let last = run.last();
    [
        run.label.clone(),
        bytes(run.peak()),
        format!("{:.2}x", peak_over_payload(run)),
        format!("{:.1}", run.peak() as f64 / last.entries as f64),
        duration(last.longest_pause),
        duration(last.time),
    ]
}

fn process_row(run: &Run) -> [String; 5] {
    let (first, last) = (run.samples.first().map_or(0, |first| first.resident), run.last());
    [run.label.clone(), bytes(first), bytes(run.peak()), bytes(last.resident), duration(last.time)]
}

/// How near a watched process came to its limit.
fn nearness(run: &Run) -> Option<String> {
    let (peak, limit) = (run.peak(), run.ceiling?);
    let share = 100.0 * peak as f64 / limit as f64;
    let side = if peak > limit { "over" } else { "under" };
    let gap = bytes(peak.abs_diff(limit));
    Some(format!("\nThe peak was {share:.1}% of the limit of {}, {gap} {side} it.\n", bytes(limit)))
}

/// The peak of a table's run, as a multiple of what it holds at the end.
pub fn peak_over_payload(run: &Run) -> f64 {
    run.peak() as f64 / run.last().payload() as f64
}

/// Formats a time with two or three digits.
pub fn duration(time: Duration) -> String {
    match time.as_secs_f64() {
        seconds @ ..0.001 => format!("{:.2} ms", seconds * 1e3),
        seconds @ ..0.01 => format!("{:.1} ms", seconds * 1e3),
        seconds @ ..1.0 => format!("{:.0} ms", seconds * 1e3),
        seconds => format!("{seconds:.1} s"),
    }
}

/// Lays out a table with its first column to the left and the others to the right.
fn align<const N: usize>(heading: [&str; N], rows: impl Iterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = [heading.map(String::from)].into_iter().chain(rows).collect();
    let mut text = String::new();
    for row in &rows {
        for (column, cell) in row.iter().enumerate() {
            let width = rows.iter().map(|row| measure_text_width(&row[column])).max().unwrap_or(0);
            let padding = " ".repeat(width - measure_text_width(cell));
            text += &match column {
                0 => format!("{cell}{padding}"),
                _ => format!("   {padding}{cell}"),
            };
        }
        text.push('\n');
    }
    text
}

/// Every sample, under a header. A watched process has no table, so the last columns are empty.
pub fn csv(recording: &Recording) -> String {
    let mut text =
        String::from("name,seconds,resident_bytes,peak_bytes,inserts,entries,payload_bytes\n");
    for Run { label, samples, .. } in &recording.runs {
        for sample in samples {
            let seconds = sample.time.as_secs_f64();
            let table = match recording.inserts {
                Some(_) => format!("{},{},{}", sample.inserts, sample.entries, sample.payload()),
                None => ",,".into(),
            };
            text += &format!("{label},{seconds:.6},{},{},{table}\n", sample.resident, sample.peak);
        }
    }
    text
}
