//! Relays TCP connections, with their half-closes, resets and back-pressure.

use std::io::{self, ErrorKind, Read};
use std::net::{Shutdown, SocketAddr};
use std::pin::{Pin, pin};
use std::time::Duration;

use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch::{Receiver, Sender};
use tokio::time::{sleep, timeout};

use super::routes::Route;

const COPY_BUFFER: usize = 64 << 10;
/// The socket buffers towards QEMU are fixed, so that a slow reader soon slows the sender.
const SOCKET_BUFFER: u32 = 256 << 10;
/// The first and the longest wait for QEMU to answer a SYN.
const MIN_SYN_WAIT: Duration = Duration::from_millis(1);
const MAX_SYN_WAIT: Duration = Duration::from_millis(64);
/// The pause after `accept` fails, as it does when descriptors run out.
const ACCEPT_RETRY: Duration = Duration::from_millis(50);
/// How long the last data from a side that has reset gets to reach the other.
const RESET_DELAY: Duration = Duration::from_secs(1);

/// Why one direction of a connection ended.
#[derive(Clone, Copy, Debug)]
enum End {
    Fin,
    ReadFailed,
    WriteFailed,
}

/// Connects clients to QEMU one at a time. The rest wait in the listener's backlog.
pub async fn serve(listener: TcpListener, mut route: Route, sending: Sender<()>) {
    loop {
        let Ok((client, _)) = listener.accept().await else {
            sleep(ACCEPT_RETRY).await;
            continue;
        };
        match connect(&mut route).await {
            Ok(guest) => drop(tokio::spawn(relay(client, guest, sending.subscribe()))),
            Err(_) => drop(client.set_zero_linger()),
        }
    }
}

/// A handshake on loopback ends at once, unless QEMU's backlog is full. Linux would then repeat
/// the SYN after a second, so a new socket tries sooner.
async fn connect(route: &mut Route) -> io::Result<TcpStream> {
    let mut wait: Duration = MIN_SYN_WAIT;
    loop {
        let address: SocketAddr = route.address().await.ok_or(ErrorKind::NotConnected)?;
        let socket = TcpSocket::new_v4()?;
        socket.set_recv_buffer_size(SOCKET_BUFFER)?;
        socket.set_send_buffer_size(SOCKET_BUFFER)?;
        if let Ok(connected) = timeout(wait, socket.connect(address)).await {
            return connected;
        }
        wait = (wait * 2).min(MAX_SYN_WAIT);
    }
}

async fn relay(client: TcpStream, guest: TcpStream, sending: Receiver<()>) {
    for stream in [&client, &guest] {
        let _ = stream.set_nodelay(true);
        // Otherwise an urgent byte would be left out of the stream.
        let _ = SockRef::from(stream).set_out_of_band_inline(true);
    }
    if copy_both_ways(&client, &guest, sending).await.is_err() {
        // Closing then sends a reset.
        let _ = (client.set_zero_linger(), guest.set_zero_linger());
    }
}

async fn copy_both_ways(
    client: &TcpStream,
    guest: &TcpStream,
    sending: Receiver<()>,
) -> io::Result<()> {
    let mut to_guest = pin!(copy(client, guest));
    let mut to_client = pin!(async {
        let _sending: Receiver<()> = sending;
        copy(guest, client).await
    });
    tokio::select! {
        end = &mut to_guest => finish(end, guest, to_client).await,
        end = &mut to_client => finish(end, client, to_guest).await,
    }
}

/// Passes on the end of the direction that leads to `destination`, and waits for the opposite one.
async fn finish(
    end: End,
    destination: &TcpStream,
    opposite: Pin<&mut impl Future<Output = End>>,
) -> io::Result<()> {
    match end {
        End::Fin => {
            // If this fails, so will the opposite direction.
            let _ = SockRef::from(destination).shutdown(Shutdown::Write);
            if let End::Fin = opposite.await {
                return Ok(());
            }
        }
        End::WriteFailed => drop(timeout(RESET_DELAY, opposite).await),
        End::ReadFailed => {}
    }
    Err(ErrorKind::ConnectionReset.into())
}

async fn copy(source: &TcpStream, destination: &TcpStream) -> End {
    let mut buffer: Vec<u8> = vec![0; COPY_BUFFER];
    loop {
        let mut rest: &[u8] = match read(source, &mut buffer).await {
            Ok(0) => return End::Fin,
            Ok(length) => &buffer[..length],
            Err(_) => return End::ReadFailed,
        };
        while !rest.is_empty() {
            let send = || SockRef::from(destination).send(rest);
            match destination.async_io(Interest::WRITABLE, send).await {
                Ok(length) => rest = &rest[length..],
                Err(_) => return End::WriteFailed,
            }
        }
    }
}

/// Tokio's own `read` takes a short read to mean that no more is waiting, which is wrong at an
/// urgent byte.
async fn read(stream: &TcpStream, buffer: &mut [u8]) -> io::Result<usize> {
    let receive = || (&*SockRef::from(stream)).read(buffer);
    stream.async_io(Interest::READABLE, receive).await
}
