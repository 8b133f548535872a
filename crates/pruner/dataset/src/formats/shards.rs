//! A folder without pictures: it holds one data file, or a table in shards as Hugging Face keeps them.

use std::path::{Path, PathBuf};

use espalier_support::{Error, Result};

use super::Contents;
use super::folder::{list, name_of};
use crate::Options;
use crate::bytes::Maps;
use crate::roles::SPLITS;

pub fn read(root: &Path, options: &Options, maps: &mut Maps) -> Result<Contents> {
    let (folders, mut files) = list(root)?;
    files.retain(|file| is_data(file));
    if files.is_empty() {
        for folder in folders {
            files.extend(list(&folder)?.1.into_iter().filter(|file| is_data(file) && is_table(file)));
        }
    }
    let mut splits: Vec<_> =
        files.iter().filter(|file| is_table(file)).filter_map(|file| split_of(root, file)).collect();
    splits.sort_unstable();
    splits.dedup();
    let chosen = if options.prefer_training { splits.first() } else { splits.last() }.filter(|_| splits.len() > 1);
    files.retain(|file| chosen.is_none_or(|&split| split_of(root, file) == Some(split)));
    // Shards differ only in their numbers, and perhaps in a hash after those.
    let series =
        |file: &PathBuf| file.with_file_name(name_of(file).split(|x: char| x.is_ascii_digit()).next().unwrap_or("_"));
    let is_series = files.iter().all(|file| is_table(file) && series(file) == series(&files[0]));
    let refuse = |cause: String| Err(Error::invalid_input(cause).at(root.display()));
    let mut contents = match &files[..] {
        [] => return refuse("holds no pictures (JPEG, PNG, BMP, WebP or PNM)".into()),
        [file] => super::read_path(file, options, maps)?,
        _ if is_series => super::read_shards(&files, options, maps)?,
        [first, second, ..] => {
            let [first, second] = [first, second].map(|file| file.strip_prefix(root).unwrap_or(file).display());
            return refuse(format!("holds several data files; give one, such as {first} or {second}"));
        }
    };
    contents.warnings.extend(chosen.map(|&split| format!("holds several splits; using \"{}\"", SPLITS[split])));
    Ok(contents)
}

fn is_table(path: &Path) -> bool {
    [".arrow", ".feather", ".parquet"].iter().any(|end| name_of(path).to_lowercase().ends_with(end))
}

fn is_data(path: &Path) -> bool {
    let name = name_of(path).to_lowercase();
    // The `datasets` library leaves its caches beside the shards.
    is_table(path) && !name.starts_with("cache-")
        || name.ends_with(".bin")
        || name.ends_with(".npz")
        || name.contains("idx3")
}

/// The place in [`SPLITS`] of a word in the file's path.
fn split_of(root: &Path, file: &Path) -> Option<usize> {
    let path = file.strip_prefix(root).ok()?.to_string_lossy().to_lowercase();
    path.rsplit(|x: char| !x.is_alphabetic()).find_map(|word| SPLITS.iter().position(|split| *split == word))
}
