//! Supervises a VM: readiness, the user's command, signals and the exit status.

use std::io::{self, Write};
use std::net::SocketAddr;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, ExitStatus};
use std::sync::mpsc::{Receiver, Sender};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::event::{Event, VmEvent};
use super::launch::Launch;
use super::options::RunOptions;
use super::rollover::Rollover;
use super::url::AppUrl;
use crate::message::say;

/// How long `--exec` waits for the app, so that a smoke test cannot hang for ever.
const BOOT_TIMEOUT: Duration = Duration::from_secs(120);
/// The least time that clients get to take what the relay holds when the VM has ended.
const MIN_DRAIN: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Booting,
    Listening,
    Serving,
    /// Since this time.
    Stopping(Instant),
    Killed,
}

pub struct Supervisor<'a> {
    vms: Rollover<'a>,
    options: &'a RunOptions,
    events: Sender<Event>,
    phase: Phase,
    deadline: Option<Instant>,
    /// Once the VM has ended, the status that its log gave.
    guest_status: Option<u8>,
    /// The user's command, while it runs.
    command: Option<Pid>,
    /// The command's exit status, once it has one.
    command_status: Option<u8>,
    /// The first signal that came.
    signal: Option<i32>,
}

impl<'a> Supervisor<'a> {
    pub fn new(vms: Rollover<'a>, options: &'a RunOptions, events: Sender<Event>) -> Self {
        Self {
            vms,
            options,
            events,
            phase: Phase::Booting,
            deadline: options
                .script
                .as_ref()
                .map(|_| Instant::now() + BOOT_TIMEOUT),
            guest_status: None,
            command: None,
            command_status: None,
            signal: None,
        }
    }

    /// Returns the exit status, once the VM and the user's command have ended.
    pub fn run(mut self, receiver: &Receiver<Event>) -> Result<u8> {
        while self.guest_status.is_none() || self.command.is_some() {
            match self.next_event(receiver)? {
                Event::Vm(id, event) if id == self.vms.current.vm.id() => {
                    self.on_vm_event(event)?
                }
                Event::Vm(id, event) if self.vms.is_next(id) => self.on_next_vm_event(event)?,
                Event::CommandEnded(status) => self.on_command_ended(status?),
                Event::Signal(signal) => self.on_signal(signal),
                Event::Packed(launch) if !self.is_ending() => self.on_packed(*launch)?,
                // What a replaced VM reports no longer matters.
                Event::Vm(..) | Event::Packed(_) | Event::Drained => {}
            }
        }
        self.drain(receiver);
        self.exit_status()
    }

    fn next_event(&self, receiver: &Receiver<Event>) -> Result<Event> {
        let Some(deadline) = self.deadline else {
            return Ok(receiver.recv()?);
        };
        receiver
            .recv_timeout(deadline.saturating_duration_since(Instant::now()))
            .or_else(|_| match self.phase {
                Phase::Stopping(_) => bail!("the guest did not power off in time, and was killed"),
                _ => bail!(
                    "the app did not answer in {} s; see its log above",
                    BOOT_TIMEOUT.as_secs()
                ),
            })
    }

    fn is_ending(&self) -> bool {
        matches!(self.phase, Phase::Stopping(_) | Phase::Killed) || self.guest_status.is_some()
    }

    fn on_vm_event(&mut self, event: VmEvent) -> Result<()> {
        match event {
            VmEvent::Listening(address) if self.phase == Phase::Booting => {
                self.on_listening(address)?
            }
            VmEvent::Answered(url) if !self.is_ending() => self.on_answered(url)?,
            VmEvent::Listening(_) | VmEvent::Answered(_) => {}
            VmEvent::Ended { guest_status } => {
                self.vms.close();
                (self.guest_status, self.deadline) = (Some(guest_status), None);
            }
        }
        Ok(())
    }

    fn on_listening(&mut self, address: SocketAddr) -> Result<()> {
        self.phase = Phase::Listening;
        self.vms.on_listening(address)
    }

    fn on_answered(&mut self, url: AppUrl) -> Result<()> {
        (self.phase, self.deadline) = (Phase::Serving, None);
        let Some(script) = &self.options.script else {
            let _ = writeln!(io::stdout(), "eyot: serving at {url} (Ctrl-C stops it)");
            return Ok(());
        };
        if self.command.is_none() {
            let mut child: Child = url
                .command(script)
                .spawn()
                .context("cannot start the command")?;
            self.command = Some(Pid::from_raw(child.id() as i32));
            let events: Sender<Event> = self.events.clone();
            thread::spawn(move || drop(events.send(Event::CommandEnded(child.wait()))));
        }
        Ok(())
    }

    fn on_packed(&mut self, launch: Launch) -> Result<()> {
        // Two VMs cannot share a tap, a capture file or a state disk.
        let can_overlap = self.options.tap.is_none()
            && self.options.pcap.is_none()
            && self.options.state.is_none();
        if can_overlap && self.phase != Phase::Booting {
            return self.vms.boot_next(launch);
        }
        self.phase = Phase::Booting;
        self.vms.restart(launch)
    }

    fn on_next_vm_event(&mut self, event: VmEvent) -> Result<()> {
        let VmEvent::Listening(address) = event else {
            say("the new image did not boot, so the old one goes on serving");
            self.vms.cancel_next();
            return Ok(());
        };
        self.vms.switch_to_next();
        self.on_listening(address)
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
        let is_first = self.signal.is_none();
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
            self.vms.current.vm.kill();
            (self.phase, self.deadline) = (Phase::Killed, None);
        }
    }

    fn stop(&mut self) {
        if self.is_ending() {
            return;
        }
        self.vms.cancel_next();
        let now = Instant::now();
        self.deadline = now.checked_add(self.vms.current.kill_timeout());
        self.phase = Phase::Stopping(now);
        self.vms.current.vm.request_stop();
    }

    /// The guest takes a reply to be delivered once QEMU has it, so the relay may still hold the
    /// end of one. Its client gets the rest of the guest's time to stop.
    fn drain(&mut self, receiver: &Receiver<Event>) {
        let used: Duration = match self.phase {
            Phase::Killed => return,
            Phase::Stopping(since) => since.elapsed(),
            _ => Duration::ZERO,
        };
        let allowed: Duration = self
            .vms
            .current
            .stop_time()
            .saturating_sub(used)
            .max(MIN_DRAIN);
        let start = Instant::now();
        self.vms.report_when_drained();
        loop {
            match receiver.recv_timeout(allowed.saturating_sub(start.elapsed())) {
                Ok(Event::Drained) | Err(_) => return,
                Ok(Event::Signal(signal)) => {
                    self.signal.get_or_insert(signal);
                    self.phase = Phase::Killed;
                    return;
                }
                Ok(_) => {}
            }
        }
    }

    fn exit_status(mut self) -> Result<u8> {
        let status: ExitStatus = self.vms.current.vm.wait()?;
        let has_script = self.options.script.is_some();
        if let Some(signal) = self
            .signal
            .filter(|_| self.phase == Phase::Killed || has_script)
        {
            return Ok(signalled(signal));
        }
        let command_failure: Option<u8> = self.command_status.filter(|&status| status != 0);
        if let Some(status @ 1..) = self.guest_status {
            return Ok(command_failure.unwrap_or(status));
        }
        if !status.success() {
            say(format_args!(
                "error: {} failed ({status}); --dry-run shows its command line",
                self.options.vmm.name()
            ));
            return Ok(command_failure.unwrap_or(1));
        }
        if has_script && self.command_status.is_none() {
            bail!("the VM ended before the app answered, so the command did not run");
        }
        Ok(self.command_status.unwrap_or(0))
    }
}

/// The status that a shell reports for a process that a signal ended.
fn signalled(signal: i32) -> u8 {
    128 + signal as u8
}
