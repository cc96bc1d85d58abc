//! Serves the benchmark's small page from memory. Eyot and the Linux guest run this same program.

use axum::{Router, body::Bytes, response::Html, routing::get};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> std::io::Result<()> {
    let page = Bytes::from_static(std::fs::read("page.html")?.leak());
    let routes = Router::new().route("/page.html", get(async move || Html(page)));
    axum::serve(TcpListener::bind("0.0.0.0:80").await?, routes).await
}
