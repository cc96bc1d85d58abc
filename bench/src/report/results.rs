//! The figures of a run, and the machine that they were measured on.

use super::figure::Figure;
use crate::options::Options;
use std::process::Command;
use std::{env, fs, thread};

pub(super) const EMULATION: &str = "Emulation inflates a guest's instruction costs against the host's, \
    so these ratios will be smaller on hardware.";

pub struct Report {
    pub(super) command: String,
    /// The hardware and the VMM.
    pub(super) machine: String,
    pub(super) emulated: bool,
    /// Each with the name of its row.
    pub(super) figures: Vec<(&'static str, Figure)>,
}

impl Report {
    pub fn new(options: &Options) -> Self {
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
                if options.kvm { "KVM" } else { "TCG" },
                options.processor,
            ),
            emulated: !options.kvm,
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
}

/// Three significant digits or a whole number, with commas between thousands.
pub(super) fn number(value: f64) -> String {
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
