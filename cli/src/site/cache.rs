//! Compressed copies that are kept from one packing to the next, so that `--watch` compresses only
//! what has changed.

use super::compress::{Effort, Encoded};
use eyot_format::site::Encoding;
use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard};
use std::{io, mem};
use xxhash_rust::xxh3::xxh3_128;

/// All that the result depends on: the content's hash, the effort, and the encodings left out.
type Key = (u128, Effort, Vec<u8>);

#[derive(Debug, Default)]
pub struct CompressionCache(Mutex<HashMap<Key, Cached>>);

#[derive(Debug)]
struct Cached {
    encoded: Encoded,
    is_used: bool,
}

impl CompressionCache {
    /// The result of [`Effort::compress`].
    pub fn compress(
        &self,
        effort: Effort,
        content: &[u8],
        given: &[Encoding],
    ) -> io::Result<Encoded> {
        let left_out: Vec<u8> = given.iter().map(|&encoding| encoding as u8).collect();
        let key: Key = (xxh3_128(content), effort, left_out);
        if let Some(cached) = self.entries().get_mut(&key) {
            cached.is_used = true;
            return Ok(cached.encoded.clone());
        }
        let encoded: Encoded = effort.compress(content, given)?;
        let cached = Cached {
            encoded: encoded.clone(),
            is_used: true,
        };
        self.entries().insert(key, cached);
        Ok(encoded)
    }

    /// Forgets what has not been used since the last call.
    pub fn evict_unused(&self) {
        self.entries()
            .retain(|_, cached| mem::take(&mut cached.is_used));
    }

    fn entries(&self) -> MutexGuard<'_, HashMap<Key, Cached>> {
        self.0.lock().expect("no holder panics")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_gives_what_compressing_gives_and_keeps_only_the_last_packing() {
        let cache = CompressionCache::default();
        let (high, low) = (Effort::for_total(0), Effort::for_total(u64::MAX));
        let (first, second) = ("one line\n".repeat(500), "two line\n".repeat(500));
        let cases = [
            (high, &first, &[][..]),
            (high, &second, &[]),
            (low, &first, &[]),
            (high, &first, &[Encoding::Gzip]),
        ];
        for count in [4, 4, 1] {
            for (effort, text, given) in &cases[..count] {
                assert_eq!(
                    cache.compress(*effort, text.as_bytes(), given).unwrap(),
                    effort.compress(text.as_bytes(), given).unwrap()
                );
            }
            cache.evict_unused();
            assert_eq!(cache.entries().len(), count);
        }
    }
}
