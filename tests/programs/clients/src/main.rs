//! Clients of HTTPS and Redis, and a gRPC server with its own client, as a user would write them.

use redis::AsyncCommands;
use std::env;
use std::io::Write;
use tonic::transport::{Endpoint, Server, server::TcpIncoming};
use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

#[tokio::main]
async fn main() -> Result<()> {
    for url in env::args().skip(1) {
        match url.split(':').next() {
            Some("redis") => redis(&url).await?,
            Some("https") => match reqwest::get(&url).await {
                Ok(reply) => println!("{} {}", reply.status(), reply.text().await?.trim()),
                Err(error) => println!(
                    "refused: {}",
                    format!("{error:?}").contains("InvalidCertificate")
                ),
            },
            _ => grpc(url).await?,
        }
    }
    let mut file = tempfile::NamedTempFile::new()?;
    file.write_all(b"kept")?;
    println!("{}", std::fs::read_to_string(file.path())?);
    Ok(())
}

async fn redis(url: &str) -> Result<()> {
    let mut connection = redis::Client::open(url)?
        .get_multiplexed_async_connection()
        .await?;
    let () = connection.set("large", "x".repeat(100_000)).await?;
    let value: String = connection.get("large").await?;
    let _: u64 = connection.incr("visits", 1).await?;
    println!("redis gave {} bytes", value.len());
    Ok(())
}

/// Serves at port 50051, and asks the server at `url`, which may be that one.
async fn grpc(url: String) -> Result<()> {
    let (_reporter, service) = tonic_health::server::health_reporter();
    if let Ok(incoming) = TcpIncoming::bind("0.0.0.0:50051".parse()?) {
        tokio::spawn(
            Server::builder()
                .add_service(service)
                .serve_with_incoming(incoming),
        );
    }
    let mut client = HealthClient::new(Endpoint::new(url)?.connect().await?);
    println!(
        "{:?}",
        client
            .check(HealthCheckRequest::default())
            .await?
            .into_inner()
            .status()
    );
    Ok(())
}
