//! What the command line asks of `eyot run`.

use std::ffi::OsString;
use std::path::PathBuf;

use super::accelerator::Accelerator;
use super::forward::Forward;
use super::vmm::Vmm;
use crate::app::AppOptions;

#[derive(Debug)]
pub struct RunOptions {
    pub app: AppOptions,
    pub vmm: Vmm,
    pub forwards: Vec<Forward>,
    pub tap: Option<String>,
    pub isolated: bool,
    pub memory: Option<u64>,
    pub machine: Option<String>,
    pub accelerator: Option<Accelerator>,
    pub pcap: Option<PathBuf>,
    /// An absolute path.
    pub state: Option<PathBuf>,
    pub script: Option<OsString>,
    pub watch: bool,
    pub dry_run: bool,
    pub extra: Vec<OsString>,
}
