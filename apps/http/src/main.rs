//! The HTTP appliance: joins the protocol in this package's library to the kernel's sockets.

#![no_std]
#![no_main]
#![forbid(unsafe_code)]

extern crate alloc;

use alloc::boxed::Box;
use alloc::string::{String, ToString};
use core::cell::RefCell;
use core::future::poll_fn;
use core::net::IpAddr;
use core::pin::Pin;
use core::task::Poll;
use eyot_http::appliance::{self, DEFAULT_PORT, Kernel, Socket};
use eyot_http::{Connection, Server, Wait, is_trusted_proxy};
use eyot_kernel::time::{self, Instant, Sleep};
use eyot_kernel::{Chunk, Error, TcpListener, TcpStream, settings, spawn, stop};

const NO_INPUT: &[u8] = &[];

eyot_kernel::main!(main);

async fn main() -> Result<(), String> {
    let server: &'static RefCell<Server> = Box::leak(Box::new(RefCell::new(appliance::server()?)));
    let proxies: &[(IpAddr, u8)] = &settings().http_proxy_protocol;
    let port: u16 = settings().port.unwrap_or(DEFAULT_PORT);
    let describe = |error: Error| -> String { error.to_string() };
    let listener =
        TcpListener::bind_with(None, port, appliance::listener_options()?).map_err(describe)?;
    loop {
        let (stream, peer) = listener.accept().await.map_err(describe)?;
        if is_trusted_proxy(peer.ip(), proxies) {
            spawn(serve_proxied(stream, server));
        } else if proxies.is_empty() || stream.count_as(peer.ip()).is_ok() {
            spawn(serve(stream, None, NO_INPUT.into(), server));
        }
    }
}

/// Reads the PROXY header, and hands the rest to a task that is as small as any other client's.
async fn serve_proxied(stream: TcpStream, server: &'static RefCell<Server>) {
    if let Some((client, input)) = appliance::read_proxy_header(&stream).await {
        spawn(serve(stream, client.map(Box::new), input, server));
    }
}

/// `client` is whom a balancer has named, and `input` what came with its header.
///
/// Not an `async fn`, whose future would be twice the size: there is one for each idle client.
fn serve(
    stream: TcpStream,
    client: Option<Box<IpAddr>>,
    input: Chunk,
    server: &'static RefCell<Server>,
) -> impl Future<Output = ()> {
    let mut connection = Connection::new(&server.borrow(), time::recent()).with_input(input);
    let mut timeout: Sleep = time::sleep_until(Instant::ZERO);
    poll_fn(move |context| {
        let mut socket = Socket {
            stream: &stream,
            client: client.as_deref(),
            context,
        };
        let server: &mut Server = &mut server.borrow_mut();
        // The kernel wakes every connection when a stop begins.
        if stop::is_stopping() {
            server.stop();
        }
        match connection.poll(server, &mut socket, &mut Kernel, time::recent()) {
            Wait::Finished => return Poll::Ready(()),
            Wait::Room => {}
            Wait::Input(deadline) => {
                timeout.reset(deadline);
                if Pin::new(&mut timeout).poll(context).is_ready() {
                    context.waker().wake_by_ref();
                }
            }
        }
        Poll::Pending
    })
}
