//! The access log, in the combined format of Apache and nginx.

use crate::Host;
use crate::buffer::Buffer;
use crate::fields::{Fields, Name};
use crate::reply::Reply;
use crate::request;

/// The most of a request line, referrer or user agent that is logged.
const LONGEST_TEXT: usize = 512;

#[derive(Default)]
pub struct AccessLog {
    line: Buffer,
}

impl AccessLog {
    /// Logs the reply to the request that starts with `head`.
    pub fn record(
        &mut self,
        host: &mut impl Host,
        time: &[u8],
        head: &[u8],
        fields: &Fields<'_>,
        reply: &Reply,
    ) {
        self.line.clear();
        self.line.print(format_args!("{} - - [", host.peer()));
        self.line.push(time);
        self.line.push("]");
        self.quote(request::first_line(head));
        (self.line).print(format_args!(
            " {} {}",
            reply.status.code(),
            reply.body_length
        ));
        self.quote(fields.only(Name::Referer).unwrap_or_default());
        self.quote(fields.only(Name::UserAgent).unwrap_or_default());
        host.log(self.line.text());
    }

    /// A client's text can neither end its field nor reach the terminal as a control sequence.
    fn quote(&mut self, text: &[u8]) {
        let is_safe = |byte: u8| matches!(byte, b' '..=b'~') && !matches!(byte, b'"' | b'\\');
        let text: &[u8] = match text.len() {
            0 => b"-",
            length => &text[..length.min(LONGEST_TEXT)],
        };
        self.line.push(" \"");
        self.line.push_escaped(text, "\\x", is_safe);
        self.line.push("\"");
    }
}
