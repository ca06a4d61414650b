//! Lengths of time in options.

use std::time::Duration;

const SHORTEST: Duration = Duration::from_millis(1);
const LONGEST: Duration = Duration::from_secs(1_000_000);

/// Reads `200ms`, `1.5s` or `2min`. A bare number is seconds.
pub fn parse(text: &str) -> Result<Duration, &'static str> {
    let duration = match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => humantime::parse_duration(text).ok(),
    };
    (duration.filter(|&duration| duration <= LONGEST))
        .ok_or("expected up to 1000000 seconds, as in 2, 1.5s, 200ms or 3min")
}

/// Like [`parse`], for a time that cannot be nothing.
pub fn positive(text: &str) -> Result<Duration, &'static str> {
    (parse(text).ok().filter(|&duration| duration >= SHORTEST))
        .ok_or("expected from 0.001 to 1000000 seconds, as in 2, 1.5s, 200ms or 3min")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_seconds_and_units_are_understood() {
        let good = ["2", "0.001", ".5", "+1e3", "1.5s", "200ms", "3min"];
        let milliseconds = good.map(|text| positive(text).unwrap().as_millis());
        assert_eq!(milliseconds, [2000, 1, 500, 1_000_000, 1500, 200, 180_000]);
        for bad in ["", "0", "-1", "nan", "inf", "1e7", "5 parsecs"] {
            assert!(positive(bad).is_err(), "{bad}");
        }
    }
}
