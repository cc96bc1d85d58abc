//! Arguments, the environment, clocks, randomness, unwinding, memory and C code.

use crate::errno;
use std::collections::HashSet;
use std::hint::black_box;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};
use std::{env, panic, process, thread};

struct Noisy;

impl Drop for Noisy {
    fn drop(&mut self) {
        println!("dropped while panicking: {}", thread::panicking());
    }
}

pub fn run() {
    show!(
        env::args().skip(1).collect::<Vec<_>>(),
        env::var("GREETING"),
        env::var("ABSENT")
    );
    // SAFETY: there is one thread.
    unsafe { env::set_var("ADDED", "later") };
    show!(env::vars().find(|(name, _)| name == "ADDED"));

    let start = Instant::now();
    thread::sleep(Duration::from_millis(50));
    show!(start.elapsed() >= Duration::from_millis(50));
    let host_time: u64 = env::var("NOW").unwrap().parse().unwrap();
    show!(
        SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap()
            .as_secs()
            .abs_diff(host_time)
            < 600
    );
    show!((0..1000).map(|_| random()).collect::<HashSet<_>>().len());

    panic::set_hook(Box::new(|information| {
        println!("{:?}", information.payload_as_str())
    }));
    let caught = panic::catch_unwind(|| {
        let _noisy = Noisy;
        panic!("caught")
    });
    show!(
        caught.is_err(),
        thread::spawn(|| panic!("in a thread")).join().is_err()
    );

    let x = black_box(0.7_f64);
    println!(
        "{:.12} {:.12} {:.12} {:.12} {} {}",
        x.sin(),
        x.ln(),
        x.powf(2.5),
        x.atan2(2.0),
        x.ceil(),
        5.0 % x
    );
    memory();
    show!(close_by_instruction(999));
}

fn random() -> [u8; 16] {
    let mut bytes = [0; 16];
    // SAFETY: the length is the buffer's.
    let length = unsafe { libc::getrandom(bytes.as_mut_ptr().cast(), 16, 0) };
    assert_eq!(length, 16);
    bytes
}

fn memory() {
    #[repr(align(65536))]
    struct Aligned(u8);
    let aligned: Vec<_> = (0..3).map(|number| Box::new(Aligned(number))).collect();
    show!(
        aligned
            .iter()
            .map(|block| (block.0, (&raw const **block).addr() % 65536))
            .collect::<Vec<_>>()
    );
    // Far more than the VM has passes through the heap, in every size.
    let mut sum = 0;
    for size in (1..4000).map(|step| step * 97) {
        let mut block = vec![size as u8; size / 2 + 1];
        block.resize(size, 1);
        sum += usize::from(block[0]) + usize::from(block[size - 1]);
    }
    show!(sum, Vec::<u8>::new().try_reserve(1 << 60).is_err());
}

/// The `syscall` instruction, as `rustix` uses it.
fn close_by_instruction(descriptor: i64) -> i64 {
    let result;
    // SAFETY: the descriptor is not open, and these are the registers that Linux changes.
    unsafe {
        std::arch::asm!("syscall", inlateout("rax") libc::SYS_close => result, in("rdi") descriptor, out("rcx") _, out("r11") _);
    }
    result
}

pub fn c_code() {
    unsafe extern "C" {
        fn native(text: *const std::ffi::c_char, number: f64);
    }
    // SAFETY: it takes a string and a number.
    unsafe { native(c"0x1F hello world".as_ptr(), 1.25) };
}

/// Only for Eyot.
pub fn refused() {
    for _ in 0..2 {
        // SAFETY: it fails.
        let child = unsafe { libc::fork() };
        show!(child, std::io::Error::last_os_error().raw_os_error());
        show!(errno(process::Command::new("true").status()));
    }
}
