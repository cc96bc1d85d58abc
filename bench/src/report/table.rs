//! The results as a Markdown table that is also aligned for a terminal.

use super::figure::{Figure, Series};
use super::results::{EMULATION, Report, number};

const HEADINGS: [&str; 6] = ["Work", "Server", "Median", "Range", "Eyot is", "Target"];

pub fn render(report: &Report) -> String {
    let mut lines: Vec<[String; 6]> = vec![HEADINGS.map(str::to_owned)];
    for (_, figure) in &report.figures {
        for (place, series) in figure.series.iter().enumerate() {
            let title: String = if place == 0 {
                format!("{} ({})", figure.title, figure.unit)
            } else {
                String::new()
            };
            lines.push(line(title, figure, series));
        }
    }
    let widths: [usize; 6] = std::array::from_fn(|column| {
        lines
            .iter()
            .map(|line| line[column].chars().count())
            .max()
            .unwrap_or(0)
    });
    lines.insert(1, widths.map(|width| "-".repeat(width)));
    let mut text: String = format!("`{}` on {}.\n\n", report.command, report.machine);
    for line in &lines {
        for (cell, width) in line.iter().zip(widths) {
            text += &format!("| {cell:width$} ");
        }
        text += "|\n";
    }
    text += "\n\"Eyot is\" says how many times as good as that server: above 1x is better.\n";
    if report.emulated {
        text += &format!("{EMULATION}\n");
    }
    text
}

fn line(title: String, figure: &Figure, series: &Series) -> [String; 6] {
    let range: Option<(f64, f64)> = series.range().filter(|_| series.samples.len() > 1);
    let mut spread: String = range
        .map(|(least, most)| format!("{} to {}", number(least), number(most)))
        .unwrap_or_default();
    if !series.errors.is_empty() {
        spread += &format!(" ({} not counted)", series.errors.len());
    }
    let target = figure
        .targets
        .iter()
        .find(|target| target.beside() == series.name);
    let verdict: Option<String> = target.map(|&target| match figure.meets(target) {
        Some(true) => format!("{}: met", target.text()),
        Some(false) => format!("{}: MISSED", target.text()),
        None => format!("{}: not measured", target.text()),
    });
    [
        title,
        series.name.to_owned(),
        series.median().map(number).unwrap_or_default(),
        spread,
        figure
            .ratio(series.name)
            .map(|ratio| format!("{}x", number(ratio)))
            .unwrap_or_default(),
        verdict.unwrap_or_default(),
    ]
}
