//! Two loops that take turns, as a row of a table.

use super::{median, timed};

/// The turns that the two sides of a loop take in each round.
pub const TURNS: usize = 10;

/// The medians of two sides that take turns, and of their ratio. `work` gets the side and the turn.
pub fn race(
    runs: usize,
    title: &str,
    operations: usize,
    mut work: impl FnMut(usize, u64),
) -> Vec<String> {
    let turn = |turn: usize| {
        let mut times = [0.0; 2];
        for side in [turn % 2, 1 - turn % 2] {
            times[side] = timed(operations, || work(side, turn as u64)).1;
        }
        times
    };
    row(title, &Vec::from_iter((0..runs * TURNS).map(turn)))
}

pub fn row(title: &str, rounds: &[[f64; 2]]) -> Vec<String> {
    let cell = |figure: fn(&[f64; 2]) -> f64| median(rounds.iter().map(figure)).unwrap_or(f64::NAN);
    let [ours, other, ratio] =
        [cell(|round| round[0]), cell(|round| round[1]), cell(|round| round[0] / round[1])];
    vec![title.into(), format!("{ours:.1}"), format!("{other:.1}"), format!("{ratio:.2}")]
}
