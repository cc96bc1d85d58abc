//! Error numbers.

use core::ffi::c_int;
use eyot_net::Error;

/// One of the `libc` crate's `E` constants.
pub type Errno = c_int;
pub type Result<T> = core::result::Result<T, Errno>;

/// Fails with `errno` unless `condition` holds.
pub fn require(condition: bool, errno: Errno) -> Result<()> {
    condition.then_some(()).ok_or(errno)
}

pub fn from_network(error: Error) -> Errno {
    match error {
        Error::WouldBlock => libc::EAGAIN,
        Error::AddressInUse => libc::EADDRINUSE,
        Error::AddressNotAvailable => libc::EADDRNOTAVAIL,
        Error::Unreachable => libc::ENETUNREACH,
        Error::MessageTooLong => libc::EMSGSIZE,
        Error::OutOfMemory => libc::ENOBUFS,
        Error::ConnectionRefused | Error::ExtensionRefused => libc::ECONNREFUSED,
        Error::ConnectionReset => libc::ECONNRESET,
        Error::ConnectionAborted => libc::ECONNABORTED,
        Error::Closing => libc::EPIPE,
        Error::TimedOut => libc::ETIMEDOUT,
        _ => libc::EINVAL,
    }
}

/// Logs a warning the first time that this line is reached.
macro_rules! warn_once {
    ($($message:tt)+) => {{
        use core::sync::atomic::{AtomicBool, Ordering};
        static WARNED: AtomicBool = AtomicBool::new(false);
        if !WARNED.swap(true, Ordering::Relaxed) {
            log::warn!($($message)+);
        }
    }};
}

pub(crate) use warn_once;
