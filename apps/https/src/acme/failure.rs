//! Why an attempt failed, in the authority's words, and what to check.

use super::challenge::Method;
use instant_acme::{Error, Problem};
use serde::{Deserialize, Serialize};
use std::fmt;

/// The most of a message that is kept.
const MAX_MESSAGE_CHARS: usize = 600;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Issued,
    Unreachable,
    Unvalidated,
    RateLimited,
    Refused,
}

impl Outcome {
    pub const LABELS: [(Self, &str); 5] = [
        (Self::Issued, "issued"),
        (Self::Unreachable, "unreachable"),
        (Self::Unvalidated, "unvalidated"),
        (Self::RateLimited, "rate_limited"),
        (Self::Refused, "refused"),
    ];
}

#[derive(Debug)]
pub struct Failure {
    pub outcome: Outcome,
    /// The last part of the problem's type (RFC 8555 §6.7), if the authority sent a problem.
    kind: String,
    message: String,
    /// The challenge that failed.
    pub method: Option<Method>,
}

impl Failure {
    pub fn new(outcome: Outcome, message: impl fmt::Display) -> Self {
        // A line break would let the authority write a line of our log.
        let printable = |character: char| {
            if character.is_control() {
                ' '
            } else {
                character
            }
        };
        Self {
            outcome,
            kind: String::new(),
            message: (message
                .to_string()
                .chars()
                .map(printable)
                .take(MAX_MESSAGE_CHARS))
            .collect(),
            method: None,
        }
    }

    pub fn of_challenge(self, method: Method) -> Self {
        Self {
            outcome: Outcome::Unvalidated,
            method: Some(method),
            ..self
        }
    }

    pub fn is(&self, kind: &str) -> bool {
        self.kind == kind
    }

    pub fn message(&self) -> &str {
        &self.message
    }

    /// Whether the same request may succeed later, so that its order is worth keeping.
    pub fn is_transient(&self) -> bool {
        matches!(self.outcome, Outcome::Unreachable | Outcome::RateLimited)
    }

    fn advice(&self) -> &'static str {
        match (self.kind.as_str(), self.method, self.outcome) {
            ("dns", ..) => "check that the name has an A or AAAA record in the public DNS",
            ("caa", ..) => "check that the name's CAA records allow this authority",
            ("invalidContact" | "unsupportedContact", ..) => "check acme.email",
            ("rejectedIdentifier", ..) => "check the name given to --acme",
            ("externalAccountRequired", ..) => "choose an authority that needs no external account",
            (_, Some(Method::Http), _) => {
                "check that every address of the name leads to this VM alone, and that port 80 is open"
            }
            (_, Some(Method::TlsAlpn), _) => {
                "check that every address of the name leads to this VM alone, and that port 443 is open"
            }
            (.., Outcome::RateLimited) => "check that each VM keeps its state disk",
            (.., Outcome::Unreachable) => {
                "check acme.directory, --acme-root, the dns setting, the route out and the clock"
            }
            _ => "check acme.directory and the name",
        }
    }
}

impl From<&Problem> for Failure {
    fn from(problem: &Problem) -> Self {
        let urn: &str = problem.r#type.as_deref().unwrap_or("no type");
        let kind: &str = urn.rsplit(':').next().unwrap_or(urn);
        let outcome: Outcome = match (kind, problem.status) {
            ("rateLimited", _) | (_, Some(429)) => Outcome::RateLimited,
            ("badNonce" | "serverInternal", _) | (_, Some(500..)) => Outcome::Unreachable,
            _ => Outcome::Refused,
        };
        let parts = problem.subproblems.iter().map(|part| &part.detail);
        let details: Vec<&str> = ([&problem.detail].into_iter().chain(parts))
            .filter_map(Option::as_deref)
            .collect();
        let message: String = format!("the authority says ({kind}) \"{}\"", details.join("; "));
        Self {
            kind: kind.into(),
            ..Self::new(outcome, message)
        }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Api(problem) => Self::from(&problem),
            Error::Json(_) => Self::new(Outcome::Unreachable, "the server's answer is not ACME"),
            Error::Other(cause) if cause.is::<super::transport::Unreachable>() => {
                Self::new(Outcome::Unreachable, cause)
            }
            // The crate's error for a reply without a nonce or a URL, as in an outage.
            Error::Str(message) => Self::new(Outcome::Unreachable, message),
            other => Self::new(Outcome::Refused, other),
        }
    }
}

impl From<rcgen::Error> for Failure {
    fn from(error: rcgen::Error) -> Self {
        Self::new(Outcome::Refused, error)
    }
}

impl fmt::Display for Failure {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(method) = self.method {
            write!(formatter, "{method} failed: ")?;
        }
        write!(formatter, "{}; {}", self.message, self.advice())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_authority_is_quoted_on_one_line() {
        let json = r#"{"type": "urn:ietf:params:acme:error:caa", "detail": "No\neyot: panic",
            "subproblems": [{"detail": "for a.test"}]}"#;
        let failure = Failure::from(&serde_json::from_str::<Problem>(json).unwrap());
        assert_eq!(
            failure.to_string(),
            "the authority says (caa) \"No eyot: panic; for a.test\"; \
             check that the name's CAA records allow this authority"
        );
        assert!(!failure.is_transient());
    }
}
