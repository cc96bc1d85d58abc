//! Line charts as SVG.

use std::fmt::{self, Write};

const WIDTH: f64 = 680.0;
const HEIGHT: f64 = 320.0;
/// The edges of the area that the lines are drawn in.
const LEFT: f64 = 64.0;
const RIGHT: f64 = WIDTH - 20.0;
const TOP: f64 = 56.0;
const BOTTOM: f64 = HEIGHT - 44.0;
const COLOURS: [&str; 4] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7"];

/// A named line.
pub type Series = (String, Vec<(f64, f64)>);

/// A chart whose axes start at zero. It displays as SVG.
pub struct Plot {
    /// The heading.
    pub title: &'static str,
    /// The horizontal and the vertical axis.
    pub axes: [&'static str; 2],
    /// The lines.
    pub series: Vec<Series>,
}

/// An axis that ends on a round number.
struct Scale {
    step: f64,
    steps: u32,
}

impl Scale {
    fn covering(values: impl Iterator<Item = f64>) -> Self {
        let most: f64 = values.fold(1e-9, f64::max);
        let decade: f64 = 10f64.powf((most / 6.0).log10().floor());
        let step: f64 = [1.0, 2.0, 5.0]
            .map(|digit| digit * decade)
            .into_iter()
            .find(|step| most / step <= 6.0)
            .unwrap_or(10.0 * decade);
        Self {
            step,
            steps: (most / step - 1e-9).ceil() as u32,
        }
    }

    fn place(&self, value: f64, from: f64, to: f64) -> f64 {
        from + (to - from) * value / (self.step * f64::from(self.steps))
    }

    fn ticks(&self) -> impl Iterator<Item = f64> {
        (0..=self.steps).map(|index| (self.step * f64::from(index) * 1e6).round() / 1e6)
    }
}

impl Plot {
    fn write_axes(&self, svg: &mut impl Write, across: &Scale, up: &Scale) -> fmt::Result {
        for tick in up.ticks() {
            let y: f64 = up.place(tick, BOTTOM, TOP);
            writeln!(svg, r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#ddd"/>"##)?;
            label(svg, (LEFT - 8.0, y + 4.0), r#"text-anchor="end""#, tick)?;
        }
        let centred: &str = r#"text-anchor="middle""#;
        for tick in across.ticks() {
            label(
                svg,
                (across.place(tick, LEFT, RIGHT), BOTTOM + 16.0),
                centred,
                tick,
            )?;
        }
        label(
            svg,
            (LEFT.midpoint(RIGHT), HEIGHT - 8.0),
            centred,
            self.axes[0],
        )?;
        let turned: String = format!(r#"{centred} transform="rotate(-90)""#);
        label(svg, (-TOP.midpoint(BOTTOM), 18.0), &turned, self.axes[1])
    }
}

impl fmt::Display for Plot {
    fn fmt(&self, svg: &mut fmt::Formatter<'_>) -> fmt::Result {
        let points = || self.series.iter().flat_map(|(_, points)| points);
        let across = Scale::covering(points().map(|point| point.0));
        let up = Scale::covering(points().map(|point| point.1));
        writeln!(
            svg,
            r#"<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {HEIGHT}" width="{WIDTH}" font-family="sans-serif" font-size="12">"#
        )?;
        writeln!(svg, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        label(
            svg,
            (LEFT, 20.0),
            r#"font-size="14" font-weight="bold""#,
            self.title,
        )?;
        self.write_axes(svg, &across, &up)?;
        let mut legend_at: f64 = LEFT;
        for ((name, points), colour) in self.series.iter().zip(COLOURS) {
            label(
                svg,
                (legend_at, 42.0),
                &format!(r#"fill="{colour}""#),
                format_args!("━ {name}"),
            )?;
            legend_at += 30.0 + 6.5 * name.len() as f64;
            write!(
                svg,
                r#"<polyline fill="none" stroke="{colour}" stroke-width="1.5" points=""#
            )?;
            for &(x, y) in points {
                write!(
                    svg,
                    "{:.1},{:.1} ",
                    across.place(x, LEFT, RIGHT),
                    up.place(y, BOTTOM, TOP)
                )?;
            }
            writeln!(svg, r#""/>"#)?;
        }
        writeln!(svg, "</svg>")
    }
}

fn label(
    svg: &mut impl Write,
    (x, y): (f64, f64),
    attributes: &str,
    text: impl fmt::Display,
) -> fmt::Result {
    writeln!(
        svg,
        r#"<text x="{x:.1}" y="{y:.1}" {attributes}>{text}</text>"#
    )
}
