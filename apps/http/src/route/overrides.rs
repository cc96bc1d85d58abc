//! What a port may answer in place of the site.

use super::builder::Builder;
use crate::buffer::Buffer;
use crate::message::target::{Target, is_encoded_path_byte, is_query_byte};
use crate::message::{FieldBuffer, Method, Request, Response, Status};
use alloc::borrow::Cow;

/// An answer that comes before the site's rules and files.
pub enum Override {
    /// A redirect to the same host and target, by HTTPS at this port.
    Https(u16),
    /// Plain text.
    Text(Status, Cow<'static, str>),
}

impl Override {
    pub(super) fn respond<'a>(
        self,
        request: &Request<'_>,
        fields: &'a mut FieldBuffer,
        body: &'a mut Buffer,
    ) -> Response<'a> {
        let mut builder = Builder::new(fields);
        // A browser would keep a permanent redirect even after the port had gone back to plain HTTP.
        builder.add("Cache-Control", b"no-cache");
        match self {
            Self::Https(port) => redirect(request, port, builder),
            Self::Text(status, text) => {
                body.clear();
                body.push(&*text);
                builder.text(status, body)
            }
        }
    }
}

fn redirect<'a>(request: &Request<'_>, port: u16, builder: Builder<'a>) -> Response<'a> {
    let (Some(host), Ok(target)) = (request.host(), Target::parse(request.target)) else {
        return builder.error(Status::BadRequest);
    };
    // RFC 9110 §15.4.2: after a 301 a client may change its method to GET.
    let status: Status = match request.method {
        Method::Get | Method::Head => Status::MovedPermanently,
        _ => Status::PermanentRedirect,
    };
    builder.redirect(status, host.len() + request.target.len(), |out| {
        out.push("https://");
        out.push(host);
        if port != 443 {
            out.push(":");
            out.push_decimal(port.into());
        }
        out.push_escaped(target.path, "%", is_encoded_path_byte);
        out.push_escaped(target.query(), "%", is_query_byte);
    })
}
