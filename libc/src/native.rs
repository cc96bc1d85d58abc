//! The library under a native app that links `std` or C code.
//!
//! The app's tasks call it as if they were one thread, which must never block. So they may use
//! allocation, clocks, randomness and uncontended locks, but the kernel's sockets and not `std`'s.

use crate::calls::{environment, netdb, process, pthread};
use crate::cpu::tls::Storage;
use crate::shared::Shared;
use crate::{abi, gate, start};
use alloc::rc::Rc;
use alloc::string::String;
use alloc::vec::Vec;
use core::cell::{Cell, OnceCell};
use core::ffi::c_void;
use core::future::poll_fn;
use core::net::IpAddr;
use core::task::{Poll, Waker};
use eyot_kernel::time::{self, Instant, Sleep};
use eyot_kernel::{platform, spawn};

/// The thread id of the tasks. Real threads count up from 1, and a mutex keeps 32 bits.
const TASKS: usize = u32::MAX as usize;

static STORAGE: Shared<OnceCell<Storage>> = Shared(OnceCell::new());
static HAS_SCHEDULER: Shared<Cell<bool>> = Shared(Cell::new(false));

/// Must come before any use of `std` or C.
pub fn init() {
    start::prepare_library(&[]);
    let storage = Storage::new(TASKS).unwrap_or_else(|_| platform::fail(start::TOO_LITTLE_MEMORY));
    STORAGE.get_or_init(|| storage).activate();
    let (count, arguments, environment) = environment::for_main();
    process::run_constructors(count, arguments, environment);
}

struct Query {
    name: String,
    answer: Cell<Option<netdb::Lookup<Vec<IpAddr>>>>,
    waker: Cell<Option<Waker>>,
}

/// The addresses of `name`, best first, or why there are none. The resolver blocks, so it runs on
/// a thread.
pub async fn look_up(name: &str) -> Result<Vec<IpAddr>, &'static str> {
    let query: Rc<Query> = Rc::new(Query {
        name: name.into(),
        answer: Cell::new(None),
        waker: Cell::new(None),
    });
    let shared: *const Query = Rc::into_raw(query.clone());
    if pthread::spawn_detached("resolver", resolve, shared.cast_mut().cast()).is_err() {
        // SAFETY: no thread has taken this count.
        drop(unsafe { Rc::from_raw(shared) });
        return Err("too little memory");
    }
    run_threads();
    let answer: netdb::Lookup<Vec<IpAddr>> = poll_fn(|context| {
        query.waker.set(Some(context.waker().clone()));
        query.answer.take().map_or(Poll::Pending, Poll::Ready)
    })
    .await;
    answer.map_err(|error| match error {
        libc::EAI_AGAIN => "no name server answered",
        _ => "the name has no address",
    })
}

extern "C" fn resolve(query: *mut c_void) -> *mut c_void {
    gate::enter(|| {
        // SAFETY: `look_up` made this count for the thread.
        let query: Rc<Query> = unsafe { Rc::from_raw(query.cast()) };
        let name: &[u8] = query.name.as_bytes();
        (query.answer).set(Some(netdb::addresses(Some(name), &abi::zeroed())));
        query.waker.take().into_iter().for_each(Waker::wake);
    });
    core::ptr::null_mut()
}

fn run_threads() {
    if HAS_SCHEDULER.replace(true) {
        return start::wake_scheduler();
    }
    platform::observe_events(start::on_event);
    let mut alarm: Sleep = time::sleep_until(Instant::ZERO);
    spawn(poll_fn(move |context| {
        let status: Poll<u8> = start::poll_threads(context, &mut alarm);
        STORAGE.get().into_iter().for_each(Storage::activate);
        status
    }));
}
