//! A program that runs in the background, with its output recorded and a timeout.

use std::io::{self, PipeReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::thread;
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

use crate::skip::search_path;
use crate::wait::{WAIT_TIMEOUT, wait_for_value};

pub(crate) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(300);

#[derive(Debug, Default)]
struct Log {
    bytes: Vec<u8>,
    ended: bool,
}

#[derive(Debug)]
struct ProcessState {
    child: Mutex<Child>,
    log: Mutex<Log>,
    log_changed: Condvar,
}

/// A running program. It is killed on drop, at its timeout, or when the thread that started it
/// ends. If the test fails, its output is shown.
#[derive(Debug)]
pub struct Process {
    name: String,
    pid: u32,
    shared: Arc<ProcessState>,
    _watchdog: Sender<()>,
}

impl Process {
    /// Starts the command's program with its arguments, environment and folder.
    pub fn spawn(command: &Command) -> Self {
        Self::spawn_with_timeout(command, DEFAULT_TIMEOUT)
    }

    /// The same, for a program that should be killed after `timeout` instead of five minutes.
    pub fn spawn_with_timeout(command: &Command, timeout: Duration) -> Self {
        let (reader, writer) = io::pipe().expect("a pipe opens");
        let child: Child = with_pdeathsig(command)
            .stdin(Stdio::null())
            .stdout(writer.try_clone().expect("a pipe can be shared"))
            .stderr(writer)
            .spawn()
            .unwrap_or_else(|error| panic!("cannot start {command:?}: {error}"));
        let pid: u32 = child.id();
        let shared: Arc<ProcessState> = Arc::new(ProcessState {
            child: Mutex::new(child),
            log: Mutex::default(),
            log_changed: Condvar::new(),
        });
        let (watchdog, dropped) = mpsc::channel::<()>();
        let (watched, recorded) = (Arc::clone(&shared), Arc::clone(&shared));
        thread::spawn(move || recorded.record(reader));
        thread::spawn(move || {
            if dropped.recv_timeout(timeout) == Err(RecvTimeoutError::Timeout) {
                watched.append(b"\n[killed by the test's timeout]\n");
                let _ = lock(&watched.child).kill();
            }
        });
        Self {
            name: format!("{command:?}"),
            pid,
            shared,
            _watchdog: watchdog,
        }
    }

    /// The process's id.
    pub fn pid(&self) -> u32 {
        self.pid
    }

    /// All that it has printed so far, on either stream.
    pub fn log(&self) -> String {
        String::from_utf8_lossy(&lock(&self.shared.log).bytes).into_owned()
    }

    /// Waits for the first whole line that contains `text`, and returns it.
    #[track_caller]
    pub fn wait_for(&self, text: &str) -> String {
        let waiting = |log: &mut Log| !log.ended && log.find(text).is_none();
        let waited = self.shared.log_changed.wait_timeout_while(
            lock(&self.shared.log),
            WAIT_TIMEOUT,
            waiting,
        );
        let found: Option<String> = waited.expect("no holder panics").0.find(text);
        match found {
            Some(line) => line,
            None => panic!("{text:?} was never printed"),
        }
    }

    /// Whether it has not ended yet.
    pub fn is_running(&self) -> bool {
        self.status().is_none()
    }

    /// Waits for it to end by itself. The log is then complete.
    #[track_caller]
    pub fn wait_exit(&self) -> ExitStatus {
        wait_for_value("the process to end", || {
            self.status().filter(|_| lock(&self.shared.log).ended)
        })
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        assert!(self.is_running(), "the process has already ended");
        kill(Pid::from_raw(self.pid as i32), signal).expect("our own child can be signalled");
    }

    /// The processor time that all its threads have used.
    pub fn cpu_time(&self) -> Duration {
        let clock = clock_getcpuclockid(Pid::from_raw(self.pid as i32)).expect("it runs");
        clock.now().expect("it runs").into()
    }

    fn status(&self) -> Option<ExitStatus> {
        lock(&self.shared.child)
            .try_wait()
            .expect("our own child can be waited for")
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let mut child: MutexGuard<'_, Child> = lock(&self.shared.child);
        let _ = child.kill();
        let _ = child.wait();
        if thread::panicking() {
            let log: String = self.log();
            let lines: Vec<&str> = log.lines().collect();
            let tail: String = lines[lines.len().saturating_sub(200)..].join("\n");
            eprintln!("--- {}\n{tail}\n---", self.name);
        }
    }
}

impl ProcessState {
    fn record(&self, mut reader: PipeReader) {
        let mut buffer: [u8; 4096] = [0; 4096];
        while let Ok(length @ 1..) = reader.read(&mut buffer) {
            self.append(&buffer[..length]);
        }
        lock(&self.log).ended = true;
        self.log_changed.notify_all();
    }

    fn append(&self, bytes: &[u8]) {
        lock(&self.log).bytes.extend_from_slice(bytes);
        self.log_changed.notify_all();
    }
}

impl Log {
    fn find(&self, text: &str) -> Option<String> {
        String::from_utf8_lossy(&self.bytes)
            .split_inclusive('\n')
            .find(|line| line.contains(text) && (self.ended || line.ends_with('\n')))
            .map(|line| line.trim_end().to_owned())
    }
}

/// The same command, which the kernel kills even if the test itself is killed.
fn with_pdeathsig(command: &Command) -> Command {
    let mut wrapped = Command::new("setpriv");
    wrapped
        .args(["--pdeathsig", "KILL"])
        // A shell starts background jobs with SIGINT ignored, and children inherit that.
        .args(["env", "--default-signal"])
        .arg(command.get_program())
        .args(command.get_args());
    wrapped.env("PATH", search_path());
    for (name, value) in command.get_envs() {
        match value {
            Some(value) => wrapped.env(name, value),
            None => wrapped.env_remove(name),
        };
    }
    if let Some(folder) = command.get_current_dir() {
        wrapped.current_dir(folder);
    }
    wrapped
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex
        .lock()
        .unwrap_or_else(|poisoned| poisoned.into_inner())
}
