//! A stream in which a byte's value follows from its offset, so that a misplaced byte shows.

/// Where the stream repeats: a prime, so that no segment size or power of two maps the stream onto itself.
pub const PERIOD: usize = 65_521;

/// The most bytes that [`bytes`] can give at once.
pub const LONGEST: usize = 1 << 17;

static TABLE: [u8; PERIOD + LONGEST] = {
    let mut table: [u8; PERIOD + LONGEST] = [0; PERIOD + LONGEST];
    let mut index: usize = 0;
    while index < table.len() {
        table[index] = (((index % PERIOD) as u32).wrapping_mul(0x9E37_79B9) >> 24) as u8;
        index += 1;
    }
    table
};

/// The `length` bytes of the stream from `offset` on: at most [`LONGEST`].
pub fn bytes(offset: u64, length: usize) -> &'static [u8] {
    &TABLE[(offset % PERIOD as u64) as usize..][..length]
}
