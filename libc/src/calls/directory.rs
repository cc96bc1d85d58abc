//! Folders, and the names in them.

use super::file::{self, UMASK, resolve};
use crate::abi::{self, Output, Text, aliases, copy_text, fill_field};
use crate::errno::{Result, require};
use crate::file::table;
use crate::fs::{self, Contents, Node, Place};
use crate::gate::{call, call_for_pointer, enter};
use crate::heap;
use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::ffi::c_int;
use libc::{AT_FDCWD, dirent64, mode_t};

/// C's `DIR`. It lists neither `.` nor `..`, as POSIX allows.
struct Listing {
    descriptor: c_int,
    folder: Rc<Node>,
    /// Names come in order, so this is the position too.
    last_name: Vec<u8>,
    entry: dirent64,
}

aliases! {
    readdir = readdir64;
    __realpath_chk = realpath;
}

fn list(descriptor: c_int) -> Result<*mut Listing> {
    let folder: Rc<Node> = file::with_handle(descriptor, |handle| Ok(handle.node.clone()))?;
    folder.children()?;
    Ok(Box::into_raw(Box::new(Listing {
        descriptor,
        folder,
        last_name: Vec::new(),
        entry: abi::zeroed(),
    })))
}

#[unsafe(no_mangle)]
extern "C" fn opendir(path: Text<'_>) -> *mut Listing {
    call_for_pointer(|| list(file::open_path(AT_FDCWD, path, libc::O_DIRECTORY, 0)? as c_int))
}

#[unsafe(no_mangle)]
extern "C" fn fdopendir(descriptor: c_int) -> *mut Listing {
    call_for_pointer(|| list(descriptor))
}

#[unsafe(no_mangle)]
extern "C" fn readdir64(listing: &mut Listing) -> Option<&dirent64> {
    enter(|| {
        let children = listing.folder.children().ok()?.borrow();
        let (name, node) = children.after(&listing.last_name[..])?;
        listing.entry = abi::zeroed();
        listing.entry.d_ino = node.status().st_ino;
        listing.entry.d_type = (node.file_type() >> 12) as u8;
        fill_field(&mut listing.entry.d_name, name);
        listing.last_name = name.to_vec();
        Some(&listing.entry)
    })
}

#[unsafe(no_mangle)]
extern "C" fn dirfd(listing: &Listing) -> c_int {
    listing.descriptor
}

#[unsafe(no_mangle)]
extern "C" fn closedir(listing: Box<Listing>) -> isize {
    call(|| {
        let descriptor: c_int = listing.descriptor;
        drop(listing);
        table::close(descriptor)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn mkdirat(folder: c_int, path: Text<'_>, mode: mode_t) -> isize {
    call(|| {
        let path: Vec<u8> = resolve(folder, path)?;
        let place = Place::of(&path)?;
        require(place.node().is_err(), libc::EEXIST)?;
        place.set(Some(Node::writable(Contents::folder(), mode & !UMASK)?))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn mkdir(path: Text<'_>, mode: mode_t) -> isize {
    mkdirat(AT_FDCWD, path, mode)
}

/// Checks that `node` may lose its name, to a folder or to anything else.
fn check_replaceable(node: &Node, by_folder: bool) -> Result<()> {
    match by_folder {
        true => require(
            node.children()?.borrow().entries().is_empty(),
            libc::ENOTEMPTY,
        ),
        false => require(!node.is_folder(), libc::EISDIR),
    }
}

#[unsafe(no_mangle)]
pub extern "C" fn unlinkat(folder: c_int, path: Text<'_>, flags: c_int) -> isize {
    call(|| {
        let path: Vec<u8> = resolve(folder, path)?;
        let place = Place::of(&path)?;
        check_replaceable(&*place.node()?, flags & libc::AT_REMOVEDIR != 0)?;
        place.set(None)
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn unlink(path: Text<'_>) -> isize {
    unlinkat(AT_FDCWD, path, 0)
}

#[unsafe(no_mangle)]
extern "C" fn rmdir(path: Text<'_>) -> isize {
    unlinkat(AT_FDCWD, path, libc::AT_REMOVEDIR)
}

#[unsafe(no_mangle)]
pub extern "C" fn renameat(
    old_folder: c_int,
    old: Text<'_>,
    new_folder: c_int,
    new: Text<'_>,
) -> isize {
    call(|| {
        let (old, new): (Vec<u8>, Vec<u8>) = (resolve(old_folder, old)?, resolve(new_folder, new)?);
        let (source, target): (Place<'_>, Place<'_>) = (Place::of(&old)?, Place::of(&new)?);
        let node: Rc<Node> = source.node()?;
        source.check_writable().and(target.check_writable())?;
        require(
            !new.strip_prefix(&old[..])
                .is_some_and(|rest| rest.starts_with(b"/")),
            libc::EINVAL,
        )?;
        if let Some(replaced) = target.node().ok().filter(|_| old != new) {
            check_replaceable(&replaced, node.is_folder())?;
        }
        source.set(None).and_then(|()| target.set(Some(node)))
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn rename(old: Text<'_>, new: Text<'_>) -> isize {
    renameat(AT_FDCWD, old, AT_FDCWD, new)
}

/// Nothing is a link.
#[unsafe(no_mangle)]
pub extern "C" fn readlink(path: Text<'_>) -> isize {
    call(|| file::find(AT_FDCWD, path).and(Err::<(), _>(libc::EINVAL)))
}

#[unsafe(no_mangle)]
extern "C" fn chdir(path: Text<'_>) -> isize {
    call(|| fs::change_folder(resolve(AT_FDCWD, path)?))
}

/// Copies `path` to `buffer`, or to a new block if there is none.
fn give_path(path: &[u8], buffer: Option<&mut [u8]>) -> Result<*mut u8> {
    match buffer {
        Some(buffer) => {
            require(copy_text(buffer, path), libc::ERANGE).map(|()| buffer.as_mut_ptr())
        }
        None => heap::allocate_text(path),
    }
}

#[unsafe(no_mangle)]
extern "C" fn getcwd(buffer: Output<'_>) -> *mut u8 {
    call_for_pointer(|| {
        give_path(
            &fs::working_folder(),
            Some(buffer.get()).filter(|buffer| !buffer.is_empty()),
        )
    })
}

#[unsafe(no_mangle)]
extern "C" fn realpath(
    path: Text<'_>,
    buffer: Option<&mut [u8; libc::PATH_MAX as usize]>,
) -> *mut u8 {
    call_for_pointer(|| {
        file::find(AT_FDCWD, path)?;
        give_path(
            &resolve(AT_FDCWD, path)?,
            buffer.map(|buffer| &mut buffer[..]),
        )
    })
}
