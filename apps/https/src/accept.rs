//! From a new connection to the protocol that it speaks.

use crate::client::Client;
use crate::port::Port;
use crate::tls::{self, Outcome, Session};
use crate::{App, challenges, http2, memory};
use eyot_http::appliance::{self, Kernel};
use eyot_http::{Dropped, Metrics, is_trusted_proxy};
use eyot_kernel::time::{Duration, timeout};
use eyot_kernel::{Chunk, TcpListener, TcpStream, settings, spawn, stop};
use std::net::IpAddr;
use std::pin::{Pin, pin};
use std::rc::Rc;

/// How long a connection that has not begun outlives the start of a stop.
const STOP_GRACE: Duration = Duration::from_secs(1);
const NOTHING: &[u8] = &[];

pub async fn connections(app: &'static App, listener: TcpListener, is_tls: bool) {
    let proxies: &[(IpAddr, u8)] = &settings().http_proxy_protocol;
    while let Ok((stream, peer)) = listener.accept().await {
        let is_proxied: bool = is_trusted_proxy(peer.ip(), proxies);
        if is_proxied || proxies.is_empty() || stream.count_as(peer.ip()).is_ok() {
            spawn(begin(app, Rc::new(stream), is_tls, is_proxied));
        }
    }
}

/// This future is large, so once the protocol is known a smaller task takes the connection over.
async fn begin(app: &'static App, stream: Rc<TcpStream>, is_tls: bool, is_proxied: bool) {
    let header: Option<(Option<IpAddr>, Chunk)> = match is_proxied {
        true => appliance::read_proxy_header(&stream).await,
        false => Some((None, NOTHING.into())),
    };
    let Some((address, input)) = header else {
        return;
    };
    let accepted = Accepted {
        app,
        stream,
        address,
    };
    if is_tls {
        if !finish_in_time(pin!(accepted.begin_tls(input))).await {
            Outcome::Timeout.count();
        }
    } else if !finish_in_time(pin!(accepted.begin_plain(input))).await {
        Kernel.count_drop(Dropped::Idle);
    }
}

/// Runs `future` for `http.header_timeout` at most, or for less if a stop begins. Returns whether
/// it finished.
async fn finish_in_time(future: Pin<&mut impl Future>) -> bool {
    let mut limited = pin!(timeout(settings().http_header_timeout, future));
    match stop::until_stop(&mut limited).await {
        Some(outcome) => outcome.is_ok(),
        None => matches!(timeout(STOP_GRACE, limited).await, Ok(Ok(_))),
    }
}

/// A connection whose protocol is not known yet.
struct Accepted {
    app: &'static App,
    stream: Rc<TcpStream>,
    /// Whom a balancer has named.
    address: Option<IpAddr>,
}

impl Accepted {
    /// RFC 9113 §3.3: a client that knows of HTTP/2 starts with its preface.
    async fn begin_plain(&self, mut input: Chunk) -> Option<()> {
        while input.len() < http2::PREFACE_START.len() && http2::PREFACE_START.starts_with(&input) {
            input = self.read_more(input).await?;
        }
        if input.starts_with(http2::PREFACE_START) {
            let _turn = self.app.handshakes.first_turn().await;
            spawn(self.client(Port::Plain, None).serve_http2(input));
            eyot_kernel::yield_now().await;
        } else {
            spawn(self.client(Port::Plain, None).serve_http1(input));
        }
        Some(())
    }

    async fn begin_tls(&self, mut input: Chunk) -> Option<()> {
        if input.is_empty() {
            input = self.read_more(input).await?;
        }
        // No TLS record starts with a letter.
        if input.first()?.is_ascii_uppercase() {
            Outcome::PlainHttp.count();
            spawn(self.client(Port::PlainOnTls, None).serve_http1(input));
            return Some(());
        }
        let session: Box<Session> = tls::handshake(self.app, &self.stream, input).await?;
        match session.protocol() {
            Some(challenges::ALPN) => spawn(self.client(Port::Tls, Some(session)).close()),
            Some(http2::ALPN) => {
                memory::wait_for_room().await;
                spawn(
                    self.client(Port::Tls, Some(session))
                        .serve_http2(NOTHING.into()),
                )
            }
            _ => spawn(
                self.client(Port::Tls, Some(session))
                    .serve_http1(NOTHING.into()),
            ),
        };
        Some(())
    }

    /// `input` and what comes next; `None` if the connection ends first.
    async fn read_more(&self, input: Chunk) -> Option<Chunk> {
        let more: Chunk = self.stream.read_chunk().await.ok()??;
        Some(match input.is_empty() {
            true => more,
            false => Chunk::from_vec([&*input, &*more].concat()),
        })
    }

    fn client(&self, port: Port, session: Option<Box<Session>>) -> Client {
        Client::new(self.app, self.stream.clone(), self.address, port, session)
    }
}
