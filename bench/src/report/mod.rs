//! The results, as a table, as JSON and as a chart.

mod chart;
mod figure;
mod json;
mod results;
mod table;

pub use figure::{Figure, Series, Target};
pub use results::Report;
pub use table::render as table;

use anyhow::{Context, Result};
use std::fs;
use std::path::Path;

pub fn save(report: &Report, folder: &Path) -> Result<()> {
    let files: [(&str, String); 3] = [
        ("results.md", table(report)),
        ("results.json", json::render(report)),
        ("results.svg", chart::render(report)),
    ];
    fs::create_dir_all(folder)
        .and_then(|()| {
            files
                .iter()
                .try_for_each(|(name, text)| fs::write(folder.join(name), text))
        })
        .with_context(|| format!("cannot write to {}", folder.display()))
}
