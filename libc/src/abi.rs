//! The arguments that C passes by pointer.
//!
//! These types have no constructors. A value comes only from a caller of a C function, who
//! promises what each type's comment says, and so their methods are safe. The System V ABI passes
//! a structure of a pointer and a length in the same two registers as two separate arguments.

use crate::errno::Result;
use core::ffi::{CStr, c_char, c_int};
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::slice;

/// A place for a result, or null.
pub type Out<'a, T> = Option<&'a mut MaybeUninit<T>>;

/// An array of strings that ends in null, such as `argv`.
pub type Strings = *const *const c_char;

/// Writes `value`, if the caller wants it.
pub fn give<T>(place: Out<'_, T>, value: T) {
    if let Some(place) = place {
        place.write(value);
    }
}

/// A structure of the `libc` crate, with every field zero.
pub fn zeroed<T: Plain>() -> T {
    // SAFETY: `Plain` promises that any bytes are a value.
    unsafe { core::mem::zeroed() }
}

/// # Safety
///
/// Any bytes must be a value of the type.
pub unsafe trait Plain: Copy {}

macro_rules! plain {
    ($($type:ty),+) => {$(
        // SAFETY: it holds only integers, raw pointers and nullable function pointers.
        unsafe impl Plain for $type {}
    )+};
}

plain!(
    libc::stat64,
    libc::dirent64,
    libc::sigaction,
    libc::siginfo_t,
    libc::utsname
);
plain!(libc::addrinfo, libc::dl_phdr_info, libc::Elf64_Phdr);

/// A string that ends in a zero, or null.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Text<'a>(*const c_char, PhantomData<&'a CStr>);

impl<'a> Text<'a> {
    pub fn get(self) -> Result<&'a [u8]> {
        if self.0.is_null() {
            return Err(libc::EFAULT);
        }
        // SAFETY: the caller's promise.
        Ok(unsafe { CStr::from_ptr(self.0) }.to_bytes())
    }

    /// The string, or an empty one for null.
    pub fn bytes(self) -> &'a [u8] {
        self.get().unwrap_or_default()
    }

    /// The bytes one by one, without the zero. Those that are not taken need not exist.
    pub fn iter(self) -> impl Iterator<Item = u8> + Clone {
        // SAFETY: the caller's promise, and nothing is read after the zero.
        let read = move |index: usize| unsafe { self.0.add(index).read() as u8 };
        (0..).map(read).take_while(|&byte| byte != 0)
    }

    /// A pointer to the byte at `index`, or null.
    pub fn at(self, index: Option<usize>) -> *const c_char {
        index.map_or(core::ptr::null(), |index| self.0.wrapping_add(index))
    }
}

/// A pointer to values that may be read, and their number. `N` is that argument's C type.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Input<'a, T = u8, N = usize>(*const T, N, PhantomData<&'a [T]>);

impl<'a, T, N: TryInto<usize>> Input<'a, T, N> {
    pub fn get(self) -> &'a [T] {
        match self.1.try_into() {
            // SAFETY: the caller's promise.
            Ok(length) if !self.0.is_null() => unsafe { slice::from_raw_parts(self.0, length) },
            _ => &[],
        }
    }
}

/// A pointer to values that may be changed, and their number.
#[repr(C)]
pub struct Output<'a, T = u8, N = usize>(*mut T, N, PhantomData<&'a mut [T]>);

impl<'a, T, N: Copy + TryInto<usize>> Output<'a, T, N> {
    pub fn get(self) -> &'a mut [T] {
        match self.1.try_into() {
            // SAFETY: the caller's promise. The program is compiled apart from this library, so
            // bytes that it left uninitialized are here only bytes of unknown value.
            Ok(length) if !self.0.is_null() => unsafe { slice::from_raw_parts_mut(self.0, length) },
            _ => &mut [],
        }
    }

    pub fn reborrow(&mut self) -> &mut [T] {
        Output(self.0, self.1, PhantomData).get()
    }
}

impl<N: Copy + TryInto<usize> + TryFrom<usize>> Output<'_, u8, N> {
    /// Stores as much of `value` as fits, and sets the length to that.
    pub fn shorten_to(&mut self, value: &[u8]) {
        self.1 = N::try_from(copy_truncated(self.reborrow(), value)).unwrap_or(self.1);
    }
}

/// A buffer and a pointer to its length, which is replaced by the length of the result. Both may
/// be null.
#[repr(C)]
pub struct ValueResult<'a>(*mut u8, Option<&'a mut libc::socklen_t>);

impl ValueResult<'_> {
    pub fn capacity(&self) -> usize {
        self.1.as_deref().map_or(0, |length| *length as usize)
    }

    /// Stores as much of `value` as fits, and the length of all of it.
    pub fn give(self, value: &[u8]) {
        if let Some(length) = self.1 {
            copy_truncated(Output(self.0, *length, PhantomData).get(), value);
            *length = value.len() as libc::socklen_t;
        }
    }
}

/// Copies as much as fits, and returns how much.
pub fn copy_truncated(buffer: &mut [u8], bytes: &[u8]) -> usize {
    let length: usize = buffer.len().min(bytes.len());
    buffer[..length].copy_from_slice(&bytes[..length]);
    length
}

/// Copies as much as fits before a final zero, and returns whether that was all.
pub fn copy_text(buffer: &mut [u8], text: &[u8]) -> bool {
    let Some(room) = buffer.len().checked_sub(1) else {
        return false;
    };
    let length: usize = copy_truncated(&mut buffer[..room], text);
    buffer[length] = 0;
    length == text.len()
}

/// Copies `text` to the start of a structure's field, which is zeroed and longer.
pub fn fill_field(field: &mut [c_char], text: &[u8]) {
    for (place, byte) in field.iter_mut().zip(text) {
        *place = *byte as c_char;
    }
}

/// For [`aliases`] of calls that have nothing to do.
pub extern "C" fn succeed() -> c_int {
    0
}

/// Exports more names for functions, such as `open` for `open64`.
macro_rules! aliases {
    ($($alias:ident = $function:path;)+) => {$(
        #[unsafe(no_mangle)]
        #[unsafe(naked)]
        unsafe extern "C" fn $alias() {
            core::arch::naked_asm!("jmp {}", sym $function)
        }
    )+};
}

pub(crate) use aliases;
