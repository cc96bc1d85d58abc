//! System calls by number: the `syscall` function, and the instruction that `rustix` uses.
//!
//! Each leads to the C function that takes the same arguments.

use super::{
    descriptor, directory, file, locks, memory, poll, process, pthread, socket, sockopt, system,
    time,
};
use crate::cpu::tls;
use crate::errno::Errno;
use crate::gate::call;
use crate::shared::Shared;
use alloc::vec::Vec;
use core::arch::naked_asm;
use core::cell::RefCell;
use core::ffi::c_long;
use x86_64::VirtAddr;
use x86_64::instructions::segmentation::{CS, Segment};
use x86_64::registers::model_specific::{Efer, EferFlags, LStar, SFMask, Star};
use x86_64::registers::rflags::RFlags;

type Function = unsafe extern "C" fn(usize, usize, usize, usize, usize, usize) -> isize;

/// Callers try these, and have another way when they are missing.
const OPTIONAL: [c_long; 7] = [
    libc::SYS_statx,
    libc::SYS_copy_file_range,
    libc::SYS_renameat2,
    libc::SYS_faccessat2,
    libc::SYS_epoll_pwait2,
    libc::SYS_membarrier,
    libc::SYS_pidfd_open,
];

static NULL_SELECTOR: u16 = 0;
static REPORTED: Shared<RefCell<Vec<c_long>>> = Shared(RefCell::new(Vec::new()));

pub fn init() {
    // SAFETY: the entry keeps the registers that the instruction's callers expect it to. The code
    // segment stays the same, and interrupts are off until the entry has restored SS.
    unsafe {
        Star::write_raw(0, CS::get_reg().0);
        LStar::write(VirtAddr::from_ptr(on_instruction as *const ()));
        SFMask::write(RFlags::INTERRUPT_FLAG | RFlags::DIRECTION_FLAG);
        Efer::update(|flags| flags.insert(EferFlags::SYSTEM_CALL_EXTENSIONS));
    }
}

macro_rules! by_number {
    ($number:expr; $($($name:ident)|+ => $function:path,)+) => {
        match $number {
            $($(libc::$name)|+ => Some($function as *const ()),)+
            _ => None,
        }
    };
}

fn function(number: c_long) -> Option<*const ()> {
    by_number! { number;
        SYS_futex => locks::futex,
        SYS_getrandom => system::getrandom,
        SYS_getpid => system::getpid,
        SYS_uname => system::uname,
        SYS_gettid => pthread::pthread_self,
        SYS_sched_yield => pthread::sched_yield,
        SYS_exit_group => process::_exit,
        SYS_clock_gettime => time::clock_gettime,
        SYS_nanosleep => time::nanosleep,
        SYS_mmap => memory::mmap64,
        SYS_munmap => memory::munmap,
        SYS_mprotect => memory::mprotect,
        SYS_madvise => memory::madvise,
        SYS_read => descriptor::read,
        SYS_readv => descriptor::readv,
        SYS_write => descriptor::write,
        SYS_writev => descriptor::writev,
        SYS_close => descriptor::close,
        SYS_dup => descriptor::dup,
        SYS_fcntl => descriptor::fcntl,
        SYS_ioctl => descriptor::ioctl,
        SYS_pipe2 => descriptor::pipe2,
        SYS_eventfd2 => descriptor::eventfd,
        SYS_poll => poll::poll,
        SYS_epoll_create1 => poll::epoll_create1,
        SYS_epoll_ctl => poll::epoll_ctl,
        SYS_epoll_wait | SYS_epoll_pwait => poll::epoll_wait,
        SYS_socket => socket::socket,
        SYS_socketpair => socket::socketpair,
        SYS_bind => socket::bind,
        SYS_listen => socket::listen,
        SYS_accept => socket::accept,
        SYS_accept4 => socket::accept4,
        SYS_connect => socket::connect,
        SYS_shutdown => socket::shutdown,
        SYS_getsockname => socket::getsockname,
        SYS_getpeername => socket::getpeername,
        SYS_sendto => socket::sendto,
        SYS_sendmsg => socket::sendmsg,
        SYS_recvfrom => socket::recvfrom,
        SYS_recvmsg => socket::recvmsg,
        SYS_getsockopt => sockopt::getsockopt,
        SYS_setsockopt => sockopt::setsockopt,
        SYS_open => file::open64,
        SYS_openat => file::openat64,
        SYS_stat | SYS_lstat => file::stat64,
        SYS_fstat => file::fstat64,
        SYS_newfstatat => file::fstatat64,
        SYS_access => file::access,
        SYS_lseek => file::lseek64,
        SYS_pread64 => file::pread64,
        SYS_pwrite64 => file::pwrite64,
        SYS_ftruncate => file::ftruncate64,
        SYS_fchmod => file::fchmod,
        SYS_fsync | SYS_fdatasync | SYS_flock => file::fsync,
        SYS_mkdir => directory::mkdir,
        SYS_mkdirat => directory::mkdirat,
        SYS_unlink => directory::unlink,
        SYS_unlinkat => directory::unlinkat,
        SYS_rename => directory::rename,
        SYS_renameat => directory::renameat,
        SYS_readlink => directory::readlink,
    }
}

#[cold]
fn refuse(number: c_long) -> isize {
    call(|| {
        if !OPTIONAL.contains(&number) && !REPORTED.borrow().contains(&number) {
            REPORTED.borrow_mut().push(number);
            log::warn!("system call {number} is not supported");
        }
        Err::<(), _>(libc::ENOSYS)
    })
}

#[unsafe(no_mangle)]
unsafe extern "C" fn syscall(
    number: c_long,
    a: usize,
    b: usize,
    c: usize,
    d: usize,
    e: usize,
    f: usize,
) -> isize {
    match function(number) {
        // SAFETY: the caller passes what this system call takes. Each function takes that, or the
        // first part of it, in these registers, and fills RAX.
        Some(address) => unsafe {
            core::mem::transmute::<*const (), Function>(address)(a, b, c, d, e, f)
        },
        None => refuse(number),
    }
}

/// Gives an error as its negative, and leaves `errno` alone.
unsafe extern "C" fn from_instruction(&[a, b, c, d, e, f]: &[usize; 6], number: c_long) -> isize {
    let before: Errno = tls::errno();
    // SAFETY: the program passes what this system call takes.
    let result: isize = unsafe { syscall(number, a, b, c, d, e, f) };
    let result: isize = if result == -1 {
        -tls::errno() as isize
    } else {
        result
    };
    tls::set_errno(before);
    result
}

/// The instruction leaves the return address in RCX and the flags in R11, and loads SS with a
/// selector that IRETQ would refuse. So that is replaced before a push can fault.
#[unsafe(naked)]
unsafe extern "C" fn on_instruction() {
    naked_asm!(
        "mov ss, word ptr [rip + {null}]",
        "lea rsp, [rsp - 128]",
        ".irp register, rcx, r11, rbp, r9, r8, r10, rdx, rsi, rdi",
        "push \\register",
        ".endr",
        "sti",
        "mov rbp, rsp",
        "sub rsp, 512",
        "and rsp, -16",
        "fxsave64 [rsp]",
        "mov rdi, rbp",
        "mov rsi, rax",
        "call {action}",
        "fxrstor64 [rsp]",
        "mov rsp, rbp",
        ".irp register, rdi, rsi, rdx, r10, r8, r9, rbp",
        "pop \\register",
        ".endr",
        "popfq",
        "ret 128",
        null = sym NULL_SELECTOR,
        action = sym from_instruction,
    )
}
