//! The server of `/metrics` and `/healthz`: one request on each connection.

use super::exposition::{CONTENT_TYPE, Exposition};
use super::request::Request;
use super::{kernel, registry};
use crate::net::{Extension, Options, default_options};
use crate::time::{Duration, timeout};
use crate::{JoinHandle, Result, TcpListener, TcpStream, machine, phase, spawn, stop, yield_now};
use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;

/// One more client than this evicts the oldest, so idle ones cannot block a health check.
const MAX_CLIENTS: usize = 16;
const TIME_LIMIT: Duration = Duration::from_secs(5);
const PLAIN_TEXT: &str = "text/plain; charset=utf-8";

pub(crate) fn serve(port: u16) {
    // Health checks come from ordinary hosts, and often from a balancer that is at its limit.
    let mut options: Options = default_options();
    options.limit_by_address = false;
    if options.seq64 == Extension::Require {
        options.seq64 = Extension::Offer;
    }
    match TcpListener::bind_for_kernel(None, port, options) {
        Ok(listener) => drop(spawn(accept_clients(listener))),
        Err(error) => machine::fail(format_args!("setting `metrics.port`: {error}")),
    }
}

async fn accept_clients(listener: TcpListener) {
    let mut clients: Vec<JoinHandle<Result<Result<()>>>> = Vec::new();
    while let Ok((stream, _)) = listener.accept().await {
        clients.retain(|client| !client.is_finished());
        if clients.len() == MAX_CLIENTS {
            clients.remove(0).abort();
        }
        clients.push(spawn(timeout(TIME_LIMIT, answer(stream))));
        yield_now().await;
    }
}

async fn answer(stream: TcpStream) -> Result<()> {
    let mut request = Request::default();
    loop {
        match stream.read_chunk().await? {
            Some(bytes) if request.feed(&bytes) => break,
            Some(_) => {}
            None => return Ok(()),
        }
    }
    stream.write_all(response(&request).as_bytes()).await?;
    stream.close()?;
    // A request body that was left unread would reset the connection, and lose the reply.
    while let Some(Ok(Some(_))) = stop::until_stop(stream.read_chunk()).await {}
    Ok(())
}

fn response(request: &Request) -> String {
    // HAProxy checks with OPTIONS unless it is told otherwise.
    let allowed = matches!(request.method(), b"GET" | b"HEAD" | b"OPTIONS");
    let (status, content_type, body): (&str, &str, String) = match request.path() {
        _ if !allowed => ("405 Method Not Allowed", PLAIN_TEXT, "use GET\n".into()),
        b"/metrics" => ("200 OK", CONTENT_TYPE, render()),
        b"/healthz" if phase::is_healthy() => ("200 OK", PLAIN_TEXT, "ok\n".into()),
        b"/healthz" => ("503 Service Unavailable", PLAIN_TEXT, "stopping\n".into()),
        _ => (
            "404 Not Found",
            PLAIN_TEXT,
            "try /metrics or /healthz\n".into(),
        ),
    };
    let length: usize = body.len();
    let body: &str = if request.method() == b"HEAD" {
        ""
    } else {
        &body
    };
    format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {length}\r\n\
         Allow: GET, HEAD, OPTIONS\r\nCache-Control: no-store\r\nConnection: close\r\n\r\n{body}"
    )
}

fn render() -> String {
    let mut page = Exposition::default();
    kernel::describe(&mut page);
    registry::describe(&mut page);
    page.finish()
}
