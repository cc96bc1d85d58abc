//! Calls that take any descriptor.

use crate::abi::{Input, Out, Output, aliases, give};
use crate::errno::{Result, require, warn_once};
use crate::file::eventfd::EventFd;
use crate::file::{File, OpenFile, pipe as pipes, table};
use crate::fs::Handle;
use crate::gate::call;
use alloc::rc::Rc;
use core::ffi::{c_int, c_uint};

/// An array of `iovec` and its length.
pub type Gather<'a, N> = Input<'a, Input<'a>, N>;
pub type Scatter<'a, N> = Output<'a, Output<'a>, N>;

aliases! {
    fcntl64 = fcntl;
    __read_chk = read;
}

#[unsafe(no_mangle)]
pub extern "C" fn read(descriptor: c_int, buffer: Output<'_>) -> isize {
    call(|| table::get(descriptor)?.read(buffer.get()))
}

#[unsafe(no_mangle)]
pub extern "C" fn write(descriptor: c_int, bytes: Input<'_>) -> isize {
    call(|| table::get(descriptor)?.write([bytes.get()], true))
}

#[unsafe(no_mangle)]
pub extern "C" fn writev(descriptor: c_int, parts: Gather<'_, c_int>) -> isize {
    call(|| table::get(descriptor)?.write(parts.get().iter().map(|part| part.get()), true))
}

/// Has `receive` fill the start of one buffer, and spreads that over `parts`.
pub fn scatter<T>(
    parts: &mut [Output<'_>],
    receive: impl FnOnce(&mut [u8]) -> Result<(usize, T)>,
) -> Result<(usize, T)> {
    if let [only] = parts {
        return receive(only.reborrow());
    }
    let size: usize = parts.iter_mut().map(|part| part.reborrow().len()).sum();
    let mut whole: alloc::vec::Vec<u8> = alloc::vec::Vec::new();
    whole.try_reserve_exact(size).or(Err(libc::ENOMEM))?;
    whole.resize(size, 0);
    let (length, result): (usize, T) = receive(&mut whole)?;
    let mut rest: &[u8] = &whole[..length];
    for part in parts {
        rest = &rest[crate::abi::copy_truncated(part.reborrow(), rest)..];
    }
    Ok((length, result))
}

#[unsafe(no_mangle)]
pub extern "C" fn readv(descriptor: c_int, parts: Scatter<'_, c_int>) -> isize {
    call(|| {
        let open: Rc<OpenFile> = table::get(descriptor)?;
        scatter(parts.get(), |buffer| Ok((open.read(buffer)?, ()))).map(|(length, ())| length)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn close(descriptor: c_int) -> isize {
    call(|| table::close(descriptor))
}

#[unsafe(no_mangle)]
pub extern "C" fn dup(descriptor: c_int) -> isize {
    call(|| table::insert(table::get(descriptor)?, 0))
}

#[unsafe(no_mangle)]
extern "C" fn dup2(descriptor: c_int, copy: c_int) -> isize {
    call(|| {
        let copy = copy as usize;
        require(copy < table::MAX_DESCRIPTORS, libc::EBADF)?;
        table::replace(copy, table::get(descriptor)?).map(|()| copy)
    })
}

/// Nothing executes another program, so every descriptor counts as close-on-exec.
#[unsafe(no_mangle)]
pub extern "C" fn fcntl(descriptor: c_int, command: c_int, argument: c_int) -> isize {
    call(|| {
        let open: Rc<OpenFile> = table::get(descriptor)?;
        match command {
            libc::F_DUPFD | libc::F_DUPFD_CLOEXEC => {
                let lowest = argument as usize;
                require(lowest < table::MAX_DESCRIPTORS, libc::EINVAL)?;
                table::insert(open, lowest)
            }
            libc::F_GETFD => Ok(libc::FD_CLOEXEC as usize),
            libc::F_SETFD => Ok(0),
            libc::F_GETFL => {
                let access: c_int = open
                    .downcast::<Handle>()
                    .map_or(libc::O_RDWR, |handle| handle.flags);
                let status: c_int = libc::O_NONBLOCK * c_int::from(open.is_nonblocking.get());
                Ok((access | status) as usize)
            }
            libc::F_SETFL => {
                open.is_nonblocking.set(argument & libc::O_NONBLOCK != 0);
                Ok(0)
            }
            _ => {
                warn_once!("`fcntl` command {command} is not supported");
                Err(libc::EINVAL)
            }
        }
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn ioctl(descriptor: c_int, request: c_uint, argument: *mut c_int) -> isize {
    call(|| {
        let open: Rc<OpenFile> = table::get(descriptor)?;
        // SAFETY: the two requests that use it take a pointer to an `int`.
        let value = || unsafe { argument.as_mut() }.ok_or(libc::EFAULT);
        match request.into() {
            libc::FIONBIO => open.is_nonblocking.set(*value()? != 0),
            libc::FIONREAD => *value()? = open.file.available()? as c_int,
            libc::FIOCLEX | libc::FIONCLEX => {}
            _ => return Err(libc::ENOTTY),
        }
        Ok(())
    })
}

/// The serial log is read by programs, so it counts as no terminal.
#[unsafe(no_mangle)]
extern "C" fn isatty(descriptor: c_int) -> isize {
    call(|| table::get(descriptor).and(Err::<(), _>(libc::ENOTTY))).max(0)
}

/// Gives each of two files a descriptor.
pub fn open_pair(
    files: [Rc<impl File>; 2],
    flags: c_int,
    place: Out<'_, [c_int; 2]>,
) -> Result<()> {
    let [first, second] = files;
    let first: c_int = table::open(first, flags)? as c_int;
    let second: usize = table::open(second, flags).inspect_err(|_| _ = table::close(first))?;
    give(place, [first, second as c_int]);
    Ok(())
}

#[unsafe(no_mangle)]
pub extern "C" fn pipe2(place: Out<'_, [c_int; 2]>, flags: c_int) -> isize {
    call(|| open_pair(pipes::pair(), flags, place))
}

#[unsafe(no_mangle)]
extern "C" fn pipe(place: Out<'_, [c_int; 2]>) -> isize {
    pipe2(place, 0)
}

#[unsafe(no_mangle)]
pub extern "C" fn eventfd(count: c_uint, flags: c_int) -> isize {
    call(|| {
        require(
            flags & !(libc::EFD_CLOEXEC | libc::EFD_NONBLOCK | libc::EFD_SEMAPHORE) == 0,
            libc::EINVAL,
        )?;
        table::open(
            Rc::new(EventFd::new(count.into(), flags & libc::EFD_SEMAPHORE != 0)),
            flags,
        )
    })
}
