//! Starting, naming and joining threads. A `pthread_t` is the thread's id.

use super::keys;
use crate::abi::{Out, Output, Text, copy_text, give};
use crate::cpu::tls;
use crate::errno::{Result, require};
use crate::gate::{self, call, call_for_errno, enter};
use crate::shared::Shared;
use crate::sorted::SortedMap;
use crate::thread::WaitList;
use crate::thread::scheduler::{self, Thread};
use alloc::rc::{Rc, Weak};
use core::cell::{Cell, RefCell};
use core::ffi::{c_int, c_void};
use core::ops::Range;

type Routine = extern "C" fn(*mut c_void) -> *mut c_void;

const DEFAULT_STACK: usize = 8 << 20;

/// What outlives a thread, until it is joined.
struct Record {
    thread: Weak<Thread>,
    routine: Routine,
    argument: *mut c_void,
    is_detached: Cell<bool>,
    result: Cell<Option<*mut c_void>>,
    joiners: WaitList,
}

static RECORDS: Shared<RefCell<SortedMap<usize, Rc<Record>>>> =
    Shared(RefCell::new(SortedMap::new()));
static LAST_ID: Shared<Cell<usize>> = Shared(Cell::new(0));

/// What this library keeps in a `pthread_attr_t`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Attributes {
    stack_start: usize,
    stack_size: usize,
    is_detached: bool,
}

const _: () = assert!(size_of::<Attributes>() <= size_of::<libc::pthread_attr_t>());
const DEFAULTS: Attributes = Attributes {
    stack_start: 0,
    stack_size: DEFAULT_STACK,
    is_detached: false,
};

fn record(id: usize) -> Result<Rc<Record>> {
    RECORDS.borrow().get(&id).cloned().ok_or(libc::ESRCH)
}

fn thread(id: usize) -> Result<Rc<Thread>> {
    record(id)?.thread.upgrade().ok_or(libc::ESRCH)
}

fn spawn(attributes: Attributes, routine: Routine, argument: *mut c_void) -> Result<usize> {
    let id: usize = LAST_ID.get() + 1;
    let thread: Rc<Thread> = scheduler::spawn(id, attributes.stack_size, start)?;
    let record = Record {
        thread: Rc::downgrade(&thread),
        routine,
        argument,
        is_detached: Cell::new(attributes.is_detached),
        result: Cell::new(None),
        joiners: WaitList::new(),
    };
    RECORDS.borrow_mut().insert(id, Rc::new(record));
    LAST_ID.set(id);
    Ok(id)
}

/// Starts a thread of the library's own.
pub fn spawn_detached(name: &str, routine: Routine, argument: *mut c_void) -> Result<()> {
    let attributes = Attributes {
        is_detached: true,
        ..DEFAULTS
    };
    set_name(spawn(attributes, routine, argument)?, name.as_bytes())
}

extern "C" fn start() -> ! {
    let (routine, argument): (Routine, *mut c_void) = record(tls::thread_id())
        .map(|record| (record.routine, record.argument))
        .expect("`spawn` recorded it");
    gate::leave();
    let result: *mut c_void = routine(argument);
    keys::drop_all();
    enter(|| {
        finish(tls::thread_id(), result);
        scheduler::end_thread()
    })
}

fn finish(id: usize, result: *mut c_void) {
    if let Ok(record) = record(id) {
        record.result.set(Some(result));
        record.joiners.wake_all();
        forget_if_unwanted(id, &record);
    }
}

fn forget_if_unwanted(id: usize, record: &Record) {
    if record.is_detached.get() && record.result.get().is_some() {
        RECORDS.borrow_mut().remove(&id);
    }
}

fn set_name(id: usize, name: &[u8]) -> Result<()> {
    let mut padded: [u8; 16] = [0; 16];
    require(copy_text(&mut padded, name), libc::ERANGE)?;
    thread(id).map(|thread| thread.stack.name().set(padded))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_create(
    place: Out<'_, usize>,
    attributes: Option<&Attributes>,
    routine: Routine,
    argument: *mut c_void,
) -> c_int {
    call_for_errno(|| {
        spawn(*attributes.unwrap_or(&DEFAULTS), routine, argument).map(|id| give(place, id))
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_join(id: usize, place: Out<'_, *mut c_void>) -> c_int {
    call_for_errno(|| {
        require(id != tls::thread_id(), libc::EDEADLK)?;
        let record: Rc<Record> = record(id)?;
        require(!record.is_detached.get(), libc::EINVAL)?;
        give(
            place,
            record
                .joiners
                .wait_for(None, || record.result.get())
                .ok_or(libc::EINVAL)?,
        );
        RECORDS.borrow_mut().remove(&id);
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_detach(id: usize) -> c_int {
    call_for_errno(|| {
        let record: Rc<Record> = record(id)?;
        record.is_detached.set(true);
        forget_if_unwanted(id, &record);
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn pthread_self() -> usize {
    tls::thread_id()
}

/// Not an alias: `std` declares this symbol weak, and the assembler warns if assembly defines it.
#[unsafe(no_mangle)]
extern "C" fn gettid() -> usize {
    pthread_self()
}

#[unsafe(no_mangle)]
extern "C" fn pthread_equal(left: usize, right: usize) -> c_int {
    (left == right).into()
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setname_np(id: usize, name: Text<'_>) -> c_int {
    call_for_errno(|| set_name(id, name.get()?))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_getname_np(id: usize, buffer: Output<'_>) -> c_int {
    call_for_errno(|| {
        require(
            copy_text(buffer.get(), &thread(id)?.stack.name().get()[..15]),
            libc::ERANGE,
        )
    })
}

/// Nothing forks, so the handlers are never due.
#[unsafe(no_mangle)]
extern "C" fn pthread_atfork() -> c_int {
    0
}

#[unsafe(no_mangle)]
pub extern "C" fn sched_yield() -> isize {
    call(|| {
        scheduler::yield_now();
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_init(place: Out<'_, Attributes>) -> c_int {
    give(place, DEFAULTS);
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_destroy() -> c_int {
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_setstacksize(attributes: &mut Attributes, size: usize) -> c_int {
    attributes.stack_size = size;
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_setdetachstate(attributes: &mut Attributes, state: c_int) -> c_int {
    attributes.is_detached = state == libc::PTHREAD_CREATE_DETACHED;
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_getattr_np(id: usize, place: Out<'_, Attributes>) -> c_int {
    call_for_errno(|| {
        let stack: Range<usize> = thread(id)?.stack.range();
        give(
            place,
            Attributes {
                stack_start: stack.start,
                stack_size: stack.len(),
                is_detached: record(id)?.is_detached.get(),
            },
        );
        Ok(())
    })
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_getstack(
    attributes: &Attributes,
    start: Out<'_, usize>,
    size: Out<'_, usize>,
) -> c_int {
    give(start, attributes.stack_start);
    give(size, attributes.stack_size);
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_attr_getguardsize(_: &Attributes, size: Out<'_, usize>) -> c_int {
    give(size, crate::heap::PAGE);
    0
}
