//! Supervises a VM: readiness, the user's command, signals and the exit status.

use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::process::ExitStatusExt;
use std::path::Path;
use std::process::{Child, ExitCode, ExitStatus};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use eyot_format::settings::Settings;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::event::Event;
use super::network::Network;
use super::url::AppUrl;
use super::vm::Vm;
use crate::app::Protocol;
use crate::message::say;

/// How long `--exec` waits for the app, so that a smoke test cannot hang for ever.
const BOOT_TIMEOUT: Duration = Duration::from_secs(120);
/// How long a guest may exceed its own `stop.delay` and `stop.timeout`.
const STOP_MARGIN: Duration = Duration::from_secs(20);
/// Signals this close together are one request: `timeout` signals its child, and then the group.
const SIGNAL_DEBOUNCE: Duration = Duration::from_millis(200);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Booting,
    Listening,
    Serving,
    Stopping,
    Killed,
}

/// What there is to know about the guest before it starts.
#[derive(Debug)]
pub struct Guest {
    pub network: Network,
    pub protocol: Protocol,
    pub has_site: bool,
    pub settings: Settings,
}

struct Supervisor<'a> {
    vm: Vm,
    guest: Guest,
    script: Option<&'a OsStr>,
    events: Sender<Event>,
    phase: Phase,
    deadline: Option<Instant>,
    /// The user's command, while it runs.
    command: Option<Pid>,
    /// The command's exit status, once it has one.
    command_status: Option<u8>,
    /// The first signal that came.
    signal: Option<i32>,
}

pub fn supervise(
    program: &Path,
    arguments: &[OsString],
    guest: Guest,
    script: Option<&OsStr>,
) -> Result<ExitCode> {
    let (events, receiver): (Sender<Event>, Receiver<Event>) = mpsc::channel();
    let signals = Signals::new([SIGINT, SIGTERM])?;
    let sender: Sender<Event> = events.clone();
    thread::spawn(move || report_signals(signals, &sender));
    let supervisor: Supervisor<'_> = Supervisor {
        vm: Vm::start(program, arguments, script.is_some(), events.clone())?,
        guest,
        script,
        events,
        phase: Phase::Booting,
        deadline: script.map(|_| Instant::now() + BOOT_TIMEOUT),
        command: None,
        command_status: None,
        signal: None,
    };
    supervisor.run(&receiver).map(ExitCode::from)
}

fn report_signals(mut signals: Signals, events: &Sender<Event>) {
    let mut last: Option<Instant> = None;
    for signal in &mut signals {
        if last.is_none_or(|last| last.elapsed() > SIGNAL_DEBOUNCE) {
            last = Some(Instant::now());
            let _ = events.send(Event::Signal(signal));
        }
    }
}

impl Supervisor<'_> {
    fn run(mut self, receiver: &Receiver<Event>) -> Result<u8> {
        let mut ended: Option<bool> = None;
        loop {
            match self.next_event(receiver)? {
                Event::Listening(addresses) => self.on_listening(&addresses)?,
                Event::Answered(url) if ended.is_none() => self.on_answered(url)?,
                Event::Answered(_) => {}
                Event::CommandEnded(status) => self.on_command_ended(status?),
                Event::Signal(signal) => self.on_signal(signal),
                Event::VmEnded { guest_failed } => {
                    (ended, self.deadline) = (Some(guest_failed), None)
                }
            }
            if let (Some(guest_failed), None) = (ended, self.command) {
                return self.exit_status(guest_failed);
            }
        }
    }

    fn next_event(&mut self, receiver: &Receiver<Event>) -> Result<Event> {
        let Some(deadline) = self.deadline else {
            return Ok(receiver.recv()?);
        };
        receiver
            .recv_timeout(deadline.saturating_duration_since(Instant::now()))
            .or_else(|_| match self.phase {
                Phase::Stopping => bail!("the guest did not power off in time, and was killed"),
                _ => bail!(
                    "the app did not answer in {} s; see its log above",
                    BOOT_TIMEOUT.as_secs()
                ),
            })
    }

    fn on_listening(&mut self, addresses: &[SocketAddr]) -> Result<()> {
        if self.phase != Phase::Booting {
            return Ok(());
        }
        self.phase = Phase::Listening;
        let ports: Vec<u16> = addresses.iter().map(SocketAddr::port).collect();
        let (address, port, probe): (SocketAddr, u16, Protocol) = match &mut self.guest.network {
            // The tap may be on a bridge where the host has no address, so nothing is sent there.
            Network::Tap { .. } => (addresses[0], ports[0], Protocol::Unknown),
            Network::User(user) => {
                user.redirect(&ports)
                    .iter()
                    .try_for_each(|line| self.vm.qmp.human_command(line))?;
                let (address, port): (SocketAddr, u16) = user.app_address(&ports);
                (address, port, self.guest.protocol)
            }
        };
        let is_web = self.guest.has_site
            || (self.guest.protocol != Protocol::Echo && matches!(port, 80 | 8080));
        let url = AppUrl { address, is_web };
        let events: Sender<Event> = self.events.clone();
        thread::spawn(move || {
            url.wait_for_answer(probe);
            events.send(Event::Answered(url))
        });
        Ok(())
    }

    fn on_answered(&mut self, url: AppUrl) -> Result<()> {
        if self.phase != Phase::Listening {
            return Ok(());
        }
        (self.phase, self.deadline) = (Phase::Serving, None);
        let Some(script) = self.script else {
            let _ = writeln!(io::stdout(), "eyot: serving at {url} (Ctrl-C stops it)");
            return Ok(());
        };
        let mut child: Child = url
            .command(script)
            .spawn()
            .context("cannot start the command")?;
        self.command = Some(Pid::from_raw(child.id() as i32));
        let events: Sender<Event> = self.events.clone();
        thread::spawn(move || events.send(Event::CommandEnded(child.wait())));
        Ok(())
    }

    fn on_command_ended(&mut self, status: ExitStatus) {
        self.command = None;
        self.command_status = Some(
            status
                .code()
                .map_or(signalled(status.signal().unwrap_or(0)), |code| code as u8),
        );
        self.stop();
    }

    fn on_signal(&mut self, signal: i32) {
        let is_first: bool = self.signal.is_none();
        self.signal.get_or_insert(signal);
        if let Some(command) = self.command {
            let _ = kill(
                command,
                if is_first {
                    Signal::SIGTERM
                } else {
                    Signal::SIGKILL
                },
            );
        }
        // A guest that is still booting has no clients to wait for, and may miss the button.
        if is_first && self.phase != Phase::Booting {
            say("stopping once replies in flight are done; Ctrl-C again kills the VM");
            self.stop();
        } else {
            self.vm.kill();
            (self.phase, self.deadline) = (Phase::Killed, None);
        }
    }

    fn stop(&mut self) {
        if matches!(self.phase, Phase::Stopping | Phase::Killed) {
            return;
        }
        let Settings {
            stop_delay,
            stop_timeout,
            ..
        } = self.guest.settings;
        self.deadline = Instant::now().checked_add(stop_delay + stop_timeout + STOP_MARGIN);
        self.phase = Phase::Stopping;
        // If the monitor is gone then so is QEMU, and that is an event of its own.
        let _ = self.vm.qmp.press_power_button();
    }

    fn exit_status(mut self, guest_failed: bool) -> Result<u8> {
        let status: ExitStatus = self.vm.wait()?;
        let was_interrupted = self.phase == Phase::Killed || self.script.is_some();
        if let Some(signal) = self.signal.filter(|_| was_interrupted) {
            return Ok(signalled(signal));
        }
        let failure: u8 = self
            .command_status
            .filter(|&status| status != 0)
            .unwrap_or(1);
        if guest_failed {
            return Ok(failure);
        }
        if !status.success() {
            say(format_args!(
                "error: QEMU failed ({status}); --dry-run shows its command line"
            ));
            return Ok(failure);
        }
        if self.script.is_some() && self.command_status.is_none() {
            bail!("the VM ended before the app answered, so the command did not run");
        }
        Ok(self.command_status.unwrap_or(0))
    }
}

/// The status that a shell reports for a process that a signal ended.
fn signalled(signal: i32) -> u8 {
    128 + signal as u8
}
