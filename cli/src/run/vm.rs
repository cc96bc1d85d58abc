//! The QEMU process: its console and its monitor.

use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, ChildStdout, ExitStatus, Stdio};
use std::sync::mpsc::Sender;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};

use super::event::{Event, VmEvent};
use super::qmp::Qmp;
use crate::child;

/// The guest's console says this, and then its address, once the app listens.
const READY: &str = "eyot: ready: ";
/// A fatal error of the guest starts with one of these.
const FAILURES: [&str; 2] = ["eyot: error:", "eyot: panic:"];
/// An ordinary program's exit status follows this.
const EXITED: &str = "eyot: error: the program exited with status ";

const EXIT_POLL: Duration = Duration::from_millis(50);

/// A running QEMU, killed on drop.
#[derive(Debug)]
pub struct Vm {
    process: Child,
    pub qmp: Qmp,
}

impl Vm {
    /// Starts QEMU. The console is copied to standard output, or to standard error if that is kept
    /// for something else.
    pub fn start(
        program: &Path,
        arguments: &[OsString],
        keep_output: bool,
        events: Sender<Event>,
    ) -> Result<Self> {
        let (ours, theirs): (UnixStream, UnixStream) = UnixStream::pair()?;
        let qmp = Qmp::new(ours)?;
        fcntl(&theirs, FcntlArg::F_SETFD(FdFlag::empty()))?;
        let mut process: Child = child::command(program)
            .args([
                "-chardev",
                &format!("socket,id=eyot,fd={}", theirs.as_raw_fd()),
            ])
            .args(["-mon", "chardev=eyot,mode=control"])
            .args(arguments)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            // Ctrl-C goes to a whole process group, and QEMU would exit on it.
            .process_group(0)
            .spawn()
            .context("cannot start QEMU")?;
        let console: ChildStdout = process.stdout.take().expect("it was piped");
        let id: u32 = process.id();
        let report = move |event: VmEvent| drop(events.send(Event::Vm(id, event)));
        thread::spawn(move || copy_console(console, keep_output, report));
        Ok(Self { process, qmp })
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Stops it gracefully in the background, and kills it after `timeout`.
    pub fn stop_in_background(mut self, timeout: Duration) {
        let _ = self.qmp.press_power_button();
        let start = Instant::now();
        thread::spawn(move || {
            while matches!(self.process.try_wait(), Ok(None)) && start.elapsed() < timeout {
                thread::sleep(EXIT_POLL);
            }
        });
    }

    pub fn kill(&mut self) {
        let _ = self.process.kill();
    }

    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        self.process.wait()
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.kill();
        let _ = self.wait();
    }
}

/// Copies the console line by line until QEMU ends, and reports what it learns on the way.
fn copy_console(console: ChildStdout, keep_output: bool, report: impl Fn(VmEvent)) {
    let mut guest_status: u8 = 0;
    for mut line in BufReader::new(console).split(b'\n').map_while(Result::ok) {
        line.pop_if(|byte| *byte == b'\r');
        let text = String::from_utf8_lossy(&line).into_owned();
        guest_status = failure_status(text.trim_start()).unwrap_or(guest_status);
        line.push(b'\n');
        // The guest must go on serving when nobody reads its log.
        let _ = match guest_status != 0 || keep_output {
            true => io::stderr().write_all(&line),
            false => io::stdout().write_all(&line),
        };
        if let Some(address) = listening_address(&text) {
            report(VmEvent::Listening(address));
        }
    }
    report(VmEvent::Ended { guest_status });
}

fn failure_status(line: &str) -> Option<u8> {
    let exited: Option<u8> = line
        .strip_prefix(EXITED)
        .and_then(|status| status.parse().ok());
    exited.or(FAILURES
        .iter()
        .any(|failure| line.starts_with(failure))
        .then_some(1))
}

fn listening_address(line: &str) -> Option<SocketAddr> {
    let (_, rest) = line.split_once(READY)?;
    rest.split([' ', ',']).find_map(|word| word.parse().ok())
}
