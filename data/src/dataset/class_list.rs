//! `classes.txt`: one class to a line, as `[VALUE] NAME [R G B]`.

use std::collections::HashSet;
use std::path::Path;

use anyhow::{Context, Result, bail, ensure};
use noctule_configs::write_atomic;
use noctule_runtime::{Class, ClassTable, IGNORE};

use super::legend::Legend;
use crate::files::Store;
use crate::sequence::text::{announces_separator, check_lines};

const IGNORED_NAMES: [&str; 2] = ["ignore", "__ignore__"];
/// The titles of the value, name, red, green, blue and colour columns.
const COLUMN_TITLES: [&[&str]; 6] = [
    &["id", "value", "index", "idx", "class_id"],
    &["name", "names", "class_name", "class", "classes", "label", "labels"],
    &["r", "red"],
    &["g", "green"],
    &["b", "blue"],
    &["rgb", "color", "colour"],
];
const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

struct Entry {
    line: usize,
    value: Option<u16>,
    name: String,
    color: Option<[u8; 3]>,
}

/// Writes a class list that gives each class its index as value, and its colour.
pub fn write_class_list(path: &Path, classes: &ClassTable) -> Result<()> {
    let line = |(value, class): (usize, &Class)| {
        let [red, green, blue] = class.color;
        format!("{value} \"{}\" {red} {green} {blue}\n", class.name.replace('"', "\"\""))
    };
    write_atomic(path, classes.iter().enumerate().map(line).collect::<String>().as_bytes())
}

pub(crate) fn read(store: &Store, path: &Path) -> Result<(ClassTable, Legend)> {
    let (classes, mut legend) = parse(&store.read_text(path)?).with_context(|| path.display().to_string())?;
    legend.cure = format!("list it in {} as a class or as `ignore`, or correct the mask", path.display());
    Ok((classes, legend))
}

fn parse(text: &str) -> Result<(ClassTable, Legend)> {
    check_lines(text)?;
    let entries = parse_entries(text)?;
    let (mut classes, mut legend, mut names) = (Vec::new(), Legend::default(), HashSet::new());
    for (position, entry) in entries.iter().enumerate() {
        let (line, name, first) = (entry.line, &entry.name, &entries[0]);
        ensure!(
            entry.value.is_some() == first.value.is_some(),
            "lines {} and {line}: only one starts with a value; give every line one or none, and put # before a title",
            first.line
        );
        let is_ignored = IGNORED_NAMES.contains(&name.to_lowercase().as_str());
        ensure!(is_ignored || classes.len() < usize::from(IGNORE), "line {line}: the limit is 255 classes");
        let label = if is_ignored { IGNORE } else { classes.len() as u8 };
        if !is_ignored {
            ensure!(names.insert(name.to_lowercase()), "line {line}: `{name}` is listed twice; rename or remove one");
            classes.push(Class::new(name, entry.color.unwrap_or_else(|| default_color(label))));
        }
        let value = entry.value.unwrap_or(position as u16);
        ensure!(
            legend.values.insert(value, label).is_none(),
            "line {line}: the value {value} is listed twice; give each line its own"
        );
        if let Some(color) = entry.color {
            ensure!(
                legend.colors.insert(color, label).is_none_or(|other| other == label),
                "line {line}: the colour {color:?} is listed twice; give each class its own"
            );
        }
    }
    // A title above a list of names and colours would shift every class by one.
    if let [title, rest @ ..] = &entries[..] {
        let is_odd_one_out = title.value.is_none()
            && title.color.is_none()
            && !rest.is_empty()
            && rest.iter().all(|entry| entry.color.is_some());
        ensure!(
            !is_odd_one_out,
            "line {}: `{}` has no colour, unlike the other lines; give it one, or put # before a title",
            title.line,
            title.name
        );
    }
    legend.ignores_255_by_default = !legend.values.contains_key(&255);
    legend.values.entry(255).or_insert(IGNORE);
    Ok((classes.try_into()?, legend))
}

fn parse_entries(text: &str) -> Result<Vec<Entry>> {
    let (mut entries, mut header) = (Vec::new(), None);
    for (line, content) in (1..).zip(text.lines()) {
        // A spreadsheet puts a comment in quotes if it holds the separator.
        if content.trim().starts_with('#') || content.starts_with("\"# ") || announces_separator(content) {
            continue;
        }
        let entry = match (words(content), &header) {
            (Ok(words), _) if words.is_empty() => continue,
            (_, Some(header)) => Header::entry(header, line, content),
            (words, None) => {
                header = Header::parse(content).filter(|_| entries.is_empty());
                if header.is_some() {
                    continue;
                }
                words.and_then(|words| parse_entry(line, &words))
            }
        };
        entries.push(entry.with_context(|| format!("line {line}"))?);
    }
    Ok(entries)
}

/// A row of column titles, which then decide what each cell means. Other columns are passed over.
struct Header {
    /// `None` for spaces.
    separator: Option<char>,
    width: usize,
    columns: [Option<usize>; 6],
}

impl Header {
    fn parse(line: &str) -> Option<Self> {
        let separator = SEPARATORS.into_iter().find(|&separator| line.contains(separator));
        let titles = cells(&line.to_lowercase(), separator).ok()?;
        let is_alone = titles.iter().filter(|title| !title.is_empty()).count() == 1;
        let columns =
            COLUMN_TITLES.map(|known| known.iter().find_map(|known| titles.iter().position(|title| title == known)));
        let is_all_titles = is_alone || columns.iter().flatten().count() >= 2;
        (columns[1].is_some() && is_all_titles).then_some(Self {
            separator: separator.or((titles.len() == 1).then_some('\t')),
            width: titles.len(),
            columns,
        })
    }

    fn entry(&self, line: usize, content: &str) -> Result<Entry> {
        let cells = cells(content, self.separator)?;
        let has_surplus = cells.iter().skip(self.width).any(|cell| !cell.is_empty());
        ensure!(
            !has_surplus,
            "it has more cells than the header's {}; put a name that holds the separator in quotes",
            self.width
        );
        let [value, name, red, green, blue, color] =
            self.columns.map(|column| column.map(|column| cells.get(column).cloned().unwrap_or_default()));
        let channels: Vec<String> =
            [red, green, blue].into_iter().flatten().chain(words(&color.unwrap_or_default())?).collect();
        let color = match &channels[..] {
            _ if channels.iter().all(String::is_empty) => None,
            [hex] => Some(parse_hex(hex)?),
            [_, _, _] => Some(parse_color(&channels)?),
            _ => bail!("a colour is three numbers or #rrggbb"),
        };
        let value = value.map(|value| whole_number(&value, "value", u16::MAX)).transpose()?;
        Ok(Entry { line, value, name: name.filter(|name| !name.is_empty()).context("the class has no name")?, color })
    }
}

fn cells(line: &str, separator: Option<char>) -> Result<Vec<String>> {
    separator.map_or_else(|| words(line), |separator| split(line, |character| character == separator))
}

/// Splits at spaces and at every separator.
fn words(line: &str) -> Result<Vec<String>> {
    let fields = split(line, |character| character.is_whitespace() || SEPARATORS.contains(&character))?;
    Ok(fields.into_iter().filter(|field| !field.is_empty()).collect())
}

/// Nothing splits inside double quotes.
fn split(line: &str, is_separator: impl Fn(char) -> bool) -> Result<Vec<String>> {
    let (mut fields, mut field, mut quoted) = (Vec::new(), String::new(), false);
    let mut characters = line.chars().peekable();
    while let Some(character) = characters.next() {
        match character {
            '"' if quoted && characters.next_if_eq(&'"').is_some() => field.push('"'),
            '"' => quoted = !quoted,
            _ if !quoted && is_separator(character) => fields.push(std::mem::take(&mut field)),
            _ => field.push(character),
        }
    }
    ensure!(!quoted, "a quote is not closed");
    Ok(fields.iter().chain([&field]).map(|field| field.trim().to_owned()).collect())
}

fn parse_entry(line: usize, fields: &[String]) -> Result<Entry> {
    let is_number = |field: &String| field.parse::<f64>().is_ok_and(f64::is_finite);
    let leading = fields.iter().take_while(|field| is_number(field)).count();
    ensure!(leading < fields.len(), "the class has no name; write VALUE NAME R G B, where only the name is required");
    let (value, mut color, mut words) = match fields.split_at(leading) {
        ([], words) => (None, None, words),
        ([value], words) => (Some(whole_number(value, "value", u16::MAX)?), None, words),
        (color @ [_, _, _], words) => (None, Some(parse_color(color)?), words),
        _ => bail!("{leading} numbers stand before the name; write VALUE NAME R G B"),
    };
    if let [name @ .., _, _, _] = words
        && words[name.len()..].iter().all(is_number)
    {
        color = Some(parse_color(&words[name.len()..])?);
        words = name;
    } else if let [name @ .., last] = words
        && last.starts_with('#')
        && last.len() == 7
    {
        color = Some(parse_hex(last)?);
        words = name;
    }
    ensure!(!words.is_empty(), "the class has no name");
    ensure!(
        words.iter().filter(|word| is_number(word)).count() < 2,
        "a colour is three numbers at the end of the line; put a name with several numbers in quotes"
    );
    Ok(Entry { line, value, name: words.join(" "), color })
}

fn parse_hex(field: &str) -> Result<[u8; 3]> {
    let number = Some(field.trim_start_matches('#'))
        .filter(|digits| digits.len() == 6)
        .and_then(|digits| u32::from_str_radix(digits, 16).ok());
    let [_, rgb @ ..] = number.with_context(|| format!("`{field}` is not a colour such as #80ff00"))?.to_be_bytes();
    Ok(rgb)
}

fn parse_color(fields: &[String]) -> Result<[u8; 3]> {
    let channel = |index: usize| whole_number(&fields[index], "colour", 255).map(|value| value as u8);
    Ok([channel(0)?, channel(1)?, channel(2)?])
}

fn whole_number(field: &str, what: &str, most: u16) -> Result<u16> {
    let number =
        field.parse::<f64>().ok().filter(|number| number.fract() == 0.0 && (0.0..=f64::from(most)).contains(number));
    Ok(number.with_context(|| format!("the {what} `{field}` is not a whole number from 0 to {most}"))? as u16)
}

/// Steps round the hue circle by the golden angle, so that neighbours in the list differ most.
pub(super) fn default_color(label: u8) -> [u8; 3] {
    let hue = f32::from(label) * 0.381_966 * std::f32::consts::TAU;
    let level = [160.0, 110.0][usize::from(label % 2)];
    [0.0, 1.0, 2.0].map(|third| (level + 95.0 * (hue - third * std::f32::consts::TAU / 3.0).cos()) as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_gives_the_same_classes() {
        for text in [
            "0 floor 1 2 3\n1 traffic light 255 0 16",
            "# my classes\nfloor #010203\n\ntraffic light #FF0010\n",
            "sep=;\nid;name;r;g;b\n0;floor;1;2;3\n;;;;\n1.0;\"traffic light\";255;0;16",
            "B,name,note,ID,r,g\n3,floor,,0,1,2\n16,traffic light,seen 2 times,1,255,0",
            "name\tcolour\nfloor\t1, 2, 3\ntraffic light\t#ff0010",
            "1 2 3\tfloor\n255 0 16\ttraffic light",
        ] {
            let (classes, legend) = parse(text).unwrap();
            assert_eq!(
                Vec::from_iter(classes.iter().cloned()),
                [Class::new("floor", [1, 2, 3]), Class::new("traffic light", [255, 0, 16])],
                "{text}"
            );
            assert_eq!(Vec::from_iter(legend.values), [(0, 0), (1, 1), (255, IGNORE)]);
        }
    }

    #[test]
    fn values_may_have_gaps_and_be_ignored() {
        let (_, legend) = parse("0 ignore\n255 crack\n1000 zone 2\n7 Ignore").unwrap();
        assert_eq!(Vec::from_iter(legend.values), [(0, IGNORE), (7, IGNORE), (255, 0), (1000, 1)]);
    }

    #[test]
    fn mistakes_name_their_line() {
        for (text, expected) in [
            ("a\nb\nA", "line 3: `A` is listed twice"),
            ("0 a\n0 b", "line 2: the value 0"),
            ("My classes\n0 a\n1 b", "lines 1 and 2"),
            ("My classes\na 1 2 3\nb 4 5 6", "line 1: `My classes` has no colour"),
            ("a 1 2 300\nb", "line 1: the colour `300`"),
            ("a 1 2\nb", "line 1: a colour is three numbers"),
            ("0 a\n1", "line 2: the class has no name"),
            ("a", "2 to 255 classes"),
        ] {
            let error = format!("{:#}", parse(text).unwrap_err());
            assert!(error.contains(expected), "{error}");
        }
    }
}
