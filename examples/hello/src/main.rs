//! The smallest axum service. Nothing in it knows of Eyot.
//!
//!     eyot run examples/hello -p 8080:3000

use axum::{Router, routing::get};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let routes = Router::new().route("/", get(async || "Hello from axum\n"));
    axum::serve(TcpListener::bind("0.0.0.0:3000").await?, routes).await
}
