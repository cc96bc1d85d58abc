//! The VMM's process: its console and its monitor.

use std::io::{self, BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::sync::mpsc::Sender;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::fcntl::{FcntlArg, FdFlag, fcntl};

use super::api;
use super::event::{Event, VmEvent};
use super::launch::Launch;
use super::qmp::Qmp;
use super::vmm::Vmm;
use crate::child;
use crate::message::say;

/// The guest's console says this, and then its address, once the app listens.
const READY: &str = "eyot: ready: ";
/// A fatal error of the guest starts with one of these.
const FAILURES: [&str; 2] = ["eyot: error:", "eyot: panic:"];
/// An ordinary program's exit status follows this.
const EXITED: &str = "eyot: error: the program exited with status ";

const EXIT_POLL: Duration = Duration::from_millis(50);

/// A running VMM, killed on drop.
#[derive(Debug)]
pub struct Vm {
    process: Child,
    monitor: Monitor,
}

#[derive(Debug)]
enum Monitor {
    Qmp(Qmp),
    /// With the path of its socket.
    Api(Vmm, PathBuf),
}

impl Vm {
    /// Starts the VMM. The console is copied to standard output, or to standard error if that is kept
    /// for something else.
    pub fn start(
        program: &Path,
        launch: &Launch,
        keep_output: bool,
        events: Sender<Event>,
    ) -> Result<Self> {
        let mut command: Command = child::command(program);
        let (monitor, _inherited): (Monitor, Option<UnixStream>) = match &launch.api {
            Some(folder) => (Monitor::Api(launch.vmm, folder.socket()), None),
            None => add_qmp(&mut command).map(|(qmp, theirs)| (Monitor::Qmp(qmp), Some(theirs)))?,
        };
        let mut process: Child = command
            .args(&launch.arguments)
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            // Ctrl-C goes to a whole process group, and the VMM would exit on it.
            .process_group(0)
            .spawn()
            .with_context(|| format!("cannot start {}", launch.vmm.name()))?;
        let console: ChildStdout = process.stdout.take().expect("it was piped");
        let id: u32 = process.id();
        let report = move |event: VmEvent| drop(events.send(Event::Vm(id, event)));
        thread::spawn(move || copy_console(console, keep_output, report));
        Ok(Self { process, monitor })
    }

    pub fn id(&self) -> u32 {
        self.process.id()
    }

    /// Presses the power button. It waits for no answer, so a second signal is never held up.
    pub fn request_stop(&mut self) {
        match &mut self.monitor {
            // If the monitor is gone then so is QEMU, and that is an event of its own.
            Monitor::Qmp(qmp) => drop(qmp.press_power_button()),
            Monitor::Api(vmm, socket) => {
                let (vmm, socket): (Vmm, PathBuf) = (*vmm, socket.clone());
                thread::spawn(move || {
                    if let Err(error) = api::request_stop(vmm, &socket) {
                        say(format_args!("warning: {error}"));
                    }
                });
            }
        }
    }

    /// Runs a line of QEMU's human monitor, and waits until it is done.
    pub fn human_command(&mut self, line: &str) -> Result<()> {
        match &mut self.monitor {
            Monitor::Qmp(qmp) => qmp.human_command(line),
            Monitor::Api(vmm, _) => bail!("{} has no `{line}`", vmm.name()),
        }
    }

    /// Stops it gracefully in the background, and kills it after `timeout`.
    pub fn stop_in_background(mut self, timeout: Duration) {
        self.request_stop();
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

/// Gives QEMU a monitor. The second result is its end, which must stay open until it has started.
fn add_qmp(command: &mut Command) -> Result<(Qmp, UnixStream)> {
    let (ours, theirs): (UnixStream, UnixStream) = UnixStream::pair()?;
    fcntl(&theirs, FcntlArg::F_SETFD(FdFlag::empty()))?;
    let socket: String = format!("socket,id=eyot,fd={}", theirs.as_raw_fd());
    command.args(["-chardev", &socket, "-mon", "chardev=eyot,mode=control"]);
    Ok((Qmp::new(ours)?, theirs))
}

/// Copies the console line by line until the VMM ends, and reports what it learns on the way.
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
