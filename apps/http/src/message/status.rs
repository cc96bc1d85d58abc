//! The status codes that the server sends, with their reason phrases and pages.

macro_rules! statuses {
    ($($variant:ident = $code:literal $reason:literal,)*) => {
        /// A status code (RFC 9110 §15).
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Status {
            $(#[doc = concat!($code, " ", $reason)] $variant,)*
        }

        impl Status {
            /// Every status. A status cast to `usize` is its place here.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The three digits.
            pub fn code(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!($code),)*
                }
            }

            pub(crate) fn from_code(code: u16) -> Option<Self> {
                const CODES: &[u16] = &[$($code,)*];
                Some(Self::ALL[CODES.iter().position(|&known| known == code)?])
            }

            /// The code and its reason phrase.
            #[inline]
            pub(crate) fn title(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!($code, " ", $reason),)*
                }
            }

            /// A page that holds nothing from the request.
            pub(crate) fn page(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!(
                        "<!doctype html>\n<title>", $code, " ", $reason, "</title>\n",
                        "<h1>", $code, " ", $reason, "</h1>\n",
                    ),)*
                }
            }
        }
    };
}

impl Status {
    pub(crate) fn is_redirect(self) -> bool {
        self != Self::NotModified && self.code().starts_with('3')
    }
}

statuses! {
    Ok = 200 "OK",
    NoContent = 204 "No Content",
    PartialContent = 206 "Partial Content",
    MovedPermanently = 301 "Moved Permanently",
    Found = 302 "Found",
    SeeOther = 303 "See Other",
    NotModified = 304 "Not Modified",
    TemporaryRedirect = 307 "Temporary Redirect",
    PermanentRedirect = 308 "Permanent Redirect",
    BadRequest = 400 "Bad Request",
    Forbidden = 403 "Forbidden",
    NotFound = 404 "Not Found",
    MethodNotAllowed = 405 "Method Not Allowed",
    RequestTimeout = 408 "Request Timeout",
    Gone = 410 "Gone",
    PreconditionFailed = 412 "Precondition Failed",
    ContentTooLarge = 413 "Content Too Large",
    UriTooLong = 414 "URI Too Long",
    RangeNotSatisfiable = 416 "Range Not Satisfiable",
    FieldsTooLarge = 431 "Request Header Fields Too Large",
    UnavailableForLegalReasons = 451 "Unavailable For Legal Reasons",
    NotImplemented = 501 "Not Implemented",
    ServiceUnavailable = 503 "Service Unavailable",
    VersionNotSupported = 505 "HTTP Version Not Supported",
}
