//! A panel of simulated results, which span too many thread counts for bars.

use super::{Area, FONT, GRID, Series, THROUGHPUT};
use crate::results::{Comparison, Figures};
use anyhow::Result;
use plotters::prelude::*;

/// Draws a line for each lock. A figure that was measured beside it is a ring.
pub fn draw(area: &Area, comparisons: &[&Comparison], series: &[Series]) -> Result<()> {
    // The thread counts are evenly spaced, whatever they are.
    let points = |series: &Series, measured: bool| {
        let point = |(place, comparison): (usize, &&Comparison)| {
            let own = series.measurement(comparison)?;
            let figures: &Figures = if measured {
                &own.measured
            } else {
                &own.figures
            }
            .as_ref()?;
            Some((place as f64, figures.operations_per_second.median / 1e6))
        };
        Vec::from_iter(comparisons.iter().enumerate().filter_map(point))
    };
    let all = series
        .iter()
        .flat_map(|s| [points(s, false), points(s, true)]);
    let highest = all.flatten().map(|(_, y)| y).fold(1e-6, f64::max);

    let places = comparisons.len();
    let mut chart = ChartBuilder::on(area)
        .caption(
            format!("Simulated: {}", comparisons[0].workload),
            (FONT, 18),
        )
        .margin(12)
        .x_label_area_size(38)
        .y_label_area_size(58)
        .build_cartesian_2d(-0.3..places as f64 - 0.7, 0.0..highest * 1.05)?;
    chart
        .configure_mesh()
        .disable_x_mesh()
        .max_light_lines(0)
        .bold_line_style(GRID)
        .x_labels(places + 1)
        .y_labels(7)
        .x_label_formatter(&|x| super::threads_at(comparisons, *x))
        .y_label_formatter(&|y| format!("{}", *y as f32))
        .x_desc("threads")
        .y_desc(THROUGHPUT)
        .label_style((FONT, 15))
        .draw()?;

    for series in series {
        let (simulated, line) = (points(series, false), series.colour.stroke_width(2));
        chart.draw_series([PathElement::new(simulated.clone(), line)])?;
        let dot = |point| Circle::new(point, 3, series.colour.filled());
        chart.draw_series(simulated.into_iter().map(dot))?;
        let ring = |point| Circle::new(point, 6, line);
        chart.draw_series(points(series, true).into_iter().map(ring))?;
    }
    Ok(())
}
