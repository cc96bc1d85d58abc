//! Counts its boots on the state disk. It runs only on Eyot.
//!
//! The state is one line many times over, so that it spans several requests and a mix of two
//! states shows. With the argument `for-ever`, two threads go on saving until the VM ends.

use std::io::{Error, Result};
use std::sync::Mutex;
use std::{env, thread};

const COPIES: usize = 10_000;

unsafe extern "C" {
    fn eyot_state_load(buffer: *mut u8, capacity: usize) -> isize;
    fn eyot_state_save(bytes: *const u8, length: usize) -> isize;
}

fn checked(result: isize) -> Result<usize> {
    usize::try_from(result).map_err(|_| Error::last_os_error())
}

fn load(capacity: usize) -> Result<Vec<u8>> {
    let mut buffer: Vec<u8> = vec![0; capacity];
    // SAFETY: the buffer has that many bytes.
    let length: usize = checked(unsafe { eyot_state_load(buffer.as_mut_ptr(), capacity) })?;
    buffer.truncate(length);
    Ok(buffer)
}

fn save(bytes: &[u8]) -> Result<()> {
    // SAFETY: the slice has that many bytes.
    checked(unsafe { eyot_state_save(bytes.as_ptr(), bytes.len()) }).map(drop)
}

fn encode(count: u32) -> Vec<u8> {
    format!("count {count:09}\n").repeat(COPIES).into()
}

fn load_count() -> Result<u32> {
    let bytes: Vec<u8> = load(1 << 20)?;
    let Some(digits) = bytes.get(6..15) else {
        return Ok(0);
    };
    let count: u32 = String::from_utf8_lossy(digits).parse().expect("a number");
    assert!(bytes == encode(count), "the state is a mixture");
    Ok(count)
}

fn count_boot() -> Result<u32> {
    let count: u32 = load_count()?;
    println!("loaded {count}.");
    save(&encode(count + 1))?;
    println!("saved {}.", count + 1);
    Ok(count + 1)
}

fn save_for_ever(count: &Mutex<u32>) {
    loop {
        // This meets the other thread's save.
        load_count().expect("the disk works");
        let mut count = count.lock().expect("no thread panics");
        *count += 1;
        save(&encode(*count)).expect("the disk works");
        println!("saved {count}.");
    }
}

fn main() {
    let count: Mutex<u32> = match count_boot() {
        Ok(count) => Mutex::new(count),
        Err(error) => return println!("failed: {error}"),
    };
    if env::args().any(|argument| argument == "for-ever") {
        thread::scope(|scope| {
            scope.spawn(|| save_for_ever(&count));
            save_for_ever(&count);
        });
    } else if env::args().any(|argument| argument == "limits") {
        let kinds = [load(1).map(drop), save(&vec![0; 1 << 20])];
        println!(
            "{:?}",
            kinds.map(|kind| kind.map_err(|error| error.raw_os_error()))
        );
    }
}
