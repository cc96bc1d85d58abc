//! Calls that cannot work here, but that `std` or Tokio names. Each fails, and logs that once.
//!
//! Any other missing function fails when linking.

use crate::errno::warn_once;
use crate::gate::{call, call_for_errno};
use core::ffi::c_int;

macro_rules! refuse {
    ($errno:ident: $($name:ident)+) => {$(
        #[unsafe(no_mangle)]
        extern "C" fn $name() -> isize {
            call(|| {
                warn_once!("`{}` is not supported", stringify!($name));
                Err::<(), _>(libc::$errno)
            })
        }
    )+};
}

refuse!(ENOSYS: fork vfork execv execve execvp system daemon);
refuse!(ECHILD: waitpid waitid);
refuse!(EPERM: chroot setsid setpgid setuid setgid setgroups);
refuse!(EPERM: chown fchown lchown link linkat symlink mkfifo utimensat);

/// `std` tries these first, and falls back to `read` and `write`.
#[unsafe(no_mangle)]
extern "C" fn sendfile64() -> isize {
    call(|| Err::<(), _>(libc::ENOSYS))
}

#[unsafe(no_mangle)]
extern "C" fn posix_spawnp() -> c_int {
    call_for_errno(|| {
        warn_once!("`posix_spawn` is not supported: an image runs one process");
        Err(libc::ENOSYS)
    })
}

/// What prepares for a spawn succeeds, so that the spawn itself can fail.
extern "C" fn prepare_spawn() -> c_int {
    0
}

crate::abi::aliases! {
    splice = sendfile64;
    posix_spawn = posix_spawnp;
    posix_spawnattr_init = prepare_spawn;
    posix_spawnattr_destroy = prepare_spawn;
    posix_spawnattr_setflags = prepare_spawn;
    posix_spawnattr_setpgroup = prepare_spawn;
    posix_spawnattr_setsigdefault = prepare_spawn;
    posix_spawn_file_actions_init = prepare_spawn;
    posix_spawn_file_actions_destroy = prepare_spawn;
    posix_spawn_file_actions_adddup2 = prepare_spawn;
}
