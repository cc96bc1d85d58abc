//! Answers each datagram, which holds one command, with a few numbers or by crashing.

#![no_std]
#![no_main]

extern crate alloc;

mod faults;

use alloc::string::String;
use alloc::vec::Vec;
use alloc::{format, vec};
use core::hint::black_box;

use eyot_kernel::time::{self, Duration, Instant};
use eyot_kernel::{Result, UdpSocket, sleep, spawn, timeout, yield_now};

eyot_kernel::main!(main);

async fn main() -> Result<()> {
    let socket = UdpSocket::bind(7)?;
    let mut buffer = [0; 64];
    loop {
        let (length, peer) = socket.recv_from(&mut buffer).await?;
        let answer = obey(str::from_utf8(&buffer[..length]).unwrap_or("")).await;
        socket.send_to(answer.as_bytes(), peer).await?;
    }
}

async fn obey(command: &str) -> String {
    match command {
        "clock" => format!("{}", time::now().as_micros()),
        "date" => format!("{}", time::wall_clock().as_secs()),
        "timers" => format!("{}", timers().await),
        "fill" => fill(),
        "complain" => {
            eyot_kernel::log::error!("a complaint");
            String::new()
        }
        "churn" => format!("{}", churn()),
        "spin" => {
            spawn(async {
                loop {
                    yield_now().await;
                }
            });
            String::new()
        }
        fault => faults::commit(fault),
    }
}

/// Waits while a later deadline is armed, and then while an earlier one is. Gives the
/// microseconds that both took.
async fn timers() -> u64 {
    let start: Instant = time::now();
    for _ in 0..10 {
        let short = sleep(Duration::from_millis(3));
        timeout(Duration::from_secs(3600), short).await.unwrap();
    }
    sleep(Duration::from_millis(300)).await;
    time::now().as_micros() - start.as_micros()
}

/// Takes all the heap and checks that no two blocks are the same memory. Gives the heap's size,
/// the bytes taken, and the highest address.
fn fill() -> String {
    let mut blocks: Vec<Vec<usize>> = Vec::with_capacity(4096);
    let mut words: usize = 1 << 26;
    while words >= 2048 {
        let mut block = Vec::new();
        if block.try_reserve_exact(words).is_err() {
            words /= 2;
            continue;
        }
        block.spare_capacity_mut()[words - 1].write(0);
        block.push(blocks.len());
        blocks.push(black_box(block));
    }
    assert!(
        blocks
            .iter()
            .enumerate()
            .all(|(index, block)| block[0] == index)
    );
    let taken: usize = blocks.iter().map(|block| block.capacity() * 8).sum();
    let highest = blocks.iter().map(|block| block.as_ptr().addr()).max();
    drop(blocks);
    format!("{} {taken} {}", eyot_kernel::heap_size(), highest.unwrap())
}

/// Holds 160,000 blocks of a connection's size, frees them out of order, and gives the size of
/// the one block that then takes their place.
fn churn() -> usize {
    const COUNT: usize = 160_000;
    let mut blocks: Vec<Vec<u8>> = vec![Vec::new(); COUNT];
    blocks.fill_with(|| black_box(Vec::with_capacity(700)));
    (0..COUNT).for_each(|step| blocks[step * 7919 % COUNT] = Vec::new());
    black_box(Vec::<u8>::with_capacity(COUNT * 690)).capacity()
}
