//! An app that connects out. It sends bytes to an echo server, checks what comes back, and stops.
//!
//! `app.server=192.0.2.1:7` or `app.server=[2001:db8::1]:7` names the server, and `app.bytes=10m`
//! the amount.

#![no_std]
#![no_main]
#![forbid(unsafe_code)]

extern crate alloc;

use alloc::boxed::Box;
use alloc::rc::Rc;
use alloc::vec::Vec;
use core::net::SocketAddr;
use eyot_format::settings::parse_size;
use eyot_kernel::net::Status;
use eyot_kernel::{TcpStream, log, settings, spawn};

type Result<T> = core::result::Result<T, Box<dyn core::error::Error>>;

const BLOCK: u64 = 16 << 10;

eyot_kernel::main!(main);

async fn main() -> Result<()> {
    let server: SocketAddr = (settings().app("server").and_then(|text| text.parse().ok()))
        .ok_or("setting `app.server` takes an address and port such as 192.0.2.1:7")?;
    let length: u64 = parse_size(settings().app("bytes").unwrap_or("1m"))
        .ok_or("setting `app.bytes` takes a size such as 10m")?;

    let stream: Rc<TcpStream> = Rc::new(TcpStream::connect(server).await?);
    let Status {
        local, edo, seq64, ..
    } = stream.status();
    log::info!("connected from {local} to {server}: edo={edo} seq64={seq64}");

    // Reading only after the writing would leave both ends waiting for room.
    let sender = spawn(send(Rc::clone(&stream), length));
    check(&stream, length).await?;
    sender.await??;
    log::info!("{length} bytes came back unchanged");
    Ok(())
}

async fn send(stream: Rc<TcpStream>, length: u64) -> Result<()> {
    let mut block: Vec<u8> = Vec::new();
    for start in (0..length).step_by(BLOCK as usize) {
        block.clear();
        block.extend((start..length.min(start + BLOCK)).map(byte_at));
        stream.write_all(&block).await?;
    }
    Ok(stream.shutdown().await?)
}

async fn check(stream: &TcpStream, length: u64) -> Result<()> {
    let mut offset: u64 = 0;
    while let Some(chunk) = stream.read_chunk().await? {
        if !chunk
            .iter()
            .zip(offset..)
            .all(|(byte, offset)| *byte == byte_at(offset))
        {
            return Err("the server sent back other bytes".into());
        }
        offset += chunk.len() as u64;
    }
    if offset != length {
        return Err(alloc::format!("{offset} of {length} bytes came back").into());
    }
    Ok(())
}

/// A sequence with no short period, so that bytes in the wrong place show.
fn byte_at(offset: u64) -> u8 {
    (offset.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 56) as u8
}
