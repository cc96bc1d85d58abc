//! Signals. Only the power button sends one from outside, and its handler gets a thread of its
//! own, so no call is ever interrupted and masks have no effect.

use super::{process, pthread, system};
use crate::abi::{self, Out, aliases, give};
use crate::errno::{Result, require};
use crate::gate::{call, enter};
use crate::shared::Shared;
use crate::thread::WaitList;
use core::cell::Cell;
use core::ffi::{c_int, c_void};
use core::ptr;
use libc::{SIG_DFL, SIG_IGN, sighandler_t, siginfo_t};

const COUNT: usize = 65;

/// `std` leaves stack overflows alone if it finds these two taken. The library names them itself.
static HANDLERS: Shared<[Cell<sighandler_t>; COUNT]> = Shared({
    let mut handlers: [Cell<sighandler_t>; COUNT] = [const { Cell::new(SIG_DFL) }; COUNT];
    handlers[libc::SIGSEGV as usize] = Cell::new(SIG_IGN);
    handlers[libc::SIGBUS as usize] = Cell::new(SIG_IGN);
    handlers
});
static PAUSED: Shared<WaitList> = Shared(WaitList::new());
static DELIVERED: Shared<Cell<usize>> = Shared(Cell::new(0));

/// As many words as a `sigset_t`.
type Set = [u64; 16];

aliases! {
    sigprocmask = pthread_sigmask;
}

fn handler(number: c_int) -> Result<&'static Cell<sighandler_t>> {
    HANDLERS
        .get(number as usize)
        .filter(|_| number > 0)
        .ok_or(libc::EINVAL)
}

/// Sends SIGTERM, or SIGINT to a program that handles only that. One that handles neither ends.
pub fn deliver_stop() {
    let is_taken = |number: &c_int| HANDLERS[*number as usize].get() != SIG_DFL;
    let Some(number) = [libc::SIGTERM, libc::SIGINT].into_iter().find(is_taken) else {
        return process::end(0);
    };
    let argument: *mut c_void = ptr::without_provenance_mut(number as usize);
    if pthread::spawn_detached("signal", run_handler, argument).is_err() {
        process::end(0);
    }
}

extern "C" fn run_handler(number: *mut c_void) -> *mut c_void {
    raise(number.addr() as c_int);
    ptr::null_mut()
}

#[unsafe(no_mangle)]
extern "C" fn raise(number: c_int) -> isize {
    use libc::{SIGCHLD, SIGCONT, SIGURG, SIGWINCH};
    match enter(|| handler(number).map(Cell::get)) {
        Err(errno) => return call(|| require(number == 0, errno)),
        Ok(SIG_IGN) => {}
        Ok(SIG_DFL) if matches!(number, SIGCHLD | SIGCONT | SIGURG | SIGWINCH) => {}
        Ok(SIG_DFL) => process::die_of(number),
        Ok(address) => {
            // SAFETY: the program gave this as a handler. One that takes only the number ignores
            // the other registers.
            let handler: extern "C" fn(c_int, &mut siginfo_t, *mut c_void) =
                unsafe { core::mem::transmute(address) };
            let mut information: siginfo_t = abi::zeroed();
            information.si_signo = number;
            handler(number, &mut information, ptr::null_mut());
            enter(|| {
                DELIVERED.set(DELIVERED.get() + 1);
                PAUSED.wake_all();
            });
        }
    }
    0
}

#[unsafe(no_mangle)]
extern "C" fn kill(process: c_int, number: c_int) -> isize {
    match process {
        0 | system::PROCESS_ID => raise(number),
        _ => call(|| Err::<(), _>(libc::ESRCH)),
    }
}

#[unsafe(no_mangle)]
extern "C" fn pause() -> isize {
    call(|| {
        let before: usize = DELIVERED.get();
        PAUSED.wait_for(None, || (DELIVERED.get() != before).then_some(()));
        Err::<(), _>(libc::EINTR)
    })
}

fn replace(number: c_int, new: Option<sighandler_t>) -> Result<sighandler_t> {
    require(
        new.is_none() || !matches!(number, libc::SIGKILL | libc::SIGSTOP),
        libc::EINVAL,
    )?;
    handler(number).map(|handler| handler.replace(new.unwrap_or(handler.get())))
}

#[unsafe(no_mangle)]
extern "C" fn signal(number: c_int, new: sighandler_t) -> isize {
    call(|| replace(number, Some(new)))
}

#[unsafe(no_mangle)]
extern "C" fn sigaction(
    number: c_int,
    new: Option<&libc::sigaction>,
    old: Out<'_, libc::sigaction>,
) -> isize {
    call(|| {
        let mut action: libc::sigaction = abi::zeroed();
        action.sa_sigaction = replace(number, new.map(|new| new.sa_sigaction))?;
        // Whoever chains to the old handler then passes it all three arguments.
        action.sa_flags = if action.sa_sigaction > SIG_IGN {
            libc::SA_SIGINFO
        } else {
            0
        };
        give(old, action);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn sigaltstack(_new: usize, old: Out<'_, libc::stack_t>) -> c_int {
    give(
        old,
        libc::stack_t {
            ss_sp: ptr::null_mut(),
            ss_flags: libc::SS_DISABLE,
            ss_size: 0,
        },
    );
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_sigmask(_how: c_int, _new: usize, old: Out<'_, Set>) -> c_int {
    sigemptyset(old)
}

#[unsafe(no_mangle)]
extern "C" fn sigemptyset(set: Out<'_, Set>) -> c_int {
    give(set, [0; _]);
    0
}

#[unsafe(no_mangle)]
extern "C" fn sigfillset(set: Out<'_, Set>) -> c_int {
    give(set, [u64::MAX; _]);
    0
}

#[unsafe(no_mangle)]
extern "C" fn sigaddset(set: &mut Set, number: c_int) -> isize {
    call(|| handler(number).map(|_| set[0] |= 1 << (number - 1)))
}

#[unsafe(no_mangle)]
extern "C" fn __libc_current_sigrtmax() -> c_int {
    COUNT as c_int - 1
}
