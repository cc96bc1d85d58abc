//! Just enough of an HTTP request to route a scrape or a health check.

use arrayvec::ArrayVec;

/// The start of the request line. All else is read and forgotten, so it needs no limit.
#[derive(Default)]
pub(crate) struct Request {
    start: ArrayVec<u8, 64>,
    past_first_line: bool,
    line_has_text: bool,
}

impl Request {
    /// Takes more bytes, and says whether the header has ended.
    pub fn feed(&mut self, bytes: &[u8]) -> bool {
        bytes.iter().any(|byte| self.feed_byte(*byte))
    }

    fn feed_byte(&mut self, byte: u8) -> bool {
        match byte {
            b'\r' => {}
            b'\n' if !self.line_has_text => return self.past_first_line,
            b'\n' => (self.past_first_line, self.line_has_text) = (true, false),
            _ => {
                self.line_has_text = true;
                if !self.past_first_line && !self.start.is_full() {
                    self.start.push(byte);
                }
            }
        }
        false
    }

    pub fn method(&self) -> &[u8] {
        self.part(0)
    }

    /// The target without its query.
    pub fn path(&self) -> &[u8] {
        self.part(1)
    }

    fn part(&self, place: usize) -> &[u8] {
        self.start
            .split(|byte| b" ?".contains(byte))
            .nth(place)
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_may_be_split_anywhere() {
        let long = alloc::format!(
            "GET /metrics?{} HTTP/1.1\r\nHost: a\r\n\r\n",
            "x".repeat(99)
        );
        for text in [&long, "\r\nGET /metrics HTTP/1.0\n\n"] {
            for cut in 0..text.len() {
                let (first, second) = text.as_bytes().split_at(cut);
                let mut request = Request::default();
                assert!(!request.feed(first) && request.feed(second));
                assert_eq!(
                    (request.method(), request.path()),
                    (&b"GET"[..], &b"/metrics"[..])
                );
            }
        }
    }
}
