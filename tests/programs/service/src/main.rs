//! A service on Tokio, axum and hyper, with routes that misbehave on request.

use axum::Router;
use axum::body::{Body, Bytes};
use axum::extract::ConnectInfo;
use axum::routing::{get, post};
use hyper_util::rt::TokioIo;
use std::convert::Infallible;
use std::io::{Read, Result};
use std::net::SocketAddr;
use std::time::Duration;
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::signal::unix::{SignalKind, signal};

fn main() -> Result<()> {
    match std::env::args().nth(1).as_deref() {
        Some("current_thread") => on_one_thread(),
        _ => on_workers(),
    }
}

#[tokio::main(flavor = "current_thread")]
async fn on_one_thread() -> Result<()> {
    serve().await
}

#[tokio::main]
async fn on_workers() -> Result<()> {
    serve().await
}

async fn serve() -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let listener = TcpListener::bind("[::]:3000").await?;
    tokio::spawn(serve_by_hyper(TcpListener::bind("0.0.0.0:3001").await?));
    tokio::spawn(echo_datagrams(UdpSocket::bind("[::]:3002").await?));
    let routes = Router::new()
        .route("/", get(async || "hello"))
        .route(
            "/peer",
            get(async |ConnectInfo(peer): ConnectInfo<SocketAddr>| peer.ip().to_string()),
        )
        .route("/echo", post(async |body: Bytes| body))
        .route("/large", get(async || Body::from(vec![7; 4 << 20])))
        .route("/panic", get(async || -> () { panic!("on purpose") }))
        .route("/spin", get(spin))
        .route("/slow", get(slow))
        .route("/random", get(random))
        .route("/relay", post(relay));
    println!("listening");
    axum::serve(
        listener,
        routes.into_make_service_with_connect_info::<SocketAddr>(),
    )
    .with_graceful_shutdown(async move {
        terminate.recv().await;
        println!("terminating");
    })
    .await?;
    println!("finished");
    Ok(())
}

/// Starts a thread that computes for ever, and makes no call.
async fn spin() {
    std::thread::spawn(|| {
        loop {
            std::hint::spin_loop();
        }
    });
}

async fn slow() -> &'static str {
    println!("slow request");
    tokio::time::sleep(Duration::from_secs(2)).await;
    "slow reply"
}

async fn random() -> String {
    let draw = || {
        let mut bytes = [0; 16];
        std::fs::File::open("/dev/urandom")?
            .read_exact(&mut bytes)
            .map(|()| bytes)
    };
    format!(
        "{:?}",
        tokio::task::spawn_blocking(draw).await.unwrap().unwrap()
    )
}

/// Connects to the address in the body, and gives all that comes from there.
async fn relay(address: String) -> Vec<u8> {
    let mut received = Vec::new();
    match TcpStream::connect(address).await {
        Ok(mut stream) => tokio::io::copy(&mut stream, &mut received)
            .await
            .map(|_| received)
            .unwrap(),
        Err(error) => error.to_string().into(),
    }
}

async fn serve_by_hyper(listener: TcpListener) -> Result<()> {
    loop {
        let (stream, _) = listener.accept().await?;
        let reply = async |_| Ok::<_, Infallible>(hyper::Response::new(String::from("from hyper")));
        let server = hyper::server::conn::http1::Builder::new();
        tokio::spawn(
            server.serve_connection(TokioIo::new(stream), hyper::service::service_fn(reply)),
        );
    }
}

async fn echo_datagrams(socket: UdpSocket) -> Result<()> {
    let mut buffer = [0; 2000];
    loop {
        let (length, sender) = socket.recv_from(&mut buffer).await?;
        socket.send_to(&buffer[..length], sender).await?;
    }
}
