//! What each thread keeps and must drop: `pthread` keys, and the destructors of thread-locals.

use crate::abi::{Out, give};
use crate::cpu::tls;
use crate::errno::require;
use crate::gate::{call_for_errno, enter};
use crate::shared::Shared;
use crate::sorted::SortedMap;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::ffi::{c_int, c_void};
use core::ptr;
use libc::pthread_key_t as Key;

pub type Destructor = extern "C" fn(*mut c_void);

/// POSIX's `PTHREAD_DESTRUCTOR_ITERATIONS`.
const ROUNDS: usize = 4;

#[derive(Default)]
struct Locals {
    values: SortedMap<Key, *mut c_void>,
    destructors: Vec<(Destructor, *mut c_void)>,
}

impl Locals {
    fn take_after(&mut self, last: Key) -> Option<(Key, *mut c_void)> {
        let key: Key = self.values.after(&last)?.0;
        Some((key, self.values.remove(&key)?))
    }
}

/// By thread id.
static LOCALS: Shared<RefCell<SortedMap<usize, Locals>>> = Shared(RefCell::new(SortedMap::new()));
static KEYS: Shared<RefCell<SortedMap<Key, Option<Destructor>>>> =
    Shared(RefCell::new(SortedMap::new()));
/// Keys are never reused, so a value that outlives its key is never seen.
static LAST_KEY: Shared<Cell<Key>> = Shared(Cell::new(0));

fn with_locals<R>(action: impl FnOnce(&mut Locals) -> R) -> R {
    enter(|| action(LOCALS.borrow_mut().get_or_default(tls::thread_id())))
}

pub fn drop_thread_locals() {
    while let Some((destructor, value)) = with_locals(|locals| locals.destructors.pop()) {
        destructor(value);
    }
}

/// Drops all that the running thread keeps.
pub fn drop_all() {
    for _ in 0..ROUNDS {
        drop_thread_locals();
        let mut last: Key = 0;
        while let Some((key, value)) = with_locals(|locals| locals.take_after(last)) {
            last = key;
            if let Some(destructor) =
                enter(|| *KEYS.borrow().get(&key)?).filter(|_| !value.is_null())
            {
                destructor(value);
            }
        }
    }
    enter(|| drop(LOCALS.borrow_mut().remove(&tls::thread_id())));
}

#[unsafe(no_mangle)]
extern "C" fn __cxa_thread_atexit_impl(destructor: Destructor, value: *mut c_void) -> c_int {
    with_locals(|locals| locals.destructors.push((destructor, value)));
    0
}

#[unsafe(no_mangle)]
extern "C" fn pthread_key_create(place: Out<'_, Key>, destructor: Option<Destructor>) -> c_int {
    call_for_errno(|| {
        require(LAST_KEY.get() < Key::MAX - 1, libc::EAGAIN)?;
        LAST_KEY.set(LAST_KEY.get() + 1);
        KEYS.borrow_mut().insert(LAST_KEY.get(), destructor);
        give(place, LAST_KEY.get());
        Ok(())
    })
}

crate::abi::aliases! {
    __pthread_key_create = pthread_key_create;
}

#[unsafe(no_mangle)]
extern "C" fn pthread_key_delete(key: Key) -> c_int {
    call_for_errno(|| KEYS.borrow_mut().remove(&key).map(drop).ok_or(libc::EINVAL))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_getspecific(key: Key) -> *mut c_void {
    with_locals(|locals| locals.values.get(&key).copied().unwrap_or(ptr::null_mut()))
}

#[unsafe(no_mangle)]
extern "C" fn pthread_setspecific(key: Key, value: *mut c_void) -> c_int {
    with_locals(|locals| locals.values.insert(key, value));
    0
}
