//! `errno`, and the usual words for each error that this library gives.

use crate::abi::{Output, copy_text};
use crate::cpu::tls;
use crate::errno::Errno;
use core::ffi::{CStr, c_char, c_int};

#[unsafe(no_mangle)]
extern "C" fn __errno_location() -> *mut c_int {
    tls::errno_location()
}

#[unsafe(no_mangle)]
extern "C" fn strerror(errno: Errno) -> *const c_char {
    describe(errno).as_ptr()
}

#[unsafe(no_mangle)]
extern "C" fn __xpg_strerror_r(errno: Errno, buffer: Output<'_>) -> c_int {
    if copy_text(buffer.get(), describe(errno).to_bytes()) {
        0
    } else {
        libc::ERANGE
    }
}

pub fn describe(errno: Errno) -> &'static CStr {
    match errno {
        0 => c"Success",
        libc::EPERM => c"Operation not permitted",
        libc::ENOENT => c"No such file or directory",
        libc::ESRCH => c"No such process",
        libc::EINTR => c"Interrupted system call",
        libc::EIO => c"Input/output error",
        libc::EBADF => c"Bad file descriptor",
        libc::ECHILD => c"No child processes",
        libc::EAGAIN => c"Resource temporarily unavailable",
        libc::ENOMEM => c"Cannot allocate memory",
        libc::EACCES => c"Permission denied",
        libc::EFAULT => c"Bad address",
        libc::EBUSY => c"Device or resource busy",
        libc::EEXIST => c"File exists",
        libc::EXDEV => c"Invalid cross-device link",
        libc::ENODEV => c"No such device",
        libc::ENOTDIR => c"Not a directory",
        libc::EISDIR => c"Is a directory",
        libc::EINVAL => c"Invalid argument",
        libc::EMFILE => c"Too many open files",
        libc::ENOTTY => c"Inappropriate ioctl for device",
        libc::EFBIG => c"File too large",
        libc::ENOSPC => c"No space left on device",
        libc::ESPIPE => c"Illegal seek",
        libc::EROFS => c"Read-only file system",
        libc::EPIPE => c"Broken pipe",
        libc::ERANGE => c"Numerical result out of range",
        libc::EDEADLK => c"Resource deadlock avoided",
        libc::ENAMETOOLONG => c"File name too long",
        libc::ENOSYS => c"Function not implemented",
        libc::ENOTEMPTY => c"Directory not empty",
        libc::ENOTSOCK => c"Socket operation on non-socket",
        libc::EDESTADDRREQ => c"Destination address required",
        libc::EMSGSIZE => c"Message too long",
        libc::ENOPROTOOPT => c"Protocol not available",
        libc::EPROTONOSUPPORT => c"Protocol not supported",
        libc::EOPNOTSUPP => c"Operation not supported",
        libc::EAFNOSUPPORT => c"Address family not supported by protocol",
        libc::EADDRINUSE => c"Address already in use",
        libc::EADDRNOTAVAIL => c"Cannot assign requested address",
        libc::ENETUNREACH => c"Network is unreachable",
        libc::ECONNABORTED => c"Software caused connection abort",
        libc::ECONNRESET => c"Connection reset by peer",
        libc::ENOBUFS => c"No buffer space available",
        libc::EISCONN => c"Transport endpoint is already connected",
        libc::ENOTCONN => c"Transport endpoint is not connected",
        libc::ETIMEDOUT => c"Connection timed out",
        libc::ECONNREFUSED => c"Connection refused",
        libc::EHOSTUNREACH => c"No route to host",
        libc::EALREADY => c"Operation already in progress",
        libc::EINPROGRESS => c"Operation now in progress",
        _ => c"Unknown error",
    }
}
