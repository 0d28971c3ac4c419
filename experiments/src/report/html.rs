//! The report as one page, with no script and nothing to fetch.

use std::fmt::Write;

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use noctule_configs::read_bytes;

use super::chart::{Series, chart, color};
use super::{Report, Row, curves};
use crate::{JobFiles, SAMPLE_VIEWS, SAMPLES};

const MAX_PICTURE_BYTES: u64 = 16 << 20;

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

fn labelled(variant: usize, name: &str) -> String {
    format!(r#"<span class="swatch" style="background:{}"></span>{}"#, color(variant), escape(name))
}

impl Report {
    pub(super) fn html(&self) -> Result<String> {
        let (name, style, cells) = (escape(&self.name), include_str!("page.css"), self.cells());
        let mut page = format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
             <link rel=\"icon\" href=\"data:,\">\n<title>{name}</title>\n<style>\n{style}</style>\n<h1>{name}</h1>\n<div class=\"scroll\"><table id=\"scores\">\n"
        );
        writeln!(
            page,
            "<tr>{}</tr>",
            String::from_iter(cells[0].iter().map(|cell| format!("<th>{}</th>", escape(cell))))
        )?;
        for (variant, line) in cells[1..].iter().enumerate() {
            let others = String::from_iter(line[1..].iter().map(|cell| format!("<td>{}</td>", escape(cell))));
            writeln!(page, "<tr><td>{}</td>{others}</tr>", labelled(variant, &line[0]))?;
        }
        writeln!(page, "</table></div>\n<p>{}</p>", escape(&self.notes().join(" ")))?;
        let legend = String::from_iter(
            self.rows
                .iter()
                .enumerate()
                .map(|(variant, row)| format!("<span>{}</span>", labelled(variant, &row.variant))),
        );
        writeln!(
            page,
            "<h2>Every run</h2>\n<p class=\"legend\">{legend}</p>\n<div class=\"charts\">\n{}</div>",
            self.charts()?
        )?;
        Ok(page + &self.samples()? + "</html>\n")
    }

    fn charts(&self) -> Result<String> {
        let has_latency = self.rows.iter().any(|row| row.latency_ms.is_some());
        // Navigation has no export, so its cost is the time of a replan, which is its last measure.
        let (score, cost_title) = if has_latency {
            (0, "Latency, ms")
        } else {
            (1.min(self.measures.len() - 1), self.measures[self.measures.len() - 1].title)
        };
        let runs = |(variant, row): (usize, &Row)| {
            let cost = row.latency_ms.or(row
                .scores
                .last()
                .map(|last| last.mean)
                .filter(|mean| !has_latency && mean.is_finite()));
            (
                variant,
                Vec::from_iter(
                    cost.iter().flat_map(|&cost| row.scores[score].values.iter().map(move |&value| [cost, value])),
                ),
            )
        };
        let dots = self.rows.iter().enumerate().map(runs).map(|(variant, points)| Series {
            variant,
            label: &self.rows[variant].variant,
            points,
            is_line: false,
        });
        let mut charts = chart([cost_title, self.measures[score].title], &Vec::from_iter(dots))?;
        for (key, title) in curves::SHOWN {
            let lines = self.rows.iter().enumerate().flat_map(|(variant, row)| {
                let curves = row.curves.iter().filter_map(move |curves| curves.points.get(key));
                curves.map(move |points| Series { variant, label: &row.variant, points: points.clone(), is_line: true })
            });
            charts += &chart(["Step", title], &Vec::from_iter(lines))?;
        }
        Ok(charts)
    }

    /// The input and the truth once, then each variant's prediction from its first finished seed.
    fn samples(&self) -> Result<String> {
        let [input, truth, prediction] = SAMPLE_VIEWS;
        let examples =
            self.rows.iter().enumerate().filter_map(|(variant, row)| {
                Some((labelled(variant, &row.variant), row.example.as_ref()?, prediction))
            });
        let examples = Vec::from_iter(examples.filter(|(_, job, _)| job.sample(0, prediction).exists()));
        let Some((_, first, _)) = examples.first() else { return Ok(String::new()) };
        let shared: [(String, &JobFiles, &str); 2] =
            [("Input".to_owned(), first, input), ("Truth".to_owned(), first, truth)];
        let mut table = "<h2>Samples</h2>\n<div class=\"scroll\"><table id=\"samples\">\n".to_owned();
        for (label, job, view) in shared.iter().chain(&examples) {
            write!(table, "<tr><td>{label}</td>")?;
            for path in (0..SAMPLES).map(|number| job.sample(number, view)).filter(|path| path.exists()) {
                let picture = BASE64_STANDARD.encode(read_bytes(&path, MAX_PICTURE_BYTES)?);
                write!(table, r#"<td><img alt="{view}" src="data:image/png;base64,{picture}"></td>"#)?;
            }
            table += "</tr>\n";
        }
        Ok(table + "</table></div>\n")
    }
}
