//! C's streams, which are not buffered. A `FILE` pointer is its descriptor, plus one.

use super::printf::{self, Arguments, variadic};
use super::{error, file, process};
use crate::abi::{Output, Text, aliases, copy_text, succeed};
use crate::cpu::tls;
use crate::errno::Result;
use crate::file::table;
use crate::gate::{call, enter};
use alloc::vec::Vec;
use core::ffi::{c_int, c_uint};
use core::slice;

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Stream(usize);

#[unsafe(no_mangle)]
static stdin: Stream = Stream(1);
#[unsafe(no_mangle)]
static stdout: Stream = Stream(2);
#[unsafe(no_mangle)]
static stderr: Stream = Stream(3);

variadic! {
    printf = vprintf, 1, "rsi";
    fprintf = vfprintf, 2, "rdx";
    snprintf = vsnprintf, 3, "rcx";
    __printf_chk = checked_vprintf, 2, "rdx";
    __fprintf_chk = __vfprintf_chk, 3, "rcx";
    __snprintf_chk = __vsnprintf_chk, 5, "r9";
}

aliases! {
    putc = fputc;
    fopen = fopen64;
    fflush = succeed;
    setvbuf = succeed;
    ferror = succeed;
}

impl Stream {
    fn descriptor(self) -> c_int {
        self.0 as c_int - 1
    }

    fn write<const N: usize>(self, parts: [&[u8]; N]) -> Result<usize> {
        table::get(self.descriptor())?.write(parts, true)
    }

    /// Fills as much of `buffer` as it can, and returns how much.
    fn read(self, buffer: &mut [u8]) -> usize {
        let mut total: usize = 0;
        while let Ok(length @ 1..) =
            table::get(self.descriptor()).and_then(|open| open.read(&mut buffer[total..]))
        {
            total += length;
        }
        total
    }
}

#[unsafe(no_mangle)]
extern "C" fn fopen64(path: Text<'_>, mode: Text<'_>) -> Stream {
    let mode: &[u8] = mode.bytes();
    let (access, creation): (c_int, c_int) = match mode.first() {
        Some(b'w') => (libc::O_WRONLY, libc::O_CREAT | libc::O_TRUNC),
        Some(b'a') => (libc::O_WRONLY, libc::O_CREAT | libc::O_APPEND),
        _ => (libc::O_RDONLY, 0),
    };
    let access: c_int = if mode.contains(&b'+') {
        libc::O_RDWR
    } else {
        access
    };
    Stream((file::open64(path, access | creation, 0o666) + 1) as usize)
}

#[unsafe(no_mangle)]
extern "C" fn fclose(stream: Stream) -> isize {
    call(|| table::close(stream.descriptor()))
}

#[unsafe(no_mangle)]
extern "C" fn fileno(stream: Stream) -> c_int {
    stream.descriptor()
}

#[unsafe(no_mangle)]
extern "C" fn fseek(stream: Stream, offset: isize, whence: c_int) -> isize {
    file::lseek64(stream.descriptor(), offset, whence).min(0)
}

#[unsafe(no_mangle)]
extern "C" fn ftell(stream: Stream) -> isize {
    file::lseek64(stream.descriptor(), 0, libc::SEEK_CUR)
}

#[unsafe(no_mangle)]
extern "C" fn feof(stream: Stream) -> c_int {
    let has_more = || {
        file::with_handle(stream.descriptor(), |handle| {
            Ok(handle.seek(0, libc::SEEK_CUR)? < handle.node.length())
        })
    };
    (enter(has_more) != Ok(true)).into()
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fread(buffer: *mut u8, size: usize, count: usize, stream: Stream) -> usize {
    if size == 0 || count == 0 {
        return 0;
    }
    // SAFETY: the caller has room for `count` items of `size` bytes.
    enter(|| stream.read(unsafe { slice::from_raw_parts_mut(buffer, size * count) })) / size
}

#[unsafe(no_mangle)]
extern "C" fn fgets(buffer: Output<'_, u8, c_int>, stream: Stream) -> *mut u8 {
    let buffer: &mut [u8] = buffer.get();
    let mut length: usize = 0;
    while length + 1 < buffer.len()
        && !buffer[..length].ends_with(b"\n")
        && enter(|| stream.read(&mut buffer[length..=length])) == 1
    {
        length += 1;
    }
    copy_text(&mut buffer[length..], b"");
    if length == 0 {
        core::ptr::null_mut()
    } else {
        buffer.as_mut_ptr()
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fwrite(bytes: *const u8, size: usize, count: usize, stream: Stream) -> usize {
    if size == 0 || count == 0 {
        return 0;
    }
    // SAFETY: the caller has `count` items of `size` bytes there.
    call(|| stream.write([unsafe { slice::from_raw_parts(bytes, size * count) }])).max(0) as usize
        / size
}

#[unsafe(no_mangle)]
extern "C" fn fputs(text: Text<'_>, stream: Stream) -> isize {
    call(|| stream.write([text.get()?]))
}

#[unsafe(no_mangle)]
extern "C" fn puts(text: Text<'_>) -> isize {
    call(|| stdout.write([text.get()?, b"\n"]))
}

#[unsafe(no_mangle)]
extern "C" fn fputc(byte: c_int, stream: Stream) -> isize {
    call(|| {
        stream
            .write([&[byte as u8]])
            .map(|_| usize::from(byte as u8))
    })
}

#[unsafe(no_mangle)]
extern "C" fn putchar(byte: c_int) -> isize {
    fputc(byte, stdout)
}

#[unsafe(no_mangle)]
extern "C" fn perror(text: Text<'_>) {
    call(|| {
        stderr.write([
            text.bytes(),
            b": ",
            error::describe(tls::errno()).to_bytes(),
            b"\n",
        ])
    });
}

#[unsafe(no_mangle)]
extern "C" fn vfprintf(stream: Stream, format: Text<'_>, arguments: &mut Arguments) -> isize {
    call(|| stream.write([&printf::format(format.get()?, arguments)]))
}

#[unsafe(no_mangle)]
extern "C" fn vprintf(format: Text<'_>, arguments: &mut Arguments) -> isize {
    vfprintf(stdout, format, arguments)
}

#[unsafe(no_mangle)]
extern "C" fn vsnprintf(buffer: Output<'_>, format: Text<'_>, arguments: &mut Arguments) -> isize {
    call(|| {
        let text: Vec<u8> = printf::format(format.get()?, arguments);
        copy_text(buffer.get(), &text);
        Ok(text.len())
    })
}

// Compilers that define `_FORTIFY_SOURCE` call these instead.

extern "C" fn checked_vprintf(_level: c_int, format: Text<'_>, arguments: &mut Arguments) -> isize {
    vprintf(format, arguments)
}

#[unsafe(no_mangle)]
extern "C" fn __vfprintf_chk(
    stream: Stream,
    _level: c_int,
    format: Text<'_>,
    arguments: &mut Arguments,
) -> isize {
    vfprintf(stream, format, arguments)
}

#[unsafe(no_mangle)]
extern "C" fn __vsnprintf_chk(
    buffer: Output<'_>,
    _level: c_int,
    _room: usize,
    format: Text<'_>,
    arguments: &mut Arguments,
) -> isize {
    vsnprintf(buffer, format, arguments)
}

#[unsafe(no_mangle)]
extern "C" fn __assert_fail(assertion: Text<'_>, file: Text<'_>, line: c_uint) -> ! {
    enter(|| {
        log::error!(
            "{}:{line}: assertion `{}` failed",
            file.bytes().escape_ascii(),
            assertion.bytes().escape_ascii()
        )
    });
    process::abort()
}
