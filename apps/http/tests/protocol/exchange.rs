//! One exchange on a new connection.

use crate::client::{Client, request};
use crate::http2_client;
use crate::response::Response;
use crate::site::server;
use eyot_http::Server;

/// The one reply to a request on a new connection. HTTP/2 must give the same.
pub fn ask_of(server: &mut Server, line: &str, fields: &[&str]) -> Response {
    let response = ask_by_http1(server, line, fields);
    http2_client::check_same_reply(server, line, fields, &response);
    response
}

pub fn ask_by_http1(server: &mut Server, line: &str, fields: &[&str]) -> Response {
    let mut client = Client::new(server);
    client.send(server, request(line, fields));
    let output = client.output();
    let mut rest = &output[..];
    let response = Response::take(&mut rest, line.starts_with("HEAD"));
    assert_eq!(rest, b"", "more followed the reply");
    response
}

pub fn ask(line: &str, fields: &[&str]) -> Response {
    ask_of(&mut server(&[]), line, fields)
}

/// The statuses that `bytes` draw on a new connection, and whether it stays open.
pub fn outcome(bytes: impl AsRef<[u8]>) -> (Vec<u16>, bool) {
    let server = &mut server(&[]);
    let mut client = Client::new(server);
    client.send(server, bytes);
    (client.statuses(), client.is_open())
}
