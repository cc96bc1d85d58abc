//! One measured quantity: each server's samples, and how Eyot's compare with the targets.

/// The series that ratios and targets are about.
const SUBJECT: &str = "eyot";

pub struct Series {
    pub name: &'static str,
    /// One for each round that counted.
    pub samples: Vec<f64>,
    /// Why each of the others did not.
    pub errors: Vec<String>,
}

impl Series {
    pub fn new(name: &'static str, samples: impl IntoIterator<Item = f64>) -> Self {
        Self {
            name,
            samples: samples.into_iter().collect(),
            errors: Vec::new(),
        }
    }

    pub fn median(&self) -> Option<f64> {
        let mut sorted: Vec<f64> = self.samples.clone();
        sorted.sort_by(f64::total_cmp);
        let upper: f64 = *sorted.get(sorted.len() / 2)?;
        Some(upper.midpoint(sorted[(sorted.len() - 1) / 2]))
    }

    /// The least and the greatest sample.
    pub fn range(&self) -> Option<(f64, f64)> {
        let samples = || self.samples.iter().copied();
        samples().reduce(f64::min).zip(samples().reduce(f64::max))
    }
}

#[derive(Clone, Copy)]
pub enum Target {
    /// At least this many times as good as the named series.
    Times(f64, &'static str),
    AtLeast(f64),
    AtMost(f64),
}

pub struct Figure {
    pub title: String,
    pub unit: &'static str,
    pub more_is_better: bool,
    pub series: Vec<Series>,
    pub targets: Vec<Target>,
}

impl Figure {
    /// A figure in which more is better.
    pub fn more(title: &str, unit: &'static str, series: Vec<Series>) -> Self {
        Self {
            title: title.to_owned(),
            unit,
            more_is_better: true,
            series,
            targets: Vec::new(),
        }
    }

    pub fn less(title: &str, unit: &'static str, series: Vec<Series>) -> Self {
        Self {
            more_is_better: false,
            ..Self::more(title, unit, series)
        }
    }

    pub fn aim(mut self, target: Target) -> Self {
        self.targets.push(target);
        self
    }

    fn median(&self, name: &str) -> Option<f64> {
        self.series
            .iter()
            .find(|series| series.name == name)?
            .median()
    }

    /// How many times as good as the named series Eyot is, by their medians.
    pub fn ratio(&self, name: &str) -> Option<f64> {
        let (ours, theirs): (f64, f64) = (self.median(SUBJECT)?, self.median(name)?);
        let ratio: f64 = if self.more_is_better {
            ours / theirs
        } else {
            theirs / ours
        };
        (name != SUBJECT && ratio.is_finite()).then_some(ratio)
    }

    /// `None` if something that the target needs was not measured.
    pub fn meets(&self, target: Target) -> Option<bool> {
        Some(match target {
            Target::Times(times, name) => self.ratio(name)? >= times,
            Target::AtLeast(least) => self.median(SUBJECT)? >= least,
            Target::AtMost(most) => self.median(SUBJECT)? <= most,
        })
    }
}

impl Target {
    /// The series beside which the target is shown.
    pub fn beside(self) -> &'static str {
        match self {
            Self::Times(_, name) => name,
            Self::AtLeast(_) | Self::AtMost(_) => SUBJECT,
        }
    }

    pub fn text(self) -> String {
        match self {
            Self::Times(times, _) => format!("{times}x"),
            Self::AtLeast(least) => format!("at least {least}"),
            Self::AtMost(most) => format!("at most {most}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn series() -> Vec<Series> {
        vec![
            Series::new("eyot", [90.0, 10.0, 30.0]),
            Series::new("linux", [20.0, 10.0]),
            Series::new("host", []),
        ]
    }

    #[test]
    fn ratios_compare_medians_in_the_direction_that_is_better() {
        assert_eq!(Figure::more("", "", series()).ratio("linux"), Some(2.0));
        assert_eq!(Figure::less("", "", series()).ratio("linux"), Some(0.5));
        assert_eq!(series()[0].range(), Some((10.0, 90.0)));
    }

    #[test]
    fn a_target_is_met_missed_or_unknown() {
        let figure = Figure::more("", "", series());
        assert_eq!(figure.meets(Target::Times(2.0, "linux")), Some(true));
        assert_eq!(figure.meets(Target::Times(2.1, "linux")), Some(false));
        assert_eq!(figure.meets(Target::Times(1.0, "host")), None);
        assert_eq!(figure.meets(Target::AtLeast(31.0)), Some(false));
        assert_eq!(figure.meets(Target::AtMost(31.0)), Some(true));
    }
}
