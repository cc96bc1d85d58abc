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
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};

use super::supervisor::Event;
use crate::tether;

/// The guest's console says this, and then its addresses, once the app listens.
const READY: &str = "ready: ";
/// The guest's last words start with one of these.
const FAILURES: [&str; 2] = ["eyot: error:", "eyot: panic:"];

const MONITOR_PATIENCE: Duration = Duration::from_secs(30);

/// A running QEMU, killed on drop.
#[derive(Debug)]
pub struct Vm {
    child: Child,
    monitor: BufReader<UnixStream>,
    negotiated: bool,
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
        let (monitor, theirs): (UnixStream, UnixStream) = UnixStream::pair()?;
        monitor.set_read_timeout(Some(MONITOR_PATIENCE))?;
        fcntl(&theirs, FcntlArg::F_SETFD(FdFlag::empty()))?;
        let mut child: Child = tether::command(program)
            .args([
                "-chardev",
                &format!("socket,id=eyot,fd={}", theirs.as_raw_fd()),
            ])
            .args(["-mon", "chardev=eyot,mode=control"])
            .args(arguments)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            // Ctrl-C goes to a whole process group, and QEMU would take it as the end.
            .process_group(0)
            .spawn()
            .context("cannot start QEMU")?;
        let console: ChildStdout = child.stdout.take().expect("it was piped");
        thread::spawn(move || relay(console, keep_output, &events));
        Ok(Self {
            child,
            monitor: BufReader::new(monitor),
            negotiated: false,
        })
    }

    /// Presses the ACPI power button. It waits for no answer, so a second signal is never held up.
    pub fn press_power_button(&mut self) -> Result<()> {
        self.send(r#""system_powerdown""#)
    }

    /// Runs a line of the human monitor, which needs no quoting, and waits until it is done.
    pub fn monitor(&mut self, line: &str) -> Result<()> {
        self.send(&format!(
            r#""human-monitor-command", "id": "line", "arguments": {{"command-line": "{line}"}}"#
        ))?;
        for answer in (&mut self.monitor).lines() {
            let answer: String = answer?;
            if answer.contains(r#""id": "line""#) {
                // The human monitor reports a failure as ordinary text.
                if answer.contains(r#""error""#) || answer.contains("Could not") {
                    bail!("QEMU refused `{line}`: {answer}");
                }
                return Ok(());
            }
        }
        bail!("QEMU closed its monitor")
    }

    fn send(&mut self, command: &str) -> Result<()> {
        if !std::mem::replace(&mut self.negotiated, true) {
            self.send(r#""qmp_capabilities""#)?;
        }
        let message: String = format!("{{\"execute\": {command}}}\n");
        self.monitor
            .get_mut()
            .write_all(message.as_bytes())
            .context("cannot reach QEMU's monitor")
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
    }

    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        self.child.wait()
    }
}

impl Drop for Vm {
    fn drop(&mut self) {
        self.kill();
        let _ = self.wait();
    }
}

/// Copies the console line by line until QEMU ends, and reports what it learns on the way.
fn relay(console: ChildStdout, keep_output: bool, events: &Sender<Event>) {
    let mut explained = false;
    for mut line in BufReader::new(console).split(b'\n').map_while(Result::ok) {
        line.pop_if(|byte| *byte == b'\r');
        let text = String::from_utf8_lossy(&line).into_owned();
        explained |= FAILURES
            .iter()
            .any(|failure| text.trim_start().starts_with(failure));
        line.push(b'\n');
        // The guest must go on serving when nobody reads its log.
        let _ = match explained || keep_output {
            true => io::stderr().write_all(&line),
            false => io::stdout().write_all(&line),
        };
        if let Some(addresses) = listening_addresses(&text) {
            let _ = events.send(Event::Listening(addresses));
        }
    }
    let _ = events.send(Event::VmEnded { explained });
}

fn listening_addresses(line: &str) -> Option<Vec<SocketAddr>> {
    let (_, rest) = line.split_once(READY)?;
    let addresses: Vec<SocketAddr> = rest
        .split([' ', ','])
        .filter_map(|word| word.parse().ok())
        .collect();
    (!addresses.is_empty()).then_some(addresses)
}
