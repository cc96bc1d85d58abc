//! The server answers, if only with an error, when the heap has no large block to give.
//!
//! These are apart from the other tests, which have a global allocator of their own.

#[expect(dead_code, reason = "the other tests use the rest")]
mod protocol {
    pub mod client;
    pub mod response;
    pub mod site;
}

use eyot_sim::heap::{Heap, while_fragmented};
use protocol::client::{Client, request};
use protocol::{response, site};

#[global_allocator]
static HEAP: Heap = Heap;

fn status_for(text: String) -> &'static str {
    let server = &mut site::server(&[]);
    let mut client = Client::new(server);
    let pieces = text.leak().as_bytes().chunks(1000);
    client
        .socket
        .input
        .extend(pieces.map(eyot_net::Chunk::from));
    while_fragmented(|| client.poll(server));
    client.machine.replies[0].code()
}

#[test]
fn a_long_head_is_refused() {
    let field = format!("X: {}", "x".repeat(30_000));
    assert_eq!(status_for(request("GET /", &[&field])), "503");
}

#[test]
fn a_long_redirect_is_refused() {
    let line = format!("GET /docs?{}", "é".repeat(3500));
    assert_eq!(status_for(request(&line, &[])), "503");
}

#[test]
fn many_short_heads_displace_each_other() {
    let server = &mut site::server(&[]);
    let mut clients: Vec<Client> = (0..5000).map(|_| Client::new(server)).collect();
    while_fragmented(|| {
        for client in &mut clients {
            client.socket.input.push_back(b"G"[..].into());
            client.poll(server);
        }
    });
    let last = clients.last_mut().unwrap();
    last.socket
        .input
        .push_back(b"ET / HTTP/1.1\r\nHost: x\r\n\r\n"[..].into());
    last.poll(server);
    assert_eq!(last.machine.replies[0].code(), "200");
    while_fragmented(|| {
        for client in &mut clients {
            client.socket.input_ended = true;
            assert_eq!(client.poll(server), eyot_http::Wait::Finished);
        }
    });
}
