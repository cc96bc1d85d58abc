//! HTTPS to the authority, on the kernel's sockets.

use super::{message, now};
use crate::{guest, memory, tls};
use bytes::Bytes;
use eyot_kernel::time::{Duration, timeout};
use eyot_kernel::{Chunk, TcpStream, spawn};
use http::header::RETRY_AFTER;
use http::{Method, Request, Response};
use http_body_util::BodyExt;
use instant_acme::{BodyWrapper, BytesResponse, HttpClient};
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore};
use std::error::Error;
use std::fmt;
use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use tokio::sync::{Semaphore, oneshot};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(45);
/// A chain, the longest reply, is a few KiB.
const MAX_REPLY: usize = 64 << 10;
const MAX_RETRY_AFTER: u64 = 365 * 24 * 3600;

/// Bounds the memory, and the rate of requests, of an image with many names.
static CONNECTIONS: Semaphore = Semaphore::const_new(3);

type BoxResult<T> = Result<T, Box<dyn Error>>;

/// No reply came from the authority.
#[derive(Debug)]
pub struct Unreachable(String);

impl fmt::Display for Unreachable {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl Error for Unreachable {}

/// The client of one attempt.
#[derive(Clone)]
pub struct Transport {
    config: Arc<ClientConfig>,
    /// That of the last reply, which `instant-acme` does not pass on; 0 for none.
    retry_after: Arc<AtomicU64>,
}

pub fn client_config(roots: Vec<Vec<u8>>) -> Result<Arc<ClientConfig>, rustls::Error> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots.into_iter().map(CertificateDer::from));
    let builder = ClientConfig::builder_with_provider(tls::provider())
        .with_safe_default_protocol_versions()?;
    Ok(Arc::new(
        builder.with_root_certificates(store).with_no_client_auth(),
    ))
}

impl Transport {
    pub fn new(config: Arc<ClientConfig>) -> Self {
        Self {
            config,
            retry_after: Arc::default(),
        }
    }

    /// How many seconds the last reply asked us to wait.
    pub fn retry_after(&self) -> Option<u64> {
        Some(self.retry_after.load(Ordering::Relaxed)).filter(|&seconds| seconds != 0)
    }

    async fn send(
        self,
        request: Request<BodyWrapper<Bytes>>,
    ) -> Result<Response<Bytes>, Unreachable> {
        let _permit = CONNECTIONS.acquire().await;
        self.retry_after.store(0, Ordering::Relaxed);
        let (url, is_post) = (request.uri().to_string(), request.method() == Method::POST);
        let mut reply: Response<Bytes> = (timeout(EXCHANGE_TIMEOUT, self.exchange(request)).await)
            .unwrap_or_else(|_| Err("it did not answer in time".into()))
            .map_err(|error| Unreachable(format!("cannot reach {url}: {error}")))?;
        if let Some(seconds) = message::retry_after(reply.headers(), now()) {
            // `instant-acme` adds it to the time, and would overflow.
            let seconds: u64 = seconds.min(MAX_RETRY_AFTER);
            reply.headers_mut().insert(RETRY_AFTER, seconds.into());
            self.retry_after.store(seconds, Ordering::Relaxed);
        }
        // `instant-acme` reads a problem document only in the reply to a POST.
        if reply.status().is_success()
            || (is_post && reply.body().trim_ascii_start().starts_with(b"{"))
        {
            return Ok(reply);
        }
        let words: Vec<&str> = str::from_utf8(reply.body())
            .unwrap_or_default()
            .split_whitespace()
            .collect();
        Err(Unreachable(format!(
            "{url} answered {}: {}",
            reply.status(),
            words.join(" ")
        )))
    }

    async fn exchange(&self, request: Request<BodyWrapper<Bytes>>) -> BoxResult<Response<Bytes>> {
        let (head, body) = request.into_parts();
        let (Some("https"), Some(host)) = (head.uri.scheme_str(), head.uri.host()) else {
            return Err("it is not an https URL".into());
        };
        let host: &str = host.trim_matches(['[', ']']);
        let stream: TcpStream = connect(host, head.uri.port_u16().unwrap_or(443)).await?;
        memory::wait_for_room().await;
        let mut session =
            ClientConnection::new(self.config.clone(), ServerName::try_from(host.to_owned())?)?;
        let body: Bytes = body.collect().await?.to_bytes();
        session.writer().write_all(&message::encode(&head, &body))?;
        receive(&stream, &mut session, &head.method).await
    }
}

impl HttpClient for Transport {
    /// A socket is not `Send`, so a task of its own holds it.
    fn request(
        &self,
        request: Request<BodyWrapper<Bytes>>,
    ) -> Pin<Box<dyn Future<Output = Result<BytesResponse, instant_acme::Error>> + Send>> {
        let ((sender, receiver), transport) = (oneshot::channel(), self.clone());
        spawn(async move { drop(sender.send(transport.send(request).await)) });
        Box::pin(async move {
            let reply: Response<Bytes> = (receiver.await.or(Err("the request was dropped"))?)
                .map_err(|error: Unreachable| instant_acme::Error::Other(error.into()))?;
            let (parts, body) = reply.into_parts();
            Ok(BytesResponse {
                parts,
                body: Box::new(body),
            })
        })
    }
}

/// Tries each address in turn, as one family may have no route.
async fn connect(host: &str, port: u16) -> BoxResult<TcpStream> {
    let addresses: Vec<IpAddr> = match host.parse() {
        Ok(address) => vec![address],
        Err(_) => guest::look_up(host).await?,
    };
    let mut failure: String = "the name has no address".into();
    for address in addresses {
        let remote = SocketAddr::new(address, port);
        failure = match timeout(CONNECT_TIMEOUT, TcpStream::connect(remote)).await {
            Ok(Ok(stream)) => return Ok(stream),
            Ok(Err(error)) => format!("{remote}: {error}"),
            Err(_) => format!("{remote} does not answer"),
        };
    }
    Err(failure.into())
}

/// Drives `session` until the reply to the request that it holds is whole.
async fn receive(
    stream: &TcpStream,
    session: &mut ClientConnection,
    method: &Method,
) -> BoxResult<Response<Bytes>> {
    let mut plain: Vec<u8> = Vec::new();
    loop {
        let mut records: Vec<u8> = Vec::new();
        while session.wants_write() {
            session.write_tls(&mut records)?;
        }
        stream.write_all(&records).await?;
        let input: Chunk = (stream.read_chunk().await?).ok_or("it closed the connection")?;
        let has_ended: bool = decrypt(session, &input, &mut plain)?;
        match message::decode(method, &plain, has_ended).or(Err("its answer is not HTTP"))? {
            Some(reply) => return Ok(reply),
            None if has_ended => return Err("it closed the connection".into()),
            None if plain.len() > MAX_REPLY => return Err("its answer is too long".into()),
            None => {}
        }
    }
}

/// Adds what `input` holds to `plain`, and returns whether the peer has sent `close_notify`.
fn decrypt(
    session: &mut ClientConnection,
    mut input: &[u8],
    plain: &mut Vec<u8>,
) -> BoxResult<bool> {
    while !input.is_empty() {
        session.read_tls(&mut input)?;
        session.process_new_packets()?;
        match session.reader().read_to_end(plain) {
            Ok(_) => return Ok(true),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error.into()),
        }
    }
    Ok(false)
}
