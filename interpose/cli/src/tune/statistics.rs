//! Whether two sets of runs differ by more than their noise: Welch's t-test.

use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::statistics::Statistics;

/// The accepted chance of calling any of the comparisons a difference when there is none.
const SIGNIFICANCE: f64 = 0.05;
/// Smaller differences come and go with the layout of memory, however steady the runs.
const SMALLEST_DIFFERENCE: f64 = 0.01;

pub fn mean(values: &[f64]) -> Option<f64> {
    (!values.is_empty()).then(|| values.mean())
}

/// The sample standard deviation.
pub fn deviation(values: &[f64]) -> Option<f64> {
    (values.len() > 1).then(|| values.std_dev())
}

/// Whether the means differ, as one of so many `comparisons` (Bonferroni's correction). None if
/// there are too few runs to tell.
pub fn differ(first: &[f64], second: &[f64], comparisons: usize) -> Option<bool> {
    let variance_of_mean = |values: &[f64]| Some(deviation(values)?.powi(2) / values.len() as f64);
    let (a, b) = (variance_of_mean(first)?, variance_of_mean(second)?);
    let difference = (mean(first)? - mean(second)?).abs();
    if difference <= SMALLEST_DIFFERENCE * mean(second)?.abs() {
        return Some(false);
    }
    if a + b == 0.0 {
        return Some(true);
    }
    let freedom =
        (a + b).powi(2) / (a * a / (first.len() - 1) as f64 + b * b / (second.len() - 1) as f64);
    let chance = two_tails(difference / (a + b).sqrt(), freedom)?;
    Some(chance < SIGNIFICANCE / comparisons as f64)
}

/// The chance that Student's t lies further than `t` from zero.
fn two_tails(t: f64, freedom: f64) -> Option<f64> {
    let distribution = StudentsT::new(0.0, 1.0, freedom).ok()?;
    (!t.is_nan()).then(|| 2.0 * distribution.sf(t))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn critical_values_have_their_known_tails() {
        for (freedom, t) in [(1, 12.706), (2, 4.303), (3, 3.182), (8, 2.306), (29, 2.045)] {
            let tails = two_tails(t, freedom.into()).unwrap();
            assert!((tails - 0.05).abs() < 1e-4, "{freedom}");
        }
    }

    #[test]
    fn only_a_clear_difference_counts() {
        let base = [10.0, 11.0, 9.0, 10.5, 9.5];
        let shifted = |by: f64| base.map(|value| value + by);
        assert_eq!(differ(&shifted(3.0), &base, 5), Some(true));
        assert_eq!(differ(&shifted(1.3), &base, 1), Some(true));
        assert_eq!(differ(&shifted(1.3), &base, 5), Some(false));
        assert_eq!(differ(&[200.0; 2], &[100.0; 2], 5), Some(true));
        assert_eq!(differ(&[100.5; 9], &[100.0; 9], 1), Some(false));
        assert_eq!(differ(&[200.0], &base, 1), None);
    }
}
