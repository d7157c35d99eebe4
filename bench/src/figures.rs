//! Repeated runs, and their medians and spreads.

use std::{array, fmt};

use anyhow::{Context, Result};

/// One quantity over all runs of one case.
#[derive(Default)]
pub(crate) struct Figure {
    /// Of the runs that count, in ascending order.
    values: Vec<f64>,
    fallbacks: usize,
}

/// Each statistic is NaN if no run counts, and so is every ratio made from it.
impl Figure {
    pub(crate) fn median(&self) -> f64 {
        match self.values.len() {
            0 => f64::NAN,
            len => self.values[(len - 1) / 2].midpoint(self.values[len / 2]),
        }
    }

    pub(crate) fn min(&self) -> f64 {
        self.values.first().copied().unwrap_or(f64::NAN)
    }

    pub(crate) fn max(&self) -> f64 {
        self.values.last().copied().unwrap_or(f64::NAN)
    }

    fn add(&mut self, run: Option<f64>) {
        match run {
            Some(value) => self.values.insert(self.values.partition_point(|&v| v < value), value),
            None => self.fallbacks += 1,
        }
    }
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", Rounded(self.median()))?;
        if self.min() < self.max() {
            write!(f, " ({} to {})", Rounded(self.min()), Rounded(self.max()))?;
        }
        if self.fallbacks > 0 {
            let runs = self.fallbacks + self.values.len();
            write!(f, "; {} of {runs} runs fell back to a snapshot", self.fallbacks)?;
        }
        Ok(())
    }
}

/// Shows three significant digits, or every digit before the point.
pub(crate) struct Rounded(pub f64);

impl fmt::Display for Rounded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0.0 => f.write_str("0"),
            value if value.is_finite() => {
                let decimals = (2.0 - value.abs().log10().floor()).max(0.0) as usize;
                write!(f, "{value:.decimals$}")
            }
            _ => f.write_str("none"),
        }
    }
}

/// `N` figures for each of some named cases.
pub(crate) struct Results<const N: usize>(pub Vec<(String, [Figure; N])>);

impl<const N: usize> Results<N> {
    /// Measures each case `runs` times. A run that gives `None` fell back to a snapshot.
    ///
    /// Cases take turns, and each round starts one case further on, so that neither the machine's
    /// drift nor the place in the order favours any.
    pub(crate) fn measure<C: fmt::Display>(
        cases: &[C],
        runs: usize,
        mut run: impl FnMut(&C) -> Result<Option<[f64; N]>>,
    ) -> Result<Self> {
        let empty = |case: &C| (case.to_string(), array::from_fn(|_| Figure::default()));
        let mut results: Vec<(_, [_; N])> = cases.iter().map(empty).collect();
        for round in 0..runs {
            for index in (0..cases.len()).map(|turn| (round + turn) % cases.len()) {
                let (name, figures) = &mut results[index];
                let values = run(&cases[index]).with_context(|| format!("in a run of {name}"))?;
                for (column, figure) in figures.iter_mut().enumerate() {
                    figure.add(values.map(|values| values[column]));
                }
            }
        }
        Ok(Self(results))
    }

    /// `None` if the case was not chosen.
    pub(crate) fn get(&self, case: impl fmt::Display, column: usize) -> Option<&Figure> {
        let case = case.to_string();
        self.0.iter().find(|(name, _)| *name == case).map(|(_, figures)| &figures[column])
    }

    /// The ratio of two cases' medians. `None` if either was not chosen.
    pub(crate) fn ratio(
        &self,
        case: impl fmt::Display,
        base: impl fmt::Display,
        column: usize,
    ) -> Option<f64> {
        Some(self.get(case, column)?.median() / self.get(base, column)?.median())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn figure(runs: &[Option<f64>]) -> Figure {
        let mut figure = Figure::default();
        for &run in runs.iter() {
            figure.add(run);
        }
        figure
    }

    #[test]
    fn a_fallback_is_reported_and_does_not_count() {
        assert_eq!(
            figure(&[Some(30.0), None, Some(0.5)]).to_string(),
            "15.2 (0.500 to 30.0); 1 of 3 runs fell back to a snapshot"
        );
        assert_eq!(figure(&[None]).to_string(), "none; 1 of 1 runs fell back to a snapshot");
    }

    #[test]
    fn cases_take_turns() {
        let mut order = String::new();
        Results::measure(&['a', 'b', 'c'], 2, |&case| {
            order.push(case);
            Ok(Some([0.0]))
        })
        .unwrap();
        assert_eq!(order, "abcbca");
    }
}
