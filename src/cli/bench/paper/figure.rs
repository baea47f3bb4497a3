//! One experiment's results, as a table and as a plot.

use std::path::Path;

use anyhow::{Context, Result};
use plotters::prelude::*;

use crate::cli::bench::times::rounded;

/// Told apart also by those who do not see red and green.
const COLOURS: [RGBColor; 3] = [RGBColor(0x00, 0x72, 0xB2), RGBColor(0xD5, 0x5E, 0x00), RGBColor(0x00, 0x9E, 0x73)];

pub(super) struct Figure {
    /// The name of its files.
    pub(super) name: &'static str,
    pub(super) title: &'static str,
    /// What the lines measure.
    pub(super) unit: &'static str,
    /// The horizontal axis, then each line.
    pub(super) columns: &'static [&'static str],
    pub(super) rows: Vec<Vec<f64>>,
}

fn label(&number: &f64) -> String {
    let (scale, suffix) = [(1e6, "M"), (1e3, "k")].into_iter().find(|(scale, _)| number >= *scale).unwrap_or((1.0, ""));
    format!("{}{suffix}", rounded(number / scale))
}

impl Figure {
    pub(super) fn to_csv(&self) -> String {
        let line = |row: &Vec<f64>| row.iter().map(f64::to_string).collect::<Vec<_>>().join(",") + "\n";
        self.columns.join(",") + "\n" + &self.rows.iter().map(line).collect::<String>()
    }

    fn draw(&self, svg: &mut String) -> Result<()> {
        let area = SVGBackend::with_string(svg, (560, 340)).into_drawing_area();
        area.fill(&WHITE)?;
        let widest = self.rows.iter().map(|row| row[0]).fold(0.0, f64::max);
        let highest = self.rows.iter().flat_map(|row| &row[1..]).copied().fold(0.0, f64::max);
        // The room above the lines is for the legend.
        let mut chart = ChartBuilder::on(&area)
            .caption(self.title, ("sans-serif", 18))
            .margin(12)
            .x_label_area_size(42)
            .y_label_area_size(58)
            .build_cartesian_2d(0.0..widest * 1.03, 0.0..highest * 1.35)?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .label_style(("sans-serif", 14))
            .x_desc(self.columns[0])
            .y_desc(self.unit)
            .x_label_formatter(&label)
            .y_label_formatter(&label)
            .draw()?;
        for ((column, name), colour) in self.columns.iter().enumerate().skip(1).zip(COLOURS) {
            let points = self.rows.iter().map(|row| (row[0], row[column]));
            chart
                .draw_series(LineSeries::new(points, colour.filled().stroke_width(2)).point_size(3))?
                .label(*name)
                .legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], colour.stroke_width(2)));
        }
        chart
            .configure_series_labels()
            .position(SeriesLabelPosition::UpperLeft)
            .label_font(("sans-serif", 14))
            .background_style(WHITE)
            .draw()?;
        Ok(area.present()?)
    }

    pub(super) fn write(&self, folder: &Path) -> Result<()> {
        let mut svg = String::new();
        self.draw(&mut svg)?;
        for (extension, text) in [("csv", self.to_csv()), ("svg", svg)] {
            let path = folder.join(self.name).with_extension(extension);
            std::fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))?;
        }
        Ok(())
    }
}
