//! A client that keeps its connection.

use eyot_tests::{Reply, connect};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};

pub struct Client(pub BufReader<TcpStream>);

impl Client {
    pub fn new(address: impl Into<SocketAddr>) -> Self {
        let stream = connect(address);
        stream.set_nodelay(true).unwrap();
        Self(BufReader::with_capacity(64 << 10, stream))
    }

    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    /// The next reply without its body; `None` if the server closes instead.
    pub fn head(&mut self) -> Option<Reply> {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            if self.0.read_line(&mut head).unwrap() == 0 {
                assert_eq!(head, "", "the head was cut short");
                return None;
            }
        }
        Some(Reply {
            status: head[9..12].parse().unwrap(),
            head,
            body: Vec::new(),
        })
    }

    pub fn reply(&mut self) -> Option<Reply> {
        let mut reply = self.head()?;
        let length = reply
            .header("Content-Length")
            .map_or(0, |text| text.parse().unwrap());
        reply.body = self.bytes(length);
        Some(reply)
    }

    pub fn bytes(&mut self, length: usize) -> Vec<u8> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).unwrap();
        bytes
    }

    pub fn get(&mut self, target: &str, fields: &[&str]) -> Reply {
        self.send(request_for(target, fields));
        self.reply().expect("a reply")
    }
}

pub fn request_for(target: &str, fields: &[&str]) -> String {
    let fields: String = fields.iter().map(|field| format!("{field}\r\n")).collect();
    format!("GET {target} HTTP/1.1\r\nHost: eyot\r\n{fields}\r\n")
}

/// The target for a path within the site.
pub fn target_for(path: &[u8]) -> String {
    let encode = |&byte: &u8| match byte {
        b'/' | b'.' | b'-' | b'+' => char::from(byte).to_string(),
        _ if byte.is_ascii_alphanumeric() => char::from(byte).to_string(),
        _ => format!("%{byte:02X}"),
    };
    ["/".to_owned()]
        .into_iter()
        .chain(path.iter().map(encode))
        .collect()
}
