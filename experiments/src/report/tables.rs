//! The table, for a terminal, as Markdown and as CSV.

use super::{Report, Row};

const UNKNOWN: &str = "–";

impl Report {
    /// The heading, then a line for each variant.
    pub(super) fn cells(&self) -> Vec<Vec<String>> {
        let (has_model, mut heading) =
            (self.rows.iter().any(|row| row.parameters.is_some()), vec!["Variant".to_owned(), "Runs".to_owned()]);
        for measure in &self.measures {
            heading.extend(
                [measure.title].into_iter().chain(measure.is_compared.then_some("Difference")).map(str::to_owned),
            );
        }
        heading.extend(["Parameters, M", "Latency, ms"].map(str::to_owned).into_iter().filter(|_| has_model));
        let line = |row: &Row| {
            let runs = if row.finished == row.runs {
                row.runs.to_string()
            } else {
                format!("{} of {}", row.finished, row.runs)
            };
            let mut cells = vec![row.variant.clone(), runs];
            for (score, measure) in row.scores.iter().zip(&self.measures) {
                let (digits, [low, high]) = (measure.digits, score.interval);
                cells.push(match (score.mean.is_finite(), score.deviation.is_finite()) {
                    (true, true) => format!("{:.digits$} ± {:.digits$}", score.mean, score.deviation),
                    (true, false) => format!("{:.digits$}", score.mean),
                    (false, _) => UNKNOWN.to_owned(),
                });
                cells.extend(measure.is_compared.then(|| match (score.difference.is_finite(), low.is_finite()) {
                    (true, true) => format!(
                        "{:+.digits$} ({low:+.digits$} to {high:+.digits$}){}",
                        score.difference,
                        if score.exceeds_noise() { " !" } else { "" }
                    ),
                    (true, false) => format!("{:+.digits$}", score.difference),
                    (false, _) => if row.is_baseline { "baseline" } else { UNKNOWN }.to_owned(),
                }));
            }
            let cost = [
                row.parameters.map(|count| format!("{:.2}", count as f64 / 1e6)),
                row.latency_ms.map(|time| format!("{time:.1}")),
            ];
            cells.extend(cost.into_iter().filter(|_| has_model).map(|cell| cell.unwrap_or(UNKNOWN.to_owned())));
            cells
        };
        [heading].into_iter().chain(self.rows.iter().map(line)).collect()
    }

    pub(super) fn notes(&self) -> [String; 3] {
        let scores = self.rows.iter().flat_map(|row| row.scores.iter().zip(&self.measures));
        let compared = scores.filter(|(score, measure)| measure.is_compared && score.interval[0].is_finite());
        let verdict = match (compared.clone().count(), compared.filter(|(score, _)| score.exceeds_noise()).count()) {
            (0, _) => {
                "With fewer than two finished seeds of a variant and of the baseline, nothing can be said about noise."
                    .to_owned()
            }
            (_, 0) => "No difference exceeds the noise between seeds.".to_owned(),
            (all, clear) => format!(
                "{clear} of {all} differences exceed the noise between seeds, and are marked with !. By chance alone, one in 20 would."
            ),
        };
        let columns = "Scores are the mean ± the standard deviation over seeds. A difference is from the baseline, with Welch's 95 % interval.";
        [self.method.clone(), columns.to_owned(), verdict]
    }

    pub fn text(&self) -> String {
        let cells = self.cells();
        let width = |column: usize| cells.iter().map(|line| line[column].chars().count()).max().unwrap_or(0);
        let padded = |(column, cell): (usize, &String)| {
            if column == 0 { format!("{cell:<0$}", width(0)) } else { format!("{cell:>0$}", width(column)) }
        };
        let lines = cells.iter().map(|line| Vec::from_iter(line.iter().enumerate().map(padded)).join("  "));
        Vec::from_iter(lines.chain([String::new()]).chain(self.notes())).join("\n")
    }

    pub(super) fn markdown(&self) -> String {
        let mut cells = self.cells();
        cells[1..].iter_mut().for_each(|line| line[0] = markdown_text(&line[0]));
        cells.insert(1, vec!["---".to_owned(); cells[0].len()]);
        let table: String = cells.iter().map(|line| format!("| {} |\n", line.join(" | "))).collect();
        format!(
            "# {}\n\n{table}\n{}\n",
            markdown_text(&self.name),
            self.notes().map(|note| markdown_text(&note)).join("\n")
        )
    }

    pub(super) fn csv(&self) -> String {
        let parts = ["mean", "deviation", "difference", "difference_low", "difference_high"];
        let columns = self.measures.iter().flat_map(|measure| parts.map(|part| format!(",{}_{part}", measure.key)));
        let mut text =
            format!("variant,is_baseline,runs,finished{},parameters,latency_ms\r\n", String::from_iter(columns));
        for row in &self.rows {
            let scores = row.scores.iter().flat_map(|score| {
                [score.mean, score.deviation, score.difference, score.interval[0], score.interval[1]]
            });
            let numbers = scores
                .chain([row.parameters.map(|count| count as f64), row.latency_ms].map(|cost| cost.unwrap_or(f64::NAN)));
            let cells = String::from_iter(
                numbers.map(|number| if number.is_finite() { format!(",{number}") } else { ",".to_owned() }),
            );
            text += &format!("{},{},{},{}{cells}\r\n", csv_text(&row.variant), row.is_baseline, row.runs, row.finished);
        }
        text
    }
}

fn markdown_text(text: &str) -> String {
    text.chars()
        .flat_map(|letter| "\\`*_[]<>|&#~$".contains(letter).then_some('\\').into_iter().chain([letter]))
        .collect()
}

/// A spreadsheet would take a cell that starts like a formula for one.
fn csv_text(text: &str) -> String {
    format!("\"{}{}\"", if text.starts_with(['=', '+', '-', '@']) { "'" } else { "" }, text.replace('"', "\"\""))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_text() {
        assert_eq!(markdown_text("a|<b>*"), r"a\|\<b\>\*");
        assert_eq!(csv_text("=A1,\"x\""), "\"'=A1,\"\"x\"\"\"");
    }
}
