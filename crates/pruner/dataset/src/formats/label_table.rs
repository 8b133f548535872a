//! A CSV file beside pictures that gives each its class.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use espalier_support::{Error, Result, read_text};

use super::folder::name_of;

const TABLE_NAMES: [&str; 3] = ["labels.csv", "labels.tsv", "metadata.csv"];
const FILE_HEADINGS: [&str; 12] = [
    "filename",
    "file",
    "filepath",
    "path",
    "imagepath",
    "imagename",
    "image",
    "img",
    "imageid",
    "imgid",
    "id",
    "name",
];
const LABEL_HEADINGS: [&str; 10] =
    ["label", "labels", "class", "classname", "classid", "labelid", "target", "category", "y", "species"];

type Classes = BTreeMap<String, Vec<PathBuf>>;

pub fn among(files: &[PathBuf]) -> Option<&PathBuf> {
    TABLE_NAMES.iter().find_map(|name| files.iter().find(|file| name_of(file).eq_ignore_ascii_case(name)))
}

/// The pictures of each class, and those that the table leaves out. None for metadata without labels.
pub fn read(table: &Path, root: &Path, mut pictures: Vec<PathBuf>) -> Result<Option<(Classes, Vec<PathBuf>)>> {
    let fault = |line: u64, cause: String| Error::invalid_input(cause).at(format!("{}:{line}", table.display()));
    let (rows, index) = (rows(table)?, Index::new(root, &pictures));
    let Some((line, first)) = rows.first() else { return Err(fault(1, "is empty".into())) };
    let heading = |names: &[&str]| {
        let plain = |cell: &String| cell.to_lowercase().replace(['_', '-', ' '], "");
        names.iter().find_map(|name| first.iter().position(|cell| plain(cell) == *name))
    };
    // Without headings, a number may pass for the name of a picture too, so the longer cell is the file.
    let named = (0..first.len()).filter(|&at| index.find(&first[at]).is_ok()).rev().max_by_key(|&at| first[at].len());
    let file = named.or_else(|| heading(&FILE_HEADINGS)).unwrap_or(0);
    let is_metadata = name_of(table).to_lowercase().starts_with("metadata");
    let label = match heading(&LABEL_HEADINGS).filter(|_| named.is_none()) {
        Some(label) => label,
        None if is_metadata => return Ok(None),
        None if first.len() == 2 => 1 - file,
        None => return Err(fault(*line, "needs two columns, or the headings \"file\" and \"label\"".into())),
    };
    let (mut classes, mut labels) = (Classes::new(), HashMap::new());
    for (line, row) in &rows[usize::from(named.is_none())..] {
        let cell = |at: usize, what: &str| {
            row.get(at).filter(|cell| !cell.is_empty()).ok_or_else(|| fault(*line, format!("has no {what}")))
        };
        let (name, label) = (cell(file, "file name")?, cell(label, "label")?);
        let picture = index.find(name).map_err(|cause| fault(*line, format!("\"{name}\" {cause}")))?;
        // A spreadsheet may write the class 3 as 3.0.
        let label = label.strip_suffix(".0").filter(|whole| whole.parse::<usize>().is_ok()).unwrap_or(label);
        match labels.insert(picture, label) {
            None => classes.entry(label.to_owned()).or_default().push(picture.clone()),
            Some(earlier) if earlier == label => {}
            Some(earlier) => return Err(fault(*line, format!("\"{name}\" has the label \"{earlier}\" already"))),
        }
    }
    if classes.is_empty() {
        return Err(fault(*line, "names no picture of this folder".into()));
    }
    let listed: HashSet<_> = classes.values().flatten().collect();
    pictures.retain(|picture| !listed.contains(picture));
    Ok(Some((classes, pictures)))
}

/// The rows that are not blank, each with its line.
fn rows(table: &Path) -> Result<Vec<(u64, Vec<String>)>> {
    let text = read_text(table)?;
    // Excel may name its separator in a line of its own.
    let is_remark = |line: &str| line.trim().is_empty() || line.starts_with("sep=") || line.starts_with("# ");
    let skipped = text.lines().take_while(|line| is_remark(line)).count();
    let text = text.splitn(skipped + 1, '\n').last().unwrap_or_default();
    let first = text.lines().next().unwrap_or_default();
    let delimiter = [b'\t', b';', b','].into_iter().max_by_key(|&mark| first.bytes().filter(|&x| x == mark).count());
    let mut reader = csv::ReaderBuilder::new();
    reader.has_headers(false).flexible(true).delimiter(delimiter.unwrap_or(b','));
    let mut rows = Vec::new();
    for record in reader.from_reader(text.as_bytes()).records() {
        let record = record.map_err(|error| Error::invalid_input(error.to_string()).at(table.display()))?;
        let mut cells: Vec<_> = record.iter().map(|cell| cell.trim().trim_matches('"').to_owned()).collect();
        while cells.pop_if(|cell| cell.is_empty()).is_some() {}
        if !cells.is_empty() {
            rows.push((record.position().map_or(0, csv::Position::line) + skipped as u64, cells));
        }
    }
    Ok(rows)
}

/// Pictures by their path, their name, and their name without its extension. None where several share it.
struct Index<'a>(HashMap<String, Option<&'a PathBuf>>);

impl<'a> Index<'a> {
    fn new(root: &Path, pictures: &'a [PathBuf]) -> Self {
        let mut index = HashMap::new();
        for picture in pictures {
            for name in [picture.file_name(), picture.file_stem()].into_iter().flatten() {
                index
                    .entry(name.to_string_lossy().into_owned())
                    .and_modify(|known| *known = None)
                    .or_insert(Some(picture));
            }
        }
        let path = |picture: &Path| picture.strip_prefix(root).unwrap_or(picture).to_string_lossy().into_owned();
        index.extend(pictures.iter().map(|picture| (path(picture), Some(picture))));
        Self(index)
    }

    /// A path from another machine counts from its longest end that is here.
    fn find(&self, written: &str) -> Result<&'a PathBuf, &'static str> {
        let written = written.replace('\\', "/");
        let mut ends = std::iter::successors(Some(written.as_str()), |path| Some(path.split_once('/')?.1));
        let found = ends.find_map(|end| self.0.get(end)).ok_or("is not a picture in this folder")?;
        found.ok_or("is the name of several pictures; give its folder too")
    }
}
