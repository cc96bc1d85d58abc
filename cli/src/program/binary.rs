//! Which binary of a crate or a workspace is meant, and what kind it is.

use std::path::{self, Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, iter};

use anyhow::{Context, Result, bail, ensure};
use serde_json::Value;

use crate::compile::{self, STOCK_TARGET};

const KERNEL: &str = "eyot-kernel";

#[derive(Debug)]
pub struct Binary {
    pub name: String,
    pub package: String,
    /// Whether it is written for Eyot's own interface, and not for `std`.
    pub is_native: bool,
    pub(super) folder: PathBuf,
    pub(super) target_folder: PathBuf,
}

/// Cargo, run in `folder` so that the crate's own configuration and toolchain apply.
pub(super) fn cargo(folder: &Path) -> Result<Command> {
    let mut command: Command = compile::cargo();
    if let Some(target) = env::var_os("CARGO_TARGET_DIR").filter(|path| !path.is_empty()) {
        command.env("CARGO_TARGET_DIR", path::absolute(target)?);
    }
    command.current_dir(folder).stderr(Stdio::inherit());
    Ok(command)
}

fn ask_cargo(folder: &Path, arguments: &[&str]) -> Result<String> {
    Ok(compile::output(cargo(folder)?.args(arguments), folder)?)
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

impl Binary {
    /// The binary that is called `wanted`, or else the one that `cargo run` would start.
    pub fn find(folder: &Path, wanted: Option<&str>) -> Result<Self> {
        let metadata: String = ask_cargo(folder, &["metadata", "--no-deps", "--format-version=1"])?;
        let metadata: Value = serde_json::from_str(&metadata)
            .context("cannot read Cargo's description of the crate")?;
        let (package, name): (&Value, &str) =
            choose(&metadata, wanted).with_context(|| folder.display().to_string())?;
        let is_kernel =
            |dependency: &Value| dependency["name"] == KERNEL && dependency["kind"].is_null();
        let is_native = items(&package["dependencies"]).any(is_kernel)
            || depends_on_kernel(folder, text(&package["id"]))?;
        Ok(Self {
            name: name.into(),
            package: text(&package["id"]).into(),
            is_native,
            folder: folder.into(),
            target_folder: text(&metadata["target_directory"]).into(),
        })
    }

    /// Cargo's words for it.
    pub fn selection(&self) -> Vec<String> {
        vec![
            format!("--package={}", self.package),
            format!("--bin={}", self.name),
        ]
    }
}

fn depends_on_kernel(folder: &Path, package: &str) -> Result<bool> {
    let arguments: [&str; 7] = [
        "tree",
        "--edges=normal",
        "--prefix=none",
        "--target",
        STOCK_TARGET,
        "--package",
        package,
    ];
    Ok(ask_cargo(folder, &arguments)?
        .lines()
        .any(|line| line.split(' ').next() == Some(KERNEL)))
}

fn binaries(package: &Value) -> impl Iterator<Item = (&Value, &str)> {
    let targets = items(&package["targets"])
        .filter(|target| items(&target["kind"]).any(|kind| kind == "bin"));
    iter::repeat(package).zip(targets.map(|target| text(&target["name"])))
}

fn choose<'a>(metadata: &'a Value, wanted: Option<&str>) -> Result<(&'a Value, &'a str)> {
    let all: Vec<(&Value, &str)> = items(&metadata["packages"]).flat_map(binaries).collect();
    let mut near: Vec<(&Value, &str)> = all.clone();
    near.retain(|(package, _)| {
        items(&metadata["workspace_default_members"]).any(|id| *id == package["id"])
    });
    let names = |list: &[(&Value, &str)]| {
        list.iter()
            .map(|(_, name)| *name)
            .collect::<Vec<&str>>()
            .join(", ")
    };
    ensure!(
        !all.is_empty(),
        "it has no binary; an app's crate needs one"
    );
    if let Some(wanted) = wanted {
        let found = near.iter().chain(&all).find(|(_, name)| *name == wanted);
        return found.copied().with_context(|| {
            format!(
                "it has no binary `{wanted}`; --bin takes one of {}",
                names(&all)
            )
        });
    }
    let mut defaults: Vec<(&Value, &str)> = near.clone();
    defaults.retain(|(package, name)| package["default_run"] == *name);
    match (&near[..], &defaults[..]) {
        ([only], _) | (_, [only]) => Ok(*only),
        ([], _) => bail!(
            "it has no binary of its own; --bin takes one of {}",
            names(&all)
        ),
        _ => bail!(
            "it has {} binaries; choose one with --bin: {}",
            near.len(),
            names(&near)
        ),
    }
}
