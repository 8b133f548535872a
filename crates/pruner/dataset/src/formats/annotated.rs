//! A folder of pictures with masks, or with boxes in the files of YOLO or COCO.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};

use espalier_support::{Error, Result, read_text};
use serde::Deserialize;

use super::Contents;
use super::folder::{list, name_of, pictures_column};
use crate::{Column, Object};

const PICTURE_FOLDERS: [&str; 2] = ["images", "JPEGImages"];
const MASK_FOLDERS: [&str; 4] = ["masks", "annotations", "labels", "SegmentationClass"];

/// None where the pictures have no such labels.
pub fn read(root: &Path, mut pictures: Vec<PathBuf>) -> Result<Option<Contents>> {
    let Some(first) = pictures.iter().find(|path| beside(path, "", "").is_some()).or(pictures.first()).cloned() else {
        return Ok(None);
    };
    let is_masked = |folder: &&str| beside(&first, folder, "png").is_some_and(|mask| mask.is_file());
    if let Some(folder) = MASK_FOLDERS.into_iter().find(is_masked) {
        pictures.retain(|picture| beside(picture, "", "").is_some());
        let masks = pictures.iter().filter_map(|picture| beside(picture, folder, "png")).collect();
        let masks = Column { name: "masks".into(), ..pictures_column(Path::new(""), masks) };
        return Ok(Some(vec![pictures_column(root, pictures), masks].into()));
    }
    let (boxes, files) = match read_coco(root, &mut pictures)? {
        Some((boxes, file)) => (boxes, vec![file]),
        None => {
            let Some(boxes) = read_yolo(&pictures)? else { return Ok(None) };
            (boxes, Vec::new())
        }
    };
    Ok(Some(Contents { boxes: Some(boxes), files, ..vec![pictures_column(root, pictures)].into() }))
}

/// The picture's path with another folder in place of its last `images`, and with another extension.
fn beside(picture: &Path, folder: &str, extension: &str) -> Option<PathBuf> {
    let picture = std::path::absolute(picture).ok()?;
    let images = picture.ancestors().find(|above| PICTURE_FOLDERS.contains(&name_of(above).as_str()))?;
    Some(images.with_file_name(folder).join(picture.strip_prefix(images).ok()?).with_extension(extension))
}

/// A line is a class and a centre with a size, or the points of an outline. A picture without a file has no objects.
fn read_yolo(pictures: &[PathBuf]) -> Result<Option<Vec<Vec<Object>>>> {
    let file_of = |picture: &PathBuf| {
        beside(picture, "labels", "txt").into_iter().chain([picture.with_extension("txt")]).find(|file| file.is_file())
    };
    let object = |line: &str| {
        let numbers = line.split([' ', '\t', ',']).filter(|word| !word.is_empty()).map(|word| word.parse().ok());
        let numbers: Vec<f32> = numbers.collect::<Option<_>>()?;
        let (&class, rest) = numbers.split_first().filter(|(class, _)| **class >= 0.0 && class.fract() == 0.0)?;
        let along = |axis: usize, pick: fn(f32, f32) -> f32| rest[axis..].iter().step_by(2).copied().reduce(pick);
        let corners = match *rest {
            [_, _, _, _, _, _, ..] if rest.len() % 2 == 0 => {
                [along(0, f32::min)?, along(1, f32::min)?, along(0, f32::max)?, along(1, f32::max)?]
            }
            [x, y, width, height, ..] => [x - width / 2.0, y - height / 2.0, x + width / 2.0, y + height / 2.0],
            _ => return None,
        };
        // A box may reach past the edge, but these are no pixels.
        corners.iter().all(|at| (-1.0..2.0).contains(at)).then_some(Object {
            class: class as usize,
            corners,
            is_crowd: false,
        })
    };
    let objects = |file: &PathBuf| -> Result<Vec<Object>> {
        let text = read_text(file)?;
        let fault = |line: usize| {
            Error::invalid_input("is not a class and a box in shares of the picture")
                .at(format!("{}:{line}", file.display()))
        };
        let lines = (1..).zip(text.lines()).filter(|(_, line)| !line.trim().is_empty());
        lines.map(|(number, line)| object(line).ok_or_else(|| fault(number))).collect()
    };
    let files: Vec<_> = pictures.iter().map(file_of).collect();
    // A text beside a picture may be its caption.
    let is_labels =
        |file: &PathBuf| file.iter().any(|folder| folder == "labels") || objects(file).is_ok_and(|all| !all.is_empty());
    if !files.iter().flatten().any(is_labels) {
        return Ok(None);
    }
    files.iter().map(|file| file.as_ref().map_or(Ok(Vec::new()), objects)).collect::<Result<_>>().map(Some)
}

#[derive(Deserialize)]
struct Coco {
    images: Vec<CocoPicture>,
    annotations: Vec<CocoObject>,
    categories: Vec<Category>,
}

#[derive(Deserialize)]
struct CocoPicture {
    id: serde_json::Value,
    file_name: String,
    width: f32,
    height: f32,
}

#[derive(Deserialize)]
struct CocoObject {
    image_id: serde_json::Value,
    category_id: i64,
    bbox: [f32; 4],
    #[serde(default)]
    iscrowd: serde_json::Value,
}

#[derive(Deserialize)]
struct Category {
    id: i64,
    name: Option<String>,
    supercategory: Option<String>,
}

type Boxes = Vec<Vec<Object>>;

/// Keeps the pictures that the file lists. Categories count in the order of their ids.
fn read_coco(root: &Path, pictures: &mut Vec<PathBuf>) -> Result<Option<(Boxes, PathBuf)>> {
    let whole = std::path::absolute(root).unwrap_or_else(|_| root.to_owned());
    let official = whole
        .ancestors()
        .skip(1)
        .take(2)
        .map(|above| above.join(format!("annotations/instances_{}.json", name_of(&whole))));
    let is_named = |file: &PathBuf| {
        let name = name_of(file).to_lowercase();
        name.ends_with(".json") && ["annotation", "instances", "coco"].iter().any(|word| name.contains(word))
    };
    let Some(file) = list(root)?.1.into_iter().filter(is_named).chain(official).find(|file| file.is_file()) else {
        return Ok(None);
    };
    let fault = |cause: String| Error::invalid_input(cause).at(file.display());
    let coco: Coco =
        serde_json::from_str(&read_text(&file)?).map_err(|error| fault(format!("is not COCO's JSON: {error}")))?;
    // Roboflow lists the parent of the classes as a category too.
    let is_parent = |category: &Category| {
        coco.categories.iter().any(|other| {
            other.id != category.id && other.supercategory.is_some() && other.supercategory == category.name
        }) && coco.annotations.iter().all(|object| object.category_id != category.id)
    };
    let ids: BTreeSet<_> =
        coco.categories.iter().filter(|category| !is_parent(category)).map(|category| category.id).collect();
    let mut objects: HashMap<String, Vec<&CocoObject>> = HashMap::new();
    coco.annotations.iter().for_each(|object| objects.entry(object.image_id.to_string()).or_default().push(object));
    let listed: HashMap<_, _> =
        coco.images.iter().map(|image| (name_of(Path::new(&image.file_name.replace('\\', "/"))), image)).collect();
    pictures.retain(|picture| listed.contains_key(&name_of(picture)));
    if pictures.is_empty() {
        return Err(fault("lists none of the pictures in this folder".into()));
    }
    let of_picture = |picture: &PathBuf| {
        let CocoPicture { id, width, height, .. } = listed[&name_of(picture)];
        let convert = |&&CocoObject { category_id, bbox: [x, y, across, down], ref iscrowd, .. }: &&CocoObject| {
            let class = ids
                .iter()
                .position(|&id| id == category_id)
                .ok_or_else(|| fault(format!("has no category {category_id}")))?;
            let corners = [x / width, y / height, (x + across) / width, (y + down) / height];
            Ok(Object { class, corners, is_crowd: *iscrowd == 1 || *iscrowd == true })
        };
        objects.get(&id.to_string()).into_iter().flatten().map(convert).collect()
    };
    let boxes = pictures.iter().map(of_picture).collect::<Result<_>>()?;
    Ok(Some((boxes, file)))
}
