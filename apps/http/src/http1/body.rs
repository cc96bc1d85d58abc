//! Skips the body of a request, holding none of it (RFC 9112 §6, §7.1).

/// The longest body that is skipped; a chunked one counts its framing too.
pub const MAX_BODY: u64 = 1 << 20;

/// The body is too long, or its chunks are malformed: where the next request starts is unknown.
pub struct BadBody;

#[derive(Clone, Copy)]
pub struct BodySkipper {
    state: State,
    /// What remains of the data being skipped, or the size read so far.
    count: u32,
    /// How much more may be skipped.
    remaining: u32,
}

/// Chunks must end their lines with CRLF. Proxies disagree about a bare LF there, and a
/// disagreement lets one request hide within another.
#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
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

impl BodySkipper {
    pub const NONE: Self = Self::new(State::Done, 0);
    pub const CHUNKED: Self = Self::new(State::SizeStart, 0);

    const fn new(state: State, count: u32) -> Self {
        Self {
            state,
            count,
            remaining: MAX_BODY as u32,
        }
    }

    pub fn sized(length: u32) -> Self {
        match length {
            0 => Self::NONE,
            _ => Self::new(State::Sized, length),
        }
    }

    #[inline]
    pub fn is_done(&self) -> bool {
        self.state == State::Done
    }

    /// Passes over as much of `bytes` as belongs to the body; returns how much that is.
    pub fn skip(&mut self, bytes: &[u8]) -> Result<usize, BadBody> {
        let mut used: usize = 0;
        while used < bytes.len() && !self.is_done() {
            let step: u32 = match self.state {
                State::Sized => self.skip_data(bytes.len() - used, State::Done),
                State::Data => self.skip_data(bytes.len() - used, State::DataReturn),
                _ => {
                    self.state = self.after(bytes[used]).ok_or(BadBody)?;
                    1
                }
            };
            self.remaining = self.remaining.checked_sub(step).ok_or(BadBody)?;
            used += step as usize;
        }
        Ok(used)
    }

    fn skip_data(&mut self, available: usize, then: State) -> u32 {
        let step: u32 = available.min(self.count as usize) as u32;
        self.count -= step;
        if self.count == 0 {
            self.state = then;
        }
        step
    }

    /// The state after one more byte of chunked framing.
    fn after(&mut self, byte: u8) -> Option<State> {
        let is_text = !byte.is_ascii_control() || byte == b'\t';
        Some(match (self.state, byte) {
            (State::SizeStart | State::Size, _) if byte.is_ascii_hexdigit() => {
                self.count = self.count * 16 + char::from(byte).to_digit(16)?;
                (self.count <= self.remaining).then_some(State::Size)?
            }
            (State::Size | State::AfterSize, b' ' | b'\t') => State::AfterSize,
            (State::Size | State::AfterSize, b';') => State::Extension,
            (State::Size | State::AfterSize | State::Extension, b'\r') => State::SizeLineFeed,
            (State::Extension, _) if is_text => State::Extension,
            (State::SizeLineFeed, b'\n') if self.count == 0 => State::TrailerStart,
            (State::SizeLineFeed, b'\n') => State::Data,
            (State::DataReturn, b'\r') => State::DataLineFeed,
            (State::DataLineFeed, b'\n') => State::SizeStart,
            (State::TrailerStart, b'\r') => State::LastLineFeed,
            (State::TrailerStart | State::Trailer, _) if is_text => State::Trailer,
            (State::Trailer, b'\r') => State::TrailerLineFeed,
            (State::TrailerLineFeed, b'\n') => State::TrailerStart,
            (State::LastLineFeed, b'\n') => State::Done,
            _ => return None,
        })
    }
}
