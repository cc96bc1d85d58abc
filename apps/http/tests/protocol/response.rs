//! Reads replies as a strict client would.

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Response {
    pub status: u16,
    pub fields: Vec<(String, String)>,
    pub body: Vec<u8>,
}

impl Response {
    /// Takes one reply from the front of `bytes`.
    pub fn take(bytes: &mut &[u8], head_only: bool) -> Self {
        let mut space = [httparse::EMPTY_HEADER; 32];
        let mut parsed = httparse::Response::new(&mut space);
        let length = parsed.parse(bytes).unwrap().unwrap();
        let text = |value| String::from_utf8(Vec::from(value)).unwrap();
        let mut response = Self {
            status: parsed.code.unwrap(),
            fields: (parsed.headers.iter())
                .map(|header| (header.name.to_owned(), text(header.value)))
                .collect(),
            body: Vec::new(),
        };
        let body_length = match response.status {
            204 | 304 => 0,
            _ if head_only => 0,
            _ => response.field("Content-Length").unwrap().parse().unwrap(),
        };
        response.body = bytes[length..][..body_length].to_vec();
        *bytes = &bytes[length + body_length..];
        response
    }

    /// Panics if the field is repeated.
    pub fn field(&self, name: &str) -> Option<&str> {
        let mut found = self.fields.iter().filter(|field| field.0 == name);
        let first = found.next();
        assert_eq!(found.next(), None, "{name} is repeated");
        first.map(|field| field.1.as_str())
    }

    pub fn text(&self) -> &str {
        str::from_utf8(&self.body).unwrap()
    }
}
