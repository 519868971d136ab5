//! Markdown tables that are also readable in a terminal.

/// Lays out `rows` under `header`, with every column padded to its widest cell.
pub fn table(header: &[impl AsRef<str>], rows: &[Vec<String>]) -> String {
    let header: Vec<String> = header.iter().map(|cell| cell.as_ref().to_owned()).collect();
    let width = |column: usize| {
        rows.iter().chain([&header]).map(|row| row[column].chars().count()).fold(3, usize::max)
    };
    let rule: Vec<String> = (0..header.len()).map(|column| "-".repeat(width(column))).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&rule).map(|(cell, rule)| format!("| {cell:0$} ", rule.len()));
        cells.chain(["|\n".to_owned()]).collect::<String>()
    };
    [&header, &rule].into_iter().chain(rows).map(line).collect()
}
