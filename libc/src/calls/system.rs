//! What the program can ask about the machine and itself, and random bytes.

use crate::abi::{self, Out, Output, aliases, copy_text, fill_field, give};
use crate::errno::require;
use crate::file::table::MAX_DESCRIPTORS;
use crate::gate::call;
use crate::heap::PAGE;
use crate::random;
use crate::thread::scheduler;
use core::ffi::{c_char, c_int, c_uint};

pub const PROCESS_ID: c_int = 1;
const HOST_NAME: &[u8] = b"eyot";

aliases! {
    getppid = zero;
    getuid = zero;
    geteuid = zero;
    getgid = zero;
    getegid = zero;
    getauxval = zero;
    sched_getcpu = zero;
    __res_init = zero;
    getrlimit = getrlimit64;
    setrlimit = zero;
    setrlimit64 = zero;
}

/// The user is root, the CPU is the first, there is no auxiliary vector, and no limit can be set.
extern "C" fn zero() -> usize {
    0
}

#[unsafe(no_mangle)]
pub extern "C" fn getpid() -> isize {
    PROCESS_ID as isize
}

/// `std` chooses between workarounds by this.
#[unsafe(no_mangle)]
extern "C" fn gnu_get_libc_version() -> *const c_char {
    c"2.36".as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn getpagesize() -> usize {
    PAGE
}

#[unsafe(no_mangle)]
extern "C" fn sysconf(name: c_int) -> isize {
    call(|| match name {
        libc::_SC_PAGESIZE => Ok(PAGE),
        libc::_SC_NPROCESSORS_CONF | libc::_SC_NPROCESSORS_ONLN => Ok(1),
        libc::_SC_PHYS_PAGES => Ok(eyot_kernel::heap_size() / PAGE),
        libc::_SC_OPEN_MAX => Ok(MAX_DESCRIPTORS),
        libc::_SC_CLK_TCK => Ok(100),
        libc::_SC_IOV_MAX => Ok(1024),
        libc::_SC_HOST_NAME_MAX => Ok(64),
        _ => Err(libc::EINVAL),
    })
}

#[unsafe(no_mangle)]
extern "C" fn sched_getaffinity(_process: c_int, _size: usize, set: Out<'_, [u64; 16]>) -> c_int {
    give(set, core::array::from_fn(|word| u64::from(word == 0)));
    0
}

#[unsafe(no_mangle)]
extern "C" fn getrlimit64(resource: c_uint, place: Out<'_, libc::rlimit64>) -> c_int {
    let limit: u64 = if resource == libc::RLIMIT_NOFILE {
        MAX_DESCRIPTORS as u64
    } else {
        libc::RLIM_INFINITY
    };
    give(
        place,
        libc::rlimit64 {
            rlim_cur: limit,
            rlim_max: limit,
        },
    );
    0
}

#[unsafe(no_mangle)]
extern "C" fn gethostname(buffer: Output<'_>) -> isize {
    call(|| require(copy_text(buffer.get(), HOST_NAME), libc::ENAMETOOLONG))
}

/// The names are those that programs built for Linux can parse.
#[unsafe(no_mangle)]
pub extern "C" fn uname(place: Out<'_, libc::utsname>) -> isize {
    let mut names: libc::utsname = abi::zeroed();
    fill_field(&mut names.sysname, b"Linux");
    fill_field(&mut names.nodename, HOST_NAME);
    fill_field(&mut names.release, b"4.4.0-eyot");
    fill_field(&mut names.machine, b"x86_64");
    give(place, names);
    0
}

/// There is no user database, so nothing is found.
#[unsafe(no_mangle)]
extern "C" fn getpwuid_r(
    _user: c_uint,
    _entry: usize,
    _buffer: Output<'_>,
    found: Out<'_, usize>,
) -> c_int {
    give(found, 0);
    0
}

#[unsafe(no_mangle)]
pub extern "C" fn getrandom(buffer: Output<'_>) -> isize {
    call(|| {
        let buffer: &mut [u8] = buffer.get();
        for piece in buffer.chunks_mut(PAGE) {
            random::fill(piece);
            scheduler::yield_if_interrupted();
        }
        Ok(buffer.len())
    })
}

#[unsafe(no_mangle)]
extern "C" fn getentropy(buffer: Output<'_>) -> isize {
    getrandom(buffer).min(0)
}
