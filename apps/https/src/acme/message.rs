//! HTTP/1.1 as a client writes and reads it, with one exchange on a connection.

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, RETRY_AFTER, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderMap, Method, Response};
use httparse::Status;
use std::time::UNIX_EPOCH;

const MAX_HEADERS: usize = 64;

/// The reply is not HTTP.
#[derive(Debug, PartialEq, Eq)]
pub struct Malformed;

pub fn encode(head: &Parts, body: &[u8]) -> Vec<u8> {
    let target: &str = head.uri.path_and_query().map_or("/", |path| path.as_str());
    let host: &str = head.uri.authority().map_or("", |host| host.as_str());
    let method: &Method = &head.method;
    let mut text: String =
        format!("{method} {target} HTTP/1.1\r\nhost: {host}\r\nconnection: close\r\n");
    for (name, value) in &head.headers {
        text += &format!("{name}: {}\r\n", value.to_str().unwrap_or_default());
    }
    if method == Method::POST {
        text += &format!("content-length: {}\r\n", body.len());
    }
    [text.as_bytes(), b"\r\n", body].concat()
}

/// The reply, once `bytes` hold all of it (RFC 9112 §6.3). `has_ended` says that no more will come.
pub fn decode(
    method: &Method,
    bytes: &[u8],
    has_ended: bool,
) -> Result<Option<Response<Bytes>>, Malformed> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut head = httparse::Response::new(&mut headers);
    let Status::Complete(length) = head.parse(bytes).or(Err(Malformed))? else {
        return Ok(None);
    };
    let (status, rest): (u16, &[u8]) = (head.code.ok_or(Malformed)?, &bytes[length..]);
    let builder = (head.headers.iter())
        .fold(Response::builder().status(status), |builder, header| {
            builder.header(header.name, header.value)
        });
    let fields: &HeaderMap = builder.headers_ref().ok_or(Malformed)?;
    let body: Option<Vec<u8>> = if method == Method::HEAD || status == 204 {
        Some(Vec::new())
    } else if fields.contains_key(TRANSFER_ENCODING) {
        join_chunks(rest)?
    } else if let Some(length) = fields.get(CONTENT_LENGTH) {
        let length: Option<usize> = length.to_str().ok().and_then(|text| text.parse().ok());
        rest.get(..length.ok_or(Malformed)?).map(Vec::from)
    } else {
        has_ended.then(|| rest.into())
    };
    (body.map(|body| builder.body(body.into()).or(Err(Malformed)))).transpose()
}

fn join_chunks(mut bytes: &[u8]) -> Result<Option<Vec<u8>>, Malformed> {
    let mut body: Vec<u8> = Vec::new();
    while let Status::Complete((start, length)) =
        httparse::parse_chunk_size(bytes).or(Err(Malformed))?
    {
        if length == 0 {
            return Ok(Some(body));
        }
        let Some((chunk, [_, _, rest @ ..])) = bytes[start..].split_at_checked(length as usize)
        else {
            break;
        };
        body.extend(chunk);
        bytes = rest;
    }
    Ok(None)
}

/// In seconds from `now` (RFC 9110 §10.2.3).
pub fn retry_after(fields: &HeaderMap, now: u64) -> Option<u64> {
    let text: &str = fields.get(RETRY_AFTER)?.to_str().ok()?.trim();
    text.parse().ok().or_else(|| {
        let date = httpdate::parse_http_date(text)
            .ok()?
            .duration_since(UNIX_EPOCH);
        Some(date.ok()?.as_secs().saturating_sub(now))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_reply_is_whole_only_at_its_end() {
        for (rest, needs_close) in [
            ("Content-Length: 5\r\n\r\nhello", false),
            (
                "Transfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n3;x\r\nllo\r\n0\r\n",
                false,
            ),
            ("\r\nhello", true),
        ] {
            let bytes = format!("HTTP/1.1 200 OK\r\n{rest}").into_bytes();
            for cut in 0..bytes.len() {
                let reply = decode(&Method::GET, &bytes[..cut], !needs_close);
                assert!(reply.unwrap().is_none(), "{rest} {cut}");
            }
            let reply = decode(&Method::GET, &bytes, needs_close).unwrap().unwrap();
            assert_eq!(reply.body(), "hello");
        }
        assert_eq!(
            decode(&Method::GET, b"SSH-2.0\r\n", false).err(),
            Some(Malformed)
        );
    }

    #[test]
    fn retry_after_is_seconds_or_a_date() {
        for (value, seconds) in [
            ("120", Some(120)),
            ("Thu, 01 Jan 1970 00:01:00 GMT", Some(50)),
            ("soon", None),
        ] {
            let bytes =
                format!("HTTP/1.1 429 No\r\nRetry-After: {value}\r\nContent-Length: 9\r\n\r\n");
            let reply = decode(&Method::HEAD, bytes.as_bytes(), false)
                .unwrap()
                .unwrap();
            assert_eq!(retry_after(reply.headers(), 10), seconds);
        }
    }
}
