//! The echo service of RFC 862, over TCP and UDP.

#![no_std]
#![no_main]
#![forbid(unsafe_code)]

extern crate alloc;

use alloc::vec::Vec;
use eyot_kernel::net::Datagram;
use eyot_kernel::stop::until_stop;
use eyot_kernel::time::Duration;
use eyot_kernel::{
    Chunk, Result, TcpListener, TcpStream, UdpSocket, log, settings, spawn, timeout,
};

const DEFAULT_PORT: u16 = 7;
/// While the guest is stopping, a client that is silent for this long is taken to be done.
const LAST_SILENCE: Duration = Duration::from_millis(500);
/// Ports below this belong to servers.
const FIRST_CLIENT_PORT: u16 = 1024;

eyot_kernel::main!(main);

async fn main() -> Result<()> {
    let port: u16 = settings().port.unwrap_or(DEFAULT_PORT);
    let listener = TcpListener::bind(port)?;
    spawn(echo_datagrams(UdpSocket::bind(port)?));
    loop {
        let (stream, _peer) = listener.accept().await?;
        spawn(serve(stream));
    }
}

async fn serve(stream: TcpStream) {
    if let Err(error) = echo_stream(&stream).await {
        log::debug!("{}: {error}", stream.peer_addr());
    }
}

async fn echo_stream(stream: &TcpStream) -> Result<()> {
    while let Some(chunk) = next_chunk(stream).await? {
        stream.write_chunk(chunk).await?;
    }
    Ok(())
}

async fn next_chunk(stream: &TcpStream) -> Result<Option<Chunk>> {
    match until_stop(stream.read_chunk()).await {
        Some(chunk) => chunk,
        None => timeout(LAST_SILENCE, stream.read_chunk()).await?,
    }
}

async fn echo_datagrams(socket: UdpSocket) -> Result<()> {
    let mut buffer: Vec<u8> = alloc::vec![0; u16::MAX.into()];
    loop {
        let request: Datagram = socket.receive(&mut buffer).await?;
        // One forged datagram could otherwise keep two servers answering each other for ever.
        if request.remote.port() < FIRST_CLIENT_PORT || request.remote.port() == socket.port() {
            continue;
        }
        if let Err(error) = socket.reply(&buffer[..request.length], &request).await {
            log::debug!("no reply to {}: {error}", request.remote);
        }
    }
}
