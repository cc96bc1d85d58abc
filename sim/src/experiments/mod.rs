//! The experiments behind docs/congestion.md. Each is deterministic, and so also a test.

pub mod bbr;
mod bulk;
mod downloads;
mod plot;
mod short;

pub use bulk::{fairness, long_fat_path, policer, reordering, short_queue};
pub use plot::Plot;
pub use short::{sharing, tail_loss};

use std::fmt;

/// Every experiment, under the name of its plot.
pub const ALL: [(&str, Experiment); 13] = [
    ("long-fat-path", long_fat_path),
    ("tail-loss", tail_loss),
    ("reordering", reordering),
    ("short-queue", short_queue),
    ("sharing", sharing),
    ("fairness", fairness),
    ("policer", policer),
    ("bbr-random-loss", bbr::random_loss),
    ("bbr-alone", bbr::alone),
    ("bbr-fairness", bbr::fairness),
    ("bbr-against-cubic", bbr::against_cubic),
    ("bbr-ack-bursts", bbr::ack_bursts),
    ("bbr-short-replies", bbr::short_replies),
];

/// Runs one experiment.
pub type Experiment = fn() -> Outcome;

/// What an experiment measured. It displays as a Markdown table.
pub struct Outcome {
    /// What the figures in a row are.
    pub columns: &'static [&'static str],
    /// The name and the figures of each variant that was run.
    pub rows: Vec<(String, Vec<f64>)>,
    /// How the runs went.
    pub plot: Plot,
}

impl Outcome {
    /// The figure in a row, under the column whose name starts with `column`.
    pub fn figure(&self, row: &str, column: &str) -> f64 {
        let (_, figures) = self
            .rows
            .iter()
            .find(|(name, _)| name == row)
            .expect("a row of that name");
        figures[self
            .columns
            .iter()
            .position(|name| name.starts_with(column))
            .expect("a column of that name")]
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, table: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(table, "| | {} |", self.columns.join(" | "))?;
        writeln!(table, "|---|{}", "--:|".repeat(self.columns.len()))?;
        for (name, figures) in &self.rows {
            write!(table, "| {name} |")?;
            for &figure in figures {
                let decimals: usize = match figure {
                    _ if figure.fract() == 0.0 => 0,
                    ..1.0 => 3,
                    _ => 1,
                };
                write!(table, " {figure:.decimals$} |")?;
            }
            writeln!(table)?;
        }
        Ok(())
    }
}
