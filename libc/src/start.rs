//! From the kernel's start to the program's `main`, and from its exit to the end of the VM.

use crate::abi::Strings;
use crate::calls::{environment, process, pthread, signal};
use crate::file::device::Device;
use crate::file::table;
use crate::net::{self, admission, events};
use crate::shared::Shared;
use crate::thread::scheduler;
use crate::{calls, cpu, fs, heap};
use core::cell::OnceCell;
use core::ffi::{c_int, c_void};
use core::fmt;
use core::future::poll_fn;
use core::pin::Pin;
use core::task::{Context, Poll, Waker};
use eyot_kernel::time::{self, Duration, Instant, Sleep};
use eyot_kernel::{platform, settings, stop};
use eyot_net::Event;

const DRAIN_CHECK_INTERVAL: Duration = Duration::from_millis(5);

pub const TOO_LITTLE_MEMORY: &str =
    "too little memory to start the program; give the VM more with -m";

static SCHEDULER_TASK: Shared<OnceCell<Waker>> = Shared(OnceCell::new());

unsafe extern "C" {
    /// The program's `main`. The build renames it, as the kernel's entry has that name too.
    fn eyot_program_main(count: c_int, arguments: Strings, environment: Strings) -> c_int;
}

#[cfg(not(eyot_std))]
eyot_kernel::main!(run);

/// An exit status other than zero. `eyot run` reads it from the log.
struct Failure(u8);

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "the program exited with status {}", self.0)
    }
}

async fn run() -> Result<(), Failure> {
    let release_stop = platform::hold_stop();
    prepare();
    let (mut alarm, mut is_signalled): (Sleep, bool) = (time::sleep_until(Instant::ZERO), false);
    let status: u8 = poll_fn(|context| {
        if stop::is_stopping() && !core::mem::replace(&mut is_signalled, true) {
            signal::deliver_stop();
        }
        poll_threads(context, &mut alarm)
    })
    .await;
    table::close_all();
    net::close_all();
    if status == 0 {
        release_stop();
        return Ok(());
    }
    time::timeout(settings().stop_timeout, deliver_queued_data())
        .await
        .ok();
    Err(Failure(status))
}

fn prepare() {
    prepare_library(eyot_kernel::site());
    admission::init();
    platform::observe_events(on_event);
    if pthread::spawn_detached("main", run_main, core::ptr::null_mut()).is_err() {
        platform::fail(TOO_LITTLE_MEMORY);
    }
}

/// Makes the C functions ready for use. `files` is the archive of packed files.
pub fn prepare_library(files: &'static [u8]) {
    heap::init();
    cpu::init();
    calls::syscall::init();
    match fs::init(files) {
        Ok(()) => {}
        Err(libc::ENOMEM) => {
            platform::fail("too little memory for so many files; give the VM more with -m")
        }
        Err(_) => platform::fail("the packed files are damaged"),
    }
    environment::init();
    if (0..3).any(|_| table::open(Device::Console.open(), 0).is_err()) {
        platform::fail(TOO_LITTLE_MEMORY);
    }
}

extern "C" fn run_main(_: *mut c_void) -> *mut c_void {
    let (count, arguments, environment) = environment::for_main();
    process::run_constructors(count, arguments, environment);
    // SAFETY: these are the arguments that C's `main` takes, and they are never freed.
    process::exit(unsafe { eyot_program_main(count, arguments, environment) })
}

pub fn on_event(event: Event) {
    events::dispatch(event);
    wake_scheduler();
}

/// Has the scheduler's task run, if a thread is ready.
pub fn wake_scheduler() {
    if let Some(task) = SCHEDULER_TASK.get().filter(|_| scheduler::has_ready()) {
        task.wake_by_ref();
    }
}

/// Gives the threads one slice, and is ready with the exit status once there is one.
pub fn poll_threads(context: &mut Context<'_>, alarm: &mut Sleep) -> Poll<u8> {
    SCHEDULER_TASK.get_or_init(|| context.waker().clone());
    let deadlines: [Option<Instant>; 2] = [scheduler::run_slice(), admission::resume_listeners()];
    if let Some(status) = process::exit_status() {
        return Poll::Ready(status);
    }
    if scheduler::has_ready() {
        context.waker().wake_by_ref();
    } else if let Some(deadline) = deadlines.into_iter().flatten().min() {
        alarm.reset(deadline);
        if Pin::new(alarm).poll(context).is_ready() {
            context.waker().wake_by_ref();
        }
    }
    Poll::Pending
}

async fn deliver_queued_data() {
    while !platform::is_acknowledged() {
        time::sleep(DRAIN_CHECK_INTERVAL).await;
    }
}
