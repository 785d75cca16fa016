//! One-way latency against the rate offered, for each contender.

use std::path::Path;

use plotters::prelude::*;

use crate::contenders::Contender;

/// One run of the search for the highest rate.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Point {
    /// Thousands of datagrams a second.
    pub(crate) rate: f64,
    pub(crate) p50_ms: f64,
    pub(crate) is_carried: bool,
    /// The rate was not carried only because the generator could not offer it.
    pub(crate) is_generator_bound: bool,
}

/// A title, and the points of each of [`Contender::ALL`] in the order of their rates.
pub(crate) type Panel = (String, [Vec<Point>; 3]);

const COLOURS: [RGBColor; 3] = [RGBColor(0, 114, 178), RGBColor(213, 94, 0), RGBColor(110, 110, 110)];

pub(crate) fn draw(path: &Path, panels: &[Panel]) -> anyhow::Result<()> {
    let (page, font) = (SVGBackend::new(path, (1000, 420)).into_drawing_area(), ("sans-serif", 16));
    page.fill(&WHITE)?;
    let points = || panels.iter().flat_map(|(_, curves)| curves).flatten();
    let widest = points().map(|point| point.rate).fold(0.0, f64::max) * 1.05;
    for (area, (title, curves)) in page.split_evenly((1, panels.len())).iter().zip(panels) {
        let mut chart = ChartBuilder::on(area)
            .caption(title, ("sans-serif", 20))
            .margin(12)
            .x_label_area_size(48)
            .y_label_area_size(64)
            .build_cartesian_2d(0.0..widest, (0.01..1000.0).log_scale())?;
        chart
            .configure_mesh()
            .light_line_style(TRANSPARENT)
            .label_style(font)
            .x_label_formatter(&|rate| format!("{rate:.0}"))
            .y_label_formatter(&|ms| format!("{ms}"))
            .x_desc("thousand datagrams a second; × is a run with loss or a backlog")
            .y_desc("one-way latency at p50, ms")
            .draw()?;
        for ((contender, curve), colour) in Contender::ALL.into_iter().zip(curves).zip(COLOURS) {
            let (line, place) = (colour.stroke_width(2), |point: &Point| (point.rate, point.p50_ms));
            chart
                .draw_series(LineSeries::new(curve.iter().map(place), line))?
                .label(contender.name())
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], line));
            let marks =
                |is_carried| curve.iter().filter(move |point| point.is_carried == is_carried).map(place);
            chart.draw_series(marks(true).map(|at| Circle::new(at, 3, colour.filled())))?;
            chart.draw_series(marks(false).map(|at| Cross::new(at, 5, line)))?;
        }
        let mut legend = chart.configure_series_labels();
        legend.position(SeriesLabelPosition::UpperLeft).label_font(font).background_style(WHITE).draw()?;
    }
    Ok(page.present()?)
}
