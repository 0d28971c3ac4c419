//! Every text format, as Windows and spreadsheets save it.

use std::fs;
use std::path::Path;

use noctule_configs::has_extension;

use super::samples::SAMPLES;

struct Variant {
    name: String,
    bytes: Vec<u8>,
    may_be_refused: bool,
}

fn saved_by_windows(text: &str) -> Vec<Variant> {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let wide = |text: &str, unit: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(unit));
    let variants = [
        ("UTF-16 LE", wide(&marked, u16::to_le_bytes)),
        ("UTF-16 BE", wide(&marked, u16::to_be_bytes)),
        ("UTF-16 without a mark", wide(text, u16::to_le_bytes)),
        ("a mark and CRLF", marked.into()),
        ("CR, and none at the end", text.trim_end().replace('\n', "\r").into()),
        ("empty lines and Ctrl-Z", format!("{text}\r\n\r\n\u{1a}").into()),
        ("capitals", text.to_uppercase().into()),
    ];
    variants.map(|(name, bytes)| Variant { name: name.to_owned(), bytes, may_be_refused: false }).into()
}

fn saved_by_a_spreadsheet(text: &str, own_separator: char) -> Vec<Variant> {
    let is_comment = |line: &str| line.starts_with("# ");
    let rows = Vec::from_iter(
        text.lines().map(|line| Vec::from_iter(line.split(|letter| letter == own_separator && !is_comment(line)))),
    );
    let mut variants = Vec::new();
    for separator in [",", ";", "\t"] {
        let table = |change: &dyn Fn(&str) -> String, line_end: &str| {
            let cell = |cell: &&str| match change(cell) {
                cell if cell.contains(separator) && !cell.starts_with('"') => format!("\"{cell}\""),
                cell => cell,
            };
            String::from_iter(rows.iter().map(|row| Vec::from_iter(row.iter().map(cell)).join(separator) + line_end))
        };
        let with_comma = |cell: &str| cell.replace('.', if cell.parse::<f64>().is_ok() { "," } else { "." });
        let (plain, commas) = (table(&str::to_owned, "\r\n"), table(&with_comma, "\r\n"));
        let tables = [
            ("an announcement", format!("sep={separator}\r\n{plain}"), false),
            ("plain cells", plain, false),
            ("quoted cells", table(&|cell| format!("\"{cell}\""), "\r\n"), false),
            ("empty columns and rows", table(&str::to_owned, &format!("{0}{0}\r\n{0}{0}\r\n", separator)), false),
            ("decimal commas", commas, true),
        ];
        variants.extend(tables.map(|(name, text, may_be_refused)| Variant {
            name: format!("{name} with {separator:?}"),
            bytes: text.into(),
            may_be_refused,
        }));
    }
    variants
}

fn variants_of(path: &Path) -> Vec<Variant> {
    let is_any = |endings: &[&str]| endings.iter().any(|ending| has_extension(path, ending));
    let text = || fs::read_to_string(path).unwrap();
    let mut variants = Vec::new();
    if is_any(&["txt", "csv", "g2o", "toml", "yaml", "21o", "21n", "obs", "nav"]) {
        variants = saved_by_windows(&text());
    }
    if is_any(&["txt", "csv", "g2o"]) {
        variants.extend(saved_by_a_spreadsheet(&text(), if is_any(&["csv"]) { ',' } else { ' ' }));
    }
    variants
}

#[test]
fn each_text_reads_like_the_clean_one_or_is_refused_for_its_decimal_commas() {
    let (mut failures, mut tried) = (Vec::new(), 0);
    for sample in SAMPLES {
        let folder = tempfile::tempdir().unwrap();
        let files = sample.write(folder.path());
        let read = || (sample.read)(folder.path()).map(|all| all.to_lowercase()).map_err(|error| format!("{error:#}"));
        let expected = read().unwrap();
        for path in files {
            let (clean, name) = (fs::read(&path).unwrap(), path.display().to_string());
            for variant in variants_of(&path) {
                fs::write(&path, &variant.bytes).unwrap();
                tried += 1;
                let is_clear = |error: &str| error.contains(&name) && error.contains("decimal mark");
                let failure = match read() {
                    Ok(found) if found == expected => continue,
                    Err(error) if variant.may_be_refused && is_clear(&error) => continue,
                    found => found.err().unwrap_or("misread".to_owned()),
                };
                failures.push(format!("{}, {name}, {}: {failure}", sample.name, variant.name));
            }
            fs::write(&path, clean).unwrap();
        }
    }
    assert!(failures.is_empty() && tried > 600, "{tried} tried\n{}", failures.join("\n"));
}
