//! The results, as a table, as JSON and as a chart.

mod chart;
mod figure;
mod json;
mod table;

pub use figure::{Figure, Series, Target};

use crate::guests::Lab;
use anyhow::{Context, Result};
use std::path::Path;
use std::process::Command;
use std::{env, fs, thread};

const EMULATION: &str = "Emulation inflates a guest's instruction costs against the host's, \
    so these ratios will be smaller on hardware.";

pub struct Report {
    command: String,
    /// The hardware and the VMM.
    machine: String,
    emulated: bool,
    /// Each with the name of its row.
    figures: Vec<(&'static str, Figure)>,
}

impl Report {
    pub fn new(lab: &Lab) -> Self {
        let processors: String = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model: Option<&str> = processors
            .lines()
            .find_map(|line| line.strip_prefix("model name\t: "));
        let qemu: String = eyot_tests::run(Command::new("qemu-system-x86_64").arg("--version"));
        let words: Vec<String> = ["./run.sh bench".to_owned()]
            .into_iter()
            .chain(env::args().skip(1))
            .collect();
        Self {
            command: words.join(" "),
            machine: format!(
                "{}, {} cores; QEMU {} microvm with {}, one vCPU ({})",
                model.unwrap_or("an unknown processor"),
                thread::available_parallelism().map_or(1, usize::from),
                qemu.split(' ').nth(3).unwrap_or_default().trim(),
                if lab.options.kvm { "KVM" } else { "TCG" },
                lab.options.processor,
            ),
            emulated: !lab.options.kvm,
            figures: Vec::new(),
        }
    }

    pub fn add(&mut self, row: &'static str, figures: Vec<Figure>) {
        for mut figure in figures {
            figure
                .series
                .retain(|series| !(series.samples.is_empty() && series.errors.is_empty()));
            self.figures.push((row, figure));
        }
    }

    /// Whether every round counted.
    pub fn is_complete(&self) -> bool {
        self.figures
            .iter()
            .flat_map(|(_, figure)| &figure.series)
            .all(|series| series.errors.is_empty())
    }

    pub fn table(&self) -> String {
        table::render(self)
    }

    pub fn save(&self, folder: &Path) -> Result<()> {
        let files: [(&str, String); 3] = [
            ("results.md", self.table()),
            ("results.json", json::render(self)),
            ("results.svg", chart::render(self)),
        ];
        fs::create_dir_all(folder)
            .and_then(|()| {
                files
                    .iter()
                    .try_for_each(|(name, text)| fs::write(folder.join(name), text))
            })
            .with_context(|| format!("cannot write to {}", folder.display()))
    }
}

/// Three significant digits or a whole number, with commas between thousands.
fn number(value: f64) -> String {
    if value < 100.0 && value.fract() != 0.0 {
        return format!("{value:.*}", if value < 10.0 { 2 } else { 1 });
    }
    let mut text: String = format!("{value:.0}");
    for place in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(place, ',');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_rounded_and_grouped() {
        let texts = [0.204, 8.0, 34.56, 612.4, 1000.0, 52_000.0, 1_234_567.0].map(number);
        assert_eq!(
            texts,
            ["0.20", "8", "34.6", "612", "1,000", "52,000", "1,234,567"]
        );
    }
}
