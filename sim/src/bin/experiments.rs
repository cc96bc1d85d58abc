//! Runs the congestion experiments, prints their tables and draws their plots into docs/plots.

use eyot_sim::experiments::{ALL, Outcome};
use std::path::{Path, PathBuf};
use std::{fs, io};

fn main() -> io::Result<()> {
    let folder: PathBuf = Path::new(env!("CARGO_MANIFEST_DIR")).join("../docs/plots");
    fs::create_dir_all(&folder)?;
    for (name, experiment) in ALL {
        let outcome: Outcome = experiment();
        println!("{}\n\n{outcome}", outcome.plot.title);
        fs::write(folder.join(format!("{name}.svg")), outcome.plot.to_string())?;
    }
    Ok(())
}
