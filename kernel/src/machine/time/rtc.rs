//! The CMOS clock, which is taken to be on UTC and in this century.

#![allow(unsafe_code)]

use crate::machine::port::Port;

// SAFETY: the clock does no DMA.
const SELECT: Port = unsafe { Port::new(0x70) };
// SAFETY: as above.
const DATA: Port = unsafe { Port::new(0x71) };

/// Second, minute, hour, day, month, year, and the status register that gives their format.
const REGISTERS: [u8; 7] = [0x00, 0x02, 0x04, 0x07, 0x08, 0x09, 0x0B];

/// Seconds since 1970. None if there is no such clock.
pub fn read() -> Option<u64> {
    let snapshot = || -> [u8; 7] {
        REGISTERS.map(|register| {
            SELECT.write(register);
            DATA.read()
        })
    };
    // Two readings that agree were not torn by a tick.
    (0..8)
        .find_map(|_| Some(snapshot()).filter(|&first| first == snapshot()))
        .and_then(decode)
}

fn decode([second, minute, hour, day, month, year, status]: [u8; 7]) -> Option<u64> {
    const ALL_DAY: u8 = 1 << 1;
    const BINARY: u8 = 1 << 2;
    const AFTERNOON: u8 = 1 << 7;
    const DAYS_BEFORE: [u64; 12] = [0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334];
    const DAYS_TO_2000: u64 = 10_957;
    let field = |raw: u8, least: u8, most: u8| -> Option<u64> {
        let value: u8 = if status & BINARY != 0 {
            raw
        } else {
            (raw >> 4) * 10 + (raw & 0xF)
        };
        (least..=most).contains(&value).then_some(value.into())
    };
    let hour: u64 = match status & ALL_DAY {
        0 => field(hour & !AFTERNOON, 1, 12)? % 12 + 12 * u64::from(hour & AFTERNOON != 0),
        _ => field(hour, 0, 23)?,
    };
    let (year, month): (u64, u64) = (field(year, 0, 99)?, field(month, 1, 12)?);
    let leap_days: u64 = (year + u64::from(month > 2)).div_ceil(4);
    let days: u64 = DAYS_TO_2000
        + 365 * year
        + leap_days
        + DAYS_BEFORE[month as usize - 1]
        + field(day, 1, 31)?
        - 1;
    Some(((days * 24 + hour) * 60 + field(minute, 0, 59)?) * 60 + field(second, 0, 59)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_around_leap_days_are_right() {
        assert_eq!(decode([0, 0, 0, 1, 1, 0, 6]), Some(946_684_800));
        assert_eq!(decode([59, 59, 23, 29, 2, 24, 6]), Some(1_709_251_199));
        assert_eq!(decode([0, 0, 0, 1, 3, 24, 6]), Some(1_709_251_200));
        assert_eq!(decode([0, 0, 0, 1, 1, 25, 6]), Some(1_735_689_600));
        assert_eq!(decode([8, 14, 3, 19, 1, 38, 6]), Some(1 << 31));
    }

    #[test]
    fn decimal_digits_and_twelve_hours_are_understood() {
        assert_eq!(
            decode([0x59, 0x59, 0x23, 0x29, 2, 0x24, 2]),
            Some(1_709_251_199)
        );
        assert_eq!(
            decode([0x59, 0x59, 0x91, 0x29, 2, 0x24, 0]),
            Some(1_709_251_199)
        );
        assert_eq!(decode([0, 0, 0x12, 1, 3, 0x24, 0]), Some(1_709_251_200));
    }

    #[test]
    fn absent_ports_give_no_date() {
        assert_eq!(decode([0; 7]), None);
        assert_eq!(decode([0xFF; 7]), None);
    }
}
