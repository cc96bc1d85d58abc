//! The results as JSON, with every sample.

use super::figure::{Figure, Series, Target};
use super::results::Report;
use serde_json::{Value, json};

const VERSION: u32 = 1;

pub fn render(report: &Report) -> String {
    let figures: Vec<Value> = report
        .figures
        .iter()
        .map(|(row, figure)| describe(row, figure))
        .collect();
    let whole: Value = json!({
        "version": VERSION,
        "command": report.command,
        "machine": report.machine,
        "emulated": report.emulated,
        "figures": figures,
    });
    format!("{whole:#}\n")
}

fn describe(row: &str, figure: &Figure) -> Value {
    let series = |series: &Series| -> Value {
        json!({
            "name": series.name,
            "samples": series.samples,
            "errors": series.errors,
            "median": series.median(),
            "ratio": figure.ratio(series.name),
        })
    };
    let target = |&target: &Target| -> Value {
        json!({ "series": target.beside(), "target": target.text(), "met": figure.meets(target) })
    };
    json!({
        "row": row,
        "title": figure.title,
        "unit": figure.unit,
        "more_is_better": figure.more_is_better,
        "series": figure.series.iter().map(series).collect::<Value>(),
        "targets": figure.targets.iter().map(target).collect::<Value>(),
    })
}
