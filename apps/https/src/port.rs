//! What a request gets in place of the site, by how it came.

use crate::App;
use eyot_http::{Override, Request, Status};
use eyot_kernel::{platform, settings};

const NOT_TLS: &str = "This port speaks HTTPS, and the request was plain HTTP. Use https://.\n";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Port {
    Plain,
    Tls,
    /// The TLS port, with a client that speaks plain HTTP.
    PlainOnTls,
}

impl Port {
    pub fn intercept(self, app: &App, request: &Request<'_>) -> Option<Override> {
        match self {
            Self::Tls => None,
            Self::Plain => plain(app, request),
            Self::PlainOnTls => Some(Override::Text(Status::BadRequest, NOT_TLS.into())),
        }
    }
}

fn plain(app: &App, request: &Request<'_>) -> Option<Override> {
    let path: &[u8] = request.path()?;
    if let Some(answer) = app.challenges.for_path(path) {
        return Some(Override::Text(Status::Ok, answer.into()));
    }
    if !settings().tls_redirect {
        return None;
    }
    // A balancer's health check follows no redirect.
    if path == b"/healthz" {
        return Some(match platform::is_healthy() {
            true => Override::Text(Status::Ok, "ok\n".into()),
            false => Override::Text(Status::ServiceUnavailable, "stopping\n".into()),
        });
    }
    let host: &str = str::from_utf8(request.host().unwrap_or_default()).ok()?;
    let port: u16 = settings().tls_public_port.unwrap_or(settings().tls_port);
    (app.certificates.is_ready_for(host)).then_some(Override::Https(port))
}
