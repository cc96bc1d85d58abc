use alloc::vec::Vec;

use super::*;

unsafe extern "C" {
    fn eyot_memmove(to: *mut u8, from: *const u8, length: usize) -> *mut u8;
    fn eyot_memset(to: *mut u8, value: i32, length: usize) -> *mut u8;
    fn eyot_memcmp(left: *const u8, right: *const u8, length: usize) -> i32;
    fn eyot_strlen(text: *const u8) -> usize;
}

fn pattern() -> Vec<u8> {
    (0..1400u32)
        .map(|index| (index * 7 + index / 256) as u8)
        .collect()
}

/// One test, because the choice of instructions is global.
#[test]
fn moves_and_fills_agree_with_the_hosts_at_every_length_and_overlap() {
    let pattern = pattern();
    for string_length in [usize::MAX, 256] {
        STRING_LENGTH.store(string_length, Relaxed);
        for length in 0..450 {
            for to in (430..=510).chain([0, 1, 200, 340, 600, 941]) {
                let (mut ours, mut theirs) = (pattern.clone(), pattern.clone());
                let start = ours.as_mut_ptr();
                // SAFETY: both ranges are inside `ours`.
                unsafe {
                    assert_eq!(
                        eyot_memmove(start.add(to), start.add(470), length),
                        start.add(to)
                    )
                };
                theirs.copy_within(470..470 + length, to);
                assert!(ours == theirs, "{length} bytes to {to}");

                let start = ours[to..].as_mut_ptr();
                // SAFETY: the range is inside `ours`.
                assert_eq!(unsafe { eyot_memset(start, -2, length) }, start);
                theirs[to..to + length].fill(0xFE);
                assert!(ours == theirs, "{length} bytes at {to}");
            }
        }
    }
}

#[test]
fn the_first_difference_decides_a_comparison() {
    let left = pattern();
    for length in 0..40 {
        for place in 0..=length {
            let mut right = left.clone();
            right[place] ^= 0x80;
            right[place + 1] ^= 0xFF;
            // SAFETY: both are longer than `length`.
            let order = unsafe { eyot_memcmp(left.as_ptr(), right.as_ptr(), length) };
            assert_eq!(order.cmp(&0), left[..length].cmp(&right[..length]));
        }
    }
}

#[test]
fn a_string_ends_at_its_first_zero() {
    for (text, length) in [(&b"\0a\0"[..], 0), (b"island\0", 6)] {
        // SAFETY: each has a terminator.
        assert_eq!(unsafe { eyot_strlen(text.as_ptr()) }, length);
    }
}
