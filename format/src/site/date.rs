//! HTTP dates (RFC 9110 §5.6.7), which the packer writes and the server writes and reads.

use core::fmt;

const WEEKDAYS: [&str; 7] = ["Thu", "Fri", "Sat", "Sun", "Mon", "Tue", "Wed"];
const MONTHS: [&str; 12] = [
    "Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec",
];
const DAY: u64 = 24 * 60 * 60;
/// The last second of the year 9999.
const MAX_SECONDS: u64 = 253_402_300_799;

/// A second between 1970 and 9999. It displays as `Sun, 06 Nov 1994 08:49:37 GMT`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Date(u64);

impl Date {
    /// The date `seconds` after 1970 began, or the latest date if that is sooner.
    #[inline]
    pub fn from_unix(seconds: u64) -> Self {
        Self(seconds.min(MAX_SECONDS))
    }

    /// Seconds since 1970 began.
    pub fn unix(self) -> u64 {
        self.0
    }

    /// Whether the date is from before the web, and so only stands for "unknown".
    ///
    /// A machine with no clock starts in 1970. Nix dates its files 1970, zip tools 1980, npm 1985.
    #[doc(hidden)]
    pub fn is_placeholder(self) -> bool {
        self.0 < days_before(1990) * DAY
    }

    /// Reads any of the three forms that a recipient must accept.
    pub fn parse(text: &[u8]) -> Option<Self> {
        let mut words = text
            .split(|byte| matches!(byte, b' ' | b',' | b'-' | b':'))
            .filter(|word| !word.is_empty());
        let parts: [&[u8]; 8] = core::array::from_fn(|_| words.next().unwrap_or_default());
        let [day, month, year, hour, minute, second]: [&[u8]; 6] = match parts {
            _ if words.next().is_some() => return None,
            [_, day, month, year, hour, minute, second, b"GMT"]
            | [_, month, day, hour, minute, second, year, b""] => {
                [day, month, year, hour, minute, second]
            }
            _ => return None,
        };
        let year: u64 = match (year.len(), number(year, 9999)?) {
            (2, year @ ..70) => 2000 + year,
            (2, year) => 1900 + year,
            (4, year @ 1970..) => year,
            _ => return None,
        };
        let month: usize = MONTHS.iter().position(|name| name.as_bytes() == month)?;
        let day: u64 = number(day, days_in(month, year))?.checked_sub(1)?;
        let earlier_months: u64 = (0..month).map(|month| days_in(month, year)).sum();
        let time: u64 = number(hour, 23)? * 3600 + number(minute, 59)? * 60 + number(second, 60)?;
        let days: u64 = days_before(year) + earlier_months + day;
        Some(Self::from_unix(days * DAY + time))
    }

    /// The form of the common log format: `06/Nov/1994:08:49:37 +0000`.
    #[doc(hidden)]
    pub fn log_form(self) -> impl fmt::Display {
        fmt::from_fn(move |formatter| {
            let (year, month, day): (u64, usize, u64) = self.calendar();
            let month: &str = MONTHS[month];
            write!(formatter, "{day:02}/{month}/{year}:{} +0000", self.clock())
        })
    }

    /// The form of RFC 3339: `1994-11-06T08:49:37Z`.
    #[doc(hidden)]
    pub fn rfc_3339_form(self) -> impl fmt::Display {
        fmt::from_fn(move |formatter| {
            let (year, month, day): (u64, usize, u64) = self.calendar();
            write!(
                formatter,
                "{year}-{:02}-{day:02}T{}Z",
                month + 1,
                self.clock()
            )
        })
    }

    /// January is month 0.
    fn calendar(self) -> (u64, usize, u64) {
        let days: u64 = self.0 / DAY;
        let mut year: u64 = 1970 + days / 365;
        while days_before(year) > days {
            year -= 1;
        }
        let mut day: u64 = days - days_before(year);
        let mut month: usize = 0;
        while day >= days_in(month, year) {
            day -= days_in(month, year);
            month += 1;
        }
        (year, month, day + 1)
    }

    fn clock(self) -> impl fmt::Display {
        let [hour, minute, second]: [u64; 3] = [self.0 % DAY / 3600, self.0 / 60 % 60, self.0 % 60];
        fmt::from_fn(move |formatter| write!(formatter, "{hour:02}:{minute:02}:{second:02}"))
    }
}

impl fmt::Display for Date {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let weekday: &str = WEEKDAYS[(self.0 / DAY % 7) as usize];
        let (year, month, day): (u64, usize, u64) = self.calendar();
        let month: &str = MONTHS[month];
        let clock = self.clock();
        write!(formatter, "{weekday}, {day:02} {month} {year} {clock} GMT")
    }
}

/// Days from the start of 1970 to the start of `year`.
fn days_before(year: u64) -> u64 {
    let leap_days = |year: u64| -> u64 { year / 4 - year / 100 + year / 400 };
    (year - 1970) * 365 + leap_days(year - 1) - leap_days(1969)
}

/// January is month 0.
fn days_in(month: usize, year: u64) -> u64 {
    match month {
        1 => 28 + (days_before(year + 1) - days_before(year) - 365),
        3 | 5 | 8 | 10 => 30,
        _ => 31,
    }
}

fn number(digits: &[u8], max: u64) -> Option<u64> {
    let well_formed = matches!(digits.len(), 1..=4) && digits.iter().all(u8::is_ascii_digit);
    let value = || -> u64 {
        let append = |value: u64, digit: &u8| -> u64 { value * 10 + u64::from(digit - b'0') };
        digits.iter().fold(0, append)
    };
    well_formed.then(value).filter(|&value| value <= max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_three_forms_are_read() {
        for text in [
            "Sun, 06 Nov 1994 08:49:37 GMT",
            "Sunday, 06-Nov-94 08:49:37 GMT",
            "Sun Nov  6 08:49:37 1994",
        ] {
            assert_eq!(Date::parse(text.as_bytes()), Some(Date(784_111_777)));
        }
    }

    #[test]
    fn known_dates_are_written() {
        for (seconds, text) in [
            (0, "Thu, 01 Jan 1970 00:00:00 GMT"),
            (951_782_400, "Tue, 29 Feb 2000 00:00:00 GMT"),
            (4_107_542_400, "Mon, 01 Mar 2100 00:00:00 GMT"),
            (u64::MAX, "Fri, 31 Dec 9999 23:59:59 GMT"),
        ] {
            assert_eq!(Date::from_unix(seconds).to_string(), text);
        }
        let logged = Date(784_111_777).log_form().to_string();
        assert_eq!(logged, "06/Nov/1994:08:49:37 +0000");
        let json = Date(784_111_777).rfc_3339_form().to_string();
        assert_eq!(json, "1994-11-06T08:49:37Z");
    }

    #[test]
    fn what_is_written_is_read_back() {
        for seconds in (0..MAX_SECONDS).step_by(9_999_991) {
            let text = Date(seconds).to_string();
            assert_eq!(Date::parse(text.as_bytes()), Some(Date(seconds)), "{text}");
        }
    }

    #[test]
    fn impossible_dates_are_refused() {
        for text in [
            "",
            "yesterday",
            "Mon, 29 Feb 2100 00:00:00 GMT",
            "Sun, 00 Nov 1994 08:49:37 GMT",
            "Sun, 06 Nov 1994 24:00:00 GMT",
            "Sun, 06 Nov 0000 08:49:37 GMT",
            "Sun, 06 Nov 1994 08:49:37 CET",
            "Sun, 06 Nov 1994 08:49:37 GMT, Sun, 06 Nov 1994 08:49:37 GMT",
        ] {
            assert_eq!(Date::parse(text.as_bytes()), None, "{text}");
        }
    }
}
