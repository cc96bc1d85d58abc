//! Opening files, and what is done to one that is open.

use super::descriptor::{self, Gather, Scatter};
use super::time;
use crate::abi::{self, Input, Out, Output, Text, aliases, give};
use crate::errno::{Result, require};
use crate::file::{File, OpenFile, table};
use crate::fs::{self, Contents, Handle, Node, Place};
use crate::gate::call;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::ffi::c_int;
use libc::{AT_FDCWD, mode_t, stat64 as Status};

pub const UMASK: mode_t = 0o022;

aliases! {
    open = open64;
    openat = openat64;
    stat = stat64;
    lstat = stat64;
    lstat64 = stat64;
    fstat = fstat64;
    fstatat = fstatat64;
    lseek = lseek64;
    pread = pread64;
    pwrite = pwrite64;
    ftruncate = ftruncate64;
    fdatasync = fsync;
    flock = fsync;
}

pub fn with_handle<T>(descriptor: c_int, action: impl FnOnce(&Handle) -> Result<T>) -> Result<T> {
    action(table::get(descriptor)?.downcast().ok_or(libc::ESPIPE)?)
}

/// The absolute form of `path`, as seen from the open `folder`.
pub fn resolve(folder: c_int, path: Text<'_>) -> Result<Vec<u8>> {
    let path: &[u8] = path.get()?;
    if folder == AT_FDCWD || path.starts_with(b"/") {
        return fs::absolute(&fs::working_folder(), path);
    }
    with_handle(folder, |handle| fs::absolute(&handle.path, path))
}

pub fn find(folder: c_int, path: Text<'_>) -> Result<Rc<Node>> {
    Place::of(&resolve(folder, path)?)?.node()
}

fn find_or_create(path: &[u8], flags: c_int, mode: mode_t) -> Result<Rc<Node>> {
    let place = Place::of(path)?;
    let create = || Node::writable(Contents::file(Vec::new()), mode & !UMASK);
    match place.node() {
        Ok(folder) if flags & libc::O_TMPFILE == libc::O_TMPFILE => {
            folder.check_writable().and_then(|()| create())
        }
        Ok(_) if flags & libc::O_CREAT != 0 && flags & libc::O_EXCL != 0 => Err(libc::EEXIST),
        Ok(node) if flags & libc::O_DIRECTORY != 0 && !node.is_folder() => Err(libc::ENOTDIR),
        Err(libc::ENOENT) if flags & libc::O_CREAT != 0 => {
            let node: Rc<Node> = create()?;
            place.set(Some(node.clone())).map(|()| node)
        }
        found => found,
    }
}

pub fn open_path(folder: c_int, path: Text<'_>, flags: c_int, mode: mode_t) -> Result<usize> {
    let path: Vec<u8> = resolve(folder, path)?;
    let mut node: Rc<Node> = find_or_create(&path, flags, mode)?;
    match node.contents {
        Contents::Device(device) => return table::open(device.open(), flags),
        Contents::Generated(generate) => {
            node = Node::read_only(
                Contents::file(generate()),
                node.permissions.get(),
                node.modified.get(),
            )
        }
        _ => {}
    }
    let handle = Handle::new(node, path, flags);
    if handle.may_write() {
        handle.node.bytes()?;
        handle.node.check_writable()?;
        if flags & libc::O_TRUNC != 0 {
            handle.node.resize(0)?;
        }
    }
    table::open(Rc::new(handle) as Rc<dyn File>, flags)
}

#[unsafe(no_mangle)]
pub extern "C" fn openat64(folder: c_int, path: Text<'_>, flags: c_int, mode: mode_t) -> isize {
    call(|| open_path(folder, path, flags, mode))
}

#[unsafe(no_mangle)]
pub extern "C" fn open64(path: Text<'_>, flags: c_int, mode: mode_t) -> isize {
    openat64(AT_FDCWD, path, flags, mode)
}

#[unsafe(no_mangle)]
pub extern "C" fn fstatat64(
    folder: c_int,
    path: Text<'_>,
    place: Out<'_, Status>,
    flags: c_int,
) -> isize {
    if flags & libc::AT_EMPTY_PATH != 0 && path.bytes().is_empty() {
        return fstat64(folder, place);
    }
    call(|| find(folder, path).map(|node| give(place, node.status())))
}

#[unsafe(no_mangle)]
pub extern "C" fn stat64(path: Text<'_>, place: Out<'_, Status>) -> isize {
    fstatat64(AT_FDCWD, path, place, 0)
}

#[unsafe(no_mangle)]
pub extern "C" fn fstat64(descriptor: c_int, place: Out<'_, Status>) -> isize {
    call(|| {
        let open: Rc<OpenFile> = table::get(descriptor)?;
        let mut status: Status = abi::zeroed();
        status.st_mode = open.file.file_type() | 0o600;
        give(
            place,
            open.downcast::<Handle>()
                .map_or(status, |handle| handle.node.status()),
        );
        Ok(())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn access(path: Text<'_>, wanted: c_int) -> isize {
    call(|| {
        find(AT_FDCWD, path).and_then(|node| {
            if wanted & libc::W_OK == 0 {
                Ok(())
            } else {
                node.check_writable()
            }
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn lseek64(descriptor: c_int, offset: isize, whence: c_int) -> isize {
    call(|| with_handle(descriptor, |handle| handle.seek(offset, whence)))
}

fn position(offset: isize) -> Result<usize> {
    usize::try_from(offset).or(Err(libc::EINVAL))
}

#[unsafe(no_mangle)]
pub extern "C" fn pread64(descriptor: c_int, buffer: Output<'_>, offset: isize) -> isize {
    call(|| {
        with_handle(descriptor, |handle| {
            handle.read_at(buffer.get(), position(offset)?)
        })
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn pwrite64(descriptor: c_int, bytes: Input<'_>, offset: isize) -> isize {
    call(|| {
        with_handle(descriptor, |handle| {
            handle.write_at(bytes.get(), position(offset)?)
        })
    })
}

#[unsafe(no_mangle)]
extern "C" fn preadv(descriptor: c_int, parts: Scatter<'_, c_int>, offset: isize) -> isize {
    let read = |buffer: &mut [u8]| {
        with_handle(descriptor, |handle| {
            Ok((handle.read_at(buffer, position(offset)?)?, ()))
        })
    };
    call(|| descriptor::scatter(parts.get(), read).map(|(length, ())| length))
}

#[unsafe(no_mangle)]
extern "C" fn pwritev(descriptor: c_int, parts: Gather<'_, c_int>, offset: isize) -> isize {
    let append = |total: usize, part: &Input<'_>| {
        with_handle(descriptor, |handle| {
            Ok(total + handle.write_at(part.get(), position(offset)? + total)?)
        })
    };
    call(|| parts.get().iter().try_fold(0, append))
}

#[unsafe(no_mangle)]
pub extern "C" fn ftruncate64(descriptor: c_int, length: isize) -> isize {
    call(|| {
        with_handle(descriptor, |handle| {
            require(handle.may_write(), libc::EINVAL)
                .and_then(|()| handle.node.resize(position(length)?))
        })
    })
}

/// There is no disk to flush to, and no other process to lock out.
#[unsafe(no_mangle)]
pub extern "C" fn fsync(descriptor: c_int) -> isize {
    call(|| table::get(descriptor).map(drop))
}

/// Permissions are kept, and never enforced: the program is root.
fn set_permissions(node: &Node, mode: mode_t) -> Result<()> {
    node.check_writable()
        .map(|()| node.permissions.set(mode & !libc::S_IFMT))
}

#[unsafe(no_mangle)]
extern "C" fn chmod(path: Text<'_>, mode: mode_t) -> isize {
    call(|| set_permissions(&*find(AT_FDCWD, path)?, mode))
}

#[unsafe(no_mangle)]
pub extern "C" fn fchmod(descriptor: c_int, mode: mode_t) -> isize {
    call(|| with_handle(descriptor, |handle| set_permissions(&handle.node, mode)))
}

/// Only the second time, that of the last change, is kept.
#[unsafe(no_mangle)]
extern "C" fn futimens(descriptor: c_int, times: Option<&[libc::timespec; 2]>) -> isize {
    call(|| {
        let node: Rc<Node> = with_handle(descriptor, |handle| Ok(handle.node.clone()))?;
        node.check_writable()?;
        match times
            .map(|[_, modified]| modified)
            .filter(|time| time.tv_nsec != libc::UTIME_NOW)
        {
            Some(time) if time.tv_nsec == libc::UTIME_OMIT => {}
            Some(time) => node.modified.set(time::duration(time)?),
            None => node.modified.set(eyot_kernel::time::wall_clock()),
        }
        Ok(())
    })
}
