//! The results as an SVG chart: a panel for each comparison, with a bar for each median and a line
//! for each range.

use super::figure::{Figure, Series};
use super::results::{EMULATION, Report, number};

const COLUMNS: usize = 2;
const PANEL_WIDTH: usize = 500;
const MARGIN: usize = 20;
const LINE: usize = 20;
const NAME_WIDTH: f64 = 100.0;
const BAR_WIDTH: f64 = 240.0;

pub fn render(report: &Report) -> String {
    let figures: Vec<&Figure> = report
        .figures
        .iter()
        .map(|(_, figure)| figure)
        .filter(|figure| figure.series.len() > 1)
        .collect();
    let mut body = String::new();
    let mut top: usize = MARGIN + LINE / 2;
    for panels in figures.chunks(COLUMNS) {
        for (column, figure) in panels.iter().enumerate() {
            let left: usize = MARGIN + column * PANEL_WIDTH;
            body += &format!(
                "<g transform=\"translate({left} {top})\">\n{}</g>\n",
                panel(figure)
            );
        }
        top += LINE
            * (2 + panels
                .iter()
                .map(|figure| figure.series.len())
                .max()
                .unwrap_or(0));
    }
    let notes = [
        "Bars are medians and lines are ranges; in brackets, how many times as good Eyot is.",
        &report.machine,
    ];
    for note in notes
        .into_iter()
        .chain(report.emulated.then_some(EMULATION))
    {
        body += &format!(
            "<text x=\"{MARGIN}\" y=\"{top}\" fill=\"#59636e\">{}</text>\n",
            escape(note)
        );
        top += LINE;
    }
    let width: usize = 2 * MARGIN + COLUMNS * PANEL_WIDTH;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {top}\" font-family=\"sans-serif\" font-size=\"12\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n{body}</svg>\n"
    )
}

fn panel(figure: &Figure) -> String {
    let better: &str = if figure.more_is_better {
        ""
    } else {
        ", less is better"
    };
    let mut text: String = format!(
        "<text><tspan font-weight=\"bold\">{}</tspan> ({}{better})</text>\n",
        escape(&figure.title),
        escape(figure.unit)
    );
    let ranges = figure.series.iter().filter_map(Series::range);
    let scale: f64 =
        BAR_WIDTH / ranges.fold(f64::MIN_POSITIVE, |longest, (_, most)| longest.max(most));
    for (place, series) in figure.series.iter().enumerate() {
        let middle: usize = LINE * (place + 1) - 4;
        text += &format!(
            "<text y=\"{}\">{}</text>\n",
            middle + 4,
            escape(series.name)
        );
        text += &bar(figure, series, middle, scale).unwrap_or_default();
    }
    text
}

fn bar(figure: &Figure, series: &Series, middle: usize, scale: f64) -> Option<String> {
    let (median, (least, most)): (f64, (f64, f64)) = series.median().zip(series.range())?;
    let [end, from, to]: [f64; 3] =
        [median, least, most].map(|value| NAME_WIDTH + (value * scale).max(1.0));
    let colour: &str = match series.name {
        "eyot" => "#0f8b8d",
        "host" => "#d8dde3",
        _ => "#9aa5b1",
    };
    let ratio: String = figure
        .ratio(series.name)
        .map(|ratio| format!(" ({}x)", number(ratio)))
        .unwrap_or_default();
    Some(format!(
        "<path d=\"M{NAME_WIDTH} {middle}H{end:.1}\" stroke=\"{colour}\" stroke-width=\"14\"/>\
         <path d=\"M{from:.1} {middle}H{to:.1}\" stroke=\"black\"/>\
         <text x=\"{:.1}\" y=\"{}\">{}{ratio}</text>\n",
        to + 6.0,
        middle + 4,
        number(median),
    ))
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}
