//! gzip and brotli, with as much effort as the size of the site allows.

use brotli::enc::BrotliEncoderParams;
use eyot_format::site::Encoding;
use flate2::Compression;
use flate2::write::GzEncoder;
use std::io::{self, Write};

/// The compressed copies of one file.
pub type Encoded = Vec<(Encoding, Vec<u8>)>;

/// How hard to compress. It depends on the site alone, so that packing is repeatable.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Effort {
    gzip: u32,
    brotli: i32,
}

impl Effort {
    /// Each step down is several times as fast, which keeps the wait to seconds.
    pub fn for_total(compressible_bytes: u64) -> Self {
        let (gzip, brotli): (u32, i32) = match compressible_bytes >> 10 {
            ..128 => (9, 11),
            128..32_768 => (6, 5),
            _ => (2, 2),
        };
        Self { gzip, brotli }
    }

    /// The encodings of `content` that are worth serving, of those that are not `given`.
    pub fn compress(self, content: &[u8], given: &[Encoding]) -> io::Result<Encoded> {
        // A smaller saving does not pay for the added header fields and the client's work.
        let useful: usize = (content.len() - content.len() / 16).saturating_sub(128);
        if useful == 0 {
            return Ok(Vec::new());
        }
        let mut encoded: Encoded = Vec::new();
        for encoding in [Encoding::Gzip, Encoding::Brotli] {
            let bytes: Vec<u8> = match encoding {
                _ if given.contains(&encoding) => continue,
                Encoding::Gzip => self.gzip(content)?,
                _ => self.brotli(content)?,
            };
            // What gzip cannot shrink is not worth brotli's time.
            if bytes.len() > useful {
                break;
            }
            encoded.push((encoding, bytes));
        }
        Ok(encoded)
    }

    fn gzip(self, content: &[u8]) -> io::Result<Vec<u8>> {
        let mut encoder: GzEncoder<Vec<u8>> =
            GzEncoder::new(Vec::new(), Compression::new(self.gzip));
        encoder.write_all(content)?;
        encoder.finish()
    }

    fn brotli(self, mut content: &[u8]) -> io::Result<Vec<u8>> {
        let parameters = BrotliEncoderParams {
            quality: self.brotli,
            // The encoder clears tables in proportion to its window, which small files would feel.
            lgwin: (content.len().ilog2() as i32 + 1).clamp(17, 22),
            size_hint: content.len(),
            ..BrotliEncoderParams::default()
        };
        let mut encoded: Vec<u8> = Vec::new();
        brotli::BrotliCompress(&mut content, &mut encoded, &parameters)?;
        Ok(encoded)
    }
}
