//! Between the messages of `h2` and those of `eyot-http`.

use bytes::Bytes;
use eyot_http::{Body, FieldList, MAX_FIELDS, Piece, Response};
use eyot_net::Chunk;
use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use http::request::Parts;
use http::uri::Authority;
use httparse::Header;

/// A site's own rules may set these, and HTTP/2 forbids them (RFC 9113 §8.2.2).
const CONNECTION_FIELDS: [&str; 6] = [
    "connection",
    "keep-alive",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
];
/// Room for the fields of most responses.
const USUAL_FIELDS: usize = 12;

/// The request's fields, with `:authority` as Host. If that differs from a Host of its own there
/// are two, which is an error (RFC 9113 §8.3.1). The list is cut at one field over the limit,
/// which is enough for the request to be refused.
pub fn request_fields(request: &Parts) -> Vec<Header<'_>> {
    let own: Option<&[u8]> = request.headers.get(header::HOST).map(HeaderValue::as_bytes);
    let authority: Option<&[u8]> = (request.uri.authority().map(Authority::as_str))
        .map(str::as_bytes)
        .filter(|authority| own.is_none_or(|own| !own.eq_ignore_ascii_case(authority)));
    let host = authority.map(|value| Header {
        name: "host",
        value,
    });
    let others = (request.headers.iter()).map(|(name, value)| Header {
        name: name.as_str(),
        value: value.as_bytes(),
    });
    host.into_iter()
        .chain(others)
        .take(MAX_FIELDS + 1)
        .collect()
}

/// The status and the fields of `response`, with the `common` ones first.
pub fn response_head(response: &Response<'_>, common: FieldList<'_>) -> http::Response<()> {
    let mut fields = HeaderMap::with_capacity(USUAL_FIELDS);
    for (name, value) in common.iter().chain(response.fields.iter()) {
        add(&mut fields, name, Bytes::copy_from_slice(value));
    }
    match &response.body {
        Body::None => {}
        Body::Stored(stored) => {
            (FieldList::of(stored).iter())
                .for_each(|(name, value)| add(&mut fields, name, value.into()));
        }
        body => drop(fields.append(header::CONTENT_LENGTH, body.length().into())),
    }
    let mut head = http::Response::new(());
    *head.status_mut() = response.status.code().parse().unwrap_or_default();
    *head.headers_mut() = fields;
    head
}

fn add(fields: &mut HeaderMap, name: &[u8], value: Bytes) {
    if let (Ok(name), Ok(value)) = (
        HeaderName::from_bytes(name),
        HeaderValue::from_maybe_shared(value),
    ) && !CONNECTION_FIELDS.contains(&name.as_str())
    {
        // It fails only with tens of thousands of fields.
        let _ = fields.try_append(name, value);
    }
}

/// The pieces of `body`, the last first, none of them empty. Only composed text is copied.
pub fn pieces(body: &Body<'_>) -> Vec<Chunk> {
    let mut pieces: Vec<Chunk> = match body {
        Body::None => Vec::new(),
        Body::Stored(stored) => vec![stored.body().into()],
        Body::Static(bytes) => vec![(*bytes).into()],
        Body::Composed(buffer) => buffer.pieces().map(own).collect(),
    };
    pieces.retain(|piece| !piece.is_empty());
    pieces.reverse();
    pieces
}

fn own(piece: Piece<'_>) -> Chunk {
    match piece {
        Piece::Text(text) => Chunk::from_vec(text.into()),
        Piece::Splice(chunk) => chunk.clone(),
    }
}
