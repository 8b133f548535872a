//! A folder of class folders, or of pictures without classes.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use espalier_support::{Error, Result};

use super::Contents;
use crate::Options;
use crate::column::{Column, Content, Element, EncodedImage};
use crate::roles::SPLITS;

const READABLE: [&str; 10] = ["jpg", "jpeg", "jpe", "jfif", "png", "bmp", "webp", "ppm", "pgm", "pnm"];
const UNREADABLE: [&str; 6] = ["gif", "tif", "tiff", "heic", "avif", "jxl"];
const MAX_DEPTH: usize = 32;

pub fn read(root: &Path, options: &Options) -> Result<Contents> {
    let (class_folders, loose) = list(root)?;
    let mut walk = Walk::default();
    let classes = class_folders.iter().map(|folder| walk.pictures_under(folder, 0)).collect::<Result<Vec<_>>>()?;
    let loose_pictures = walk.keep_pictures(&loose);
    let names: Vec<_> = class_folders.iter().map(|folder| name_of(folder)).collect();
    let mut contents = Contents::default();
    if let Some(first) = walk.skipped.first() {
        let (count, first) = (walk.skipped.len(), first.display());
        contents
            .warnings
            .push(format!("skipped {count} picture(s) that are empty or of an unsupported format, such as {first}"));
    }
    if classes.iter().all(Vec::is_empty) {
        if loose_pictures.is_empty() {
            return only_data_file(root, &loose);
        }
        contents.columns.push(pictures_column(root, loose_pictures));
        return Ok(contents);
    }
    let is_split = |name: &String| SPLITS.contains(&name.to_lowercase().as_str());
    if names.iter().zip(&classes).all(|(name, pictures)| pictures.is_empty() || is_split(name)) {
        let cause = format!("holds the splits {}; give one of those folders", names.join(", "));
        return Err(Error::invalid_input(cause).at(root.display()));
    }
    if !loose_pictures.is_empty() {
        contents.warnings.push(format!("skipped {} picture(s) outside the class folders", loose_pictures.len()));
    }
    let class_numbers = class_numbers(&names, &classes, options.classes, &mut contents.warnings);
    // Classes take turns, so that the first N samples are balanced.
    let mut samples: Vec<_> = (classes.into_iter().zip(class_numbers))
        .flat_map(|(paths, class)| paths.into_iter().enumerate().map(move |(turn, path)| (turn, class, path)))
        .collect();
    samples.sort();
    let labels = samples.iter().flat_map(|(_, class, _)| (*class as u64).to_le_bytes()).collect();
    contents.columns.push(Column::new("labels", Element::Uint64, &[samples.len()], labels)?);
    contents.columns.push(pictures_column(root, samples.into_iter().map(|(_, _, path)| path).collect()));
    Ok(contents)
}

/// Folders named by numbers are those classes. Others are numbered in the order of their names, as torchvision does.
fn class_numbers(
    names: &[String],
    pictures: &[Vec<PathBuf>],
    model_classes: Option<usize>,
    warnings: &mut Vec<String>,
) -> Vec<usize> {
    let filled = pictures.iter().filter(|pictures| !pictures.is_empty()).count();
    // A folder without pictures holds its place only if the model has a class to spare for it.
    let counts = |class: usize| !pictures[class].is_empty() || model_classes.is_some_and(|classes| classes > filled);
    let numbered: Option<Vec<usize>> = (names.iter().zip(pictures))
        .map(|(name, paths)| if paths.is_empty() { Some(0) } else { name.parse().ok() })
        .collect();
    match numbered {
        Some(numbers) if model_classes.is_none_or(|classes| numbers.iter().all(|&number| number < classes)) => {
            return numbers;
        }
        Some(numbers) if !numbers.is_sorted() => warnings.push(
            "its folders' numbers are not the model's classes, so they count in the order of their names: 1, 10, 2"
                .into(),
        ),
        _ => {}
    }
    let mut found = 0;
    let mut number = |class| {
        found += usize::from(counts(class));
        found.saturating_sub(1)
    };
    let numbers = (0..names.len()).map(&mut number).collect();
    if let Some(classes) = model_classes.filter(|&classes| classes != found) {
        warnings.push(format!(
            "has {found} class folders, but the model has {classes} classes; folders are numbered in the order of their names"
        ));
    }
    numbers
}

/// People often give the folder that their one data file is in.
fn only_data_file(root: &Path, files: &[PathBuf]) -> Result<Contents> {
    let is_data = |path: &&PathBuf| {
        let name = name_of(path).to_lowercase();
        [".bin", ".npz", ".arrow", ".feather"].iter().any(|end| name.ends_with(end)) || name.contains("idx3")
    };
    let cause = match files.iter().filter(is_data).collect::<Vec<_>>()[..] {
        [file] => return super::read_path(file),
        [] => "holds no pictures (JPEG, PNG, BMP, WebP or PNM)".to_owned(),
        [first, second, ..] => {
            format!("holds several data files; give one, such as {} or {}", name_of(first), name_of(second))
        }
    };
    Err(Error::invalid_input(cause).at(root.display()))
}

fn pictures_column(root: &Path, paths: Vec<PathBuf>) -> Column {
    let folder = Arc::new(root.to_owned());
    let relative = |path: PathBuf| path.strip_prefix(root).map(Path::to_owned).unwrap_or(path);
    let images: Vec<_> =
        paths.into_iter().map(|path| EncodedImage::File { folder: folder.clone(), path: relative(path) }).collect();
    Column { name: "images".into(), samples: images.len(), content: Content::Encoded(images) }
}

#[derive(Default)]
struct Walk {
    /// The folders above the current one, so that a link back to one of them is not followed.
    above: HashSet<PathBuf>,
    skipped: Vec<PathBuf>,
}

impl Walk {
    fn pictures_under(&mut self, folder: &Path, depth: usize) -> Result<Vec<PathBuf>> {
        let real = folder.canonicalize().map_err(|error| Error::io(folder, &error))?;
        if depth > MAX_DEPTH {
            return Err(Error::invalid_input(format!("is over {MAX_DEPTH} folders deep")).at(folder.display()));
        }
        if depth == 0 {
            self.above = folder.parent().and_then(|root| root.canonicalize().ok()).into_iter().collect();
        }
        if !self.above.insert(real) {
            return Ok(Vec::new());
        }
        let (folders, files) = list(folder)?;
        let mut pictures = self.keep_pictures(&files);
        for inner in folders {
            pictures.extend(self.pictures_under(&inner, depth + 1)?);
        }
        Ok(pictures)
    }

    fn keep_pictures(&mut self, files: &[PathBuf]) -> Vec<PathBuf> {
        let mut pictures = Vec::new();
        for file in files {
            let extension = file.extension().unwrap_or_default().to_string_lossy().to_lowercase();
            let readable = READABLE.contains(&extension.as_str());
            if readable && file.metadata().is_ok_and(|file| file.is_file() && file.len() > 0) {
                pictures.push(file.clone());
            } else if readable || UNREADABLE.contains(&extension.as_str()) {
                self.skipped.push(file.clone());
            }
        }
        pictures
    }
}

/// Folders and files, sorted, without those that desktops and notebooks leave behind.
fn list(folder: &Path) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let entries = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::io(folder, &error))?;
    paths.retain(|path| {
        let name = name_of(path);
        !name.starts_with('.') && !["__MACOSX", "__pycache__", "@eaDir"].contains(&name.as_str())
    });
    paths.sort();
    Ok(paths.into_iter().partition(|path| path.is_dir()))
}

fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
