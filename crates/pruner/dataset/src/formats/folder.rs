//! A folder of class folders, of pictures with a table of their labels, or of pictures without classes.

use std::collections::HashSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use espalier_support::{Error, Result};

use super::{Contents, annotated, classes, label_table, shards};
use crate::Options;
use crate::bytes::Maps;
use crate::column::{Column, Content, Element, EncodedImage};
use crate::roles::SPLITS;

const READABLE: [&str; 10] = ["jpg", "jpeg", "jpe", "jfif", "png", "bmp", "webp", "ppm", "pgm", "pnm"];
const UNREADABLE: [&str; 6] = ["gif", "tif", "tiff", "heic", "avif", "jxl"];
const MAX_DEPTH: usize = 32;

/// The pictures of a folder, by class.
#[derive(Default)]
pub struct Listing {
    /// In ascending order.
    pub names: Vec<String>,
    pub pictures: Vec<Vec<PathBuf>>,
    /// Those of no class.
    loose: Vec<PathBuf>,
    table: Option<PathBuf>,
    warnings: Vec<String>,
}

impl Listing {
    pub fn of(root: &Path) -> Result<Self> {
        let ((folders, files), mut walk) = (list(root)?, Walk::default());
        let mut listing = Self {
            names: folders.iter().map(|folder| name_of(folder)).collect(),
            pictures: folders.iter().map(|folder| walk.pictures_under(folder, 0)).collect::<Result<_>>()?,
            loose: walk.keep_pictures(&files),
            ..Self::default()
        };
        if let Some(first) = walk.skipped.first() {
            let (count, first) = (walk.skipped.len(), first.display());
            let warning =
                format!("skipped {count} picture(s) that are empty or of an unsupported format, such as {first}");
            listing.warnings.push(warning);
        }
        let all = [listing.pictures.concat(), listing.loose.clone()].concat();
        if let Some(table) = label_table::among(&files).filter(|_| !all.is_empty())
            && let Some((classes, unlisted)) = label_table::read(table, root, all)?
        {
            (listing.names, listing.pictures) = classes.into_iter().unzip();
            (listing.loose, listing.table) = (unlisted, Some(table.clone()));
        }
        Ok(listing)
    }
}

pub fn read(root: &Path, options: &Options, maps: &mut Maps) -> Result<Contents> {
    let mut listing = Listing::of(root)?;
    let mut contents = Contents { warnings: std::mem::take(&mut listing.warnings), ..Contents::default() };
    let all = [listing.pictures.concat(), listing.loose.clone()].concat();
    if listing.table.is_none()
        && let Some(annotated) = annotated::read(root, all)?
    {
        return Ok(Contents { warnings: [contents.warnings, annotated.warnings].concat(), ..annotated });
    }
    if listing.pictures.iter().all(Vec::is_empty) {
        if listing.loose.is_empty() {
            return shards::read(root, options, maps);
        }
        contents.columns.push(pictures_column(root, listing.loose));
        return Ok(contents);
    }
    let mut classes = listing.names.iter().zip(&listing.pictures);
    if classes.all(|(name, pictures)| pictures.is_empty() || SPLITS.contains(&name.to_lowercase().as_str())) {
        let cause = format!("holds the splits {}; give one of those folders", listing.names.join(", "));
        return Err(Error::invalid_input(cause).at(root.display()));
    }
    if !listing.loose.is_empty() {
        let place = listing.table.as_deref().map_or("the class folders".into(), name_of);
        contents.warnings.push(format!("skipped {} picture(s) outside {place}", listing.loose.len()));
    }
    let class_numbers = classes::numbers(root, &listing, options, &mut contents.warnings);
    contents.files.extend(listing.table);
    // Classes take turns, so that the first N samples are balanced.
    let mut samples: Vec<_> = (listing.pictures.into_iter().zip(class_numbers))
        .flat_map(|(paths, class)| paths.into_iter().enumerate().map(move |(turn, path)| (turn, class, path)))
        .collect();
    samples.sort();
    let labels = samples.iter().flat_map(|(_, class, _)| (*class as u64).to_le_bytes()).collect();
    contents.columns.push(Column::new("labels", Element::Uint64, &[samples.len()], labels)?);
    contents.columns.push(pictures_column(root, samples.into_iter().map(|(_, _, path)| path).collect()));
    Ok(contents)
}

pub fn pictures_column(root: &Path, paths: Vec<PathBuf>) -> Column {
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
pub fn list(folder: &Path) -> Result<(Vec<PathBuf>, Vec<PathBuf>)> {
    let entries = folder.read_dir().and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(|error| Error::io(folder, &error))?;
    paths.retain(|path| {
        let name = name_of(path);
        !name.starts_with('.') && !["__MACOSX", "__pycache__", "@eaDir"].contains(&name.as_str())
    });
    paths.sort();
    Ok(paths.into_iter().partition(|path| path.is_dir()))
}

pub fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}
