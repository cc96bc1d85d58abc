//! The arguments and the environment, which come from the `app.` settings.

use crate::abi::{Strings, Text};
use crate::errno::{Result, require};
use crate::gate::{call, enter};
use crate::shared::Shared;
use alloc::vec::Vec;
use core::cell::{Cell, RefCell};
use core::ffi::{c_char, c_int};
use core::ptr;
use eyot_format::files::{ARGUMENT_KEY, PROGRAM_KEY, VARIABLE_PREFIX};
use eyot_kernel::settings;

/// Each is `NAME=VALUE` and a zero. None is ever freed, as `getenv` has lent it out.
static VARIABLES: Shared<RefCell<Vec<&'static [u8]>>> = Shared(RefCell::new(Vec::new()));
/// What `environ` points to.
static POINTERS: Shared<RefCell<Vec<*const c_char>>> = Shared(RefCell::new(Vec::new()));
#[unsafe(no_mangle)]
static environ: Shared<Cell<Strings>> = Shared(Cell::new(ptr::null()));

pub fn init() {
    for (key, value) in settings().app_entries() {
        if let Some(name) = key.strip_prefix(VARIABLE_PREFIX) {
            set(name.as_bytes(), Some(value.as_bytes()));
        }
    }
    publish();
}

/// The three arguments of `main`.
pub fn for_main() -> (c_int, Strings, Strings) {
    enter(|| {
        let given = settings()
            .app_entries()
            .filter_map(|(key, value)| (key == ARGUMENT_KEY).then_some(value));
        let words = [settings().app(PROGRAM_KEY).unwrap_or("program")]
            .into_iter()
            .chain(given);
        let strings = words.map(|word| {
            [word.as_bytes(), b"\0"]
                .concat()
                .leak()
                .as_ptr()
                .cast::<c_char>()
        });
        let arguments: &[*const c_char] = strings.chain([ptr::null()]).collect::<Vec<_>>().leak();
        (
            arguments.len() as c_int - 1,
            arguments.as_ptr(),
            environ.get(),
        )
    })
}

fn value_of(variable: &'static [u8], name: &[u8]) -> Option<&'static [u8]> {
    variable.strip_prefix(name)?.strip_prefix(b"=")
}

fn find(name: &[u8]) -> Option<&'static [u8]> {
    VARIABLES
        .borrow()
        .iter()
        .find_map(|variable| value_of(variable, name))
}

fn set(name: &[u8], value: Option<&[u8]>) {
    let variables: &mut Vec<&'static [u8]> = &mut VARIABLES.borrow_mut();
    variables.retain(|variable| value_of(variable, name).is_none());
    variables.extend(value.map(|value| &*[name, b"=", value, b"\0"].concat().leak()));
}

fn publish() {
    let pointers: Vec<*const c_char> = VARIABLES
        .borrow()
        .iter()
        .map(|variable| variable.as_ptr().cast())
        .chain([ptr::null()])
        .collect();
    environ.set(pointers.as_ptr());
    POINTERS.replace(pointers);
}

fn change(name: &[u8], value: Option<&[u8]>) -> Result<()> {
    require(!name.is_empty() && !name.contains(&b'='), libc::EINVAL)?;
    set(name, value);
    publish();
    Ok(())
}

#[unsafe(no_mangle)]
extern "C" fn getenv(name: Text<'_>) -> *const u8 {
    enter(|| find(name.bytes()).map_or(ptr::null(), <[u8]>::as_ptr))
}

crate::abi::aliases! {
    secure_getenv = getenv;
}

#[unsafe(no_mangle)]
extern "C" fn setenv(name: Text<'_>, value: Text<'_>, overwrites: c_int) -> isize {
    call(|| match find(name.bytes()) {
        Some(_) if overwrites == 0 => Ok(()),
        _ => change(name.bytes(), Some(value.get()?)),
    })
}

#[unsafe(no_mangle)]
extern "C" fn unsetenv(name: Text<'_>) -> isize {
    call(|| change(name.bytes(), None))
}
