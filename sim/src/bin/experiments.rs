//! Runs the congestion experiments, prints their tables and draws their plots into docs/plots.
//! An argument picks those whose names start with it.

use eyot_sim::experiments::{ALL, Outcome};
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> io::Result<()> {
    let folder: PathBuf = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/plots");
    fs::create_dir_all(&folder)?;
    let prefix: String = env::args().nth(1).unwrap_or_default();
    for (name, experiment) in ALL.iter().filter(|(name, _)| name.starts_with(&prefix)) {
        let outcome: Outcome = experiment();
        println!("{}\n\n{outcome}", outcome.plot.title);
        fs::write(folder.join(format!("{name}.svg")), outcome.plot.to_string())?;
    }
    Ok(())
}
