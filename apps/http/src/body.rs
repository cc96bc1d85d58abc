//! Skips the body of a request, holding none of it (RFC 9112 §6, §7.1).

/// The longest body that is skipped; a chunked one counts its framing too.
pub const LONGEST_BODY: u64 = 1 << 20;

/// The body is too long, or its chunks are malformed: where the next request starts is unknown.
pub struct BadBody;

#[derive(Clone, Copy)]
pub struct Body {
    place: Place,
    /// What remains of the data being skipped, or the size read so far.
    count: u32,
    /// How much more may be skipped.
    allowance: u32,
}

/// Chunks must end their lines with CRLF. Proxies disagree about a bare LF there, and a
/// disagreement lets one request hide within another.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Place {
    Done,
    Sized,
    SizeStart,
    Size,
    AfterSize,
    Extension,
    SizeLineFeed,
    Data,
    DataReturn,
    DataLineFeed,
    TrailerStart,
    Trailer,
    TrailerLineFeed,
    LastLineFeed,
}

impl Body {
    pub const NONE: Self = Self::new(Place::Done, 0);
    pub const CHUNKED: Self = Self::new(Place::SizeStart, 0);

    const fn new(place: Place, count: u32) -> Self {
        Self {
            place,
            count,
            allowance: LONGEST_BODY as u32,
        }
    }

    pub fn sized(length: u32) -> Self {
        match length {
            0 => Self::NONE,
            _ => Self::new(Place::Sized, length),
        }
    }

    #[inline]
    pub fn is_done(&self) -> bool {
        self.place == Place::Done
    }

    /// Passes over as much of `bytes` as belongs to the body; returns how much that is.
    pub fn skip(&mut self, bytes: &[u8]) -> Result<usize, BadBody> {
        let mut used: usize = 0;
        while used < bytes.len() && !self.is_done() {
            let step: u32 = match self.place {
                Place::Sized => self.skip_data(bytes.len() - used, Place::Done),
                Place::Data => self.skip_data(bytes.len() - used, Place::DataReturn),
                _ => {
                    self.place = self.after(bytes[used]).ok_or(BadBody)?;
                    1
                }
            };
            self.allowance = self.allowance.checked_sub(step).ok_or(BadBody)?;
            used += step as usize;
        }
        Ok(used)
    }

    fn skip_data(&mut self, available: usize, then: Place) -> u32 {
        let step: u32 = available.min(self.count as usize) as u32;
        self.count -= step;
        if self.count == 0 {
            self.place = then;
        }
        step
    }

    /// The place after one more byte of chunked framing.
    fn after(&mut self, byte: u8) -> Option<Place> {
        let is_text = !byte.is_ascii_control() || byte == b'\t';
        Some(match (self.place, byte) {
            (Place::SizeStart | Place::Size, _) if byte.is_ascii_hexdigit() => {
                self.count = self.count * 16 + char::from(byte).to_digit(16)?;
                (self.count <= self.allowance).then_some(Place::Size)?
            }
            (Place::Size | Place::AfterSize, b' ' | b'\t') => Place::AfterSize,
            (Place::Size | Place::AfterSize, b';') => Place::Extension,
            (Place::Size | Place::AfterSize | Place::Extension, b'\r') => Place::SizeLineFeed,
            (Place::Extension, _) if is_text => Place::Extension,
            (Place::SizeLineFeed, b'\n') if self.count == 0 => Place::TrailerStart,
            (Place::SizeLineFeed, b'\n') => Place::Data,
            (Place::DataReturn, b'\r') => Place::DataLineFeed,
            (Place::DataLineFeed, b'\n') => Place::SizeStart,
            (Place::TrailerStart, b'\r') => Place::LastLineFeed,
            (Place::TrailerStart | Place::Trailer, _) if is_text => Place::Trailer,
            (Place::Trailer, b'\r') => Place::TrailerLineFeed,
            (Place::TrailerLineFeed, b'\n') => Place::TrailerStart,
            (Place::LastLineFeed, b'\n') => Place::Done,
            _ => return None,
        })
    }
}
