//! HTTP/2 frames (RFC 9113 §4 and §6), for tests that play a client.

use std::io::Read;

/// What a client starts with, before its SETTINGS.
pub const PREFACE: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n";
/// The flag of a stream's last frame. In SETTINGS and PING it means ACK.
pub const END_STREAM: u8 = 1;
const END_HEADERS: u8 = 4;
const MAX_PAYLOAD: usize = 16 << 10;

/// The type of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names and their order are the RFC's")]
pub enum Kind {
    Data,
    Headers,
    Priority,
    RstStream,
    Settings,
    PushPromise,
    Ping,
    GoAway,
    WindowUpdate,
    Continuation,
}

impl Kind {
    const ALL: [Self; 10] = [
        Self::Data,
        Self::Headers,
        Self::Priority,
        Self::RstStream,
        Self::Settings,
        Self::PushPromise,
        Self::Ping,
        Self::GoAway,
        Self::WindowUpdate,
        Self::Continuation,
    ];
}

/// One frame.
#[derive(Clone, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are the RFC's")]
pub struct Frame {
    pub kind: Kind,
    pub flags: u8,
    pub stream: u32,
    pub payload: Vec<u8>,
}

impl Frame {
    /// The next frame; `None` if the input ends or fails first.
    pub fn read(input: &mut impl Read) -> Option<Self> {
        let mut header: [u8; 9] = [0; 9];
        input.read_exact(&mut header).ok()?;
        let [high, middle, low, kind, flags, stream @ ..] = header;
        let mut payload: Vec<u8> = vec![0; u32::from_be_bytes([0, high, middle, low]) as usize];
        input.read_exact(&mut payload).ok()?;
        Some(Self {
            kind: Kind::ALL[usize::from(kind)],
            flags,
            stream: u32::from_be_bytes(stream),
            payload,
        })
    }

    /// The error code of a RST_STREAM or a GOAWAY.
    pub fn error(&self) -> Option<u32> {
        match self.kind {
            Kind::RstStream => Some(self.word(0)),
            Kind::GoAway => Some(self.word(1)),
            _ => None,
        }
    }

    /// A 32-bit word of the payload.
    pub fn word(&self, index: usize) -> u32 {
        u32::from_be_bytes(self.payload.as_chunks().0[index])
    }

    /// Whether this is the last frame of a reply.
    pub fn ends_stream(&self) -> bool {
        matches!(self.kind, Kind::Data | Kind::Headers) && self.flags & END_STREAM != 0
    }
}

/// A frame on the wire.
pub fn frame(kind: Kind, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    let length: [u8; 4] = (payload.len() as u32).to_be_bytes();
    [
        &length[1..],
        &[kind as u8, flags],
        &stream.to_be_bytes(),
        payload,
    ]
    .concat()
}

/// The preface, and frames that give each stream a `window` and the connection a huge one.
pub fn opening(window: u32) -> Vec<u8> {
    let setting: Vec<u8> = [&[0, 4], &window.to_be_bytes()[..]].concat();
    [
        PREFACE,
        &frame(Kind::Settings, 0, 0, &setting),
        &window_update(0, 1 << 30),
    ]
    .concat()
}

/// A WINDOW_UPDATE.
pub fn window_update(stream: u32, bytes: u32) -> Vec<u8> {
    frame(Kind::WindowUpdate, 0, stream, &bytes.to_be_bytes())
}

/// A RST_STREAM with the code CANCEL.
pub fn cancel(stream: u32) -> Vec<u8> {
    frame(Kind::RstStream, 0, stream, &8u32.to_be_bytes())
}

/// A whole GET request.
pub fn get(stream: u32, path: &str) -> Vec<u8> {
    headers(stream, END_STREAM, &pseudo_fields("GET", "example", path))
}

/// The fields that start a request.
pub fn pseudo_fields<'a>(
    method: &'a str,
    authority: &'a str,
    path: &'a str,
) -> Vec<(&'a str, &'a str)> {
    vec![
        (":method", method),
        (":scheme", "https"),
        (":authority", authority),
        (":path", path),
    ]
}

/// HEADERS, and any CONTINUATION frames that it needs. Each field is a literal (RFC 7541 §6.2.2).
pub fn headers(stream: u32, flags: u8, fields: &[(&str, &str)]) -> Vec<u8> {
    let literal = |(name, value): &(&str, &str)| {
        [vec![0], string(&name.to_lowercase()), string(value)].concat()
    };
    header_block(
        stream,
        flags,
        &fields.iter().flat_map(literal).collect::<Vec<u8>>(),
    )
}

/// The same for fields that are encoded already.
pub fn header_block(stream: u32, flags: u8, block: &[u8]) -> Vec<u8> {
    let last: usize = (block.len() - 1) / MAX_PAYLOAD;
    let encode = |(index, piece): (usize, &[u8])| {
        let end: u8 = if index == last { END_HEADERS } else { 0 };
        match index {
            0 => frame(Kind::Headers, flags | end, stream, piece),
            _ => frame(Kind::Continuation, end, stream, piece),
        }
    };
    block
        .chunks(MAX_PAYLOAD)
        .enumerate()
        .flat_map(encode)
        .collect()
}

/// A string without Huffman coding, after its length (RFC 7541 §5.1, §5.2).
pub fn string(text: &str) -> Vec<u8> {
    let mut bytes: Vec<u8> = vec![text.len().min(127) as u8];
    if let Some(mut rest) = text.len().checked_sub(127) {
        while rest >= 128 {
            bytes.push(rest as u8 | 128);
            rest /= 128;
        }
        bytes.push(rest as u8);
    }
    [&bytes, text.as_bytes()].concat()
}
