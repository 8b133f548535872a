//! Gives each named class its number.

use std::path::{Path, PathBuf};

use super::folder::{Listing, name_of};
use crate::Options;
use crate::roles::SPLITS;

/// A folder to score on may lack some classes, so it takes the numbers of the folder that is trained on.
pub fn numbers(root: &Path, listing: &Listing, options: &Options, warnings: &mut Vec<String>) -> Vec<usize> {
    let training = options.classes_of.clone().into_iter().chain(training_beside(root));
    for folder in training.filter(|folder| folder != root && !options.prefer_training) {
        let Some(whole) = Listing::of(&folder).ok().filter(|whole| whole.names.len() > 1) else { continue };
        let numbers = own_numbers(&whole, options.classes, &mut Vec::new());
        let number =
            |(name, pictures): (&'_ String, &Vec<PathBuf>)| match whole.names.iter().position(|own| own == name) {
                Some(class) => Ok(numbers[class]),
                None if pictures.is_empty() => Ok(0),
                None => Err(name.clone()),
            };
        match listing.names.iter().zip(&listing.pictures).map(number).collect() {
            Ok(numbers) => return numbers,
            // A folder with fewer classes than the model is only a sample to calibrate on.
            Err(_) if options.classes.is_none_or(|classes| whole.names.len() < classes) => {}
            Err(name) => warnings.push(format!(
                "its class \"{name}\" is not in {}, so the two may number their classes differently",
                folder.display()
            )),
        }
    }
    own_numbers(listing, options.classes, warnings)
}

/// The `train` beside a `val` or a `test`.
fn training_beside(root: &Path) -> Option<PathBuf> {
    let root = std::path::absolute(root).ok()?;
    let (training, scoring) = SPLITS.split_at(2);
    let mut siblings = training.iter().map(|name| root.with_file_name(name));
    siblings.find(|folder| scoring.contains(&name_of(&root).to_lowercase().as_str()) && folder.is_dir())
}

/// Folders named by numbers are those classes. Others are numbered in the order of their names, as torchvision does.
fn own_numbers(
    Listing { names, pictures, .. }: &Listing,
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
